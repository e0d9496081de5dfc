"""Plots, shared by the app and the report."""
