"""Pulls, sweeps and trade-off fronts."""
