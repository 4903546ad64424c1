"""A model that was analysed, with other priors."""

from dataclasses import replace
from functools import cache

import numpy as np

from sinter_pcwd.model.bases import find_y_errors
from sinter_pcwd.model.error_model import merge_errors
from sinter_pcwd.model.inference import infer_bases
from sinter_pcwd.model.reduction import Reduction, reduce_errors
from sinter_pcwd.model.structure import Structure, split_bases


def opened(structure: Structure, least: float) -> Structure:
    """The model with no error impossible or certain. It keeps its heralds and its annotation."""
    reduction = _reduced_again(structure, structure.reduction.given.priors.clip(least, 1 - least))
    model, readings = merge_errors(reduction.errors), []
    if structure.annotated_colours is not None:
        codes = np.where(structure.bases < 0, -1, 3 * structure.bases + structure.annotated_colours)
        readings = [("the model's annotation", codes)]
    inferred = cache(lambda: infer_bases(model.errors))
    found = split_bases(model, readings, inferred)
    coordinates, rate = structure.coordinates, structure.failure_rate
    return replace(found, kept_reduction=reduction, coordinates=coordinates, failure_rate=rate)


def with_priors(structure: Structure, priors: np.ndarray) -> Structure:
    """The model with other priors for the same possible errors. It keeps its bases."""
    reduction = _reduced_again(structure, priors)
    model = merge_errors(reduction.errors)
    y_errors = find_y_errors(model.errors, structure.bases)
    return replace(structure, model=model, y_errors=y_errors, kept_reduction=reduction)


def _reduced_again(structure: Structure, priors: np.ndarray) -> Reduction:
    given, heralds = structure.reduction.given._replace(priors=priors), structure.reduction.heralds
    named = np.isin(np.arange(len(structure.bases)), heralds.detectors)
    spare = structure.reduction.redundant
    return reduce_errors(given, spare, named, heralds.detectors[~heralds.excluding])
