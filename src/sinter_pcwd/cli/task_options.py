"""The flags of sinter collect that name tasks, for `collect` and `estimate`."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sinter_pcwd.validation import without_exit

if TYPE_CHECKING:
    import sinter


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


def add_task_arguments(parser: ArgumentParser, *, required: bool = True) -> None:
    parser.add_argument("--circuits", nargs="+", required=required)
    parser.add_argument("--decoders", nargs="+", required=required, help="ours, or any of sinter's")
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
    metadata_of = _function("path, circuit", expression)
    fires = _function("index, metadata, coords", arguments.postselected_detectors_predicate)
    flips = _function("index, metadata", arguments.postselected_observables_predicate)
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


def _never(*_: object) -> bool:
    return False


def _function(parameters: str, expression: str | None) -> Callable[..., Any]:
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
