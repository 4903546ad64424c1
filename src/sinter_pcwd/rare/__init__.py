"""Failure rates that sampling cannot reach, by population annealing. Start at `replica.py`."""
