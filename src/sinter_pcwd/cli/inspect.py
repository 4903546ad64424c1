"""Say what a circuit or detector error model holds, and which decoders apply."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from sinter_pcwd.settings import LOSS_SAMPLERS


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="a Stim circuit or detector error model")


def run(arguments: Namespace) -> None:
    import stim

    from sinter_pcwd.cli.description import describe
    from sinter_pcwd.codes.loss import MARKED, expected_losses, is_marked
    from sinter_pcwd.files.text import read_circuit_or_model
    from sinter_pcwd.model.dem import read_errors
    from sinter_pcwd.model.structure import analyse
    from sinter_pcwd.readout.batches import read_circuit
    from sinter_pcwd.readout.leakage_heralds import split_leakage

    model = read_circuit_or_model(arguments.file)
    if isinstance(model, stim.Circuit):
        if losses := expected_losses(model):
            print(describe(read_circuit(model, for_windows=False)[1]))
            print(
                f"loss and leakage: about {losses:.3g} qubits per shot; under sinter use "
                f"{' or '.join(LOSS_SAMPLERS)}, because the decoders above cannot sample loss"
            )
            return
        model = model.detector_error_model(approximate_disjoint_errors=True)
    errors, leakage = split_leakage(read_errors(model))
    print(describe(analyse(errors, dem=model, has_its_errors=leakage is None)))
    if leakage:
        print(f"leakage heralds, as deltakit-stim writes them: {leakage.is_herald.sum()}")
    if is_marked(model):
        print(f"warning: {MARKED}")
