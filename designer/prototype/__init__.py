"""Device and networks together: check, trim, export."""
