"""The one call to SciPy's HiGHS, limited by work and kept off standard output."""

import ctypes
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

# A time limit would make answers depend on the machine's load.
NODE_LIMIT = 200
_UNIT_INTERVAL = Bounds(0, 1)
_LIBC = ctypes.CDLL(None) if os.name == "posix" else None
_STDOUT_LOCK = threading.Lock()


def solve_cover(
    costs: np.ndarray, matrix: sp.spmatrix, lower: np.ndarray, upper: np.ndarray, *, integer: bool
) -> np.ndarray | None:
    """Minimises `costs @ f` for `lower <= matrix @ f <= upper`. None if nothing was found."""
    with _stdout_to_stderr() if integer else nullcontext():
        result = milp(
            costs,
            constraints=LinearConstraint(matrix, lower, upper),
            integrality=int(integer),
            bounds=_UNIT_INTERVAL,
            options={"node_limit": NODE_LIMIT} if integer else {"presolve": False},
        )
    return result.x


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """The integer solver of HiGHS 1.12 can print a stray line, into sinter's CSV or our output."""
    if _LIBC is None:
        yield
        return
    with _STDOUT_LOCK:
        _LIBC.fflush(None)
        saved = os.dup(1)
        try:
            os.dup2(2, 1)
            yield
        finally:
            _LIBC.fflush(None)
            os.dup2(saved, 1)
            os.close(saved)
