"""The one call to SciPy's HiGHS, limited by work."""

from contextlib import nullcontext

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

from sinter_pcwd.two_stage.stray_line import without_line

# A time limit would make answers depend on the machine's load.
NODE_LIMIT = 200
# The integer solver of HiGHS 1.12 can print this whatever its options, as into sinter's CSV.
STRAY_LINE = b"HighsMipSolverData::transformNewIntegerFeasibleSolution tmpSolver.run();\n"
_UNIT_INTERVAL = Bounds(0, 1)


def solve_cover(
    costs: np.ndarray, matrix: sp.spmatrix, lower: np.ndarray, upper: np.ndarray, *, integer: bool
) -> np.ndarray | None:
    """Minimises `costs @ f` for `lower <= matrix @ f <= upper`. None if nothing was found."""
    with without_line(STRAY_LINE) if integer else nullcontext():
        result = milp(
            costs,
            constraints=LinearConstraint(matrix, lower, upper),
            integrality=int(integer),
            bounds=_UNIT_INTERVAL,
            options={"node_limit": NODE_LIMIT} if integer else {"presolve": False},
        )
    return result.x
