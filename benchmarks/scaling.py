"""How compile time, time a shot and memory grow with rounds and qubits. Needs Linux."""

import itertools
import multiprocessing
import re
import time
from pathlib import Path

import stim
import workloads

from sinter_pcwd import memory_circuit, toric_code, triangular_code

DECODERS = ["pcwd-fast", "pcwd-correlated", "pcwd"]
LONG_CIRCUITS = ["midout_color_code_d9_r36_p1000", "midout_color_code_d25_r100_p1000"]


def peak_megabytes() -> float:
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def batch_size(name: str) -> int:
    """The same for both sizes, so that the cost of a call weighs alike."""
    return 1 if name == "pcwd" else 256


def compile_cost(circuit: stim.Circuit, name: str, seed: int) -> tuple[float, float]:
    """Runs in a process of its own, whose peak memory is then this model's."""
    workloads.warm_up(name)
    model = workloads.model_of(circuit)
    start = time.perf_counter()
    compiled = workloads.sinter_decoder(name).compile_decoder_for_dem(dem=model)
    seconds = time.perf_counter() - start
    workloads.timed_decode(compiled, workloads.sample(circuit, batch_size(name), seed)[0])
    return seconds, peak_megabytes()


def microseconds(circuits: list[stim.Circuit], name: str, seconds: float, seed: int) -> list[float]:
    """The models take turns, so that a slow spell of the machine hits both."""
    workloads.warm_up(name)
    decoder = workloads.sinter_decoder(name)
    compiled = [decoder.compile_decoder_for_dem(dem=workloads.model_of(c)) for c in circuits]
    samplers = [circuit.compile_detector_sampler(seed=seed) for circuit in circuits]
    shots, spent = [0, 0], [0.0, 0.0]
    while min(spent) < seconds:
        turn = spent.index(min(spent))
        events = samplers[turn].sample(batch_size(name), bit_packed=True)
        spent[turn] += workloads.timed_decode(compiled[turn], events)[1]
        shots[turn] += len(events)
    return [1e6 * total / count for total, count in zip(spent, shots, strict=True)]


def with_repeats(circuit: stim.Circuit, factor: float) -> stim.Circuit:
    result = stim.Circuit()
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            item = stim.CircuitRepeatBlock(round(factor * item.repeat_count), item.body_copy())
        result.append(item)
    return result


def pairs(folder: Path | None):
    for p in (0.01, 0.04, 0.1):
        yield f"toric L=2 and 6, p={p}", *(memory_circuit(toric_code(L), p=p) for L in (2, 6))
    for p, rounds in itertools.product((0.003, 0.02), (7, 70)):
        circuits = (memory_circuit(triangular_code(7), p=p, rounds=rounds * n) for n in (1, 10))
        yield f"triangular d=7, {rounds} and {10 * rounds} rounds, p={p}", *circuits
    for name, factors in zip(LONG_CIRCUITS, [(1, 10), (0.1, 1)], strict=True):
        if (circuit := workloads.load(name, folder)) is not None:
            label = f"{name}, repeats x{factors[0]} and x{factors[1]}"
            yield label, *(with_repeats(circuit, factor) for factor in factors)


def main() -> None:
    parser = workloads.parser(__doc__)
    parser.add_argument("--decoders", nargs="+", default=DECODERS)
    parser.add_argument("--seconds", type=float, default=3, help="of decoding, for each model")
    args = parser.parse_args()
    print("| models | size ratio | decoder | compile s | µs a shot | peak MB |")
    print("| --- | --- | --- | --- | --- | --- |")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for label, *circuits in pairs(args.circuits):
            size = f"{label} | {circuits[1].num_detectors / circuits[0].num_detectors:.1f}"
            for name in args.decoders:
                costs = [pool.apply(compile_cost, (c, name, args.seed)) for c in circuits]
                compiles, peaks = zip(*costs, strict=True)
                times = microseconds(circuits, name, args.seconds, args.seed)
                cells = [
                    f"{small:,.{digits}f} → {large:,.{digits}f} ({large / small:.1f}x)"
                    for (small, large), digits in ((compiles, 2), (times, 1), (peaks, 0))
                ]
                print(f"| {size} | {name} | {' | '.join(cells)} |", flush=True)
                size = " | "


if __name__ == "__main__":
    main()
