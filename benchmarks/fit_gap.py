"""Fits the gap, and the failures that a round removes. It rewrites `gap/fitted.py`.

The harvest takes about ten minutes, and is kept in --data; delete that after a change to the
search. A fit decides which failures the next harvest looks for, so run it twice.
"""

import pickle
from pathlib import Path
from typing import NamedTuple

import numpy as np
import workloads
from harvest import Harvest
from scipy.optimize import minimize
from scipy.special import expit, log_expit, logsumexp

from sinter_pcwd.ensemble.budget import LOW_QUANTILE
from sinter_pcwd.gap import fitted

# `calibration.py` checks the fit on other models.
WORKLOADS = [
    *("superdense:5:0.001", "superdense:7:0.002", "superdense:9:0.002", "superdense:11:0.001"),
    *("superdense-z:7:0.0004", "superdense-z:9:0.001", "superdense-uniform:7:0.001"),
    *("toric:2:0.04", "toric:4:0.1", "toric:4:0.17", "triangular:9:0.1", "triangular:15:0.15"),
    *("488:9:0.05", "bit-flip:11:0.04", "phenomenological:5:0.02", "repetition:9:0.03"),
    *("surface:5:0.012", "surface:7:0.005", "escape_d3_to_d9_p0.001", "midout_d5_r5_si1000_p0.002"),
    *("bicycle:72:0.02", "bicycle:144:0.04", "deformed:7:0.15", "deformed:9:0.2", "3d:4:0.01"),
    *("bicycle72_r6_si1000_p0.002", "gross_r12_uniform_p0.004", "cultivation_d3_to_d15_p0.001"),
]
NEAR_THRESHOLD = {"toric:4:0.17", "triangular:15:0.15"}  # These get more rounds.
# So that a gap grows without bound as its rival recedes, whatever the data's range.
LEAST_SLOPES = {"glance": (0.05, 0, 0), "round": (0.1, 0, 0)}
# Each bin of the gap gets the same say, unless it has less than this share of the failures, or
# fewer than so many. Only the glance's tail is sampled well enough for an empty bin to count.
TILTS = {"glance": (2e-3, 0), "round": (3e-2, 8)}
RIDGE = 1e-3  # Toward 0; for elimination, whose models are few, toward the rows for strings.
HEADER = '''"""Written by `benchmarks/fit_gap.py`; do not edit.

By stage, and by whether rivals come from elimination: the log odds against each cause of failure,
then those that the next round removes it. A row holds a constant, then a factor for each of the
evidence's `terms`.
"""

# ruff: noqa: E501
# fmt: off
ROWS: dict[tuple[str, bool], tuple[tuple[float, ...], ...]] = {
'''
FOOTER = """}}
# The logarithm of a model's failures, as lines in a low quantile of its rival costs and its gaps.
FAILURES = {}
"""


class Table(NamedTuple):
    """The shots of one model after one stage."""

    terms: np.ndarray
    ceilings: np.ndarray
    weights: np.ndarray
    labels: np.ndarray


def table_of(evidences, weights, labels):
    terms = np.vstack([np.column_stack([np.ones(len(e[0])), *e.terms()]) for e in evidences])
    ceilings = np.concatenate([evidence.ceiling for evidence in evidences])
    return Table(terms, ceilings, np.tile(weights, len(evidences)), np.ravel(labels) * 1.0)


def gaps_of(table, causes):
    return np.minimum(-logsumexp(-table.terms @ causes.T, axis=1), table.ceilings).clip(0)


