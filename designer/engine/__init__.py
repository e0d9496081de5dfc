"""The circuit simulator. It sees no bench."""
