"""What a circuit does: its figures, stability, corners and yield."""
