"""What `estimate` and `lambda` print and plot."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import sinter

from sinter_pcwd import __version__
from sinter_pcwd.analysis.distance_curves import Measured, Point, differences, families_of
from sinter_pcwd.analysis.footprint import (
    Footprint,
    fitted_points,
    footprint,
    footprint_range,
    lie_on_a_line,
    suppression_factor,
)
from sinter_pcwd.analysis.intervals import Estimate
from sinter_pcwd.analysis.replicas import FailureRate
from sinter_pcwd.analysis.sampled import (
    observable_rates,
    sampled_rate,
    sampled_results,
    usual_metadata,
    with_sizes_masked,
)
from sinter_pcwd.drawing.footprint import footprint_figure
from sinter_pcwd.drawing.style import save_figure
from sinter_pcwd.files.stats import read_stats
from sinter_pcwd.files.text import read_text
from sinter_pcwd.rare.record import Replicas, Subject, compact_json, read_replicas
from sinter_pcwd.rare.study import rate_of

Result = tuple[str, Subject, FailureRate]  # With a name for its circuit.
FIRST_FORMAT = (
    "format 1 holds no qubits, and its estimator could be far too low with no warning; run the "
    "circuits again"
)
EFFORT = ("population", "max_shots")  # These settings change the interval, and not the rate.


def read_results(
    paths: Sequence[Path], additions: Callable[[Any], dict[str, Any]] | None = None
) -> tuple[list[Result], list[sinter.TaskStats]]:
    """From files of the estimator and of sinter. `additions` gives more metadata for each task;
    without it, the estimator's stay as they were written."""

    def extended(metadata: Any) -> dict[str, Any]:
        usual = usual_metadata(metadata)
        given = metadata | usual if isinstance(metadata, dict) else metadata
        return usual | additions(given) if additions else usual

    ours = [path for path in paths if _is_estimators(path)]
    replicas: Replicas = {}
    for path in ours:
        for subject, own in read_replicas(path).items():
            metadata = json.loads(subject.json_metadata)
            metadata = compact_json(extended(metadata) if additions else metadata)
            replicas.setdefault(subject._replace(json_metadata=metadata), {}).update(own)
    rows = read_stats(*(path for path in paths if path not in ours))
    stats = [row.with_edits(json_metadata=extended(row.json_metadata)) for row in rows]
    stats.sort(key=lambda row: (row.decoder, _order(row.json_metadata)))
    if not replicas and not stats:
        raise ValueError(
            f"{paths[0]} holds no replicas or statistics; run sinter collect, or estimate with "
            "--circuits and --decoders"
        )
    results = [(subject.json_metadata, subject, rate_of(own)) for subject, own in replicas.items()]
    return results, stats


def _order(metadata: dict[str, Any]) -> list[tuple[str, float, str]]:
    """Sinter's rows come in the order in which its workers happened to finish."""
    return [
        (key, value, "") if isinstance(value, int | float) else (key, 0, str(value))
        for key, value in sorted(metadata.items())
    ]


def _is_estimators(path: Path) -> bool:
    """By its first header, so that a damaged file is refused in its own terms."""
    text = read_text(path).lower()
    if text.strip() and not any(name in text for name in ("task_id", "strong_id", "discards")):
        raise ValueError(f"{path} has no header of sinter's or of estimate; give a CSV of either")
    start = text.partition("{")[0]
    return "strong_id" not in start and "discards" not in start


def report(
    results: list[Result], stats: list[sinter.TaskStats], target: float | None, out: Path | None
) -> bool:
    """Returns whether any family has a Λ."""
    runs = []
    for name, subject, rate in results:
        if subject.json_settings == Subject._field_defaults["json_settings"]:
            rate = replace(rate, warnings=(*rate.warnings, FIRST_FORMAT))
        else:
            runs.append((subject, rate))
        alike = [own for n, own, _ in results if (n, own.decoder) == (name, subject.decoder)]
        _print_rate(f"{name} {subject.decoder}{_note(subject, alike)}", rate)
    for row in stats:
        _print_sampled(row)
    if (target or out) and not (runs or stats):
        raise ValueError("no row holds its qubits, so none can be plotted; run them again")
    estimated = _best_runs(runs)
    families, unit = families_of(
        with_sizes_masked([*estimated, *sampled_results(stats, estimated)])
    )
    printed = [print_suppression(label, points, unit) for label, points in families.items()]
    if target or out:
        _report_sizes(families, unit, target, out)
    return any(printed)


