"""A logical circuit on superdense patches, one for each qubit, with transversal gates."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache

import stim

from sinter_pcwd.codes.circuits import MAX_ROUNDS
from sinter_pcwd.codes.distance_loss import distance_warning
from sinter_pcwd.codes.gate_noise import NOISE_MODELS, Layer, noisy_moment
from sinter_pcwd.codes.layout import Patches
from sinter_pcwd.codes.logical import Program, read_program
from sinter_pcwd.codes.loss_checks import LossChecks
from sinter_pcwd.codes.moments import moments_of
from sinter_pcwd.codes.noise_models import NoiseModel, require_noise, under_noise
from sinter_pcwd.codes.steps import (
    MEASUREMENTS,
    NOISE,
    QUARTER_TURNS,
    RESETS,
    Step,
    patch_steps,
    with_lifetimes,
)
from sinter_pcwd.codes.superdense import PAULIS, Patch, require_distance
from sinter_pcwd.codes.values import OTHER, Values
from sinter_pcwd.codes.y_basis import with_rounds
from sinter_pcwd.validation import require_integer, warn

MAX_MEASUREMENTS = 5_000_000


def transversal_circuit(
    logical: stim.Circuit,
    *,
    distance: int,
    p: float | None = None,
    noise: str | NoiseModel = "si1000",
    rounds: int = 1,
    loss_check: str | None = None,
    loss_check_every: int = 1,
    keep_tags: bool | None = None,
) -> stim.Circuit:
    """A computation under circuit noise, in which each logical qubit is a superdense patch.

    Args:
        logical: A circuit on logical qubits; docs/reference/circuits.md lists its instructions.
            Each DETECTOR becomes a further observable, which you should postselect;
            `transversal_layout` gives the mask.
        distance: The distance of each patch, which is odd, from 3 to 301.
        p: The strength of the noise; two-qubit gates fail with this probability.
        noise: "si1000", on CZ gates, or "uniform", on CX gates. Or, without `p`, a
            `stimflow.NoiseModel`.
        rounds: The rounds of stabilizer measurements for each TICK.
        loss_check: As for `superdense_circuit`.
        loss_check_every: As for `superdense_circuit`.
        keep_tags: Whether physical instructions get the tags of the logical ones. Give True if you
            need them. By default, a circuit of only the basic gates loses its tags with a warning,
            so that older statistics resume; docs/reference/upgrading.md has the rule.

    Warns:
        UserWarning: If a gate is so near to a reset or a measurement that it can lower the
            circuit distance. An S gate needs (distance - 1) / 2 rounds on each side.

    Examples:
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
    program, patch = read_program(logical, keep_tags), Patch(distance)
    _require_size(program.steps, patch, int(rounds))  # Before the work of adding rounds.
    steps = list(with_rounds(program.steps, distance, int(rounds)))
    _require_size(steps, patch, int(rounds))
    program = program._replace(steps=with_lifetimes(steps))
    if warning := distance_warning(program.steps, distance, int(rounds)):
        warn(warning)

    def write(name: str, strength: float) -> stim.Circuit:
        lines = _Writer(program, patch, checks, name, strength).lines()
        return stim.Circuit("\n".join(lines))

    return under_noise(write, noise, p)


def _require_size(steps: list[Step], patch: Patch, rounds: int) -> None:
    if (size := patch_steps(steps, rounds) * 2 * len(patch.faces)) > MAX_MEASUREMENTS:
        raise ValueError(
            f"the circuit would have about {size:,} measurements and gates, above the limit of "
            f"{MAX_MEASUREMENTS:,}; use fewer rounds or qubits, or a smaller distance"
        )


