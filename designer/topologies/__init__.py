"""Functions that return circuits."""
