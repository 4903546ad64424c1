"""Lattices and their Stim circuits. Knows no decoder."""
