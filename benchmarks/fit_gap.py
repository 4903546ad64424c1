"""Makes the fit of `ensemble/fit.py` from a fixed start, and writes it to `gap/fitted.py`.

It needs no files, and takes a quarter of an hour on two cores. Most of that is the harvest, which
is kept in --data: delete that after a change to the search, the features or the models.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from fitting import stages
from fitting.harvest import harvest
from fitting.models import FAMILY_OF, WITH_OWN_PRIORS
from fitting.regression import gaps_of, thinned
from fitting.sharing import fit_sharing
from fitting.tables import first_pass_table, gain_tables, round_table

from sinter_pcwd.ensemble.fit import FIRST_PASS_NAMES, ROUND_NAMES, failure_rate_terms
from sinter_pcwd.gap import fitted

SEED = 2026
ROWS = 2500  # Of each model and stage: so many failures, and as many other rows.
# A region's rounds also see its halo, so where regions are many it is unclear whose a failure is.
MOST_REGIONS = 4
NAMES = {"FIRST_PASS": FIRST_PASS_NAMES, "ROUNDS": ROUND_NAMES}
# The start: by stage, the factors of each cause that are not 0. They only have to differ.
CAUSES = {
    "FIRST_PASS": [
        {"constant": 1, "margin": 0.2, "osd_cost": -1},
        {"constant": 1, "margin": 0.05, "cost": 0.4},
        {"constant": 2, "margin": 0.1, "cost_per_error": 0.6, "errors": -1},
    ],
    "ROUNDS": [
        {"constant": -1, "first_gap": 0.6, "spent": 1},
        {"constant": 1, "first_gap": 0.15, "log_odds": 0.4},
        {"constant": 1, "first_gap": 0.1, "log_odds": 0.3, "support": 4},
    ],
}
HEADER = '''"""Written by `benchmarks/fit_gap.py`; do not edit. `ensemble/fit.py` has the terms.

FIRST_PASS and ROUNDS hold each term's factor in the log odds against each cause of failure, and
last in the log odds that the next round removes it.
"""

'''


def start_of(stage: str) -> np.ndarray:
    """The last row is for the gain."""
    rows = [*CAUSES[stage], {"constant": -1}]
    return np.array([[row.get(name, 0) for name in NAMES[stage]] for row in rows], float)


def install(stage: str, rows: np.ndarray) -> None:
    setattr(
        fitted, stage, dict(zip(NAMES[stage], map(tuple, rows.T.round(3).tolist()), strict=True))
    )


def harvested(path: Path) -> dict[str, np.ndarray]:
    if not path.exists():
        np.savez(path, **harvest(path.stem, SEED))
    return dict(np.load(path))


def fit_stages(harvests: dict[str, dict], shows_worths: bool) -> list[np.ndarray]:
    rng = np.random.default_rng(SEED)

    def fit(stage, kind, tables, rows):
        target = kind(NAMES[stage])
        tables = {name: thinned(table, ROWS, rng) for name, table in tables.items()}
        factors = stages.fit(target, tables, start_of(stage)[rows])
        if shows_worths:
            rises = stages.worths(target, tables, factors)
            print(
                f"{stage}, {kind.__name__}: held-out families of {len(rises)} that each term helps"
            )
            for name, own in zip(NAMES[stage][1:], rises.T[1:], strict=True):
                print(f"    {name} {np.sum(own > 0)}, by {np.median(own):.2%} in the median")
        return factors

    tables = {name: first_pass_table(data) for name, data in harvests.items()}
    first = fit("FIRST_PASS", stages.failures, tables, slice(-1))
    few = {name: data for name, data in harvests.items() if len(data["model"]) <= MOST_REGIONS}
    tables = {name: round_table(data, first) for name, data in few.items()}
    rounds = fit("ROUNDS", stages.failures, tables, slice(-1))
    both = zip(*(gain_tables(data, first, rounds) for data in harvests.values()), strict=True)
    return [
        np.r_[causes, fit(stage, stages.gains, dict(zip(harvests, own, strict=True)), [-1])]
        for stage, causes, own in zip(NAMES, (first, rounds), both, strict=True)
    ]


def fit_failure_rate(harvests: dict[str, dict], causes: np.ndarray) -> tuple[float, ...]:
    terms, logs = [], []
    for name, data in harvests.items():
        rate, table = data["job_weights"] @ (data["mistakes"][-1] != 0), first_pass_table(data)
        if rate and len(data["model"]) == 1 and FAMILY_OF[name] not in {*WITH_OWN_PRIORS, "random"}:
            bound = np.average(np.exp(-gaps_of(table, causes) / 2), weights=table.weights)
            terms.append(failure_rate_terms(bound, data["model"]["usual_cost"][0]))
            logs.append(np.log(rate))
    return tuple(np.linalg.lstsq(terms, logs, rcond=None)[0].round(3).tolist())


def write() -> None:
    text = HEADER
    for name in NAMES:
        lines = (f'    "{key}": {value},\n' for key, value in getattr(fitted, name).items())
        text += f"{name} = {{\n{''.join(lines)}}}\n"
    for name in ("FAILURE_RATE", "SHARING"):
        text += f"{name} = {getattr(fitted, name)}\n"
    Path(fitted.__file__).write_text(text)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("out/harvest"))
    parser.add_argument("--worths", action="store_true", help="show what each term is worth")
    arguments = parser.parse_args()
    arguments.data.mkdir(parents=True, exist_ok=True)
    for stage in NAMES:  # So that no earlier fit has a say. The forked workers inherit this.
        install(stage, start_of(stage))
    with ProcessPoolExecutor(mp_context=get_context("fork")) as pool:
        paths = [arguments.data / f"{name}.npz" for name in FAMILY_OF]
        harvests = dict(zip(FAMILY_OF, pool.map(harvested, paths), strict=True))
    first, rounds = fit_stages(harvests, arguments.worths)
    install("FIRST_PASS", first)
    install("ROUNDS", rounds)
    fitted.FAILURE_RATE = fit_failure_rate(harvests, first[:-1])
    fitted.SHARING = fit_sharing(SEED)
    write()


if __name__ == "__main__":
    main()
