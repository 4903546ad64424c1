"""Fits what steers the search: the rough gap, and the failures that a round removes.

It rewrites `gap/fitted.py`, which changes answers; run `calibrate_gap.py` after it. The harvest
takes about half an hour, and is kept in --data; delete that after a change to the search. It needs
CIRCUITS, and prints the failures seen to those promised, in bins of 2 nats.
"""

import argparse
import pickle
from pathlib import Path
from typing import NamedTuple

import numpy as np
import workloads
from harvest import Harvest
from scipy.optimize import minimize
from scipy.special import expit, log_expit, logsumexp

from sinter_pcwd.ensemble.budget import LOW_QUANTILE
from sinter_pcwd.ensemble.features import (
    FirstPassFeatures,
    LogicalSearch,
    RoundFeatures,
    first_pass_terms,
    round_terms,
)
from sinter_pcwd.gap import fitted

# `parts/confidence.py` checks the fit on other models.
WORKLOADS = [
    *("superdense:5:0.001", "superdense:7:0.002", "superdense:9:0.002", "superdense:11:0.001"),
    *("superdense-z:7:0.0004", "superdense-z:9:0.001", "superdense-uniform:7:0.001"),
    *("toric:2:0.04", "toric:4:0.1", "toric:4:0.17", "triangular:9:0.1", "triangular:15:0.15"),
    *("488:9:0.05", "bit-flip:11:0.04", "phenomenological:5:0.02", "repetition:9:0.03"),
    *("surface:5:0.012", "surface:7:0.005", "escape_d3_to_d9_p0.001", "midout_d5_r5_si1000_p0.002"),
    *("bicycle:72:0.02", "bicycle:144:0.04", "deformed:7:0.15", "deformed:9:0.2", "3d:4:0.01"),
    *("bicycle72_r6_si1000_p0.002", "bicycle72_r6_si1000_p0.002@0.5", "gross_r12_uniform_p0.004"),
    *("chain:5:0.2", "chain:11:0.1", "ring:3:0.2", "ring:7:0.15", "toric:1:0.05"),
    *("triangular:3:0.1", "triangular:5:0.05", "bit-flip:3:0.05"),
    *("clifford-8-8:5:0.001", "cx-4-8:5:0.0006", "cz-3-6:7:0.0015", "clifford-4-8:3:0.0005"),
    *("surface_cx_d7_si1000_p0.002", "cultivation_d3_to_d15_p0.001+mask"),
]
SECONDS = 20  # About, for each.
NEAR_THRESHOLD = {"toric:4:0.17", "triangular:15:0.15"}  # These get more rounds.
# So that a gap grows without bound as its complement recedes, whatever the data's range.
LEAST_SLOPES = {
    "glance": {"margin": 0.05, "held": 0, "held_per_root": 0, "held_alone": 0},
    "round": {"first_gap": 0.1, "odds": 0, "polished": 0, "odds_alone": 0},
}
SOURCES = "strings", "cycles"
STAGES = {"glance": (FirstPassFeatures, first_pass_terms), "round": (RoundFeatures, round_terms)}
# Each bin of the gap gets the same say, unless it has less than this share of the failures, or
# fewer than so many. Only the first pass's tail is sampled well enough for an empty bin to count.
TILTS = {"glance": (2e-4, 0), "round": (1e-3, 8)}
# A region's rounds also see its halo, so where regions are many it is unclear whose a failure is.
MOST_REGIONS = 4
RIDGE = 1e-3  # Toward 0; for elimination, whose models are few, toward the rows for strings.
HEADER = '''"""Written by `benchmarks/fit_gap.py`; do not edit.

By stage, by where rivals come from, and by the name of a term in `ensemble/evidence.py`: its factor
in the log odds against each cause of failure, and last in those that the next round removes it.
"""

'''
FOOTER = """\
# The logarithm of a model's failures, as lines in a low quantile of its complement costs and its
# gaps.
FAILURES = {{"costs": {}, "gaps": {}}}
"""


class Table(NamedTuple):
    """The shots of one model after one stage."""

    terms: np.ndarray
    ceilings: np.ndarray
    weights: np.ndarray
    labels: np.ndarray


def names_of(stage):
    kind, terms = STAGES[stage]
    return terms(kind(*np.ones(len(kind._fields))))._fields


