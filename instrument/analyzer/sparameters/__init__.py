"""S-parameters from wave readings."""
