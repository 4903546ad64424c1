"""What heralds and the priors of a single shot change about the model."""
