"""Every private name of Numba that we lean on."""

from collections.abc import Callable
from typing import Any

import numba

from sinter_pcwd.kernels.cache import KernelStore
from sinter_pcwd.validation import tested_with

if numba.config.DISABLE_JIT:
    raise ImportError(
        "NUMBA_DISABLE_JIT is set, in the environment or in .numba_config.yaml, but sinter-pcwd's "
        "kernels use vector instructions that only compiled code has; unset it"
    )

with tested_with("numba", numba.__version__, "0.68.1"):
    from numba.core import cgutils
    from numba.core.caching import CompileResultCacheImpl, NullCache
    from numba.core.codegen import JITCodeLibrary, JITCPUCodegen
    from numba.core.compiler import Compiler
    from numba.core.cpu import CPUTargetOptions
    from numba.core.serialize import dumps
    from numba.core.typing.templates import AttributeTemplate as AttributeTemplate

    get_or_insert_function, _bounds_check = cgutils.get_or_insert_function, cgutils.do_boundscheck
    _reduce, _rebuild = CompileResultCacheImpl.reduce, CompileResultCacheImpl.rebuild
    _cpu_of = JITCPUCodegen.magic_tuple
    for _option in ("_nrt", "no_cpython_wrapper", "no_cfunc_wrapper"):
        getattr(CPUTargetOptions, _option)
    _ = numba.jit(lambda: None)._cache.load_overload


class Typed:
    """An argument whose type Numba's dispatcher reads off it, without a call into Python."""

    __slots__ = ("_numba_type_",)

    def __init__(self, numba_type: Any) -> None:
        self._numba_type_ = numba_type


def cached_dispatcher(
    function: Callable[..., Any], *, allocates: bool, has_entry: bool, **options: bool | str
) -> Any:
    """`numba.jit` with our own cache. `has_entry` lets Python call it."""
    options |= {"_nrt": allocates, "no_cpython_wrapper": not has_entry, "no_cfunc_wrapper": True}
    if not has_entry:
        return numba.jit(nopython=True, pipeline_class=_InnerCompiler, **options)(function)
    dispatcher = numba.jit(nopython=True, **options)(function)
    dispatcher._cache = _Cache(function)
    return dispatcher


class _InnerLibrary(JITCodeLibrary):
    """Code that is only ever linked into its callers, which optimise it and emit it. Numba would
    do both here too, and again at every level above."""

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for function in self._shared_module.functions:
            if not function.is_declaration and function.linkage.name == "external":
                function.linkage = "linkonce_odr"
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"


class _InnerCompiler(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _InnerLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


def check_row(context: Any, builder: Any, array: Any, row: Any) -> None:
    """With NUMBA_BOUNDSCHECK=1, emits the check that Numba gives its own indexing."""
    if context.enable_boundscheck:
        rows = builder.extract_value(array.shape, 0)
        _bounds_check(context, builder, row, rows)


class _Cache(NullCache):
    """Numba's own shares an index between processes, and trusts what it finds."""

    def __init__(self, function: Callable[..., Any]) -> None:
        try:
            self._packer = CompileResultCacheImpl(function)
            folder = self._packer.locator.get_cache_path()
        except RuntimeError:  # No cache folder is writable.
            self._packer = folder = None
        self._store = KernelStore(function, folder)

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        payload = self._store.load(_key(signature, context.codegen()))
        return None if payload is None else _rebuild(self._packer, context, payload)

    def save_overload(self, signature: Any, result: Any) -> None:
        if self._packer and self._packer.check_cachable(result):
            self._store.save(_key(signature, result.codegen), dumps(_reduce(self._packer, result)))


def _key(signature: Any, codegen: Any) -> str:
    return repr((signature, _cpu_of(codegen), numba.__version__, numba.config.BOUNDSCHECK))
