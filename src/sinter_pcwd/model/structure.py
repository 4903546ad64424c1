"""Everything that decoders know of a model: its components, Y errors, bases and colours."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
import stim
from numpy.typing import ArrayLike

from sinter_pcwd.model import annotations
from sinter_pcwd.model.bases import NO_BASIS, YErrors, basis_counts, find_y_errors
from sinter_pcwd.model.colours import NO_COLOUR, colours_fit, infer_colours
from sinter_pcwd.model.dem import read_components, read_coordinates, read_errors
from sinter_pcwd.model.error_model import (
    ErrorModel,
    Errors,
    keep_columns,
    merge_errors,
    odd_probability,
    renumbered,
)
from sinter_pcwd.model.inference import infer_bases
from sinter_pcwd.model.reduction import Reduction, plain_reduction, reduce_errors
from sinter_pcwd.validation import mask_of

CHANCE_Y_ERRORS = 6  # So many errors of a tiny code may equal two others by chance.
LIKELY_Y = 3  # Fitted priors that are off by a factor of 2 stay below this.
ARGUMENT = "the colours argument"
INFERRED = "inferred from the structure"


class Sector(NamedTuple):
    """Detectors and components that can be decoded on their own: one basis, as a rule."""

    detectors: np.ndarray
    components: np.ndarray
    matrix: sp.csr_matrix  # Components by detectors, both numbered within the sector.
    priors: np.ndarray  # The probability of each component, alone or within a Y error.
    bases: np.ndarray
    colours: np.ndarray
    flips_observables: bool


class Decomposition(NamedTuple):
    """Both bases at once."""

    components: Errors
    halves: np.ndarray  # (Y errors, 2) components.
    y_priors: np.ndarray
    bases: np.ndarray
    component_errors: np.ndarray  # The merged error that each component is,
    y_errors: np.ndarray  # and each Y error.

    def place_errors(self, slot_y_errors: np.ndarray) -> np.ndarray:
        return np.r_[self.component_errors, self.y_errors[slot_y_errors]].astype(np.int32)

    def within(
        self, components: np.ndarray, detectors: np.ndarray, y_errors: np.ndarray
    ) -> "Decomposition":
        """These components, which flip no other detectors, and those of these Y errors that join
        two of them. All three are sorted."""
        y_errors = y_errors[np.isin(self.halves[y_errors], components).all(axis=1)]
        kept = self.components.take(components)
        return Decomposition(
            kept._replace(detectors=renumbered(kept.detectors, detectors)),
            np.searchsorted(components, self.halves[y_errors]),
            self.y_priors[y_errors],
            self.bases[detectors],
            self.component_errors[components],
            self.y_errors[y_errors],
        )


@dataclass(frozen=True)
class Structure:
    model: ErrorModel
    bases: np.ndarray
    y_errors: YErrors
    source: str  # Where the bases and colours come from.
    annotated_colours: np.ndarray | None
    rejected: tuple[str, ...]  # Annotations that the errors contradict.
    kept_reduction: Reduction | None = None  # The pickles of version 0.1 lack it.
    coordinates: np.ndarray | None = None  # As a `Timeline` gives them; kept only for its windows.
    # Per detector, if the shots' own priors make them fail more often than these errors would.
    failure_rate: float = 0

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles up to version 4 have other names, and cached values under those."""
        state = {"y_errors": state.get("ties")} | state
        vars(self).update({f.name: state[f.name] for f in fields(self) if f.name in state})

    @cached_property
    def reduction(self) -> Reduction:
        return self.kept_reduction or plain_reduction(self.model)

    @cached_property
    def component_errors(self) -> np.ndarray:
        """The merged error that each component is."""
        is_component = np.ones(len(self.model.sources), bool)
        is_component[self.y_errors.errors] = False
        return np.flatnonzero(is_component)

    @cached_property
    def components(self) -> Errors:
        return self.model.errors.take(self.component_errors)

    @cached_property
    def y_halves(self) -> np.ndarray:
        """(Y errors, 2): the two components of each Y error."""
        return np.searchsorted(self.component_errors, self.y_errors.halves)

    @property
    def decomposition(self) -> Decomposition:
        y_errors = self.y_errors.errors
        priors = self.model.errors.priors[y_errors]
        return Decomposition(
            self.components, self.y_halves, priors, self.bases, self.component_errors, y_errors
        )

    def with_likely_y_errors_as_components(self) -> "Structure":
        """For decoding both bases at once. A Y error speaks only through its components, and so too
        faintly if it is far likelier than both together, as in a deformed code under bias."""
        priors, (errors, halves) = self.model.errors.priors, self.y_errors
        kept = priors[errors] <= LIKELY_Y * priors[halves].sum(axis=1)
        return self if kept.all() else replace(self, y_errors=YErrors(errors[kept], halves[kept]))

    @cached_property
    def marginal_priors(self) -> np.ndarray:
        count = len(self.component_errors)
        y_priors = self.model.errors.priors[self.y_errors.errors]
        priors = np.concatenate([self.components.priors, np.repeat(y_priors, 2)])
        owners = np.concatenate([np.arange(count), self.y_halves.ravel()])
        return odd_probability(priors, owners, count)

    def marginals_of(self, priors: sp.csr_matrix) -> sp.csr_matrix:
        """From the priors of merged errors that differ in each shot, to those of the components."""

        # The logarithms of 1 - 2p add up. The limit keeps that of an erased error finite.
        def log_bias(p: np.ndarray) -> np.ndarray:
            return np.log1p(-2 * np.minimum(p, 0.5 - 1e-9))

        count, model = len(self.component_errors), self.model.errors.priors
        errors = np.r_[self.component_errors, np.repeat(self.y_errors.errors, 2)]
        entries = np.ones(len(errors)), (errors, np.r_[np.arange(count), self.y_halves.ravel()])
        owners, shifts = sp.csr_matrix(entries, (len(model), count)), priors.copy()
        shifts.data = log_bias(priors.data) - log_bias(model[priors.indices])
        marginals = shifts @ owners
        sums = marginals.data + (log_bias(model) @ owners)[marginals.indices]
        marginals.data = (-np.expm1(sums) / 2).clip(1e-12, 0.5)
        return marginals

    @cached_property
    def colours(self) -> np.ndarray:
        """0, 1 or 2 for each detector, or -1 where there is no colouring."""
        if self.annotated_colours is not None:
            return self.annotated_colours
        colours = np.full(len(self.bases), NO_COLOUR)
        for basis in (0, 1):
            inside = self.bases == basis
            detectors = keep_columns(self.components.detectors, inside)
            if np.diff(detectors.indptr).max(initial=0) < 3:
                continue
            guess = infer_colours(detectors, self.marginal_priors)
            if colours_fit(detectors, self.marginal_priors, self.bases, guess):
                colours[inside] = guess[inside]
        return colours

    @cached_property
    def separable(self) -> bool:
        """Whether every component keeps to one basis."""
        touched = basis_counts(self.components.detectors, self.bases) > 0
        return bool((touched.sum(axis=1) == 1).all())

    @cached_property
    def sectors(self) -> list[Sector]:
        matrix = self.components.detectors
        labels = self.bases[matrix.indices[matrix.indptr[:-1]]] * self.separable
        return [self._sector(np.flatnonzero(labels == label)) for label in np.unique(labels)]

    def _sector(self, components: np.ndarray) -> Sector:
        matrix = self.components.detectors[components]
        detectors = np.unique(matrix.indices)
        return Sector(
            detectors=detectors,
            components=components,
            matrix=matrix[:, detectors].sorted_indices(),
            priors=self.marginal_priors[components],
            bases=self.bases[detectors],
            colours=self.colours[detectors],
            flips_observables=self.components.observables[components].nnz > 0,
        )


