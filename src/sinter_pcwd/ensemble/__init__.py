"""The engine of `pcwd-correlated` and `pcwd-fast`: an ensemble of min-sum belief propagation (BP)
runs with local ordered-statistics decoding (OSD), guided by the cheapest logical operator.

`plan.py` analyses a model once. Then `engine.py` takes a batch of shots through three steps:

1. `first_pass/` decodes each shot with one run of `bp/` and `bp_osd/`. In each of the model's
   `regions/`, `logicals/` finds the logical operator that is cheapest under BP's beliefs. It
   skips that for a *light* correction, which weighs far less than half the distance.
2. From what that showed (`features.py`), `fit.py` predicts the gap, and the failures that more runs
   would remove. Where `budget.py` finds them worth their price, `rounds/` makes those runs.
3. `observable_gaps.py` turns the regions' gaps into those that the caller asked for.

`solver.py` is the way in. It may assume a model from `model/`, in which no two errors have the same
detectors and none is likelier than not, and syndromes that some correction explains.

The words:

- A *Y error* is an error that equals two others together, usually one of each basis. All other
  errors are *components*. A *correction* is a set of components, and the two halves of a Y error
  weigh only as much as it does (`kernels/pairing.py`).
- A *weight* is ln((1-p)/p), in nats or else as a whole number of 1/WEIGHT_UNIT nats. The *typical*
  weight is the mean over the components that happen. A *rank* is BP's posterior log odds against a
  component, as a small whole number; the typical weight is RANKS_PER_TYPICAL ranks.
- A correction's *class* is the set of observables that it flips, hashed to one integer. Its
  *complement* is the correction plus a logical operator, which lies in another class.
- The *gap* is the log odds that the class of the answer is the true one.
- A *lane* is one of the 32 BP runs that a vector instruction serves at once (`bp/lanes.py`).
- A *merged error* combines all of a model's errors that have the same detectors. It is a component
  or a Y error. A *place* is an index into the priors: one for each component, and then two for each
  Y error. Shots may have priors of their own there (`kernels/reweights.py`).
- A *round* is one batch of further BP runs, and never a round of syndrome measurement.
- A *zone* is a piece of a region with a logical operator of its own, such as one basis of one
  patch. A component's *home* is its nearest zone.
"""
