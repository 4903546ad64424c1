"""Checks the priors that users give for each shot, and finds where they differ from the model's."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

MAX_ENTRIES = 2**22  # In one chunk of shots.


class Changes(NamedTuple):
    """Priors that replace the model's, sorted by shot."""

    shots: np.ndarray
    errors: np.ndarray
    priors: np.ndarray

    def of_shots(self, kept: np.ndarray) -> "Changes":
        """Those of the shots in a mask, numbered again."""
        if kept.all():
            return self
        entries = kept[self.shots]
        shots = (np.cumsum(kept) - 1)[self.shots[entries]]
        return Changes(shots, self.errors[entries], self.priors[entries])


NO_CHANGES = Changes(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


class PriorTable:
    def __init__(self, priors: Any, shots: int, model_priors: np.ndarray) -> None:
        table: Any = priors if sp.issparse(priors) else np.asarray(priors)
        if table.shape != (shots, len(model_priors)) or table.dtype.kind not in "iuf":
            raise ValueError(
                f"priors has shape {table.shape} and dtype {table.dtype}; give probabilities of "
                f"shape {(shots, len(model_priors))}, with a row for each shot and a column for "
                "each error"
            )
        if sp.issparse(table):
            _require_no_duplicates(table)
        self._table = table.tocsr() if sp.issparse(table) else table
        # In the table's precision, so that the model's own priors are no change.
        self._model = model_priors.astype(table.dtype if table.dtype.kind == "f" else float)

    @property
    def chunk_shots(self) -> int:
        entries = self._table.size / max(1, self._table.shape[0])
        return int(MAX_ENTRIES / max(1, entries) * (1 if sp.issparse(self._table) else 2))

    def changes(self, rows: slice) -> Changes:
        table = self._table[rows]
        if sp.issparse(table):
            differs = table.data != self._model[table.indices]
            shots = np.repeat(np.arange(table.shape[0]), np.diff(table.indptr))[differs]
            errors, priors = table.indices[differs].astype(np.int64), table.data[differs]
        else:
            shots, errors = np.divmod(np.flatnonzero(table != self._model), max(1, table.shape[1]))
            priors = table[shots, errors]
        if len(wrong := np.flatnonzero(~((priors >= 0) & (priors <= 1)))):
            raise ValueError(
                f"the prior of error {errors[wrong[0]]} in shot {rows.start + shots[wrong[0]]} is "
                f"{priors[wrong[0]]}; give probabilities from 0 to 1"
            )
        return Changes(shots, errors, priors.astype(float))


def _require_no_duplicates(table: Any) -> None:
    """SciPy would add them up."""
    if not getattr(table, "has_canonical_format", True):
        entries = table.tocoo()
        keys = np.sort(entries.row.astype(np.int64) * table.shape[1] + entries.col)
        if len(twice := keys[1:][keys[1:] == keys[:-1]]):
            shot, error = divmod(int(twice[0]), table.shape[1])
            raise ValueError(f"priors stores error {error} of shot {shot} twice; give it once")