def joined(tables, causes, floor, least):
    """Weighted by the model and the gap alone, which leaves the odds within a bin as they are."""
    tilted = []
    for table in tables:
        gaps = gaps_of(table, causes)
        bins = (gaps // 2).clip(max=30).astype(int)
        seen, promised = (
            np.bincount(bins, table.weights * y) for y in (table.labels, expit(-gaps))
        )
        # With equal powers, too sure would be as bad as too modest by the same factor. It is worse.
        mass = np.maximum(seen, promised / 10) ** 0.25 * promised**0.75
        covered = np.bincount(bins, table.labels == 0) >= 5
        covered &= np.bincount(bins, table.labels > 0) >= least
        weights = table.weights * (covered / (mass + floor * mass.sum() + 1e-300))[bins]
        tilted.append(
            table._replace(
                weights=weights / max((covered * mass / (mass + floor * mass.sum())).sum(), 1e-300)
            )
        )
    return Table(*map(np.concatenate, zip(*tilted, strict=True)))


def thinned(table, rng, most=2500):
    """Keeps so many failures, and as many other shots, by how near their rival is."""
    failed = table.labels > 0
    appeal = np.where(failed, 1, table.weights * np.exp(-table.ceilings.clip(0, 40) / 6))
    chances = most * appeal / np.where(failed, failed.sum(), appeal[~failed].sum())
    chances = chances.clip(1e-300, 1)
    kept = rng.random(len(chances)) < chances
    return Table(*(column[kept] for column in table._replace(weights=table.weights / chances)))


def solve(loss, start, anchor, scale, bounds=None):
    def scaled(x):
        value, slope = loss(x.reshape(start.shape) / scale)
        shrunk = (x.reshape(start.shape) - anchor * scale) * (np.arange(len(scale)) > 0)
        return value + RIDGE * (shrunk**2).sum(), (slope / scale + 2 * RIDGE * shrunk).ravel()

    limits = None if bounds is None else [(low, None) for low in (bounds * scale).ravel()]
    found = minimize(scaled, (start * scale).ravel(), jac=True, bounds=limits, method="L-BFGS-B")
    return found.x.reshape(start.shape) / scale


def fit_causes(tables, stage, causes, anchor):
    bounds = np.full(causes.shape, -np.inf)
    bounds[:, 1:4] = LEAST_SLOPES[stage]
    for _ in range(3):
        table = joined(tables, causes, *TILTS[stage])

        def loss(rows, table=table):
            each = -table.terms @ rows.T
            estimate = -logsumexp(each, axis=1)
            gaps = np.minimum(estimate, table.ceilings)
            value = -table.weights @ (log_expit(gaps) - table.labels * gaps)
            pull = table.weights * (table.labels - expit(-gaps)) * (estimate < table.ceilings)
            slope = (np.exp(each + estimate[:, None]) * pull[:, None]).T @ table.terms
            return value / len(tables), slope / len(tables)

        causes = solve(loss, causes, anchor, table.terms.std(axis=0).clip(0.3), bounds)
    return causes


def fit_share(tables, causes, anchor):
    table = joined(tables, causes, *TILTS["round"])
    risks = expit(-gaps_of(table, causes))

    def loss(row):
        logits = table.terms @ row
        value = table.weights @ (risks * expit(logits) - table.labels * log_expit(logits))
        pull = table.weights * (risks * expit(logits) - table.labels) * expit(-logits)
        return value / len(tables), pull @ table.terms / len(tables)

    return solve(loss, anchor, anchor, table.terms.std(axis=0).clip(0.3))


def removed(data, round_causes):
    """By stage and shot: what the last answer gains on this one, in the next round's share."""
    mistakes, members = data["mistakes"], data["members"]
    last = table_of(data["rounds"][-1:], data["picked_weights"], 0)
    worth = np.tanh(gaps_of(last, round_causes) / 2)
    settled, spent = (mistakes == mistakes[-1]).all(axis=2), np.r_[0, np.cumsum(members)]
    labels = []
    for stage, step in enumerate(members):
        needed = spent[stage + settled[stage:].argmax(axis=0)] - spent[stage]
        labels.append(worth * ~settled[stage] * step / np.maximum(needed, 1))
    return np.array(labels)


def fit(harvests, anchors, rng):
    tables = {"glance": [], "round": []}
    for data in harvests:
        wrong = data["mistakes"][1:].any(axis=2)
        tables["glance"].append(table_of([data["glance"]], data["weights"], data["failed"]))
        tables["round"].append(table_of(data["rounds"], data["picked_weights"], wrong))
    causes = {}
    for stage, own in tables.items():
        start, anchor = np.array(fitted.ROWS[stage, False][:-1], float), anchors[stage][:-1]
        causes[stage] = fit_causes([thinned(table, rng) for table in own], stage, start, anchor)
    gains = {"glance": [], "round": []}
    for data in harvests:
        labels, weights = removed(data, causes["round"]), data["picked_weights"]
        glance = type(data["glance"])(*(column[data["picked"]] for column in data["glance"]))
        gains["glance"].append(table_of([glance], weights, labels[0]))
        gains["round"].append(table_of(data["rounds"][:-1], weights, labels[1:]))
    return {
        s: np.vstack([causes[s], fit_share(gains[s], causes[s], anchors[s][-1])]) for s in causes
    }


def fit_failures(harvests, rows):
    lows, failures = [], []
    for data in harvests:
        table = table_of([data["glance"]], data["weights"], 0)
        both = table.ceilings, gaps_of(table, rows["glance", data["eliminates"]][:-1])
        options = {"weights": table.weights, "method": "inverted_cdf"}
        lows.append([np.quantile(values, LOW_QUANTILE, **options) for values in both])
        failures.append(data["picked_weights"] @ data["mistakes"][-1].any(axis=1))
    lines = [np.polyfit(x, np.log(failures), 1) for x in np.transpose(lows)]
    # The budget takes the greater of the two, so the second is set low by its own scatter.
    lines[1][1] -= np.std(np.polyval(lines[1], np.transpose(lows)[1]) - np.log(failures))
    return tuple(tuple(line.round(3).tolist()) for line in lines)


def main():
    parser = workloads.parser(__doc__)
    parser.add_argument("--workloads", nargs="+", default=WORKLOADS, help=workloads.WORKLOAD_HELP)
    parser.add_argument("--seconds", type=float, default=20, help="about, for each")
    parser.add_argument("--data", type=Path, default=Path("out/harvest"))
    args = parser.parse_args()
    rng, harvests, lines, fits = np.random.default_rng(args.seed), [], [], {}
    args.data.mkdir(parents=True, exist_ok=True)
    for name in args.workloads:
        path = args.data / name
        if not path.exists() and (circuit := workloads.load(name, args.circuits)):
            harvest = Harvest(workloads.model_of(circuit), args.seconds, rng)
            path.write_bytes(pickle.dumps(harvest.run(9 if name in NEAR_THRESHOLD else 6)))
        harvests += [pickle.loads(path.read_bytes())] if path.exists() else []
    found = {stage: 0.0 * np.array(fitted.ROWS[stage, False]) for stage in TILTS}
    for eliminates in (False, True):
        own = [data for data in harvests if data["eliminates"] == eliminates]
        found = fit(own, found, rng)
        for stage, rows in found.items():
            fits[stage, eliminates] = rows
            rows = [f"        {tuple(row)},\n" for row in rows.round(3).tolist()]
            lines += [f'    ("{stage}", {eliminates}): (\n', *rows, "    ),\n"]
    Path(fitted.__file__).write_text(
        HEADER + "".join(lines) + FOOTER.format(fit_failures(harvests, fits))
    )
    print(*lines, sep="")


if __name__ == "__main__":
    main()
