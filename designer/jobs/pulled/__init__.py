"""`design` where the device is a measured load-pull file, and there is no bench."""