def analyse_dem(
    dem: stim.DetectorErrorModel, colours: ArrayLike | None = None, heralds: ArrayLike | None = None
) -> Structure:
    return analyse(read_errors(dem), colours, heralds, dem)


def analyse(
    errors: Errors,
    colours: ArrayLike | None = None,
    heralds: ArrayLike | None = None,
    dem: stim.DetectorErrorModel | None = None,
    coordinates: Sequence[Sequence[float]] = (),
    *,
    has_its_errors: bool = True,
) -> Structure:
    """`dem` gives the coordinates, and a decomposition if these are its errors."""
    readings = _readings(errors, colours, read_coordinates(dem) if dem else coordinates)
    reduction = _reduced(errors, readings, heralds)
    model = merge_errors(reduction.errors)

    @cache
    def inferred() -> np.ndarray:
        if dem is None or not (has_its_errors and reduction.is_plain):
            return infer_bases(model.errors)
        return infer_bases(model.errors, partial(read_components, dem))

    return replace(split_bases(model, readings, inferred), kept_reduction=reduction)


def reduce_dem(dem: stim.DetectorErrorModel, heralds: ArrayLike | None = None) -> Reduction:
    """The first step of the analysis alone."""
    errors = read_errors(dem)
    return _reduced(errors, _readings(errors, None, read_coordinates(dem)), heralds)


