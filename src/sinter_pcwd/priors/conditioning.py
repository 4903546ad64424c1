"""What a shot's heralds and its own priors change about the model."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.kernels import bits
from sinter_pcwd.model.heralds import NONE, heralded_priors, unheralded_priors
from sinter_pcwd.model.reduction import Reduction
from sinter_pcwd.priors.changes import Changes
from sinter_pcwd.priors.merging import Groups, merge_changes


class Conditions(NamedTuple):
    changes: Changes  # Over the reduced errors.
    toggled: np.ndarray  # Sets: errors that are presumed in the shot or in the model, not both.
    # As in `MergedChanges`.
    priors: sp.csr_matrix
    sources: np.ndarray
    twins: np.ndarray


def condition(
    reduction: Reduction, groups: Groups, syndromes: np.ndarray, changes: Changes
) -> Conditions | None:
    """None if no shot differs from the model."""
    if len(reduction.heralds.detectors):
        changes = _with_heralds(reduction, syndromes, changes)
    if len(changes.shots) == 0:
        return None
    model_priors = reduction.errors.priors
    toggled = bits.empty_sets(len(syndromes), len(model_priors))
    turned = (changes.priors > 0.5) != (model_priors[changes.errors] > 0.5)
    bits.flip_entries(toggled, changes.shots[turned], changes.errors[turned])
    return Conditions(changes, toggled, *merge_changes(groups, changes, len(syndromes)))


def _with_heralds(reduction: Reduction, syndromes: np.ndarray, changes: Changes) -> Changes:
    """Moves the priors of outcomes to the errors that their heralds append."""
    heralds, (given, matrix, _) = reduction.heralds, reduction.given
    fired = bits.unpack(syndromes, matrix.shape[1])[:, heralds.detectors].view(bool)
    rows, places = np.nonzero(heralds.outcomes != NONE)
    herald_of = np.full(len(given), NONE)
    herald_of[heralds.outcomes[rows, places]] = rows
    of_outcome = herald_of[changes.errors] != NONE
    own = Changes(*(column[of_outcome] for column in changes))
    # A silent herald rules its outcomes out only if they exclude each other.
    silent = np.zeros_like(fired)
    silent[own.shots, herald_of[own.errors]] = ~heralds.excluding[herald_of[own.errors]]
    pieces = [[column[~of_outcome] for column in changes]]
    for marks, convert in ((fired, heralded_priors), (silent & ~fired, unheralded_priors)):
        shots, which = np.nonzero(marks)
        chances = _priors_in_shots(given, own, shots, heralds.outcomes[which])
        errors, priors = convert(heralds, which, chances, len(given))
        entries = np.nonzero(errors != NONE)
        pieces.append([shots[entries[0]], errors[entries], priors[entries]])
    joined = [np.concatenate(columns) for columns in zip(*pieces, strict=True)]
    order = np.argsort(joined[0], kind="stable")
    return Changes(*(column[order] for column in joined))


def _priors_in_shots(
    model: np.ndarray, changes: Changes, shots: np.ndarray, errors: np.ndarray
) -> np.ndarray:
    """Of a row of errors for each of these shots; 0 for NONE."""
    priors = model[errors]
    if len(changes.shots):
        keys = changes.shots * len(model) + changes.errors
        wanted, order = shots[:, None] * len(model) + errors, np.argsort(keys)
        nearest = order[np.searchsorted(keys[order], wanted).clip(max=len(keys) - 1)]
        priors = np.where(keys[nearest] == wanted, changes.priors[nearest], priors)
    return np.where(errors == NONE, 0, priors)
