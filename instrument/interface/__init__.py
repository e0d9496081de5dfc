"""What a bench can do, and the settings, readings and limits that pass through it."""