class _Writer:
    """A *result* is one kind of check or of data qubit, measured on a whole patch."""

    def __init__(
        self, program: Program, patch: Patch, loss_checks: LossChecks, noise: str, p: float
    ) -> None:
        self._loss_checks, self._rounds = loss_checks, 0
        self._patches = Patches(program, patch, loss_checks)
        # For teleportation: the spare of each data qubit, and the patches whose data are on those.
        spares = range(len(patch.points), self._patches.size)
        self._spares = dict(zip(patch.data, spares, strict=False))
        self._on_spares = frozenset[int]()
        self._program, self._patch, self._noise, self._p = program, patch, noise, p
        # Data qubits have known values only until checks are next measured.
        self._checks, self._data = Values(), Values()
        self._by_face: list[list[list[int]]] = []  # By result: the records that each face sums,
        self._by_qubit: dict[int, list[int]] = {}  # and that of each data qubit.
        self._results_of: dict[int, int] = {}  # By logical measurement.
        self._recorded = 0
        self._round_lines = cache(self._write_round)

    def lines(self) -> Iterator[str]:
        for qubit in self._patches.logical_qubits:
            for number, point in enumerate(self._patches.points):
                x, y = self._patches.at(qubit, point)
                yield f"QUBIT_COORDS({x}, {y}) {self._physical(qubit, [number])[0]}"
        waiting: list[Step] = []
        kept: tuple[int, ...] = ()
        for step in self._program.steps:
            if step.name != "TICK":
                waiting.append(step)
                continue
            yield from self._between_rounds(waiting, kept)
            waiting, kept = [], step.qubits
            for values in (self._checks, self._data):
                values.keep(set(kept))
            for _ in range(step.rounds if kept else 0):
                yield from self._round(kept, step.tag)
        yield from self._between_rounds(waiting, kept)
        for index, measurements in sorted(self._program.observables.items()):
            records = (r for m in measurements for r in self._by_qubit[self._results_of[m]])
            tag = self._program.observable_tags[index]
            yield f"OBSERVABLE_INCLUDE{tag}({index}) {self._targets(records)}"

    def _round(self, kept: tuple[int, ...], tag: str) -> Iterator[str]:
        """After those of loss checks, results are recorded by basis, then patch, then face."""
        is_checked, self._rounds = self._loss_checks.is_due(self._rounds), self._rounds + 1
        lines = self._round_lines(kept, is_checked, self._on_spares)
        yield from (_tagged(line, tag) for line in lines) if tag else lines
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
        starts = [self._patches.physical(qubit, [0])[0] for qubit in kept]
        gates = [
            Layer(
                pairs=[(start + one, start + other) for start in starts for one, other in own.pairs]
            )
            for own in self._patch.gate_layers()
        ]
        everyone = [start + number for start in starts for number in range(self._patches.size)]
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

    def _between_rounds(self, steps: list[Step], kept: tuple[int, ...]) -> Iterator[str]:
        """Ancillas wait for their reset, so only the data have noise here."""
        alive = set(kept)
        for moment in moments_of(steps, only_cz=NOISE_MODELS[self._noise].only_cz):
            for error in (error for step in moment for error in step.errors):
                yield error.line(self._data_qubits)
                # A detector on a single data qubit would see the logical error, and undo it.
                for pauli, qubit in error.paulis:
                    for basis in PAULIS.replace(pauli, ""):
                        self._data.forget(qubit, basis)
            if operations := [step for step in moment if step.name != NOISE]:
                alive |= {qubit for step in operations for qubit in step.qubits}
                yield from self._moment(operations, alive)

    def _moment(self, steps: list[Step], alive: set[int]) -> Iterator[str]:
        gates: dict[tuple[str, str], list[int]] = defaultdict(list)
        for step in steps:
            for name, qubits in self._transversal(step):
                gates[name, step.tag] += qubits
        data = [q for qubit in alive for q in self._data_qubits(qubit)]
        # A patch has an odd number of data qubits, and each face an even one.
        inverted = {q for step in steps if step.inverted for q in self._data_qubits(step.qubits[0])}
        yield from noisy_moment(gates, data, self._noise, self._p, inverted)
        size, kinds = len(self._patch.data), [own for own in gates if own[0] in MEASUREMENTS]
        measured = [s.measurement for kind in kinds for s in steps if (s.name, s.tag) == kind]
        starts = {own: self._recorded + size * place for place, own in enumerate(measured)}
        self._recorded += size * len(measured)
        for step in steps:
            if step.name in MEASUREMENTS:
                yield from self._data_detectors(step, starts[step.measurement])
            else:
                self._follow(step)
        yield "TICK"

    def _transversal(self, step: Step) -> Iterator[tuple[str, list[int]]]:
        data = self._patch.data
        if step.name in QUARTER_TURNS:
            # Neighbours turn opposite ways, or checks of weight 6 would change their sign.
            even = [q for q in data if self._patch.points[q][0] % 2 == 0]
            most, rest = sorted((even, sorted({*data} - {*even})), key=len, reverse=True)
            yield step.name, self._physical(step.qubits[0], most)
            yield QUARTER_TURNS[step.name], self._physical(step.qubits[0], rest)
        else:
            columns = (self._physical(qubit, data) for qubit in step.qubits)
            yield step.name, [q for group in zip(*columns, strict=True) for q in group]

    def _follow(self, step: Step) -> None:
        for values in (self._checks, self._data):
            if step.name in RESETS:
                values.reset(step.qubits[0], RESETS[step.name])
            else:
                values.apply(step.name, step.qubits)

    def _data_detectors(self, step: Step, start: int) -> Iterator[str]:
        qubit, basis, result = step.qubits[0], MEASUREMENTS[step.name], len(self._by_face)
        records = {q: start + place for place, q in enumerate(self._patch.data)}
        self._by_face.append([[records[q] for q in face.data] for face in self._patch.faces])
        self._by_qubit[result], self._results_of[step.measurement] = list(records.values()), result
        by_face = list(self._face_detectors(qubit, basis))
        if (results := self._data.compare(qubit, basis, result)) is None:
            yield from by_face
        else:  # Each qubit is known, and the faces follow from those.
            for place, q in enumerate(self._patch.data):
                targets = self._targets(self._by_qubit[own][place] for own in results)
                yield f"DETECTOR{(*self._patches.at(qubit, self._patch.points[q]), 0)} {targets}"
        for values in (self._checks, self._data):
            values.forget(qubit, OTHER[basis])

    def _face_detectors(self, qubit: int, basis: str) -> Iterator[str]:
        """For the last result. They have Chromobius's annotation."""
        results, kind = self._checks.compare(qubit, basis, len(self._by_face) - 1), basis == "Z"
        for number, face in enumerate(self._patch.faces if results else []):
            x, y = self._patches.at(qubit, face.position)
            records = (record for own in results or () for record in self._by_face[own][number])
            annotation = 3 * kind + face.position[1] % 3
            yield f"DETECTOR({x + kind}, {y}, 0, {annotation}) {self._targets(records)}"

    def _physical(self, qubit: int, within: Iterable[int]) -> list[int]:
        """Where these qubits of its patch are now."""
        names = self._spares if qubit in self._on_spares else {}
        return self._patches.physical(qubit, (names.get(number, number) for number in within))

    def _data_qubits(self, qubit: int) -> list[int]:
        return self._physical(qubit, self._patch.data)

    def _targets(self, records: Iterable[int]) -> str:
        return " ".join(f"rec[{record - self._recorded}]" for record in sorted(records))


def _tagged(line: str, tag: str) -> str:
    """Unless it has a tag of its own."""
    return re.sub(r"^\w+(?=[ (]|$)", lambda name: name[0] + tag, line)
