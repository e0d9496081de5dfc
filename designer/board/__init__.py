"""A two-layer board laid out from the circuit graph, and the circuit that its copper makes."""
