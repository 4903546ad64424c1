"""A logical circuit on superdense patches, one for each qubit, with transversal gates."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache

import stim

from sinter_pcwd.codes.circuits import MAX_ROUNDS
from sinter_pcwd.codes.distance_loss import distance_warning
from sinter_pcwd.codes.gate_noise import NOISE_MODELS, Layer, noisy_moment
from sinter_pcwd.codes.logical import (
    MEASUREMENTS,
    RESETS,
    Program,
    Step,
    patch_steps,
    read_program,
    with_lifetimes,
)
from sinter_pcwd.codes.loss_checks import LossChecks
from sinter_pcwd.codes.noise_models import NoiseModel, require_noise, under_noise
from sinter_pcwd.codes.superdense import PAULIS, Patch, require_distance
from sinter_pcwd.codes.values import OTHER, Values
from sinter_pcwd.validation import require_integer

MAX_MEASUREMENTS = 5_000_000
# For hardware that has only CZ, R and M: the steps that get a Hadamard gate before, and after.
TURNED = {"RX": ("R", False, True), "MX": ("M", True, True), "CX": ("CZ", True, True)}


def transversal_circuit(
    logical: stim.Circuit,
    *,
    distance: int,
    p: float | None = None,
    noise: str | NoiseModel = "si1000",
    rounds: int = 1,
    loss_check: str | None = None,
    loss_check_every: int = 1,
) -> stim.Circuit:
    """A computation under circuit noise, in which each logical qubit is a superdense patch.

    Args:
        logical: Of R, RX, M, MX, MR, MRX, H, S, S_DAG, CX, CZ, I, X, Y, Z, TICK and
            OBSERVABLE_INCLUDE. A result may control CX and CZ, as in `CX rec[-1] 2`.
        distance: Of each patch: odd, from 3 to 301.
        p: The strength of the noise; two-qubit gates fail with this probability.
        noise: "si1000", on CZ gates, or "uniform", on CX gates. Or, without `p`, a
            `stimflow.NoiseModel`.
        rounds: Of checks, for each TICK, on every patch between its reset and its last use.
        loss_check: As for `superdense_circuit`.
        loss_check_every: Likewise.

    Warns:
        UserWarning: If a gate is so near to a reset or a measurement that it can lower the
            circuit distance. An S gate needs (distance - 1) / 2 rounds on each side.

    >>> bell = stim.Circuit("RX 0\\nR 1\\nTICK\\nCX 0 1\\nTICK\\nM 0 1")
    >>> bell.append("OBSERVABLE_INCLUDE", [stim.target_rec(-1), stim.target_rec(-2)], 0)
    >>> circuit = transversal_circuit(bell, distance=5, p=0.001)
    >>> circuit.num_qubits, circuit.num_detectors, circuit.num_observables
    (74, 72, 1)
    """
    require_distance(distance)
    require_noise(noise, p)
    require_integer("rounds", rounds, 1, MAX_ROUNDS)
    checks = LossChecks(loss_check, loss_check_every)
    program, patch = read_program(logical), Patch(distance)
    if (size := patch_steps(program.steps, int(rounds)) * 2 * len(patch.faces)) > MAX_MEASUREMENTS:
        raise ValueError(
            f"the circuit would have about {size:,} measurements and gates, above the limit of "
            f"{MAX_MEASUREMENTS:,}; use fewer rounds or qubits, or a smaller distance"
        )
    program = program._replace(steps=with_lifetimes(program.steps))
    if warning := distance_warning(program.steps, distance, int(rounds)):
        warnings.warn(warning, stacklevel=2)

    def write(name: str, strength: float) -> stim.Circuit:
        lines = _Writer(program, patch, checks, name, strength).lines(int(rounds))
        return stim.Circuit("\n".join(lines))

    return under_noise(write, noise, p)


class _Writer:
    """A *result* is one kind of check or of data qubit, measured on a whole patch."""

    def __init__(
        self, program: Program, patch: Patch, loss_checks: LossChecks, noise: str, p: float
    ) -> None:
        self._loss_checks, self._rounds = loss_checks, 0
        self._points = patch.points + loss_checks.spare_points(patch.points, patch.data)
        # For teleportation: the spare of each data qubit, and the patches whose data are on those.
        self._spares = dict(
            zip(patch.data, range(len(patch.points), len(self._points)), strict=False)
        )
        self._on_spares = frozenset[int]()
        self._program, self._patch, self._noise, self._p = program, patch, noise, p
        used = sorted({qubit for step in program.steps for qubit in step.qubits})
        self._places = {qubit: place for place, qubit in enumerate(used)}
        # Data qubits have known values only until checks are next measured.
        self._checks, self._data = Values(), Values()
        self._by_face: list[list[list[int]]] = []  # By result: the records that each face sums,
        self._by_qubit: dict[int, list[int]] = {}  # and that of each data qubit.
        self._results_of: dict[int, int] = {}  # By the number of a step that measures.
        self._recorded = 0
        self._round_lines = cache(self._write_round)

    def lines(self, rounds: int) -> Iterator[str]:
        for qubit in self._places:
            for number, point in enumerate(self._points):
                x, y = self._at(qubit, point)
                yield f"QUBIT_COORDS({x}, {y}) {self._physical(qubit, [number])[0]}"
        waiting: list[tuple[int, Step]] = []
        kept: tuple[int, ...] = ()
        for number, step in enumerate(self._program.steps):
            if step.name != "TICK":
                waiting.append((number, step))
                continue
            yield from self._between_rounds(waiting, kept)
            waiting, kept = [], step.qubits
            for values in (self._checks, self._data):
                values.keep(set(kept))
            for _ in range(rounds if kept else 0):
                yield from self._round(kept)
        yield from self._between_rounds(waiting, kept)
        results = [self._results_of[number] for number in sorted(self._results_of)]
        for index, measurements in sorted(self._program.observables.items()):
            records = (r for m in measurements for r in self._by_qubit[results[m]])
            yield f"OBSERVABLE_INCLUDE({index}) {self._targets(records)}"

    def _round(self, kept: tuple[int, ...]) -> Iterator[str]:
        """After those of loss checks, results are recorded by basis, then patch, then face."""
        is_checked, self._rounds = self._loss_checks.is_due(self._rounds), self._rounds + 1
        yield from self._round_lines(kept, is_checked, self._on_spares)
        if is_checked:
            self._recorded += len(self._patch.data) * len(kept)
            self._on_spares ^= {*kept}
        count, first = len(self._patch.faces), self._recorded
        self._recorded += 2 * count * len(kept)
        for place, qubit in enumerate(kept):
            for kind, basis in enumerate(PAULIS):
                start = first + count * (kind * len(kept) + place)
                self._by_face.append([[record] for record in range(start, start + count)])
                yield from self._face_detectors(qubit, basis)
                self._data.forget(qubit, basis)
        yield from ("SHIFT_COORDS(0, 0, 1)", "TICK")

    def _write_round(
        self, kept: tuple[int, ...], is_checked: bool, on_spares: frozenset[int]
    ) -> list[str]:
        faces = self._patch.faces
        ancillas = {
            self._physical(qubit, face.ancillas)[kind]: basis
            for kind, basis in enumerate(PAULIS)
            for qubit in kept
            for face in faces
        }
        starts = [self._places[qubit] * self._size for qubit in kept]
        gates = [
            Layer(
                pairs=[(start + one, start + other) for start in starts for one, other in own.pairs]
            )
            for own in self._patch.gate_layers()
        ]
        everyone = [start + number for start in starts for number in range(self._size)]
        data, holders, moves = self._patch.data, dict[int, int](), dict[int, int]()
        for qubit, start in zip(kept, starts, strict=True):
            homes = [start + number for number in data]
            spares = [start + self._spares.get(number, number) for number in data]
            now, later = (spares, homes) if qubit in on_spares else (homes, spares)
            holders |= dict(zip(homes, now, strict=True))
            moves |= dict(zip(now, later, strict=True)) if is_checked else {}
        layers = [Layer(resets=ancillas), *gates, Layer(measurements=ancillas)]
        layers = [layer.renamed(holders) for layer in layers]
        lines = self._loss_checks.round_lines(layers, moves, everyone, self._noise, self._p)
        # Each Z result kicks the data on its side of the face. Undoing that is only bookkeeping.
        kicks = (
            f"rec[{(place - len(kept)) * len(faces) + number}] {moves.get(q, q)}"
            for place, start in enumerate(starts)
            for number, face in enumerate(faces)
            for q in (holders[start + own] for own in face.sides[1] if own is not None)
        )
        return [*lines, f"CX {' '.join(kicks)}"]

    def _between_rounds(
        self, steps: list[tuple[int, Step]], kept: tuple[int, ...]
    ) -> Iterator[str]:
        """Ancillas wait for their reset, so only the data have noise here."""
        alive = set(kept)
        for moment in _moments(steps, only_cz=NOISE_MODELS[self._noise].only_cz):
            alive |= {qubit for _, step in moment for qubit in step.qubits}
            gates: dict[str, list[int]] = defaultdict(list)
            for _, step in moment:
                for name, qubits in self._transversal(step):
                    gates[name] += qubits
            data = [q for qubit in alive for q in self._physical(qubit, self._patch.data)]
            # A patch has an odd number of data qubits, and each face an even one.
            patches = (step.qubits[0] for _, step in moment if step.inverted)
            inverted = {q for own in patches for q in self._physical(own, self._patch.data)}
            yield from noisy_moment(gates, data, self._noise, self._p, inverted)
            size = len(self._patch.data)
            measured = [own for name in gates if name in MEASUREMENTS for own in _of(name, moment)]
            starts = {own: self._recorded + size * place for place, own in enumerate(measured)}
            self._recorded += size * len(measured)
            for number, step in moment:
                if step.name in MEASUREMENTS:
                    yield from self._data_detectors(number, step, starts[number])
                else:
                    self._follow(step)
            yield "TICK"

    def _transversal(self, step: Step) -> Iterator[tuple[str, list[int]]]:
        data = self._patch.data
        if step.name in ("S", "S_DAG"):
            # Neighbours turn opposite ways, or checks of weight 6 would change their sign.
            even = [q for q in data if self._patch.points[q][0] % 2 == 0]
            most, rest = sorted((even, sorted({*data} - {*even})), key=len, reverse=True)
            yield step.name, self._physical(step.qubits[0], most)
            yield "S" if step.name == "S_DAG" else "S_DAG", self._physical(step.qubits[0], rest)
        else:
            columns = (self._physical(qubit, data) for qubit in step.qubits)
            yield step.name, [q for group in zip(*columns, strict=True) for q in group]

    def _follow(self, step: Step) -> None:
        for values in (self._checks, self._data):
            if step.name in RESETS:
                values.reset(step.qubits[0], RESETS[step.name])
            else:
                values.apply(step.name, step.qubits)

    def _data_detectors(self, number: int, step: Step, start: int) -> Iterator[str]:
        qubit, basis, result = step.qubits[0], MEASUREMENTS[step.name], len(self._by_face)
        records = {q: start + place for place, q in enumerate(self._patch.data)}
        self._by_face.append([[records[q] for q in face.data] for face in self._patch.faces])
        self._by_qubit[result], self._results_of[number] = list(records.values()), result
        by_face = list(self._face_detectors(qubit, basis))
        if (results := self._data.compare(qubit, basis, result)) is None:
            yield from by_face
        else:  # Each qubit is known, and the faces follow from those.
            for place, q in enumerate(self._patch.data):
                targets = self._targets(self._by_qubit[own][place] for own in results)
                yield f"DETECTOR{(*self._at(qubit, self._patch.points[q]), 0)} {targets}"
        for values in (self._checks, self._data):
            values.forget(qubit, OTHER[basis])

    def _face_detectors(self, qubit: int, basis: str) -> Iterator[str]:
        """For the last result. They have Chromobius's annotation."""
        results, kind = self._checks.compare(qubit, basis, len(self._by_face) - 1), basis == "Z"
        for number, face in enumerate(self._patch.faces if results else []):
            x, y = self._at(qubit, face.position)
            records = (record for own in results or () for record in self._by_face[own][number])
            yield f"DETECTOR({x + kind}, {y}, 0, {3 * kind + y % 3}) {self._targets(records)}"

    @property
    def _size(self) -> int:
        return len(self._points)

    def _physical(self, qubit: int, within: Iterable[int]) -> list[int]:
        """Where these qubits of its patch are now."""
        names = self._spares if qubit in self._on_spares else {}
        return [self._places[qubit] * self._size + names.get(number, number) for number in within]

    def _at(self, qubit: int, point: tuple[float, int]) -> tuple[float, int]:
        return point[0] + self._places[qubit] * (self._patch.points[-1][0] + 2), point[1]

    def _targets(self, records: Iterable[int]) -> str:
        return " ".join(f"rec[{record - self._recorded}]" for record in sorted(records))


