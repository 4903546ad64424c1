"""Priors from the shots of a device. Start at `learn.py`."""
