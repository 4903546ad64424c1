"""The priors of message passing. Each lane can have its own, at no cost to a model's shots."""

from typing import Any, NamedTuple

import numpy as np

from sinter_pcwd.ensemble.bp import lanes as v
from sinter_pcwd.kernels.graph import ComponentGraph
from sinter_pcwd.kernels.jit import inline_kernel, inner_kernel
from sinter_pcwd.kernels.reweights import Reweights

TYPICAL_LLR = 128  # The weight of a typical error, in the lanes' fixed-point units.
MAX_MESSAGE = 16 * TYPICAL_LLR


class Priors(NamedTuple):
    """Row n of the table holds n in every lane, up to MAX_MESSAGE. Then each place has a row."""

    rows: np.ndarray  # By place: its row of the table.
    table: np.ndarray
    model_rows: np.ndarray
    scale: float  # From weights to the lanes' units.


def _table(places: int) -> np.ndarray:
    table = v.lane_rows(MAX_MESSAGE + 1 + places)
    table[: MAX_MESSAGE + 1] = np.arange(MAX_MESSAGE + 1)[:, None]
    return table


_SHARED_TABLE = _table(0)


def model_priors(graph: ComponentGraph, typical: int) -> Priors:
    scale = TYPICAL_LLR / typical
    rows = np.rint(scale * np.r_[graph.weights, graph.y_weights]).clip(1, MAX_MESSAGE)
    rows = rows.astype(np.uint32)
    return Priors(rows, _SHARED_TABLE, rows, scale)


def own_priors(priors: Priors) -> Priors:
    """Priors with room for the lanes to differ."""
    return priors._replace(rows=priors.rows.copy(), table=_table(len(priors.rows)))


@inline_kernel
def prior_at(priors: Priors, place: int) -> Any:
    return v.load(priors.table, priors.rows[np.uint64(place)])


@inner_kernel
def set_lanes(priors: Priors, reweights: Reweights, shot: int, first: int, count: int) -> None:
    for entry in range(reweights.starts[shot], reweights.starts[shot + 1]):
        place = reweights.places[entry]
        row = MAX_MESSAGE + 1 + place
        if priors.rows[place] != row:
            v.store(priors.table, row, prior_at(priors, place))
            priors.rows[place] = row
        value = min(max(round(priors.scale * reweights.weights[entry]), 1), MAX_MESSAGE)
        for lane in range(first, first + count):
            priors.table[row, lane] = value


@inline_kernel
def reset_lanes(priors: Priors, reweights: Reweights, shot: int) -> None:
    for entry in range(reweights.starts[shot], reweights.starts[shot + 1]):
        priors.rows[reweights.places[entry]] = priors.model_rows[reweights.places[entry]]
