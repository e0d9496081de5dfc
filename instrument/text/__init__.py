"""Users' files and typed values, turned into clean text and numbers."""
