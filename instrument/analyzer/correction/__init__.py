"""Error terms and fixtures: from raw waves to the device's planes."""
