"""Chooses the next setting. It sees only readings."""
