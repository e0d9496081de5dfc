"""From a scenario file to typed, checked values."""
