"""Colour-code decoders for Stim and Sinter. The names in `__all__` are the public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sinter_pcwd.codes.circuits import memory_circuit
    from sinter_pcwd.codes.lattices import ColourCode, toric_code, triangular_code
    from sinter_pcwd.decoder import Decoder
    from sinter_pcwd.experiments.cluster import collect_on_cluster
    from sinter_pcwd.experiments.explanation import explain
    from sinter_pcwd.experiments.fixed_weight import estimate_from_weights
    from sinter_pcwd.experiments.threshold import fit_threshold
    from sinter_pcwd.experiments.weight_sampler import PauliWeightSampler
    from sinter_pcwd.plugin.adapter import SinterDecoder, sinter_decoders
    from sinter_pcwd.settings import EnsembleSettings, TwoStageSettings

__version__ = "0.1.0"

__all__ = [
    "ColourCode",
    "Decoder",
    "EnsembleSettings",
    "PauliWeightSampler",
    "SinterDecoder",
    "TwoStageSettings",
    "collect_on_cluster",
    "estimate_from_weights",
    "explain",
    "fit_threshold",
    "memory_circuit",
    "sinter_decoders",
    "toric_code",
    "triangular_code",
]

# Loaded on first use, so that a command or a worker pays only for the libraries that it needs.
_MODULES = {
    "ColourCode": "codes.lattices",
    "Decoder": "decoder",
    "EnsembleSettings": "settings",
    "PauliWeightSampler": "experiments.weight_sampler",
    "SinterDecoder": "plugin.adapter",
    "TwoStageSettings": "settings",
    "collect_on_cluster": "experiments.cluster",
    "estimate_from_weights": "experiments.fixed_weight",
    "explain": "experiments.explanation",
    "fit_threshold": "experiments.threshold",
    "memory_circuit": "codes.circuits",
    "sinter_decoders": "plugin.adapter",
    "toric_code": "codes.lattices",
    "triangular_code": "codes.lattices",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
