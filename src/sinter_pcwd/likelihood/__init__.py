"""Maximum-likelihood decoding, by a sweep over the errors: the decoder "pcwd-ml".

A detector is *open* from its first error in the sweep to its last. A *state* says which open
detectors are still unexplained, and which observables have flipped. The sweep sums the probability
of each state, and at its end the states are the logical classes. Where there are too many states
it keeps the most promising, and is then no longer exact.

`steps.py` bundles the errors into steps, `order.py` finds an order that keeps few detectors open,
`trellis.py` lays that out as arrays, and `sweep.py` runs it, with `guesses.py` and `pruning.py`.
`pipeline.py` adds the ensemble engine, whose correction is never dropped, and `posterior.py` allows
for the states that were.
"""
