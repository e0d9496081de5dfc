"""What each tuner presents for its controls."""
