"""Per-shot priors, in a form that windows can take.

Windows that recur share a decoder, so they cannot know the numbers of their errors in the whole
model. An error's *address* holds instead its first detector, and its rank among the errors with the
same first detector.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sinter_pcwd.model.timeline import Timeline
from sinter_pcwd.priors.changes import NO_CHANGES, Changes

ADDRESSES_PER_PLACE = 2**25  # More errors than a window may hold.


def addresses_at(places: np.ndarray) -> np.ndarray:
    """The addresses of errors whose first detectors are these. Ties keep their order."""
    order = np.argsort(places, kind="stable")
    places, addresses = places[order].astype(np.int64), np.empty(len(order), np.int64)
    addresses[order] = (
        ADDRESSES_PER_PLACE * places + np.arange(len(order)) - np.searchsorted(places, places)
    )
    return addresses


def addresses_by_number(timeline: Timeline, num_errors: int) -> np.ndarray:
    """For all errors of a flat model. Those that it rules out get -1."""
    stretch, addresses = timeline.stretch(0, timeline.num_detectors), np.full(num_errors, -1)
    addresses[stretch.numbers] = addresses_at(stretch.firsts)
    return addresses


class AddressedPriors(NamedTuple):
    """The priors that differ from the model's, sorted by address."""

    addresses: np.ndarray
    shots: np.ndarray
    priors: np.ndarray

    @classmethod
    def of(cls, changes: Changes, addresses: np.ndarray) -> "AddressedPriors":
        """`addresses` are by error."""
        own = addresses[changes.errors]
        order = np.argsort(own)
        return cls(own[order], changes.shots[order], changes.priors[order])


NO_PRIORS = AddressedPriors(*NO_CHANGES)


class WindowErrors:
    """The errors of one decoder, by their addresses from the start of its window."""

    def __init__(self, addresses: np.ndarray) -> None:
        self._errors = np.argsort(addresses).astype(np.int32)
        self._addresses = addresses[self._errors]

    def changes(self, addressed: AddressedPriors, start: int) -> Changes:
        """The changed priors of the window that starts at that place, in the order of addresses."""
        if len(self._errors) == 0:
            return NO_CHANGES
        ends = ADDRESSES_PER_PLACE * start + self._addresses[[0, -1]] + [0, 1]
        near = slice(*addressed.addresses.searchsorted(ends))
        wanted = addressed.addresses[near] - ADDRESSES_PER_PLACE * start
        found = self._addresses.searchsorted(wanted)
        kept = self._addresses[found] == wanted
        errors = self._errors[found[kept]].astype(np.int64)
        return Changes(addressed.shots[near][kept], errors, addressed.priors[near][kept])


def stacked_changes(
    addressed: AddressedPriors, decoders: Iterable[WindowErrors], starts: list[int], shots: int
) -> Changes:
    """For rows that hold the same shots for each of these windows, which share a decoder."""
    if len(addressed.addresses) == 0:
        return NO_CHANGES
    pieces = [own.changes(addressed, start) for own, start in zip(decoders, starts, strict=True)]
    rows, errors, priors = map(np.concatenate, zip(*pieces, strict=True))
    rows += np.repeat(shots * np.arange(len(pieces)), [len(own.shots) for own in pieces])
    order = np.argsort(rows, kind="stable")
    return Changes(rows[order], errors[order], priors[order])
