"""Failure rates that sampling cannot reach, by population annealing. Start at `annealing.py`."""
