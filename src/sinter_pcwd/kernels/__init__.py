"""Compiled building blocks that more than one decoder uses."""
