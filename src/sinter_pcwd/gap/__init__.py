"""The complementary gap: the log odds, in nats, that a prediction is right.

A *question* is a set of observables, and its gap is the log odds that all of them are right.
`questions` is a sparse matrix with one such set per row. `gaps.py` puts the gaps together. They
come from `exact.py` if the model is small. Otherwise the solver's estimate is corrected for the
errors that it cannot see (`omitted_errors.py`), and for postselection (`postselected.py`).
`fitted.py` holds the fitted numbers behind the ensemble's estimate.

Errors that are likelier than not are presumed to have happened. The syndromes and flips here have
those taken out, so every prior counts as at most 1/2.
"""
