"""Windows round the disputed parts, so that extra effort costs the same in a model of any size."""

from typing import Any, NamedTuple

import numpy as np

from sinter_pcwd.ensemble.problem import Problem
from sinter_pcwd.ensemble.propagate import Priors
from sinter_pcwd.kernels.bits import clear, empty_sets, flip, has, include, list_members
from sinter_pcwd.kernels.graph import Adjacency, PartGraph, num_detectors, slots
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel, int64

MARGIN = 2  # In steps from a detector, over a part or a tie, to another detector.


class Windows(NamedTuple):
    storage: Problem  # Room for the window at hand.
    marked: np.ndarray  # The detectors of the windows that are still to cut.
    inside: np.ndarray  # The parts of the window at hand.
    touched: np.ndarray  # Scratch: the parts that a search has passed.
    detectors: np.ndarray  # From the window's numbers to the model's.
    parts: np.ndarray  # Likewise.
    detector_numbers: np.ndarray  # From the model's numbers to the window's.
    part_numbers: np.ndarray  # Likewise.


def new_windows(problem: Problem) -> Windows:
    detectors, parts = num_detectors(problem.graph), len(problem.graph.weights)
    return Windows(
        _blank(problem),
        empty_sets(1, detectors)[0],
        *empty_sets(2, parts),
        *(np.zeros(count, np.uint32) for count in (detectors, parts, detectors, parts)),
    )


def _blank(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return np.zeros(value.shape, value.dtype)
    return type(value)(*map(_blank, value))


@inner_kernel
def mark_windows(graph: PartGraph, disputed: np.ndarray, windows: Windows) -> None:
    """Marks the detectors within MARGIN steps of a disputed part."""
    clear(windows.touched)
    start = end = int64(0)
    for part in windows.parts[: list_members(disputed, windows.parts)]:
        end = _visit_part(graph, part, False, end, windows)
    for _ in range(MARGIN):
        layer, start = windows.detectors[start:end], end
        for detector in layer:
            end = _visit_neighbours(graph, detector, False, end, windows)


@inner_kernel
def cut_window(problem: Problem, seed: int, windows: Windows) -> tuple[int, int]:
    """Unmarks the seed's connected window, and stores it. Returns its detectors and parts."""
    graph = problem.graph
    clear(windows.touched)
    flip(windows.marked, seed)
    windows.detectors[0] = seed
    count, done = int64(1), 0
    while done < count:
        windows.detector_numbers[windows.detectors[done]] = done
        count = _visit_neighbours(graph, windows.detectors[done], True, count, windows)
        done += 1
    clear(windows.inside)
    num_parts = 0
    for part in windows.parts[: list_members(windows.touched, windows.parts)]:
        if _lies_within(graph, part, count, windows):
            include(windows.inside, part)
            windows.parts[num_parts], windows.part_numbers[part] = part, num_parts
            num_parts += 1
    _store_parts(problem, num_parts, windows)
    _store_detectors(graph, count, windows)
    return count, num_parts


@inline_kernel
def stored_window(windows: Windows, detectors: int, parts: int) -> Problem:
    graph, priors, class_keys = windows.storage
    return Problem(
        PartGraph(
            _first_lists(graph.detectors_of, parts),
            _first_lists(graph.parts_of, detectors),
            _first_lists(graph.partners_of, parts),
            graph.savings,
            graph.weights[:parts],
        ),
        Priors(priors.parts[:parts], priors.ties),
        class_keys,
    )


@inline_kernel
def _first_lists(lists: Adjacency, count: int) -> Adjacency:
    return Adjacency(lists.starts[: count + 1], lists.targets[: lists.starts[count]])


@inner_kernel
def _visit_neighbours(
    graph: PartGraph, detector: int, marked: bool, end: int, windows: Windows
) -> int:
    """Lists, and toggles the mark of, the neighbours whose mark is `marked`."""
    for edge in slots(graph.parts_of, detector):
        part = graph.parts_of.targets[edge]
        if not has(windows.touched, part):
            include(windows.touched, part)
            end = _visit_part(graph, part, marked, end, windows)
            for slot in slots(graph.partners_of, part):
                end = _visit_part(graph, graph.partners_of.targets[slot], marked, end, windows)
    return end


@inline_kernel
def _visit_part(graph: PartGraph, part: int, marked: bool, end: int, windows: Windows) -> int:
    for slot in slots(graph.detectors_of, part):
        detector = graph.detectors_of.targets[slot]
        if has(windows.marked, detector) == marked:
            flip(windows.marked, detector)
            windows.detectors[end] = detector
            end += 1
    return end


@inline_kernel
def _lies_within(graph: PartGraph, part: int, count: int, windows: Windows) -> bool:
    for slot in slots(graph.detectors_of, part):
        detector = graph.detectors_of.targets[slot]
        number = windows.detector_numbers[detector]  # Perhaps left from an earlier window.
        if number >= count or windows.detectors[number] != detector:
            return False
    return True


@inline_kernel
def _store_parts(problem: Problem, count: int, windows: Windows) -> None:
    graph, priors, class_keys = problem
    cut, cut_priors, cut_keys = windows.storage
    edges = ties = 0
    for number in range(count):
        part = windows.parts[number]
        cut.weights[number], cut_priors.parts[number] = graph.weights[part], priors.parts[part]
        cut_keys[number] = class_keys[part]
        for slot in slots(graph.detectors_of, part):
            detector = graph.detectors_of.targets[slot]
            cut.detectors_of.targets[edges] = windows.detector_numbers[detector]
            edges += 1
        for slot in slots(graph.partners_of, part):
            partner = graph.partners_of.targets[slot]
            if has(windows.inside, partner):
                cut.partners_of.targets[ties] = windows.part_numbers[partner]
                cut.savings[ties], cut_priors.ties[ties] = graph.savings[slot], priors.ties[slot]
                ties += 1
        cut.detectors_of.starts[number + 1], cut.partners_of.starts[number + 1] = edges, ties


@inline_kernel
def _store_detectors(graph: PartGraph, count: int, windows: Windows) -> None:
    lists = windows.storage.graph.parts_of
    edges = 0
    for number in range(count):
        for edge in slots(graph.parts_of, windows.detectors[number]):
            part = graph.parts_of.targets[edge]
            if has(windows.inside, part):
                lists.targets[edges] = windows.part_numbers[part]
                edges += 1
        lists.starts[number + 1] = edges
