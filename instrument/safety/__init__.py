"""Limits, bias order and shutdown, enforced on every bench."""
