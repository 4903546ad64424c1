"""The first pass."""
