"""Fits a card to measurements: what may move, what it is held against, and the fit itself."""
