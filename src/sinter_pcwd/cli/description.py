"""A plain account of what was found in a model."""

import warnings

import numpy as np

from sinter_pcwd.baselines.lattice import refusal
from sinter_pcwd.likelihood.pipeline import LikelihoodPipeline
from sinter_pcwd.model.projection import COLOUR_NAMES
from sinter_pcwd.model.structure import INFERRED, Structure
from sinter_pcwd.settings import BASELINES, PRESETS, MaximumLikelihoodSettings

NOTABLE_SHARE = 0.1
MOST_SWEPT = 50_000  # Errors. To lay out more for pcwd-ml would take longer than all the rest.


def describe(structure: Structure) -> str:
    model = structure.model
    reason = refusal(structure)
    lines = [
        f"detectors: {model.num_detectors}",
        f"observables: {model.num_observables}",
        f"errors: {len(structure.reduction.given.priors)}, or {len(model.sources)} after merging",
        *_reductions(structure),
        f"Y errors, which equal one error of each basis together: {len(structure.y_errors.errors)}",
        f"bases: {_bases(structure)}",
        f"colouring: {_colouring(structure)}",
        f"source: {structure.source}",
        *(f"ignored: {source}, which the errors contradict" for source in structure.rejected),
        f"decoders: {', '.join(n for n in PRESETS if not (reason and n in BASELINES))}",
    ]
    lines.append(f"pcwd-ml: {_exactness(structure)}")
    if reason:
        lines.append(f"not {' or '.join(BASELINES)}, because {reason}")
    if (share := _likely_y_error_share(structure)) >= NOTABLE_SHARE:
        lines.append(
            f"advice: {share:.0%} of the errors that happen flip both bases, and are likelier than "
            "their two halves; pcwd decodes the bases apart and fails far more often here, "
            "so use pcwd-correlated"
        )
    return "\n".join(lines)


def _exactness(structure: Structure) -> str:
    if len(structure.model.sources) > MOST_SWEPT:
        return "not checked in so large a model; is_exact of its Decoder tells"
    with warnings.catch_warnings(record=True, action="always") as caught:
        pipeline = LikelihoodPipeline(structure, settings := MaximumLikelihoodSettings())
    if pipeline.solver.is_exact:
        return "exact"
    advice = "; that is far too few, so use pcwd-correlated" * bool(caught)
    return f"not exact, as it keeps {settings.states:,} of up to 2^{pipeline.width} states{advice}"


def _reductions(structure: Structure) -> list[str]:
    counts = {
        "heralds, read as each shot's priors": len(structure.reduction.heralds.detectors),
        "detectors that follow from one or two others": structure.reduction.redundant.sum(),
    }
    return [f"{what}: {count}" for what, count in counts.items() if count]


def _likely_y_error_share(structure: Structure) -> float:
    priors = structure.model.errors.priors
    likely = np.setdiff1d(
        structure.y_errors.errors, structure.with_likely_y_errors_as_components().y_errors.errors
    )
    return float(priors[likely].sum() / priors.sum()) if len(likely) else 0


def _bases(structure: Structure) -> str:
    # Inference cannot tell X from Z.
    names = ("first", "second") if structure.source == INFERRED else ("X", "Z")
    counts = np.bincount(structure.bases % 3, minlength=3)
    found = _listing((*names, "neither"), counts)
    return found if structure.separable else f"{found}; some errors do not split between them"


def _colouring(structure: Structure) -> str:
    if (structure.colours < 0).all():
        return "none"
    return _listing((*COLOUR_NAMES, "uncoloured"), np.bincount(structure.colours % 4, minlength=4))


def _listing(names: tuple[str, ...], counts: np.ndarray) -> str:
    entries = [f"{name} {count}" for name, count in zip(names, counts, strict=True) if count]
    return f"{', '.join(entries)} detectors" if entries else "none"
