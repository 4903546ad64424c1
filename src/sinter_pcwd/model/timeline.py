"""Any stretch of a model's detectors, and its errors, without unrolling the rest."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice

import numpy as np
import scipy.sparse as sp
import stim

from sinter_pcwd.model.dem import (
    AXES,
    MAX_INSTRUCTIONS,
    read_block,
    require_model,
    require_within_limit,
)
from sinter_pcwd.model.error_model import Errors
from sinter_pcwd.model.loops import (
    Node,
    Stretch,
    Visit,
    node_of_block,
    node_of_errors,
    nodes,
    visits,
)

MAX_VISITS = 200_000  # Repetitions within one stretch.


class Timeline:
    def __init__(self, root: Node, num_detectors: int, num_observables: int) -> None:
        self.root, self.num_detectors, self.num_observables = root, num_detectors, num_observables
        blocks = list(nodes(root))
        # No error's detectors lie in a longer stretch.
        self.reach = 1 + max(int((n.own.lasts - n.own.firsts).max(initial=0)) for n in blocks)
        # No instruction names a detector so far beyond the start of a later repetition.
        self._overhang = max(self.reach, *(_overhang(node) for node in blocks))

    @classmethod
    def of_dem(cls, dem: stim.DetectorErrorModel) -> "Timeline":
        require_model(dem)
        root = node_of_block(read_block(dem), dem.num_observables)
        return cls(root, dem.num_detectors, dem.num_observables)

    @classmethod
    def of_errors(cls, errors: Errors, coordinates: np.ndarray | None) -> "Timeline":
        root = node_of_errors(errors, coordinates)
        return cls(root, errors.detectors.shape[1], errors.observables.shape[1])

    def stretch(self, start: int, end: int) -> Stretch:
        """The possible errors that lie there, in the order of the flattened model. Those that lie
        beyond the last detector go with that one."""
        width = end - start + self.reach
        if end >= self.num_detectors:
            end = max(self.root.top, end)
        by_node, count = defaultdict(list), 0
        for visit in self._visits(start, end):
            rows = visit.rows(visit.node.own.firsts, start, end)
            require_within_limit("errors in a window", count := count + len(rows), MAX_INSTRUCTIONS)
            by_node[id(visit.node)].append((visit, rows))
        pieces = (_repetitions(own, start, width) for own in by_node.values())
        errors, *columns = zip(*pieces, strict=True)
        found = Stretch(Errors.joined(*errors), *map(np.concatenate, columns))
        return found.take(np.argsort(found.numbers, kind="stable"))

    def extents(self, start: int, end: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The priors and the first and last detectors of those errors. That is far quicker."""
        pieces = []
        for visit in self._visits(start, end):
            own = visit.node.own
            rows = visit.rows(own.firsts, start, end)
            ends = (places[rows] + visit.start for places in (own.firsts, own.lasts))
            pieces.append((own.errors.priors[rows], *ends))
        priors, firsts, lasts = map(np.concatenate, zip(*pieces, strict=True))
        return priors, firsts, lasts

    def coordinates(self, start: int, end: int) -> np.ndarray:
        """(detectors, AXES), with NaN for those that are missing. As in Stim, the first
        declaration of a detector holds."""
        pieces = []
        for visit in self._visits(start, end):
            detectors, values, instructions = visit.node.declared
            rows = visit.rows(detectors, start, end)
            places, order = detectors[rows] + visit.start, instructions[rows]
            pieces.append((places, values[rows] + visit.origin, order + visit.first_instruction))
        places, values, order = map(np.concatenate, zip(*pieces, strict=True))
        order = np.argsort(order)
        first = order[np.unique(places[order], return_index=True)[1]]
        table = np.full((end - start, AXES), np.nan)
        table[places[first] - start] = values[first]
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
        node, shift = self.root, 0
        while place := bisect_right(node.loops, start - shift, key=lambda loop: loop.start):
            loop = node.loops[place - 1]
            if end > min(shift + loop.end, self.num_detectors):
                return
            first, period = shift + loop.start, loop.body.shift
            if start >= first + self._overhang:
                turns = (start - first - self._overhang) // period
                yield period, turns, min(shift + loop.end, self.num_detectors)
            node, shift = loop.body, start - (start - first) % period

    def _visits(self, start: int, end: int) -> list[Visit]:
        found = list(islice(visits(Visit(self.root), start, end), MAX_VISITS + 1))
        if len(found) > MAX_VISITS:
            raise ValueError(
                f"the model repeats a block more than {MAX_VISITS:,} times within one window; "
                "check that its repeat blocks shift their detectors, or give a shorter commit and "
                "buffer"
            )
        return found


def _repetitions(listed: list[tuple[Visit, np.ndarray]], start: int, width: int) -> Stretch:
    """These rows of one node, each moved to where its visit has it."""
    counts = [len(rows) for _, rows in listed]
    shifts = np.repeat([visit.start - start for visit, _ in listed], counts)
    first_errors = np.repeat([visit.first_error for visit, _ in listed], counts)
    own = listed[0][0].node.own.take(np.concatenate([rows for _, rows in listed]))
    priors, matrix, observables = own.errors
    entries = matrix.data, matrix.indices + shifts.repeat(np.diff(matrix.indptr)), matrix.indptr
    errors = Errors(priors, sp.csr_matrix(entries, (len(priors), width)), observables)
    return Stretch(errors, own.numbers + first_errors, own.firsts + shifts, own.lasts + shifts)


def _overhang(node: Node) -> int:
    """How far its instructions reach into its loops, and those of a body into its next turn."""
    named = np.r_[node.own.lasts, node.declared.detectors]
    # One after a loop names nothing below that loop's end. The others are taken to stand before.
    reaches = [int(named[named < loop.end].max(initial=-1)) + 1 - loop.start for loop in node.loops]
    return max([0, *reaches, *(loop.body.top - loop.body.shift for loop in node.loops)])
