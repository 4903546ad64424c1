"""Adds our decoders and samplers to sinter's built-in tables, once sinter is imported.

Python calls `install` at every start: from 3.15 on through `sinter_pcwd.start` (PEP 829), and
before that through `sinter_pcwd.pth`. So this file imports only modules that Python has loaded
already. Set SINTER_PCWD_NO_HOOK=1 to turn it off.
"""

import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

NAMES = (
    *("pcwd", "pcwd-correlated", "pcwd-fast", "projection", "restriction"),
    *("pcwd-stream", "pcwd-ml"),
)
SAMPLER_NAMES = (
    *("pcwd-correlated-gap", "pcwd-fast-gap", "pcwd-ml-gap"),
    *("pcwd-correlated-loss", "pcwd-fast-loss", "pcwd-ml-loss"),
)


def _load(name: str) -> "Any":
    from sinter_pcwd import sinter_decoders, sinter_samplers

    return {**sinter_decoders(), **sinter_samplers()}[name]


class _Deferred:
    """A stand-in, because sinter_pcwd may be the very module that is importing sinter."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __reduce__(self) -> "Any":
        return _load, (self.name,)


def _register(sinter: "Any") -> None:
    tables = [getattr(sinter, name, None) for name in ("BUILT_IN_DECODERS", "BUILT_IN_SAMPLERS")]
    dicts = [table for table in tables if isinstance(table, dict)]
    if len(dicts) != len(tables) or not isinstance(getattr(sinter, "Decoder", None), type):
        return

    class DeferredDecoder(_Deferred, sinter.Decoder):
        def compile_decoder_for_dem(self, *, dem: "Any") -> "Any":
            return _load(self.name).compile_decoder_for_dem(dem=dem)

        def decode_via_files(self, **arguments: "Any") -> None:
            _load(self.name).decode_via_files(**arguments)

    for name in NAMES:
        if not any(name in table for table in dicts):
            for table in dicts:
                table[name] = DeferredDecoder(name)

    class DeferredSampler(_Deferred, sinter.Sampler):
        def compiled_sampler_for_task(self, task: "Any") -> "Any":
            return _load(self.name).compiled_sampler_for_task(task)

    for name in SAMPLER_NAMES:
        sinter.BUILT_IN_SAMPLERS.setdefault(name, DeferredSampler(name))


class _RegisteringLoader:
    def __init__(self, loader: "Any") -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> "Any":
        return getattr(self._loader, name)

    def exec_module(self, module: "Any") -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        try:
            _register(module)
        except Exception:  # An unfamiliar sinter must still import.
            return


class _SinterFinder:
    searching = False  # Another finder may in turn ask all the others, as this one does.

    def find_spec(self, name: str, path: "Any" = None, target: "Any" = None) -> "Any":
        if name != "sinter" or self.searching:
            return None
        self.searching = True
        try:
            return self._ask_the_others(name, path, target)
        finally:
            self.searching = False

    def _ask_the_others(self, name: str, path: "Any", target: "Any") -> "Any":
        for finder in sys.meta_path:
            if finder is self or not hasattr(finder, "find_spec"):
                continue
            spec: Any = finder.find_spec(name, path, target)
            if spec is not None:
                if hasattr(spec.loader, "exec_module"):
                    spec.loader = _RegisteringLoader(spec.loader)
                return spec
        return None


def install() -> None:
    """A second call does nothing: Python can read a folder of packages twice."""
    is_installed = any(isinstance(finder, _SinterFinder) for finder in sys.meta_path)
    if not is_installed and os.environ.get("SINTER_PCWD_NO_HOOK", "") in ("", "0"):
        sys.meta_path.insert(0, _SinterFinder())
