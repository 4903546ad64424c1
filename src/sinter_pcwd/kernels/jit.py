"""How kernels are compiled: without the GIL, and cached on disk where that is possible."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# In kernels this keeps a number signed, and stops a literal from compiling its callee again.
int64: Callable[[Any], int] = np.int64  # type: ignore[assignment]


def kernel(function: Function) -> Function:
    """For hot code. It cannot allocate, and so Numba counts no references to its arrays."""
    return _compile(function, _nrt=False)


def inner_kernel(function: Function) -> Function:
    """A `kernel` that only kernels may call. Without an entry from Python it compiles faster."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True)


def inline_kernel(function: Function) -> Function:
    """An `inner_kernel` for which passing its arguments would cost more than its work."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True, forceinline=True)


def spliced_kernel(function: Function) -> Function:
    """A step that is compiled only within its caller.

    Numba optimises all of a kernel's callees again, so each level above a large one costs seconds.
    """
    return _compile(function, _nrt=False, no_cpython_wrapper=True, inline="always")


def allocating_kernel(function: Function) -> Function:
    """For code that builds its own lists and arrays."""
    return _compile(function, _nrt=True)


def _compile(function: Function, **options: bool | str) -> Function:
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
