"""Checks of arguments and libraries, and warnings. Messages name the cause and the cure."""

import inspect
import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np


def warn(message: str) -> None:
    """Blames the line that called into the package. Python shows a warning once for each line, so
    one that blamed a line of ours would hide the user's later calls."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def require_integer(name: str, value: object, low: int, high: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise ValueError(f"{name} is {value!r}; give a whole number {_span(low, high)}")


def require_number(name: str, value: object, low: float, high: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise ValueError(f"{name} is {value!r}; give a number {_span(low, high)}")


def mask_of(name: str, numbers: Any, count: int, what: str) -> "np.ndarray":
    """From a list of numbers below `count`."""
    import numpy as np  # The commands' --help needs none.

    listed = np.asarray(list(numbers) if isinstance(numbers, Iterable) else None)
    is_list = listed.ndim == 1 and (listed.dtype.kind in "iu" or len(listed) == 0)
    if not is_list or not ((listed >= 0) & (listed < count)).all():
        raise ValueError(
            f"{name} is {numbers!r}; list numbers of the model's {count} {what}, from 0"
        )
    return np.isin(np.arange(count), listed)


def _span(low: float, high: float) -> str:
    return f"of at least {low}" if high == math.inf else f"from {low} to {high}"


@contextmanager
def without_exit() -> Iterator[None]:
    """Round users' code. Its exit would hang Dask, or end a command as if all were well."""
    try:
        yield
    except SystemExit as stop:
        raise RuntimeError(
            f"a decoder or an expression raised SystemExit({stop.code!r}); have it raise an "
            "ordinary error, or mend what made it exit"
        ) from stop


@contextmanager
def tested_with(library: str, installed: str, tested: str) -> Iterator[None]:
    """For a block that uses a library's private names, which any release may change."""
    try:
        yield
    except (ImportError, AttributeError, TypeError) as error:
        raise ImportError(
            f"sinter-pcwd needs a part that {library} {installed} lacks ({error}); "
            f"run: pip install {library}=={tested}"
        ) from error
