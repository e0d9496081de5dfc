"""DC, AC, noise, harmonic balance, stability and oscillation."""
