"""Reads vendors' SPICE libraries into flat parts, and writes parts back for ngspice."""
