"""The observables that stand for a logical circuit's detectors, and are meant to be postselected.

A logical result is known only after decoding. As a Stim detector, a logical check would fire at
any error of a data qubit, which the code corrects.
"""

from collections.abc import Container

import stim

from sinter_pcwd.codes.blocks import distinct_instructions
from sinter_pcwd.validation import warn

CHECK_TAG = "logical_check"


def _checks_of(circuit: stim.Circuit) -> list[int]:
    steps = (step for step in distinct_instructions(circuit) if step.tag.startswith(CHECK_TAG))
    return sorted({int(s.gate_args_copy()[0]) for s in steps if s.name == "OBSERVABLE_INCLUDE"})


def advice(first_check: int) -> str:
    return (
        f"the observables from {first_check} on are logical checks, and a shot that flips one "
        "counts as a failure unless you postselect them: give "
        f"--postselected_observables_predicate 'index >= {first_check}', or the mask of "
        "transversal_layout"
    )


def warn_of_counted_checks(circuit: stim.Circuit, counted: Container[int]) -> None:
    checks = _checks_of(circuit)
    if checks and all(check in counted for check in checks):
        warn(advice(checks[0]))
