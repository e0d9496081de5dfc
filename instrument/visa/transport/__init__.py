"""Connections to instruments, and their locks."""
