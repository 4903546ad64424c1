"""Logical operators that lead from a correction to its nearest other class."""
