"""Measured load-pull files, in the layouts that benches and simulators write."""
