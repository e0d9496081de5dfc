"""The files that describe a circuit."""
