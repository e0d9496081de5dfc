"""The job `retune`: from a built board's measured S to the fewest parts to change."""
