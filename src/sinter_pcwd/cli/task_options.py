"""The flags of sinter collect that name tasks, for `collect`, `estimate` and `budget`."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sinter_pcwd.settings import MAX_POPULATION, MAX_SHOTS, POPULATION
from sinter_pcwd.validation import without_exit

if TYPE_CHECKING:
    import sinter

    from sinter_pcwd.rare.job import Job


class _Coordinates(list[float]):
    """A list, as sinter passes. It also equals a tuple, which older predicates compare it with."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, list | tuple) and tuple(self) == tuple(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self))

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return _Coordinates(found) if isinstance(index, slice) else found


def add_task_arguments(parser: ArgumentParser, *, required: bool = True, decoder: str = "") -> None:
    """`decoder` is the default, if there is one."""
    parser.add_argument("--circuits", nargs="+", required=required)
    parser.add_argument(
        "--decoders",
        nargs="+",
        required=required and not decoder,
        default=[decoder] if decoder else None,
        help="ours, or any of sinter's" + f"; default: {decoder}" * bool(decoder),
    )
    parser.add_argument(
        "--metadata_func",
        default="{'path': path}",
        help="auto, or a Python expression in path and circuit",
    )
    parser.add_argument(
        "--custom_decoders_module_function", nargs="+", default=[], metavar="MODULE:FUNCTION"
    )
    parser.add_argument(
        "--postselected_detectors_predicate",
        help="a Python expression in index, metadata and coords: discard a shot if one fires",
    )
    parser.add_argument(
        "--postselected_observables_predicate",
        help="one in index and metadata: discard a shot if such an observable is mispredicted",
    )
    parser.add_argument("--quiet", action="store_true", help="show no progress")


def add_estimator_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--least_gap", type=float, default=0, help="discard smaller gaps; in nats")
    parser.add_argument(
        "--population",
        type=int,
        default=POPULATION,
        help=f"of each of the estimator's replicas; up to {MAX_POPULATION:,}",
    )
    parser.add_argument("--max_shots", type=int, default=MAX_SHOTS, help="for each replica")
    parser.add_argument("--seed", type=int)


def chosen_tasks(arguments: Namespace) -> dict[str, "sinter.Task"]:
    """By path, without decoders."""
    import numpy as np
    import sinter

    from sinter_pcwd.files.text import read_circuit
    from sinter_pcwd.model.dem import MAX_DETECTORS, require_within_limit

    def mask(marks: list[Any]) -> np.ndarray | None:
        return np.packbits(np.array(marks, bool), bitorder="little") if any(marks) else None

    expression = arguments.metadata_func
    if expression == "auto":
        expression = "sinter.comma_separated_key_values(path)"
    metadata_of = expression_function("path, circuit", expression)
    fires = expression_function(
        "index, metadata, coords", arguments.postselected_detectors_predicate
    )
    flips = expression_function("index, metadata", arguments.postselected_observables_predicate)
    tasks = {}
    for path in arguments.circuits:
        circuit = read_circuit(Path(path))
        metadata = metadata_of(path, circuit)
        places = {}
        if fires is not _never:
            require_within_limit("detectors", circuit.num_detectors, MAX_DETECTORS)
            places = circuit.get_detector_coordinates()
        tasks[path] = sinter.Task(
            circuit=circuit,
            json_metadata=metadata,
            postselection_mask=mask(
                [fires(d, metadata, _Coordinates(places[d])) for d in sorted(places)]
            ),
            postselected_observables_mask=mask(
                [flips(index, metadata) for index in range(circuit.num_observables)]
            ),
        )
    return tasks


def chosen_jobs(arguments: Namespace) -> Iterator[tuple[str, "Job"]]:
    """Each with the name of its circuit's file."""
    from sinter_pcwd.files.text import read_stim_text
    from sinter_pcwd.rare.estimator import (
        require_reader_of_loss,
        require_settings,
        require_supported,
    )
    from sinter_pcwd.rare.evaluation import Postselection
    from sinter_pcwd.rare.job import Job

    custom, effort = custom_decoders(arguments), (arguments.population, arguments.max_shots)
    decoders = [(name, custom.get(name, name)) for name in arguments.decoders]
    for _, decoder in decoders:
        require_settings(decoder, arguments.least_gap, *effort)
    for path, task in chosen_tasks(arguments).items():
        try:
            require_supported(task.circuit)
            for _, decoder in decoders:
                require_reader_of_loss(task.circuit, decoder)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error
        masks = task.postselection_mask, task.postselected_observables_mask
        postselection, text = Postselection(*masks, arguments.least_gap), read_stim_text(Path(path))
        for name, decoder in decoders:
            job = Job(text, name, decoder, task.json_metadata, postselection, *effort)
            yield Path(path).name, job


def _never(*_: object) -> bool:
    return False


def expression_function(parameters: str, expression: str | None) -> Callable[..., Any]:
    import sinter

    if expression is None:
        return _never
    return eval(f"lambda {parameters}: {expression}", {"sinter": sinter})


def custom_decoders(arguments: Namespace) -> dict[str, Any]:
    decoders: dict[str, Any] = {}
    for reference in arguments.custom_decoders_module_function:
        module, _, function = reference.partition(":")
        if not function:
            raise ValueError(f"{reference!r} names no function; write module:function")
        decoders |= getattr(import_module(module), function)()
    return decoders


@contextmanager
def users_code() -> Iterator[None]:
    """The user's expressions and decoders can raise anything."""
    try:
        with without_exit():
            yield
    except (ValueError, OSError):
        raise
    except Exception as error:
        raise ValueError(f"{type(error).__name__}: {error}") from error
