"""The steps of `fit_gap.py`: the models, their shots, what the engine saw, and the regression."""
