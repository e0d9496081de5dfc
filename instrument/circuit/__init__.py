"""Device cards and their simulation. It sees no bench."""
