"""From a harvest to the tables of the regression."""

import numpy as np

from fitting.regression import Table, gaps_of
from sinter_pcwd.ensemble.fit import first_pass_terms, round_terms


def _columns(terms: tuple) -> np.ndarray:
    return np.column_stack([column for group in terms for column in group])


def _first_pass(seen: np.ndarray, regions: np.ndarray, *rest: np.ndarray) -> Table:
    terms = first_pass_terms(seen.view(np.recarray), regions.view(np.recarray))
    return Table(_columns(terms), seen["cost"], *rest)


def first_pass_table(data: dict) -> Table:
    return _first_pass(data["first"], data["regions"], data["weights"], 1.0 * data["failed"])


def job_table(data: dict) -> Table:
    """The first pass, of the regions that got rounds."""
    failed = 1.0 * (data["mistakes"][0] != 0)
    return _first_pass(data["job_first"], data["job_regions"], data["job_weights"], failed)


def round_table(data: dict, first_causes: np.ndarray) -> Table:
    """All jobs after their first round, then after their second, and so on."""
    seen, first_gaps = data["rounds"].ravel(), gaps_of(job_table(data), first_causes)
    of_jobs = first_gaps, data["job_regions"], data["job_weights"]
    first_gaps, regions, weights = (np.tile(own, len(data["rounds"])) for own in of_jobs)
    terms = round_terms(seen.view(np.recarray), first_gaps, regions.view(np.recarray))
    return Table(
        _columns(terms), seen["log_odds"], weights, 1.0 * (data["mistakes"][1:] != 0).ravel()
    )


def gain_tables(data: dict, first_causes: np.ndarray, round_causes: np.ndarray) -> list[Table]:
    """For the first pass and for the rounds. The labels are gains, and the ceilings are gaps.

    If the last round's answer differs from a stage's, that removes as many failures as it is
    likelier to be right than wrong. The next round gets its share of the runs that this took.
    """
    first, rounds, mistakes = job_table(data), round_table(data, first_causes), data["mistakes"]
    jobs, gaps = mistakes.shape[1], gaps_of(rounds, round_causes)
    worth, is_settled = np.tanh(gaps[-jobs:] / 2), mistakes == mistakes[-1]
    spent, gains = np.r_[0, np.cumsum(data["runs"])], []
    for stage, runs in enumerate(data["runs"]):
        needed = spent[stage + is_settled[stage:].argmax(axis=0)] - spent[stage]
        gains.append(worth * ~is_settled[stage] * runs / np.maximum(needed, 1))
    before_last = rounds._replace(ceilings=gaps).take(slice(-jobs))
    return [
        first._replace(ceilings=gaps_of(first, first_causes), labels=gains[0]),
        before_last._replace(labels=np.ravel(gains[1:])),
    ]
