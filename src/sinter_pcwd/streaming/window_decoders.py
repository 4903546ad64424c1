"""The decoders of single windows. Those with the same errors are built once."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from sinter_pcwd.decoding.pipeline import Answers, Chunk, Pipeline, UnexplainableShot, Wanted
from sinter_pcwd.ensemble.bp_osd.decoder import BpOsdDecoder
from sinter_pcwd.ensemble.solver import ensemble_pipeline
from sinter_pcwd.model.error_model import Errors
from sinter_pcwd.model.structure import Structure, analyse
from sinter_pcwd.priors.changes import Changes
from sinter_pcwd.settings import EnsembleSettings

# From a stretch of detectors to the coordinates that tell their bases and colours.
Annotate = Callable[[int, int], np.ndarray]


class WindowDecoders:
    def __init__(self, settings: EnsembleSettings, takes_priors: bool, failure_rate: float) -> None:
        """`failure_rate` is as in `Structure`."""
        self._settings, self.takes_priors = settings, takes_priors
        self._failure_rate = failure_rate
        self._structures: dict[bytes, Structure] = {}
        self._ensembles: dict[bytes, Pipeline] = {}
        self._bp_osds: dict[bytes, BpOsdDecoder] = {}

    def ensemble(self, errors: Errors, annotations: np.ndarray) -> Pipeline:
        """For a window in which every undetectable flip of an observable is a true logical
        error."""
        if (key := fingerprint(errors)) not in self._ensembles:
            structure = self._structure(key, errors, annotations)
            if self._failure_rate:
                structure = replace(structure, failure_rate=self._failure_rate)
            self._ensembles[key] = ensemble_pipeline(structure, self._settings)
        return self._ensembles[key]

    def bp_osd(self, errors: Errors, annotations: np.ndarray) -> BpOsdDecoder:
        """For a window with an open end. The errors that are cut off there form spurious logical
        operators, far lighter than the true ones, on which the ensemble would waste its search."""
        if (key := fingerprint(errors)) not in self._bp_osds:
            structure = self._structure(key, errors, annotations)
            self._bp_osds[key] = BpOsdDecoder(structure, self._settings)
            self._bp_osds[key].load_kernels(self.takes_priors)
        return self._bp_osds[key]

    def _structure(self, key: bytes, errors: Errors, annotations: np.ndarray) -> Structure:
        """It is cached, for the last segment has both kinds of decoder."""
        if key not in self._structures:
            self._structures[key] = structure_of(errors, annotations)
        return self._structures[key]


def decode_window(
    window: Pipeline, syndromes: np.ndarray, wanted: Wanted, changes: Changes
) -> Answers:
    return window.answer(Chunk(syndromes, np.arange(len(syndromes)), changes), wanted)


@contextmanager
def locating_unexplainable(starts: list[int], shots: np.ndarray | range) -> Iterator[None]:
    """Restates an `UnexplainableShot` with the shot's and the detectors' own numbers. The rows of
    the batch hold these shots for each window start in `starts`."""
    try:
        yield
    except UnexplainableShot as error:
        place, row = divmod(error.args[0], len(shots))
        detectors = [starts[place] + own for own in error.args[1]]
        raise UnexplainableShot(int(shots[row]), detectors) from None


def fingerprint(errors: Errors, *numbers: int) -> bytes:
    """A key for windows with the same errors. Priors count in single precision, for in a flat model
    their last bits differ by the round."""
    arrays = [errors.priors.astype(np.float32), np.array([*errors.detectors.shape, *numbers])]
    arrays += [own.astype(np.int64) for m in errors[1:] for own in (m.indptr, m.indices)]
    return b"".join(hashlib.sha256(array.tobytes()).digest() for array in arrays)


def structure_of(errors: Errors, annotations: np.ndarray) -> Structure:
    return analyse(errors, coordinates=[row[np.isfinite(row)].tolist() for row in annotations])
