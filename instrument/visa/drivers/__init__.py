"""One driver for each role on the bench."""
