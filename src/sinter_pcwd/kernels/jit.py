"""How kernels are compiled: without the GIL, and cached on disk where that is possible."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from sinter_pcwd.kernels.numba_internals import cached_dispatcher

Function = TypeVar("Function", bound=Callable[..., Any])

# In kernels this keeps a number signed, and stops a literal from compiling its callee again.
int64: Callable[[Any], int] = np.int64  # type: ignore[assignment]
# As an index, this needs no check for a sign.
unsigned: Callable[[Any], int] = np.uint64  # type: ignore[assignment]


def kernel(function: Function) -> Function:
    """For hot code. It cannot allocate, and so Numba counts no references to its arrays."""
    return _compile(function, has_entry=True)


def inner_kernel(function: Function) -> Function:
    """A `kernel` that only kernels may call. Without an entry from Python it compiles faster."""
    return _compile(function)


def inline_kernel(function: Function) -> Function:
    """An `inner_kernel` for which passing its arguments would cost more than its work."""
    return _compile(function, forceinline=True)


def allocating_kernel(function: Function) -> Function:
    """For code that builds its own lists and arrays."""
    return _compile(function, allocates=True, has_entry=True)


def _compile(function: Function, **options: Any) -> Function:
    # Numba would pass `forceinline` on to the callees.
    options = {"allocates": False, "has_entry": False, "forceinline": False} | options
    return cached_dispatcher(function, nogil=True, error_model="numpy", **options)
