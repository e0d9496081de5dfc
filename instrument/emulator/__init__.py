"""The simulated bench, served as instruments on loopback."""
