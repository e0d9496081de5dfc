"""A calibrated bench, as the search sees it."""
