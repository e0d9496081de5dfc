"""From instrument readings to calibrated figures and S-parameters."""