def _of(name: str, moment: list[tuple[int, Step]]) -> list[int]:
    return [number for number, step in moment if step.name == name]


def _moments(steps: list[tuple[int, Step]], *, only_cz: bool) -> list[list[tuple[int, Step]]]:
    """Each step as early as its qubits allow. Last measurements are slow, and go together."""
    moments: dict[int, list[tuple[int, Step]]] = defaultdict(list)
    native = list(_native(steps) if only_cz else steps)
    last = {qubit: place for place, (_, step) in enumerate(native) for qubit in step.qubits}
    free: dict[int, int] = defaultdict(int)
    closing = []
    for place, (number, step) in enumerate(native):
        if step.name in MEASUREMENTS and last[step.qubits[0]] == place:
            closing.append((number, step))
            continue
        time = max(free[qubit] for qubit in step.qubits)
        moments[time].append((number, step))
        free.update(dict.fromkeys(step.qubits, time + 1))
    for number, step in closing:
        moments[max(free[own.qubits[0]] for _, own in closing)].append((number, step))
    return [moments[time] for time in sorted(moments)]


def _native(steps: list[tuple[int, Step]]) -> Iterator[tuple[int, Step]]:
    for number, step in steps:
        name, before, after = TURNED.get(step.name, (step.name, False, False))
        turn = number, Step("H", step.qubits[-1:])
        yield from [*[turn] * before, (number, step._replace(name=name)), *[turn] * after]
