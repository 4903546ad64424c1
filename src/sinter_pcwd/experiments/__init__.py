"""Sampling, statistics, plots and cluster runs."""
