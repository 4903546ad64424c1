"""What the errors from some place on can still do to each observable, without unrolling loops."""

from typing import NamedTuple

import numpy as np

from sinter_pcwd.model.loops import Node, nodes
from sinter_pcwd.model.timeline import Timeline

NEVER = -1
MOST_LIKELY = 0.5 - 1e-12  # Keeps the logarithm of a bias finite.


class Totals(NamedTuple):
    """By observable. The *bias* of an error is |1 - 2p|, and those of independent ones multiply."""

    detectable: np.ndarray  # The logarithm of the bias of the errors that have detectors,
    undetectable: np.ndarray  # and that of the others.
    presumed: np.ndarray  # How many are likelier than not.


class _Table(NamedTuple):
    """A block's flips of observables, in the order in which they lie. Each of its loops counts
    whole, at its start."""

    places: np.ndarray
    observables: np.ndarray
    values: np.ndarray  # One row for each field of `Totals`.
    loop_ends: np.ndarray  # By loop: its start and its top.


class LaterErrors:
    def __init__(self, timeline: Timeline) -> None:
        self._root, self._count = timeline.root, timeline.num_observables
        self._tables: dict[int, _Table] = {}
        self._wholes: dict[int, np.ndarray] = {}
        for node in reversed(list(nodes(self._root))):  # A body comes before its parent.
            self._tables[id(node)] = self._table(node)
            self._wholes[id(node)] = self._sums(node, 0)
        self.has_presumed = any((n.own.errors.priors > 0.5).any() for n in nodes(self._root))
        # By observable: where the last error lies that a decoder could hold to have flipped it.
        self.last_places = self._last_places(self._root).clip(
            max=max(timeline.num_detectors - 1, 0)
        )

    def totals(self, start: int) -> Totals:
        """Of the errors that lie at this detector or later."""
        return Totals(*self._sums(self._root, start))

    def _sums(self, node: Node, start: int) -> np.ndarray:
        places, observables, values, (starts, tops) = self._tables[id(node)]
        first = places.searchsorted(start)
        sums = np.array(
            [np.bincount(observables[first:], v[first:], self._count) for v in values], float
        )
        for number in np.flatnonzero((starts < start) & (start < tops)):
            loop = node.loops[number]
            body, within = loop.body, start - loop.start
            if body.shift == 0:
                sums += loop.times * self._sums(body, within)
                continue
            begun = min(-(-within // body.shift), loop.times)
            sums += (loop.times - begun) * self._wholes[id(body)]
            for turn in range(max(0, (within - body.top) // body.shift + 1), begun):
                sums += self._sums(body, within - turn * body.shift)
        return sums

    def _table(self, node: Node) -> _Table:
        flips = node.own.errors.observables.tocoo()
        priors, is_seen = node.own.errors.priors[flips.row], node.own.has_detectors[flips.row]
        log_bias = np.log1p(-2 * np.minimum(priors, 1 - priors).clip(max=MOST_LIKELY))
        values = np.array([log_bias * is_seen, log_bias * ~is_seen, priors > 0.5])
        pieces = [(node.own.firsts[flips.row], flips.col, values)]
        for loop in node.loops:
            whole = self._wholes[id(loop.body)]
            flipped = np.flatnonzero(whole.any(axis=0))
            pieces.append(
                (np.full(len(flipped), loop.start), flipped, loop.times * whole[:, flipped])
            )
        places, observables, values = (np.concatenate(own, -1) for own in zip(*pieces, strict=True))
        order, ends = (
            np.argsort(places, kind="stable"),
            [(own.start, own.top) for own in node.loops],
        )
        return _Table(
            places[order], observables[order], values[:, order], np.reshape(ends, (-1, 2)).T
        )

    def _last_places(self, node: Node) -> np.ndarray:
        own, last = node.own, np.full(self._count, NEVER)
        flips = own.errors.observables.tocoo()
        counts = (own.has_detectors | (own.errors.priors > 0.5))[flips.row]
        np.maximum.at(last, flips.col[counts], own.firsts[flips.row[counts]])
        for loop in node.loops:
            inner = self._last_places(loop.body)
            last = np.maximum(
                last, np.where(inner == NEVER, NEVER, inner + loop.end - loop.body.shift)
            )
        return last
