"""What `estimate` prints and plots."""

import json
from dataclasses import replace
from pathlib import Path

from sinter_pcwd import __version__
from sinter_pcwd.analysis.footprint import Measured, families_of, footprint, footprint_range
from sinter_pcwd.analysis.replicas import FailureRate
from sinter_pcwd.drawing.footprint import footprint_figure
from sinter_pcwd.drawing.style import save_figure
from sinter_pcwd.rare.record import Subject

Result = tuple[str, Subject, FailureRate]  # With a name for its circuit.
FIRST_FORMAT = (
    "format 1 holds no qubits, and its estimator could be far too low with no warning; run the "
    "circuits again"
)
EFFORT = {"population", "max_shots"}  # These settings change the interval, and not the rate.


def report(results: list[Result], target: float | None, out: Path | None) -> None:
    points = []
    for name, subject, rate in results:
        if subject.json_settings == Subject._field_defaults["json_settings"]:
            rate = replace(rate, warnings=(*rate.warnings, FIRST_FORMAT))
        else:
            points.append(_measured(subject, rate))
        _print_rate(name, subject, rate)
    if target or out:
        if not points:
            raise ValueError("no row holds its qubits, so none can be plotted; run them again")
        _report_sizes(points, target, out)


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


def _print_rate(name: str, subject: Subject, rate: FailureRate) -> None:
    version = f" (version {subject.package_version})" * (subject.package_version != __version__)
    share = f"{rate.kept_share:.2%}" if rate.kept_share >= 1e-3 else f"{rate.kept_share:.2e}"
    print(
        f"{name} {subject.decoder}{version}: {rate.best:.2e} failures a shot, 95% interval "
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
