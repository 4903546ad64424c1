"""A model as a tree of `repeat` blocks, and the repetitions that name some detectors.

An error *lies* at its first detector. One without detectors lies where its instruction does.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sinter_pcwd.model.dem import AXES, Block
from sinter_pcwd.model.error_model import Errors, parity_matrix


class Stretch(NamedTuple):
    """Some errors. Detectors count from the start of the stretch."""

    errors: Errors
    numbers: np.ndarray  # In the flattened model.
    firsts: np.ndarray  # Where each lies,
    lasts: np.ndarray  # and its last detector.

    def take(self, rows: np.ndarray) -> "Stretch":
        return Stretch(self.errors.take(rows), *(column[rows] for column in self[1:]))

    @property
    def has_detectors(self) -> np.ndarray:
        return np.diff(self.errors.detectors.indptr) > 0


class Declarations(NamedTuple):
    """The `detector` instructions of a block, in the order of their detectors."""

    detectors: np.ndarray
    coordinates: np.ndarray
    instructions: np.ndarray  # The number of each in the flattened block.


class Loop(NamedTuple):
    start: int
    first_error: int
    first_instruction: int
    origin: np.ndarray
    times: int
    body: "Node"

    @property
    def end(self) -> int:
        """No later instruction names a lower detector."""
        return self.start + self.times * self.body.shift

    @property
    def top(self) -> int:
        """Above all detectors that it names."""
        return self.end - self.body.shift + self.body.top


class Node(NamedTuple):
    """A block. Its numbers count from its own start."""

    own: Stretch  # The errors outside its loops, in the order in which they lie.
    declared: Declarations
    loops: list[Loop]
    top: int  # Above all detectors that it names.
    shift: int = 0
    errors: int = 0
    instructions: int = 0
    offset: np.ndarray = np.zeros(AXES)


class Visit(NamedTuple):
    """One repetition of a block."""

    node: Node
    start: int = 0
    first_error: int = 0
    first_instruction: int = 0
    origin: np.ndarray = np.zeros(AXES)

    def rows(self, places: np.ndarray, start: int, end: int) -> np.ndarray:
        """Those of the node's sorted places that come to lie in this stretch."""
        return np.arange(*places.searchsorted([start - self.start, end - self.start]))


def visits(visit: Visit, start: int, end: int) -> Iterator[Visit]:
    """This one, and the repetitions within it that may name a detector of the stretch."""
    yield visit
    for loop in visit.node.loops:
        body, first = loop.body, visit.start + loop.start
        turns = range(loop.times * (start < first + body.top and first < end))
        if body.shift:
            lowest = max(0, (start - first - body.top) // body.shift + 1)
            turns = range(lowest, min(loop.times, -((first - end) // body.shift)))
        for turn in turns:
            inner = Visit(
                body,
                first + turn * body.shift,
                visit.first_error + loop.first_error + turn * body.errors,
                visit.first_instruction + loop.first_instruction + turn * body.instructions,
                visit.origin + loop.origin + turn * body.offset,
            )
            yield from visits(inner, start, end)


def nodes(node: Node) -> Iterator[Node]:
    yield node
    for loop in node.loops:
        yield from nodes(loop.body)


def node_of_block(block: Block, num_observables: int) -> Node:
    loops = [
        Loop(
            start,
            first_error,
            first_instruction,
            origin,
            times,
            node_of_block(body, num_observables),
        )
        for first_error, start, first_instruction, origin, times, body in block.repeats
        if times
    ]
    numbers, matrices = np.array(block.rows, np.int64), []
    for listed, width in ((block.detectors, None), (block.observables, num_observables)):
        rows, columns = np.array(listed, np.int64).reshape(-1, 2).T
        shape = len(numbers), columns.max(initial=0) + 1 if width is None else width
        matrices.append(parity_matrix(numbers.searchsorted(rows), columns, shape))
    errors = Errors(np.array(block.priors, float), *matrices)
    own = _possible_errors(errors, numbers, np.array(block.shifts, np.int64))
    detectors = sorted(block.declared)
    declared = Declarations(
        np.array(detectors, np.int64),
        np.array([block.declared[own].coordinates for own in detectors]).reshape(-1, AXES),
        np.array([block.declared[own].instruction for own in detectors], np.int64),
    )
    named = 1 + int(np.r_[own.lasts, declared.detectors].max(initial=-1))
    top = max([named, *(loop.top for loop in loops)])
    sizes = block.shift, block.errors, block.instructions
    return Node(own, declared, loops, top, *sizes, block.offset)


def node_of_errors(errors: Errors, coordinates: np.ndarray | None) -> Node:
    rows = np.arange(len(errors.priors))
    known = np.zeros((0, AXES)) if coordinates is None else coordinates
    declared = Declarations(np.arange(len(known)), known, np.arange(len(known)))
    return Node(
        _possible_errors(errors, rows, 0 * rows), declared, [], errors.detectors.shape[1] + 1
    )


def _possible_errors(errors: Errors, numbers: np.ndarray, shifts: np.ndarray) -> Stretch:
    stretch = Stretch(errors, numbers, shifts.copy(), shifts.copy())
    if len(rows := np.flatnonzero(stretch.has_detectors)):
        stretch.firsts[rows], stretch.lasts[rows] = errors.take(rows).extents()
    possible = np.flatnonzero(errors.priors > 0)
    return stretch.take(possible[np.argsort(stretch.firsts[possible], kind="stable")])
