"""What `estimate` prints and plots."""

import json
from dataclasses import replace
from pathlib import Path

from sinter_pcwd import __version__
from sinter_pcwd.analysis.footprint import (
    Measured,
    differences,
    families_of,
    footprint,
    footprint_range,
)
from sinter_pcwd.analysis.replicas import FailureRate
from sinter_pcwd.drawing.footprint import footprint_figure
from sinter_pcwd.drawing.style import save_figure
from sinter_pcwd.rare.record import Subject

Result = tuple[str, Subject, FailureRate]  # With a name for its circuit.
FIRST_FORMAT = (
    "format 1 holds no qubits, and its estimator could be far too low with no warning; run the "
    "circuits again"
)
EFFORT = ("population", "max_shots")  # These settings change the interval, and not the rate.


def report(results: list[Result], target: float | None, out: Path | None) -> None:
    runs = []
    for name, subject, rate in results:
        if subject.json_settings == Subject._field_defaults["json_settings"]:
            rate = replace(rate, warnings=(*rate.warnings, FIRST_FORMAT))
        else:
            runs.append((subject, rate))
        alike = [own for n, own, _ in results if (n, own.decoder) == (name, subject.decoder)]
        _print_rate(name, subject, rate, alike)
    if target or out:
        if not runs:
            raise ValueError("no row holds its qubits, so none can be plotted; run them again")
        _report_sizes(_best_runs(runs), target, out)


def _best_runs(runs: list[tuple[Subject, FailureRate]]) -> list[Measured]:
    """Of a circuit that was run with several efforts: the reliable run of the largest."""
    points = [_measured(subject, rate) for subject, rate in runs]
    circuits = [json.dumps(point[:-1], sort_keys=True) for point in points]
    ranks = [
        (rate.reliable, *(json.loads(subject.json_settings).get(key, 0) for key in EFFORT))
        for subject, rate in runs
    ]
    best = dict(sorted(zip(circuits, ranks, strict=True)))
    efforts = zip(points, circuits, ranks, strict=True)
    return [point for point, circuit, rank in efforts if rank[1:] == best[circuit][1:]]


def _measured(subject: Subject, rate: FailureRate) -> Measured:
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


def _print_rate(name: str, subject: Subject, rate: FailureRate, alike: list[Subject]) -> None:
    """With whatever sets it apart from the runs that have the same name and decoder."""
    same_version = (own for own in alike if own.package_version == subject.package_version)
    settings = [json.loads(own.json_settings) for own in same_version]
    notes = [f"version {subject.package_version}"] * (subject.package_version != __version__)
    notes += differences(json.loads(subject.json_settings), settings)
    note = f" ({', '.join(notes)})" * bool(notes)
    share = f"{rate.kept_share:.2%}" if rate.kept_share >= 1e-3 else f"{rate.kept_share:.2e}"
    print(
        f"{name} {subject.decoder}{note}: {rate.best:.2e} failures a shot, 95% interval "
        f"{rate.low:.2e} to {rate.high:.2e}" + f", {share} of shots kept" * (rate.kept_share < 1)
    )
    for warning in rate.warnings:
        print(f"  warning: {warning}")


def _report_sizes(results: list[Measured], target: float | None, out: Path | None) -> None:
    (families, unit), needs = families_of(results), {}
    if unit == "shot":
        print("the metadata give no rounds r, so the target and the plot count failures a shot")
    for label, points in families.items() if target else ():
        try:
            need = needs[label] = footprint(points, target or 0)
            size = f"d={need.distance}, " * bool(need.distance) + f"{need.qubits:,} qubits"
            print(f"{label}: {target:g} a {unit} takes {size} ({need.how})")
            if need.is_extrapolated:
                low, high = footprint_range(points, target or 0)
                print(
                    f"  95% interval, if the line holds: {low.qubits:,} to {high.qubits:,} qubits"
                )
        except ValueError as reason:
            print(f"{label}: {target:g} a {unit} is not reached, and {reason}")
    if out:
        save_figure(footprint_figure(families, unit, target, needs), out)
        print(f"plot: {out}")
