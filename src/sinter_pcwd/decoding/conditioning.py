"""What a shot's heralds and its own priors change about the model."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.decoding.merging import Groups, merge_changes
from sinter_pcwd.decoding.priors import Changes
from sinter_pcwd.kernels import bits
from sinter_pcwd.model.heralds import NONE, heralded_priors
from sinter_pcwd.model.reduction import Reduction


class Conditions(NamedTuple):
    changes: Changes  # Over the reduced errors.
    toggled: np.ndarray  # Sets: errors that are presumed in the shot or in the model, not both.
    priors: sp.csr_matrix  # (shots, merged errors), where they differ.
    sources: np.ndarray  # By entry of `priors`: the error that stands for it in that shot.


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
    """Priors of outcomes only say which one happened, given that their herald fired."""
    heralds, (given, matrix, _) = reduction.heralds, reduction.given
    shots, fired = np.nonzero(bits.unpack(syndromes, matrix.shape[1])[:, heralds.detectors])
    outcomes = heralds.outcomes[fired]
    chances, of_outcome = given[outcomes], np.isin(changes.errors, heralds.outcomes)
    if of_outcome.any():
        keys = (changes.shots * len(given) + changes.errors)[of_outcome]
        wanted, order = shots[:, None] * len(given) + outcomes, np.argsort(keys)
        nearest = order[np.searchsorted(keys[order], wanted).clip(max=len(keys) - 1)]
        chances = np.where(keys[nearest] == wanted, changes.priors[of_outcome][nearest], chances)
    errors, priors = heralded_priors(heralds, fired, chances, len(given))
    entries = np.nonzero(errors != NONE)
    added = shots[entries[0]], errors[entries], priors[entries]
    joined = [np.r_[old[~of_outcome], new] for old, new in zip(changes, added, strict=True)]
    order = np.argsort(joined[0], kind="stable")
    return Changes(*(column[order] for column in joined))
