"""Semiconductor models, each as linear elements around a few algebraic functions."""
