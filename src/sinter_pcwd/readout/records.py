"""Detectors and observables as parities of measurement results."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.model.error_model import parity_matrix
from sinter_pcwd.readout.operations import Detector, Observable, Operation, num_results


class Parities(NamedTuple):
    """One row for each result."""

    detectors: sp.csr_matrix
    observables: sp.csr_matrix


def parities_of(operations: list[Operation], num_observables: int) -> Parities:
    of_detectors: list[tuple[int, int]] = []
    of_observables: list[tuple[int, int]] = []
    results = detectors = 0
    for operation in operations:
        if isinstance(operation, Detector | Observable):
            if max(operation.lookbacks, default=0) > results:
                raise ValueError(
                    f"the circuit names rec[-{max(operation.lookbacks)}] after only {results} "
                    "results; check that it is whole"
                )
            is_detector = isinstance(operation, Detector)
            column = operation.number if isinstance(operation, Observable) else detectors
            entries = of_detectors if is_detector else of_observables
            entries += [(results - lookback, column) for lookback in operation.lookbacks]
            detectors += is_detector
        else:
            results += num_results(operation)
    matrices = []
    for entries, width in ((of_detectors, detectors), (of_observables, num_observables)):
        rows, columns = np.array(entries, np.int64).reshape(-1, 2).T
        matrices.append(parity_matrix(rows, columns, (results, width)))
    return Parities(*matrices)
