"""The bench: real or simulated. It knows nothing of specs. Private to loadsmith."""
