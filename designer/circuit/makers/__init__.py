"""Makers' inductors and capacitors, from their own Touchstone and SPICE files."""
