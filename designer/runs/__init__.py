"""The run folder: journal, result, exports and report."""
