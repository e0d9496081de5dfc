"""loadsmith's public API."""