def table_of(stage, evidence, weights, labels):
    """The last axis of `evidence` holds its fields; the one before goes with the weights."""
    (kind, terms), rows = STAGES[stage], evidence.reshape(-1, evidence.shape[-1])
    seen, weights = kind(*rows.T), np.resize(weights, len(rows))
    ceilings = seen.cost if stage == "glance" else seen.odds
    return Table(np.column_stack(terms(seen)), ceilings, weights, np.ravel(labels) * 1.0)


def first_pass_table(data, rows=slice(None)):
    return table_of("glance", data["glance"][rows], data["weights"][rows], data["failed"][rows])


def round_table(data):
    return table_of("round", data["rounds"], data["picked_weights"], data["mistakes"][1:] != 0)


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


def thinned(table, rng, most=1500):
    """Keeps so many failures, and as many other shots, by how near their complement is."""
    failed = table.labels > 0
    appeal = np.where(failed, 1, table.weights * np.exp(-table.ceilings.clip(0, 40) / 6))
    chances = most * appeal / np.where(failed, failed.sum(), appeal[~failed].sum())
    chances = chances.clip(1e-300, 1)
    kept = rng.random(len(chances)) < chances
    return Table(*(column[kept] for column in table._replace(weights=table.weights / chances)))


def solve(loss, start, anchor, terms, bounds=None):
    """In terms of mean 0 and like spread, where it converges far sooner. The first is constant."""
    scale, is_slope = terms.std(axis=0).clip(0.3), np.arange(terms.shape[1]) > 0
    to_rows = np.diag(1 / scale)
    to_rows[is_slope, 0] = -(terms.mean(axis=0) / scale)[is_slope]

    def scaled(x):
        value, slope = loss(x.reshape(start.shape) @ to_rows)
        shrunk = (x.reshape(start.shape) - anchor * scale) * is_slope
        return value + RIDGE * (shrunk**2).sum(), (slope @ to_rows.T + 2 * RIDGE * shrunk).ravel()

    limits = None if bounds is None else [(low, None) for low in (bounds * scale).ravel()]
    options = {"jac": True, "bounds": limits, "method": "L-BFGS-B", "options": {"maxiter": 150}}
    found = minimize(scaled, (start @ np.linalg.inv(to_rows)).ravel(), **options)
    return found.x.reshape(start.shape) @ to_rows


def fit_causes(tables, stage, causes, anchor):
    bounds = np.full(causes.shape, -np.inf)
    for name, least in LEAST_SLOPES[stage].items():
        bounds[:, names_of(stage).index(name)] = least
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

        causes = solve(loss, causes, anchor, table.terms, bounds)
    return causes


def fit_share(tables, causes, anchor):
    table = joined(tables, causes, *TILTS["round"])
    risks = expit(-gaps_of(table, causes))

    def loss(row):
        logits = table.terms @ row
        value = table.weights @ (risks * expit(logits) - table.labels * log_expit(logits))
        pull = table.weights * (risks * expit(logits) - table.labels) * expit(-logits)
        return value / len(tables), pull @ table.terms / len(tables)

    return solve(loss, anchor, anchor, table.terms)


def removed(data, round_causes):
    """By stage and shot: what the last answer gains on this one, in the next round's share."""
    mistakes, members = data["mistakes"], data["members"]
    last = table_of("round", data["rounds"][-1], data["picked_weights"], 0)
    worth = np.tanh(gaps_of(last, round_causes) / 2)
    settled, spent = mistakes == mistakes[-1], np.r_[0, np.cumsum(members)]
    labels = []
    for stage, step in enumerate(members):
        needed = spent[stage + settled[stage:].argmax(axis=0)] - spent[stage]
        labels.append(worth * ~settled[stage] * step / np.maximum(needed, 1))
    return np.array(labels)


def first_guess(stage, source):
    """The last fit. A term that is new starts at 0."""
    old = fitted.FACTORS[stage, source]
    return np.transpose([old.get(name, 0 * np.array(old["constant"])) for name in names_of(stage)])


