"""The prototype of an oscillator: a resonator and a match, trimmed to frequency and checked whole."""
