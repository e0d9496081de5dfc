"""The transistor: its model, its pins, its bias order, and how it sits on the simulated bench."""
