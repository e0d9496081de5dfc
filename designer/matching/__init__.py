"""From targets to networks."""
