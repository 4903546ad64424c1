"""How kernels are compiled: without the GIL, and cached on disk where that is possible."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """For hot code. It cannot allocate, and so Numba counts no references to its arrays."""
    return _compile(function, _nrt=False)


def inline_kernel(function: Function) -> Function:
    """A `kernel` so small that passing its arguments would cost more than its work."""
    return _compile(function, _nrt=False, forceinline=True)


def allocating_kernel(function: Function) -> Function:
    """For code that builds its own lists and arrays."""
    return _compile(function, _nrt=True)


def _compile(function: Function, **options: bool) -> Function:
    # Numba sees changes only in a kernel's own file, and would keep stale code from the
    # files that it calls. The name is part of the cache key, so let it cover them too.
    function.__qualname__ += f"_{_source_digest(Path(function.__code__.co_filename).parent)}"
    options |= {"nogil": True, "no_cfunc_wrapper": True}
    try:
        return numba.jit(cache=True, nopython=True, error_model="numpy", **options)(function)
    except RuntimeError:  # No cache folder is writable.
        return numba.jit(nopython=True, error_model="numpy", **options)(function)


@cache
def _source_digest(folder: Path) -> str:
    files = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:8]