def _readings(
    errors: Errors, colours: ArrayLike | None, coordinates: Sequence[Sequence[float]]
) -> list[tuple[str, np.ndarray]]:
    if colours is None:
        return list(annotations.coordinate_annotations(coordinates))
    return [(ARGUMENT, annotations.explicit_annotation(colours, errors.detectors.shape[1]))]


def _reduced(
    errors: Errors, readings: list[tuple[str, np.ndarray]], heralds: ArrayLike | None
) -> Reduction:
    count = errors.detectors.shape[1]
    basisless = np.zeros(count, bool)
    if readings:
        basisless = annotations.bases_and_colours(readings[0][1])[0] == NO_BASIS
    named = None if heralds is None else mask_of("heralds", heralds, count, "detectors")
    reduction = reduce_errors(errors, basisless & ~basisless.all(), named)
    if named is not None:
        _require_heralds(reduction, named)
    return reduction


def _require_heralds(reduction: Reduction, named: np.ndarray) -> None:
    left = reduction.errors.detectors[reduction.errors.priors > 0].indices
    if len(wrong := left[named[left]]):
        raise ValueError(
            f"heralds names D{wrong[0]}, which is no herald: that has at most four errors, as of "
            "I, X, Y and Z on one qubit, and shares none with another; leave it out"
        )


def split_bases(
    model: ErrorModel, readings: list[tuple[str, np.ndarray]], inferred: Callable[[], np.ndarray]
) -> Structure:
    """Takes the first annotation that the errors bear out, and infers what is left."""
    for source, codes in readings:
        structure = _annotated(model, source, codes, inferred)
        if structure is not None:
            return structure
        if source == ARGUMENT:
            raise ValueError(
                "colours contradicts the model: within a basis, most errors with three or more "
                "detectors should flip one of each colour; correct it, or leave it out to infer it"
            )
    rejected, bases = tuple(source for source, _ in readings), inferred()
    return Structure(model, bases, find_y_errors(model.errors, bases), INFERRED, None, rejected)


def _annotated(
    model: ErrorModel, source: str, codes: np.ndarray, inferred: Callable[[], np.ndarray]
) -> Structure | None:
    errors = model.errors
    bases, colours = annotations.bases_and_colours(codes)
    if len(bases) and (bases == NO_BASIS).all():
        return None
    if not colours_fit(errors.detectors, errors.priors, bases, colours):
        return None
    structure = Structure(model, bases, find_y_errors(errors, bases), source, colours, ())
    if not structure.separable or len(structure.y_errors.errors) == 0:
        # Flags and bit-flip noise do this, but so do wrong bases: look for a better split.
        inferred_y_errors = find_y_errors(errors, inferred())
        if len(inferred_y_errors.errors) > 2 * len(structure.y_errors.errors) + CHANCE_Y_ERRORS:
            return None
    return structure