def print_suppression(label: str, points: list[Point], unit: str) -> bool:
    """Returns whether there are sizes enough."""
    distances = sorted({point.distance for point in points if point.reliable and point.distance})
    if len(distances) < 2:
        return False
    fitted = fitted_points(points, least_sizes=2)
    print(
        f"{label}: Λ = {_interval(suppression_factor(points), '.3g')}, from the rates per {unit} "
        f"at d={fitted[0].distance} to {fitted[-1].distance}"
    )
    if unit == "round":
        rates = (f"{p.rate.best:.2e} at d={p.distance}" for p in points if p.reliable)
        print(f"  rates per round: {', '.join(rates)}")
    for pair in pairwise(distances) if len(distances) > 2 else ():
        own = suppression_factor([point for point in points if point.distance in pair])
        print(f"  from d={pair[0]} to {pair[1]}: {_interval(own, '.3g')}")
    if len(distances) > 2 and not lie_on_a_line(points):
        print(
            "  warning: the log rates are not on a line, so Λ is only an average, and a size that "
            "is extrapolated with it can be far off; measure larger distances"
        )
    return True


def _interval(value: Estimate, form: str) -> str:
    return f"{value.best:{form}}, 95% interval {value.low:{form}} to {value.high:{form}}"


def _print_sampled(row: sinter.TaskStats) -> None:
    name = f"{compact_json(row.json_metadata)} {row.decoder} ({row.errors:,} failures)"
    _print_rate(name, sampled_rate(row))
    if (rates := observable_rates(row)) is None:
        print("  the observables were counted in only some of its shots, so they have no rates")
    for number, rate in enumerate(rates or []):
        print(f"  observable {number}: {_interval(rate, '.2e')}")


def _best_runs(runs: list[tuple[Subject, FailureRate]]) -> list[Measured]:
    """Of a circuit that was run with several efforts: the reliable run of the largest."""
    points = [measured(subject, rate) for subject, rate in runs]
    circuits = [json.dumps(point[:-2], sort_keys=True) for point in points]
    ranks = [
        (rate.reliable, *(json.loads(subject.json_settings).get(key, 0) for key in EFFORT))
        for subject, rate in runs
    ]
    best = dict(sorted(zip(circuits, ranks, strict=True)))
    efforts = zip(points, circuits, ranks, strict=True)
    return [point for point, circuit, rank in efforts if rank[1:] == best[circuit][1:]]


def measured(subject: Subject, rate: FailureRate) -> Measured:
    settings = {k: v for k, v in json.loads(subject.json_settings).items() if k not in EFFORT}
    return Measured(
        subject.decoder,
        json.loads(subject.json_metadata),
        settings | {"version": subject.package_version},
        subject.noise,
        subject.qubits,
        subject.observables,
        rate,
    )


def _note(subject: Subject, alike: list[Subject]) -> str:
    """Whatever sets it apart from the runs that have the same name and decoder."""
    same_version = (own for own in alike if own.package_version == subject.package_version)
    settings = [json.loads(own.json_settings) for own in same_version]
    notes = [f"version {subject.package_version}"] * (subject.package_version != __version__)
    notes += differences(json.loads(subject.json_settings), settings)
    return f" ({', '.join(notes)})" * bool(notes)


def _print_rate(name: str, rate: FailureRate) -> None:
    share = f"{rate.kept_share:.2%}" if rate.kept_share >= 1e-3 else f"{rate.kept_share:.2e}"
    print(
        f"{name}: {rate.best:.2e} failures a shot, 95% interval "
        f"{rate.low:.2e} to {rate.high:.2e}" + f", {share} of shots kept" * (rate.kept_share < 1)
    )
    for warning in rate.warnings:
        print(f"  warning: {warning}")


def _report_sizes(
    families: dict[str, list[Point]], unit: str, target: float | None, out: Path | None
) -> None:
    needs = {}
    if unit == "shot":
        print("the metadata give no rounds r, so the target and the plot are per shot")
    for label, points in families.items() if target else ():
        try:
            need = needs[label] = footprint(points, target or 0)
            print(f"{label}: a target of {target:g} per {unit} needs {_size(need)} ({need.how})")
            if need.is_extrapolated:
                _print_range(points, target or 0)
            if not need.qubits:
                print("  for the qubits, give their number as the metadata q; see --metadata_func")
        except ValueError as reason:
            print(f"{label}: the target of {target:g} per {unit} is not reached, and {reason}")
    if out:
        save_figure(footprint_figure(families, unit, target, needs), out)
        print(f"plot: {out}")


def _print_range(points: list[Point], target: float) -> None:
    if ends := footprint_range(points, target):
        low, high = ends
        sizes = f"{low.qubits:,} to {high.qubits:,} qubits"
        sizes = sizes if low.qubits else f"d={low.distance} to {high.distance}"
    else:
        sizes = "unbounded, because the interval of Λ reaches down to 1"
    print(f"  95% interval, if the line holds: {sizes}")


def _size(need: Footprint) -> str:
    words = [f"d={need.distance}"] * bool(need.distance)
    words += [f"{need.qubits:,} qubits"] * bool(need.qubits)
    return ", ".join(words) or "a circuit of unknown size"
