"""Colour-code decoders for Stim and Sinter. The names imported here are the public API."""

import ast
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sinter_pcwd.analysis.fixed_weight import estimate_from_weights as estimate_from_weights
    from sinter_pcwd.analysis.threshold import fit_threshold as fit_threshold
    from sinter_pcwd.cluster.collect import collect_on_cluster as collect_on_cluster
    from sinter_pcwd.codes.circuits import memory_circuit as memory_circuit
    from sinter_pcwd.codes.lattices import ColourCode as ColourCode
    from sinter_pcwd.codes.lattices import toric_code as toric_code
    from sinter_pcwd.codes.lattices import triangular_code as triangular_code
    from sinter_pcwd.decoder import Decoder as Decoder
    from sinter_pcwd.drawing.explanation import explain as explain
    from sinter_pcwd.plugin.adapter import SinterDecoder as SinterDecoder
    from sinter_pcwd.plugin.adapter import sinter_decoders as sinter_decoders
    from sinter_pcwd.plugin.gap_sampler import sinter_samplers as sinter_samplers
    from sinter_pcwd.sampling.weight_sampler import PauliWeightSampler as PauliWeightSampler
    from sinter_pcwd.settings import EnsembleSettings as EnsembleSettings
    from sinter_pcwd.settings import TwoStageSettings as TwoStageSettings

__version__ = "0.2.0"

# Each import above runs on first use, so that a command loads only the libraries that it needs.
_MODULES = {
    node.names[0].name: node.module
    for node in ast.walk(ast.parse(Path(__file__).read_bytes()))
    if isinstance(node, ast.ImportFrom) and node.module and node.module.startswith(__name__)
}
if not TYPE_CHECKING:
    __all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return [*_MODULES, "__version__"]
