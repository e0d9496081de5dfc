"""The search for an oscillator: from silence to oscillation, then to its spec."""
