"""An oscillator's synthesis: first values, trimming, judging, and its result."""
