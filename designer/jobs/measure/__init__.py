"""Jobs that measure S with no search: one state, the methods side by side, and the air lines."""
