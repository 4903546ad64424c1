"""Estimates logical error rates that are too low to sample, by population annealing.

The noise is raised until failures are common, and a population of failing fault sets is sampled
there. The noise is then lowered in steps. Each step reweights and resamples the population, and
decorrelates it by Metropolis moves. The product of the steps' probability ratios is the logical
error rate. One such run is a replica, and the spread of independent replicas gives the interval.

Start at `replica.py`, which lists the stages in order. `faults.py` and `noise.py` define what is
sampled, `population.py` the Markov chains, and `evaluation.py` whether a shot fails. `estimator.py`
is the entry from Python; `job.py`, `study.py` and `record.py` run and save the replicas of the
command. The decoder is a black box that keeps the true model at every noise level. The stages
assume that the arguments have been checked, and that a shot's outcome depends on that shot alone.
"""
