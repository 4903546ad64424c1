"""Rounds: ensembles of BP runs on the regions whose answer is in doubt.

A *job* is one region of one shot. `runner.py` cuts the jobs out of the batch, and `kernel.py` runs
their rounds. Every run gives a correction and its complement, which `fusion.py` combines with the
best that `classes.py` keeps for each logical class. `assessment.py` then picks the likeliest class,
and predicts its gap and the gain of another round.
"""
