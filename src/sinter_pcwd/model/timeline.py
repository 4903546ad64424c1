"""Any stretch of a model's detectors, and its errors, without unrolling the rest."""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import stim

from sinter_pcwd.model.dem import (
    AXES,
    MAX_INSTRUCTIONS,
    Block,
    read_block,
    require_model,
    require_within_limit,
)
from sinter_pcwd.model.error_model import Errors, parity_matrix

MAX_VISITS = 200_000  # Repetitions within one stretch.


class Stretch(NamedTuple):
    """Errors in the order of the flattened model. Detectors count from the start of the stretch."""

    errors: Errors
    numbers: np.ndarray
    firsts: np.ndarray  # An error without detectors lies where its instruction does.
    lasts: np.ndarray

    def take(self, rows: np.ndarray) -> "Stretch":
        return Stretch(self.errors.take(rows), *(column[rows] for column in self[1:]))


class _Loop(NamedTuple):
    start: int
    first_error: int
    origin: np.ndarray
    times: int
    body: "_Node"

    @property
    def end(self) -> int:
        """No later instruction names a lower detector."""
        return self.start + self.times * self.body.shift


class _Node(NamedTuple):
    """A block. Its numbers count from its own start."""

    own: Stretch
    declared: np.ndarray
    coordinates: np.ndarray
    loops: list[_Loop]
    top: int  # Above all detectors that it names.
    shift: int = 0
    errors: int = 0
    offset: np.ndarray = np.zeros(AXES)


class _Visit(NamedTuple):
    node: _Node
    start: int
    first_error: int
    origin: np.ndarray


class Timeline:
    def __init__(self, root: _Node, num_detectors: int, num_observables: int) -> None:
        self._root, self.num_detectors, self.num_observables = root, num_detectors, num_observables
        nodes = list(_nodes(root))
        # No error's detectors lie in a longer stretch.
        self.reach = 1 + max(int((n.own.lasts - n.own.firsts).max(initial=0)) for n in nodes)
        # No instruction names a detector so far beyond the start of a later repetition.
        self._overhang = max(self.reach, *(_overhang(node) for node in nodes))

    @classmethod
    def of_dem(cls, dem: stim.DetectorErrorModel) -> "Timeline":
        require_model(dem)
        root = _node_of(read_block(dem), dem.num_observables)
        return cls(root, dem.num_detectors, dem.num_observables)

    @classmethod
    def of_errors(cls, errors: Errors, coordinates: np.ndarray | None) -> "Timeline":
        count, rows = errors.detectors.shape[1], np.arange(len(errors.priors))
        known = np.zeros((0, AXES)) if coordinates is None else coordinates
        root = _Node(
            _stretch_of(errors, rows, 0 * rows), np.arange(len(known)), known, [], count + 1
        )
        return cls(root, count, errors.observables.shape[1])

    def stretch(self, start: int, end: int) -> Stretch:
        """The possible errors whose first detector lies there. Those without any that lie beyond
        the last detector go with that one."""
        width = end - start + self.reach
        if end >= self.num_detectors:
            end = max(self._root.top, end)
        pieces, count = [_moved(self._root.own.take(np.zeros(0, int)), 0, 0, width)], 0
        for node, shift, first_error, _ in self._visits(start, end):
            firsts = node.own.firsts
            rows = np.flatnonzero((firsts >= start - shift) & (firsts < end - shift))
            require_within_limit("errors in a window", count := count + len(rows), MAX_INSTRUCTIONS)
            pieces.append(_moved(node.own.take(rows), shift - start, first_error, width))
        errors, *columns = zip(*pieces, strict=True)
        priors, *matrices = zip(*errors, strict=True)
        joined = Errors(np.concatenate(priors), *(sp.vstack(own, "csr") for own in matrices))
        found = Stretch(joined, *map(np.concatenate, columns))
        return found.take(np.argsort(found.numbers, kind="stable"))

    def coordinates(self, start: int, end: int) -> np.ndarray:
        """(detectors, AXES), with NaN for those that are missing."""
        visits = self._visits(start, end)
        table = np.full((end - start, AXES), np.nan)
        for node, shift, _, origin in visits:
            inside = (node.declared >= start - shift) & (node.declared < end - shift)
            table[node.declared[inside] + (shift - start)] = node.coordinates[inside] + origin
        return table

    def all_coordinates(self) -> np.ndarray:
        return self.coordinates(0, self.num_detectors)

    def folded(self, start: int, end: int) -> int:
        """The start of the earliest repetition of this stretch."""
        return start - sum(turns * period for period, turns, _ in self._loops_around(start, end))

    def periodic_until(self, start: int, end: int, period: int) -> int:
        """How far the model goes on repeating itself with this period; at least to `end`."""
        loops = self._loops_around(start, end)
        return max([end, *(until for own, _, until in loops if period % own == 0)])

    def _loops_around(self, start: int, end: int) -> Iterator[tuple[int, int, int]]:
        """Of each that alone fills the stretch: its period, its turns so far, and its end."""
        node, shift = self._root, 0
        while place := bisect_right(node.loops, start - shift, key=lambda loop: loop.start):
            loop = node.loops[place - 1]
            if end > min(shift + loop.end, self.num_detectors):
                return
            first, period = shift + loop.start, loop.body.shift
            if start >= first + self._overhang:
                turns = (start - first - self._overhang) // period
                yield period, turns, min(shift + loop.end, self.num_detectors)
            node, shift = loop.body, start - (start - first) % period

    def _visits(self, start: int, end: int) -> list[_Visit]:
        everything = _visits(_Visit(self._root, 0, 0, np.zeros(AXES)), start, end)
        visits = list(islice(everything, MAX_VISITS + 1))
        if len(visits) > MAX_VISITS:
            raise ValueError(
                f"the model repeats a block more than {MAX_VISITS:,} times within one window; "
                "check that its repeat blocks shift their detectors, or give a shorter commit and "
                "buffer"
            )
        return visits


