"""Noise as it happens: in *channels*, each with errors that exclude each other.

A detector error model lists them as independent. That is no matter to a decoder, but a sampler
would then draw two outcomes of one erasure, or two links of one chain.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import stim

from sinter_pcwd.codes.blocks import distinct_instructions, flat_size
from sinter_pcwd.codes.logical_noise import CHAINED
from sinter_pcwd.model.dem import MAX_INSTRUCTIONS, read_errors, read_tags, require_within_limit
from sinter_pcwd.model.error_model import Errors, odd_probability
from sinter_pcwd.model.heralds import NONE, erasure_like
from sinter_pcwd.model.reduction import Reduction

HERALDED = "HERALDED_ERASE", "HERALDED_PAULI_CHANNEL_1"
PAULI_CHANNELS = {"PAULI_CHANNEL_1": 1, "PAULI_CHANNEL_2": 2}
Origin = tuple[int, int]  # An instruction of the flattened circuit, and a group of its targets.


class Channels(NamedTuple):
    """All but `errors` are by error."""

    errors: Errors
    labels: np.ndarray  # Its channel. Most have one of their own.
    numbers: np.ndarray  # The error of the decoder's model that stands for it.
    # A herald at which it was taken as independent without a sure sign, or NONE.
    doubts: np.ndarray
    # Where in a circuit it arises, if it is one of several outcomes. Empty if none is.
    origins: Sequence[Origin | None] = ()

    def with_priors(self, priors: np.ndarray) -> "Channels":
        return self._replace(errors=self.errors._replace(priors=priors))

    def firing_rates(self) -> np.ndarray:
        """By detector."""
        count = len(self.labels)
        members = sp.csr_matrix(
            (self.errors.priors, (self.labels, np.arange(count))), (count, count)
        )
        flips = (members @ self.errors.detectors).tocoo()
        chances = flips.data.clip(max=1)
        rates = odd_probability(np.minimum(chances, 1 - chances), flips.col, flips.shape[1])
        return np.where(np.bincount(flips.col, chances > 0.5, len(rates)) % 2, 1 - rates, rates)


def independent_channels(errors: Errors) -> Channels:
    rows = np.arange(len(errors.priors))
    return Channels(errors, rows, rows, np.full(len(rows), NONE))


def model_channels(reduction: Reduction, *, named: bool = False) -> Channels:
    """Of a model without its circuit, in which only heralds can show a channel. If the user has
    `named` them, no others are sought."""
    errors, heralds = reduction.given, reduction.heralds
    channels = independent_channels(errors)
    labels, doubts = channels.labels.copy(), channels.doubts.copy()
    rows, places = np.nonzero(heralds.outcomes != NONE)
    doubts[heralds.outcomes[rows, places]] = heralds.detectors[rows]
    outcomes = heralds.outcomes[heralds.excluding]
    outcomes = outcomes if named else np.r_[outcomes, erasure_like(errors, heralds)]
    outcomes = outcomes[(errors.priors[outcomes] * (outcomes != NONE)).sum(axis=1) <= 1 + 1e-9]
    rows, places = np.nonzero(outcomes != NONE)
    labels[outcomes[rows, places]], doubts[outcomes[rows, places]] = outcomes[rows, 0], NONE
    return channels._replace(labels=labels, doubts=doubts)


def circuit_channels(circuit: stim.Circuit, given: Errors) -> Channels:
    """Exact. `given` are the errors of the circuit's model."""
    names = {instruction.name for instruction in distinct_instructions(circuit)}
    if names.isdisjoint({*HERALDED, *PAULI_CHANNELS, CHAINED}):
        return independent_channels(given)
    require_flattenable(circuit)
    errors, tags = _tagged_errors(circuit.flattened(), tags_all=False)
    channels = [tag.partition(":")[0] or f"alone {row}" for row, tag in enumerate(tags)]
    labels = np.unique(np.array(channels, str), return_inverse=True)[1]
    origins = [_origin(tag) if tag else None for tag in tags]
    numbers = _same_effects(errors, given)
    return Channels(errors, labels, numbers, np.full(len(labels), NONE), origins)


