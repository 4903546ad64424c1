"""Failures and time of our decoders beside their peers, on the same shots and one core."""

import time
from dataclasses import dataclass

import workloads

from sinter_pcwd import Decoder
from sinter_pcwd.analysis.intervals import binomial_estimate
from sinter_pcwd.model.dem import model_of

PRESETS = ["pcwd-correlated", "pcwd-fast"]
DECODERS = [*PRESETS, "pcwd", *workloads.PEERS]
WORKLOADS = [
    *("toric:2:0.0398", "toric:4:0.01", "toric:4:0.1", "toric:6:0.1", "triangular:9:0.1"),
    *(f"superdense:{d}:0.001" for d in (7, 9, 11, 15)),
    *(f"superdense:{d}:0.002" for d in (5, 7, 9)),
    "midout_color_code_d9_r36_p1000",
]
# Each beside the best peer that is made for it.
OTHER_CODES = {
    "surface_d11_r11_si1000_p0.002": "pymatching-correlated",
    "bicycle72_r6_si1000_p0.002": "relay-bp",
    "gross_r12_uniform_p0.003": "relay-bp",
    "gross_r12_uniform_p0.004": "relay-bp",
}
# Its long beam, from benchmarking/sparsify_errors in quantumlib/tesseract-decoder.
PUBLISHED_TESSERACT = {
    f"superdense:{d}:{p}": rate
    for p, rates in {
        0.001: (1.52e-3, 2.71e-4, 4.18e-5, 6.15e-6),
        0.002: (1.26e-2, 5.67e-3, 2.23e-3, 1.26e-3),
    }.items()
    for d, rate in zip((5, 7, 9, 11), rates, strict=True)
}
BATCH = 1024
QUICK = {
    *PRESETS,
    "chromobius",
    "pymatching-correlated",
    "projection",
    "restriction",
}  # The rest go shot by shot.
MAX_ERRORS_FOR_SLOW_PEERS = 12_000  # Beyond this, some take minutes for a shot.
MAX_EVENT_BITS = 10**8  # More than any decoder gets through in its time.
TURN_SECONDS = 0.1


@dataclass
class Tally:
    shots: int = 0
    failures: int = 0
    timed_shots: int = 0
    seconds: float = 0

    @property
    def microseconds(self) -> float:
        return 1e6 * self.seconds / self.timed_shots

    def count(self, predictions, flips) -> None:
        self.failures += int((predictions != flips).any(axis=1).sum())
        self.shots += len(flips)


def measure(circuit, names, shots, seconds, seed) -> dict[str, Tally]:
    """The decoders take short turns, so that a slow spell of the machine hits all."""
    shots = min(shots, MAX_EVENT_BITS // max(1, circuit.num_detectors))
    events, flips = workloads.sample(circuit, shots, seed)
    model = workloads.model_of(circuit)
    compiled = {
        n: workloads.sinter_decoder(n).compile_decoder_for_dem(
            dem=model_of(circuit) if "matching" in n else model  # That needs a decomposition.
        )
        for n in names
    }
    tallies = {name: Tally() for name in names}
    for turn in range(1, round(seconds / TURN_SECONDS) + 1):
        for name, tally in tallies.items():
            while tally.shots < shots and tally.seconds < turn * TURN_SECONDS:
                size = BATCH if name in QUICK else min(BATCH // 16, 1 + tally.shots // 4)
                rows = slice(tally.shots, tally.shots + size)
                predictions, spent = workloads.timed_decode(compiled[name], events[rows])
                tally.count(predictions, flips[rows])
                tally.timed_shots, tally.seconds = tally.shots, tally.seconds + spent
    return tallies


def top_up(circuit, name, tally, args) -> None:
    """More shots, untimed and on two threads, for a rate that rests on too few failures."""
    decoder = Decoder.from_detector_error_model(workloads.model_of(circuit), decoder=name)
    sampler, start = circuit.compile_detector_sampler(seed=args.seed + 1), time.monotonic()
    options = {"bit_packed_shots": True, "bit_packed_predictions": True, "threads": 2}
    while tally.failures < args.failures and tally.shots < args.top_up_shots:
        events, flips = sampler.sample(4 * BATCH, separate_observables=True, bit_packed=True)
        tally.count(decoder.decode_batch(events, **options), flips)
        if time.monotonic() - start > args.top_up_seconds:
            break


def print_rows(workload: str, tallies: dict[str, Tally]) -> None:
    peers = (OTHER_CODES.get(workload), "chromobius", "bposd")
    peer = next((tallies[name] for name in peers if name in tallies), None)
    for index, (name, tally) in enumerate(tallies.items()):
        best, low, high = binomial_estimate(tally.failures, tally.shots)
        workloads.print_row(
            "" if index else workload,
            name,
            f"{tally.failures:,} / {tally.shots:,}",
            f"{best:.2e} ({low:.1e} to {high:.1e})",
            f"{tally.microseconds:,.1f}",
            f"{tally.microseconds / peer.microseconds:,.2f}" if peer else "",
        )
    if workload in PUBLISHED_TESSERACT:
        workloads.print_row("", "Tesseract, published", "", PUBLISHED_TESSERACT[workload], "", "")


def main() -> None:
    parser = workloads.parser(__doc__)
    parser.add_argument(
        "--workloads", nargs="+", default=[*WORKLOADS, *OTHER_CODES], help=workloads.WORKLOAD_HELP
    )
    parser.add_argument("--decoders", nargs="+", default=DECODERS, help="also pcwd-literal")
    parser.add_argument("--shots", type=int, default=400 * BATCH, help="timed, at most, for each")
    parser.add_argument("--seconds", type=float, default=3, help="timed, at most, for each")
    parser.add_argument("--failures", type=int, default=50, help="the presets go on to so many")
    parser.add_argument("--top_up_shots", type=int, default=5_000_000)
    parser.add_argument("--top_up_seconds", type=float, default=75)
    args = parser.parse_args()
    for name in args.decoders:
        workloads.warm_up(name)
    columns = "failures", "rate (95% interval)", "µs a shot", "time ratio"
    workloads.print_header("workload", "decoder", *columns)
    for workload in args.workloads:
        if (circuit := workloads.load(workload, args.circuits)) is None:
            continue
        small = workloads.model_of(circuit).num_errors <= MAX_ERRORS_FOR_SLOW_PEERS
        names = [n for n in args.decoders if small or n in QUICK or n not in workloads.PEERS]
        if workload in OTHER_CODES:
            names = [*(name for name in names if name in PRESETS), OTHER_CODES[workload]]
        tallies = measure(circuit, names, args.shots, args.seconds, args.seed)
        for name in set(PRESETS) & set(names):
            top_up(circuit, name, tallies[name], args)
        print_rows(workload, tallies)


if __name__ == "__main__":
    main()