def _visits(visit: _Visit, start: int, end: int) -> Iterator[_Visit]:
    """This one, and the repetitions within it that may name a detector of the stretch."""
    yield visit
    for loop in visit.node.loops:
        body, first = loop.body, visit.start + loop.start
        turns = range(loop.times * (start < first + body.top and first < end))
        if body.shift:
            lowest = max(0, (start - first - body.top) // body.shift + 1)
            turns = range(lowest, min(loop.times, -((first - end) // body.shift)))
        for turn in turns:
            first_error = visit.first_error + loop.first_error + turn * body.errors
            origin = visit.origin + loop.origin + turn * body.offset
            yield from _visits(
                _Visit(body, first + turn * body.shift, first_error, origin), start, end
            )


def _node_of(block: Block, num_observables: int) -> _Node:
    loops = [
        _Loop(start, first_error, origin, times, _node_of(body, num_observables))
        for first_error, start, origin, times, body in block.repeats
        if times
    ]
    numbers, declared = np.array(block.rows, np.int64), np.array([*block.coordinates], np.int64)
    matrices = []
    for listed, width in ((block.detectors, None), (block.observables, num_observables)):
        rows, columns = np.array(listed, np.int64).reshape(-1, 2).T
        shape = len(numbers), columns.max(initial=0) + 1 if width is None else width
        matrices.append(parity_matrix(numbers.searchsorted(rows), columns, shape))
    errors = Errors(np.array(block.priors, float), *matrices)
    own = _stretch_of(errors, numbers, np.array(block.shifts, np.int64))
    tops = [loop.end - loop.body.shift + loop.body.top for loop in loops]
    top = max([1 + int(np.r_[own.lasts, declared].max(initial=-1)), *tops])
    coordinates = np.array([*block.coordinates.values()]).reshape(-1, AXES)
    return _Node(own, declared, coordinates, loops, top, block.shift, block.errors, block.offset)


def _stretch_of(errors: Errors, numbers: np.ndarray, shifts: np.ndarray) -> Stretch:
    firsts, lasts = shifts.copy(), shifts.copy()
    loud = np.flatnonzero(np.diff(errors.detectors.indptr))
    if len(loud):
        firsts[loud], lasts[loud] = errors.take(loud).extents()
    return Stretch(errors, numbers, firsts, lasts).take(np.flatnonzero(errors.priors > 0))


def _moved(stretch: Stretch, shift: int, first_error: int, width: int) -> Stretch:
    (priors, matrix, observables), numbers, firsts, lasts = stretch
    entries = matrix.data, matrix.indices.astype(np.int64) + shift, matrix.indptr
    errors = Errors(priors, sp.csr_matrix(entries, (len(priors), width)), observables)
    return Stretch(errors, numbers + first_error, firsts + shift, lasts + shift)


def _nodes(node: _Node) -> Iterator[_Node]:
    yield node
    for loop in node.loops:
        yield from _nodes(loop.body)


def _overhang(node: _Node) -> int:
    """How far its instructions reach into its loops, and those of a body into its next turn."""
    named = np.r_[node.own.lasts, node.declared]
    # One after a loop names nothing below that loop's end. The others are taken to stand before.
    reaches = [int(named[named < loop.end].max(initial=-1)) + 1 - loop.start for loop in node.loops]
    return max([0, *reaches, *(loop.body.top - loop.body.shift for loop in node.loops)])
