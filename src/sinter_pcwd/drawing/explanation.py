"""The front of `explain`: checks its arguments, and draws one shot of a circuit or of a code."""

from typing import Any

import numpy as np
import stim
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from sinter_pcwd.codes.lattices import ColourCode
from sinter_pcwd.codes.loss import has_loss
from sinter_pcwd.diagnosis.shot import Shot, failing_shot, report_on, shot_of_errors
from sinter_pcwd.drawing.shot import shot_figure
from sinter_pcwd.drawing.two_stage_steps import steps_figure
from sinter_pcwd.model.channels import require_flattenable
from sinter_pcwd.model.dem import model_of
from sinter_pcwd.settings import DecoderChoice, TwoStageSettings, resolve
from sinter_pcwd.validation import require_integer, require_number


def explain(
    code: ColourCode | stim.Circuit,
    *,
    p: float | None = None,
    error: ArrayLike | None = None,
    syndrome: ArrayLike | None = None,
    settings: TwoStageSettings | None = None,
    decoder: DecoderChoice | None = None,
    flips: ArrayLike | None = None,
    lost: ArrayLike | None = None,
    seed: int | None = None,
) -> Figure:
    """Shows why one shot of a circuit failed, or each step of pcwd on one basis of a code's shot.

    Each of `error`, `syndrome`, `flips` and `lost` is a list of indices. For a circuit it may also
    be one bit for each, as bool or as a NumPy array of uint8, which is what decoders return.

    Args:
        code: A Stim circuit, or a code from `toric_code` or `triangular_code`.
        p: For a code: the depolarizing probability. Each qubit's prior in one basis is 2p/3.
        error: The true errors, if they are known. For a code, these are the flipped qubits. For a
            circuit they are errors of the model that sinter derives, which is decomposed if Stim
            can do so. The `fault_sets` of an estimate are numbered that way; those that hold a
            lost qubit are refused.
        syndrome: Otherwise, the checks or the detectors that fire. With neither, a circuit gets a
            random shot that fails.
        settings: For a code: the `TwoStageSettings`; by default those of "pcwd".
        decoder: For a circuit: one of our names or settings; by default "pcwd-correlated".
        flips: With a circuit's `syndrome`: the observables that really flipped, if that is known.
        lost: With the `syndrome` of a circuit that has loss: the results that were lost.
        seed: The seed of the random shot.

    Returns:
        A Matplotlib figure. Its `savefig` writes PNG or SVG. That of a circuit prints as text, and
            has the same as data in its `report`; see docs/guides/error-budgets.md.

    Examples:
        >>> chain = stim.Circuit.generated(
        ...     "repetition_code:memory", distance=3, rounds=1, before_round_data_depolarization=0.1
        ... )
        >>> explain(chain, error=[0, 1]).report.verdict
        'The shot failed. Predicted flips: L0. True flips: none.'
    """
    if error is not None and syndrome is not None:
        raise ValueError("give either error or syndrome")
    if isinstance(code, stim.Circuit):
        _require_absent(
            "a code; a circuit has its own noise, and takes decoder", p=p, settings=settings
        )
        require_flattenable(code)
        choice = resolve("pcwd-correlated" if decoder is None else decoder)
        if syndrome is None:
            _require_absent("syndrome", flips=flips, lost=lost)
            shot = _shot_with_faults(code, error, choice, seed)
        else:
            shot = _measured_shot(code, syndrome, flips, lost)
        return shot_figure(code.flattened(), report_on(code, shot, choice))
    if not isinstance(code, ColourCode):
        raise ValueError(
            f"the first argument is a {type(code).__name__}; give a stim.Circuit, or a code from "
            "toric_code or triangular_code"
        )
    _require_absent("a circuit", decoder=decoder, flips=flips, lost=lost, seed=seed)
    require_number("p", p, 1e-12, 0.75)
    if error is None and syndrome is None:
        raise ValueError("give either error or syndrome")
    flipped = None if error is None else _indicator("error", error, code.num_qubits)
    if flipped is None:
        fired = _indicator("syndrome", syndrome, len(code.colours))
    else:
        fired = code.check_matrix @ flipped % 2
    return steps_figure(code, float(p or 0), flipped, fired, settings or TwoStageSettings())


def _shot_with_faults(
    circuit: stim.Circuit, error: Any, decoder: DecoderChoice, seed: int | None
) -> Shot:
    if error is None:
        require_integer("seed", seed or 0, 0)
        return failing_shot(circuit, decoder, seed)
    count = model_of(circuit).num_errors
    if has_loss(circuit) and np.max(error, initial=0) >= count:
        raise ValueError(
            "this fault set holds a lost qubit, but not the random results that the loss caused, "
            "so it cannot be replayed; leave error= out to explain a random shot that fails, or "
            "give a real shot as syndrome= and lost="
        )
    return shot_of_errors(circuit, _bits("error", error, count))


def _measured_shot(circuit: stim.Circuit, syndrome: Any, flips: Any, lost: Any) -> Shot:
    if has_loss(circuit) and lost is None:
        raise ValueError("the circuit has loss; give the lost results as lost, even if none was")
    return Shot(
        _bits("syndrome", syndrome, circuit.num_detectors),
        None if lost is None else _bits("lost", lost, circuit.num_measurements).view(bool),
        None if flips is None else _bits("flips", flips, circuit.num_observables),
    )


def _require_absent(partner: str, **arguments: object) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise ValueError(f"{name} goes with {partner}")


def _bits(name: str, given: Any, count: int) -> np.ndarray:
    """From bits or from indices, which the type tells apart."""
    values = np.asarray(given)
    if values.dtype not in (bool, np.uint8):
        return _indicator(name, given, count)
    if values.shape != (count,) or values.max(initial=0) > 1:
        raise ValueError(
            f"{name} has dtype {values.dtype} and shape {values.shape}; give one shot of {count} "
            "bits that are not packed, or a list of indices"
        )
    return values.astype(np.uint8)


def _indicator(name: str, indices: Any, count: int) -> np.ndarray:
    bits = np.zeros(count, np.uint8)
    for index in indices:
        require_integer(f"an index in {name}", index, 0, count - 1)
        if bits[index]:
            raise ValueError(f"{name} lists {index} twice; give indices, not one bit for each")
        bits[index] = 1
    return bits
