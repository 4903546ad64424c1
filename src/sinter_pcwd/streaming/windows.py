"""The decoders of single windows. Those with the same errors are built once."""

import hashlib
from functools import partial
from typing import cast

import numpy as np

from sinter_pcwd.decoding.pipeline import Answers, Chunk, Pipeline, UnexplainableShot, Wanted
from sinter_pcwd.ensemble.glancer import Glancer
from sinter_pcwd.ensemble.plan import first_look_plan
from sinter_pcwd.ensemble.solver import EnsembleSolver, ensemble_pipeline
from sinter_pcwd.model.error_model import Errors
from sinter_pcwd.model.structure import Structure, analyse
from sinter_pcwd.priors.changes import NO_CHANGES
from sinter_pcwd.settings import EnsembleSettings

ERRORS = Wanted(errors=True)


class Windows:
    def __init__(self, settings: EnsembleSettings) -> None:
        self._settings = settings
        self.built: dict[tuple[bytes, bool], Pipeline] = {}

    def closed(self, errors: Errors, coordinates: np.ndarray) -> Pipeline:
        """For errors that lie wholly within their window."""
        if (key := (digest(errors), False)) not in self.built:
            self.built[key] = ensemble_pipeline(_analysed(errors, coordinates), self._settings)
        return self.built[key]

    def open(self, errors: Errors, coordinates: np.ndarray, closed: Pipeline) -> Pipeline:
        """For errors that are cut off at its ends. Those make false logical operators, far lighter
        than the true ones, which would take the rivals' place. So it seeks none."""
        errors = errors._replace(observables=errors.observables[:, :0])
        if (key := (digest(errors), True)) not in self.built:
            problem = glancer_of(closed).problem
            bundled = problem.checks.num_variables > len(problem.class_keys)
            structure = _analysed(errors, coordinates)
            make = partial(first_look_plan, bundled=bundled)
            self.built[key] = ensemble_pipeline(structure, self._settings, make)
        return self.built[key]


def glancer_of(window: Pipeline) -> Glancer:
    return cast(EnsembleSolver, window.solver).engine.plan.glancer


def answer(
    window: Pipeline,
    syndromes: np.ndarray,
    wanted: Wanted,
    starts: list[int],
    shots: np.ndarray | None = None,
) -> Answers:
    """The rows hold the same shots for each of these places, at which the window starts."""
    try:
        return window.answer(Chunk(syndromes, np.arange(len(syndromes)), NO_CHANGES), wanted)
    except UnexplainableShot as error:
        place, row = divmod(error.args[0], len(syndromes) // len(starts))
        detectors = [starts[place] + own for own in error.args[1]]
        raise UnexplainableShot(row if shots is None else int(shots[row]), detectors) from None


def digest(errors: Errors, *numbers: int) -> bytes:
    """Priors count in single precision: in a flat model, their last bits differ by the round."""
    arrays = [errors.priors.astype(np.float32), np.array([*errors.detectors.shape, *numbers])]
    arrays += [own.astype(np.int64) for m in errors[1:] for own in (m.indptr, m.indices)]
    return b"".join(hashlib.sha256(array.tobytes()).digest() for array in arrays)


def _analysed(errors: Errors, coordinates: np.ndarray) -> Structure:
    return analyse(errors, coordinates=[row[np.isfinite(row)].tolist() for row in coordinates])
