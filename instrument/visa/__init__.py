"""A bench made of real instruments."""
