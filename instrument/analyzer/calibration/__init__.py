"""The calibration procedure and its file."""
