"""Bundles errors into *steps*, whose effects are 0, a, b and a + b, as X, Y and Z of a qubit are.

A step costs the sweep about as much as a single error would.
"""

import numpy as np

from sinter_pcwd.model.heralds import NONE


def bundles_of(keys: np.ndarray, heralds: np.ndarray, triples: np.ndarray) -> np.ndarray:
    """By error, the number of its bundle.

    Args:
        keys: By error, the fingerprint of its effect.
        heralds: By error, the herald whose outcome it is, or NONE. Those of one stay together.
        triples: Rows of three keys that may sum to zero, the most wanted first.
    """
    labels = np.where(heralds == NONE, NONE, np.unique(heralds, return_inverse=True)[1])
    bundle_of = dict(
        zip(keys[heralds != NONE].tolist(), labels[heralds != NONE].tolist(), strict=True)
    )
    count = len(keys) + 1
    for triple in triples[np.bitwise_xor.reduce(triples, axis=1) == 0].tolist():
        if not any(key in bundle_of for key in triple):
            bundle_of.update(dict.fromkeys(triple, count := count + 1))
    for error in np.flatnonzero(heralds == NONE).tolist():
        labels[error] = bundle_of.setdefault(int(keys[error]), count := count + 1)
    return np.unique(labels, return_inverse=True)[1]


def joined_steps(keys: np.ndarray, places: np.ndarray, is_heralded: np.ndarray) -> np.ndarray:
    """By error, its step. `places` gives the place of its bundle in the sweep. Successive bundles
    share a step while their effects allow that, but two heralds never do."""
    order = np.argsort(places, kind="stable")
    steps, span, has_herald, step = np.zeros(len(keys), int), {0}, False, 0
    for members in np.split(order, np.flatnonzero(np.diff(places[order])) + 1):
        own, is_herald = keys[members].tolist(), bool(is_heralded[members].any())
        span = _spanned(span, own)
        if len(span) > 4 or (has_herald and is_herald):
            span, has_herald, step = _spanned({0}, own), False, step + 1
        steps[members], has_herald = step, has_herald or is_herald
    return steps


def _spanned(span: set[int], keys: list[int]) -> set[int]:
    for key in keys:
        span = span | {own ^ key for own in span}
    return span