def located_errors(flat: stim.Circuit) -> tuple[Errors, list[Origin]]:
    """The errors of a flattened circuit, kept apart by where they arise."""
    errors, tags = _tagged_errors(flat, tags_all=True)
    origins = {tag: _origin(tag) for tag in set(tags)}
    return errors, [origins[tag] for tag in tags]


def require_flattenable(circuit: stim.Circuit) -> None:
    require_within_limit("operations when flattened", flat_size(circuit), MAX_INSTRUCTIONS)


def given_channels(channels: Channels, given: Errors) -> Channels:
    """Those channels whose outcomes stand in the decoder's model as they are, as heralded ones do,
    over the errors of that model."""
    is_own = np.isclose(channels.errors.priors, given.priors[channels.numbers], rtol=1e-9, atol=0)
    kept = ~np.isin(channels.labels, channels.labels[~is_own])
    labels = len(channels.labels) + np.arange(len(given.priors))
    labels[channels.numbers[kept]] = channels.labels[kept]
    return independent_channels(given)._replace(labels=np.unique(labels, return_inverse=True)[1])


def _tagged_errors(flat: stim.Circuit, *, tags_all: bool) -> tuple[Errors, list[str]]:
    """Stim keeps errors apart if their tags differ."""
    tagged = stim.Circuit("\n".join(_tagged_lines(flat, tags_all)))
    dem = tagged.detector_error_model(approximate_disjoint_errors=True)
    return read_errors(dem), read_tags(dem)


def _origin(tag: str) -> Origin:
    channel, _, outcome = tag.partition(":")
    instruction, is_group, place = channel.partition(".")
    return (int(instruction), int(place)) if is_group else (int(outcome), 0)


def _tagged_lines(flat: stim.Circuit, tags_all: bool) -> Iterator[str]:
    """Each outcome with its own probability, and tagged "channel" or "channel:outcome".

    A channel is "instruction.group", or the first instruction of a chain. Noise that Stim can write
    as independent errors gets a tag only with `tags_all`.
    """
    chain, left = 0, 1.0
    for number, step in enumerate(flat):
        name, chances = step.name, step.gate_args_copy()
        if name in HERALDED:
            for place, target in enumerate(step.targets_copy()):
                yield _line(name, f"{number}.{place}", chances, str(target.value))
        elif name in PAULI_CHANNELS:
            paulis = list(product("IXYZ", repeat=PAULI_CHANNELS[name]))[1:]
            for place, group in enumerate(step.target_groups()):
                for outcome in np.flatnonzero(chances):
                    pairs = zip(paulis[outcome], group, strict=True)
                    targets = " ".join(f"{p}{qubit.value}" for p, qubit in pairs if p != "I")
                    yield _line("E", f"{number}.{place}:{outcome}", [chances[outcome]], targets)
        elif name in ("E", CHAINED):
            chain, left = (chain, left) if name == CHAINED else (number, 1.0)
            yield _line("E", f"{chain}:{number}", [left * chances[0]], _targets_text(step))
            left *= 1 - chances[0]
        elif tags_all and any(chances) and (name[0] == "M" or stim.gate_data(name).is_noisy_gate):
            words = _targets_text(step).split()
            size = 1 + stim.gate_data(name).is_two_qubit_gate
            for place, start in enumerate(range(0, len(words), size)):
                targets = " ".join(words[start : start + size])
                yield _line(name, f"{number}.{place}", chances, targets)
        else:
            yield _line(name, "", chances, _targets_text(step))


def _line(name: str, tag: str, arguments: list[float], targets: str) -> str:
    """Stim's own text would round the probabilities."""
    numbers = ",".join(map(repr, arguments))
    return f"{name}{f'[{tag}]' * bool(tag)}{f'({numbers})' * bool(numbers)} {targets}"


def _targets_text(step: stim.CircuitInstruction) -> str:
    text = str(step)
    text = text.partition("]")[2] if step.tag else text.removeprefix(step.name)
    return text.partition(")")[2] if text.startswith("(") else text


def _same_effects(errors: Errors, given: Errors) -> np.ndarray:
    """For each error, the first given one with its detectors and observables."""
    keys, first = np.unique(given.effect_keys(), return_index=True)
    return first[np.searchsorted(keys, errors.effect_keys()).clip(max=len(keys) - 1)]
