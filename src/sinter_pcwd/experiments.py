"""The modules in which version 0.1 kept public names. Its pickles import them."""

import sys
from importlib import import_module

_MOVED = {
    "cluster": "cluster.collect",
    "explanation": "drawing.explanation",
    "fixed_weight": "analysis.fixed_weight",
    "intervals": "analysis.intervals",
    "threshold": "analysis.threshold",
    "weight_sampler": "sampling.weight_sampler",
}
for _old, _new in _MOVED.items():
    sys.modules[f"{__name__}.{_old}"] = import_module(f"sinter_pcwd.{_new}")
