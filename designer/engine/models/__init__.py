"""The equations of each nonlinear device."""
