"""Pure RF formulas on arrays, and Touchstone files."""
