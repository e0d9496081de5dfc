"""Bench files and instrument profiles."""