def fit(harvests, starts, anchors, rng):
    causes = {}
    for stage, table in (("glance", first_pass_table), ("round", round_table)):
        own = [data for data in harvests if stage == "glance" or data["regions"] <= MOST_REGIONS]
        tables = [thinned(table(data), rng) for data in own]
        causes[stage] = fit_causes(tables, stage, starts[stage][:-1], anchors[stage][:-1])
        for data in harvests:  # The rounds are told of the new gaps.
            first_gaps = gaps_of(first_pass_table(data, data["picked"]), causes["glance"])
            data["rounds"][..., RoundFeatures._fields.index("first_gap")] = first_gaps
    gains = {"glance": [], "round": []}
    for data in harvests:
        labels, weights = removed(data, causes["round"]), data["picked_weights"]
        picked = data["glance"][data["picked"]]
        gains["glance"].append(table_of("glance", picked, weights, labels[0]))
        gains["round"].append(table_of("round", data["rounds"][:-1], weights, labels[1:]))
    return {
        s: np.vstack([causes[s], fit_share(gains[s], causes[s], anchors[s][-1])]) for s in causes
    }


def ratios(table, causes):
    """Seen to promised, in bins of 2 nats; NaN where a bin holds too few failures."""
    gaps = gaps_of(table, causes)
    bins = (gaps // 2).clip(max=30).astype(int)
    seen, promised = (np.bincount(bins, table.weights * y) for y in (table.labels, expit(-gaps)))
    enough = (np.bincount(bins, table.labels) >= 20) & (np.bincount(bins, 1 - table.labels) >= 5)
    return np.where(enough, seen / promised.clip(1e-300), np.nan)[: len(np.trim_zeros(enough, "b"))]


def tables_of(data):
    """By stage."""
    rounds = {"round": round_table(data)} if data["regions"] <= MOST_REGIONS else {}
    return {"glance": first_pass_table(data)} | rounds


def harvest_of(name, rng):
    circuit = workloads.load(name)
    selected = workloads.selected_detectors(name, circuit)
    harvest = Harvest(workloads.model_of(circuit), selected, SECONDS, rng)
    return harvest.run(9 if name in NEAR_THRESHOLD else 6)


def source_of(data):
    return LogicalSearch[data["rivals"]].source


def fit_failures(harvests, rows):
    lows, failures = [], []
    for data in (data for data in harvests if data["regions"] == 1):
        table = first_pass_table(data)
        both = table.ceilings, gaps_of(table, rows["glance", source_of(data)][:-1])
        options = {"weights": table.weights, "method": "inverted_cdf"}
        lows.append([np.quantile(values, LOW_QUANTILE, **options) for values in both])
        failures.append(data["picked_weights"] @ (data["mistakes"][-1] != 0))
    lines = [np.polyfit(x, np.log(failures), 1) for x in np.transpose(lows)]
    # The budget takes the greater of the two, so the second is set low by its own scatter.
    lines[1][1] -= np.std(np.polyval(lines[1], np.transpose(lows)[1]) - np.log(failures))
    return tuple(tuple(line.round(3).tolist()) for line in lines)


def from_command_line(description, names):
    """A source of random numbers, and each workload's harvest."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--data", type=Path, default=Path("out/harvest"))
    args = parser.parse_args()
    rng = np.random.default_rng(args.seed)
    args.data.mkdir(parents=True, exist_ok=True)
    for name in names:
        if not (path := args.data / name).exists():
            path.write_bytes(pickle.dumps(harvest_of(name, rng)))
    return rng, {name: pickle.loads((args.data / name).read_bytes()) for name in names}


def text_of(fits, names):
    lines = ["# fmt: off", "FACTORS: dict[tuple[str, str], dict[str, tuple[float, ...]]] = {"]
    for (stage, source), rows in fits.items():
        lines.append(f'    ("{stage}", "{source}"): {{')
        for name, factors in zip(names(stage), rows.T.round(3).tolist(), strict=True):
            lines.append(f'        "{name}": {tuple(factors)},')
        lines.append("    },")
    return "\n".join([*lines, "}", ""])


def main():
    (rng, harvests), fits = from_command_line(__doc__, WORKLOADS), {}
    anchors = {stage: 0 * first_guess(stage, "strings") for stage in STAGES}
    for source in SOURCES:
        own = [data for data in harvests.values() if source_of(data) == source]
        anchors = fit(own, {stage: first_guess(stage, source) for stage in STAGES}, anchors, rng)
        fits |= {(stage, source): rows for stage, rows in anchors.items()}
    footer = FOOTER.format(*fit_failures(harvests.values(), fits))
    Path(fitted.__file__).write_text(HEADER + text_of(fits, names_of) + footer)
    for name, data in harvests.items():
        for stage, table in tables_of(data).items():
            print(name, stage, *ratios(table, fits[stage, source_of(data)][:-1]).round(1))


if __name__ == "__main__":
    main()
