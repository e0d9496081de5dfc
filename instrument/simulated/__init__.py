"""A bench made of simulated parts."""
