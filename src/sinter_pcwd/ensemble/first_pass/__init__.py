"""The first pass: one BP run for each shot on the whole model, and what that shows.

`runner.py` sets up a batch, and `kernel.py` decodes it. `complements.py` finds the cheapest logical
operator of each region. `assessment.py` then gives each region its gap, and marks those that are
worth a round.
"""
