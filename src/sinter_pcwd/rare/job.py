"""One circuit and decoder to estimate, in a form that can go to another process."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import stim

import sinter_pcwd
from sinter_pcwd.codes.blocks import distinct_instructions, qubits_in_use
from sinter_pcwd.plugin.masks import unselected
from sinter_pcwd.rare.estimator import Estimator
from sinter_pcwd.rare.evaluation import AnyDecoder, Postselection, ours_or_sinters
from sinter_pcwd.rare.record import Subject, compact_json
from sinter_pcwd.settings import DecoderChoice

MOST_LISTED = 5  # Probabilities, in the name of a circuit's noise.


@dataclass(frozen=True, eq=False)
class Job:
    circuit: str  # Its text: a pickle would round the probabilities.
    name: str
    decoder: AnyDecoder
    metadata: Any
    postselection: Postselection
    population: int
    max_shots: int

    @cached_property
    def subject(self) -> Subject:
        circuit, (*masks, least_gap) = stim.Circuit(self.circuit), self.postselection
        parts = [str(circuit), self.name, self.metadata, float(least_gap)]
        parts += [[] if mask is None else mask.tolist() for mask in masks]
        parts += [self.population, self.max_shots]
        settings = {
            "decoder": _stored_text(ours_or_sinters(self.decoder)),
            "least_gap": float(least_gap),
            "postselected": any(np.any(mask) for mask in masks),
            "population": self.population,
            "max_shots": self.max_shots,
        }
        return Subject(
            task_id=hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32],
            decoder=self.name,
            json_metadata=compact_json(self.metadata),
            qubits=len(qubits_in_use(circuit)),
            observables=len(unselected(self.postselection.observables, circuit)),
            noise=_noise_of(circuit),
            package_version=sinter_pcwd.__version__,
            json_settings=compact_json(settings),
        )

    def estimator(self) -> Estimator:
        circuit = stim.Circuit(self.circuit)
        return Estimator(circuit, self.decoder, self.postselection, self.population, self.max_shots)


def _stored_text(decoder: AnyDecoder) -> str:
    """Replicas are averaged only if this text agrees, so it must not change with our names."""
    if isinstance(decoder, DecoderChoice):
        return repr(decoder).replace("log_effort=", "glance_margin=")
    return repr(type(decoder))  # The object may print its address, which differs in each run.


def _noise_of(circuit: stim.Circuit) -> str:
    """The probabilities that occur, which are the same at every size of one family."""
    noisy = (s for s in distinct_instructions(circuit) if stim.gate_data(s.name).is_noisy_gate)
    values = sorted({float(f"{p:.6g}") for step in noisy for p in step.gate_args_copy()} - {0})
    text = "/".join(f"{p:g}" for p in values)
    if len(values) <= MOST_LISTED:
        return text or "0"
    return f"{values[0]:g}..{values[-1]:g}#{hashlib.sha256(text.encode()).hexdigest()[:6]}"
