"""How likely each error of the envelope is, given what is known of each result's loss flag.

A flag does not say when its qubit was lost. So an error gets half the summed probability of the
times whose envelope holds it. See arXiv:2502.20558.
"""

from array import array
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.model.heralds import NONE
from sinter_pcwd.readout.effects import Effects
from sinter_pcwd.readout.lifetimes import Flag, Lifetime, LossSite, RandomError

# The cases of a result. In the second, the same qubit's last result was flagged too.
NEWLY_LOST, STILL_LOST, UNKNOWN = range(3)
CASES = 3


class FlagTable(NamedTuple):
    # Row CASES * result + case holds the probabilities of errors. One can be stored twice, and
    # then stands for two independent chances.
    chances: sp.csr_matrix
    previous: np.ndarray  # By result: the last one of the same qubit and lifetime, or NONE.
    rates: np.ndarray  # By result: how often it is flagged.


class FlagAnalysis(NamedTuple):
    table: FlagTable
    unrevealed: sp.csr_matrix  # One row likewise, of the loss that no result of one qubit shows.
    has_ambiguous_flags: bool  # Whether some of that flags results of several qubits.


class _Interval:
    """The part of a lifetime between two results of its qubit."""

    def __init__(self) -> None:
        self.lost = self.leaked = 0.0  # The probabilities of going absent here. A leak is both.
        # By effect: the probability of going absent here at a time whose envelope holds it.
        self.held: dict[int, float] = defaultdict(float)
        # The effects of a qubit that was absent before, and whether it must have leaked.
        self.inherited: dict[int, bool] = {}

    def add_site(self, site: LossSite, present: float) -> None:
        """`present` is the probability that the qubit came into the interval."""
        chance = (present - self.lost) * site.probability
        self.lost += chance
        self.leaked += chance * site.is_leakage
        for effect in dict.fromkeys(site.effects):
            self.held[effect] += chance

    def add_error(self, error: RandomError) -> None:
        chance = self.leaked if error.only_if_leaked else self.lost
        for effect in error.effects:
            self.held[effect] = max(self.held[effect], chance)
            self.inherited[effect] = self.inherited.get(effect, True) and error.only_if_leaked

    def shares_after(self, lost: float, leaked: float) -> dict[int, float]:
        """By effect: how often it is random, for a qubit that has these chances to be absent."""
        share = leaked / lost if lost else 0
        return {effect: share if needs else 1 for effect, needs in self.inherited.items()}


class _TableBuilder:
    def __init__(self, effects: Effects) -> None:
        count = len(effects.of_results)
        self.previous, self.rates = np.full(count, NONE), np.zeros(count)
        self.unrevealed_row, self.has_ambiguous_flags = CASES * count, False
        self._effects = effects
        self._rows, self._columns, self._chances = array("q"), array("q"), array("d")

    def add_lifetime(self, lifetime: Lifetime) -> None:
        interval, last, lost, leaked, has_joint_flags = _Interval(), NONE, 0.0, 0.0, False
        for happening in lifetime:
            if isinstance(happening, LossSite):
                interval.add_site(happening, 1 - lost)
            elif isinstance(happening, RandomError):
                interval.add_error(happening)
            else:
                self._note_rate(happening, lost + interval.lost)
                has_joint_flags = not happening.is_own and interval.lost > 0
                if happening.is_own:
                    self._add_interval(happening.result, interval, lost, leaked)
                    self.previous[happening.result], last = last, happening.result
                    lost, leaked = lost + interval.lost, leaked + interval.leaked
                    interval = _Interval()
        self.has_ambiguous_flags |= has_joint_flags
        self._add(self.unrevealed_row, interval.held, 1)
        if last != NONE:
            inherited = interval.shares_after(lost, leaked)
            for case, scale in ((NEWLY_LOST, 1), (STILL_LOST, 1), (UNKNOWN, lost)):
                self._add(CASES * last + case, inherited, scale)

    def add_results(self) -> None:
        """A lost result is random. Its stored value need not be the one that feedback got."""
        both = zip(
            self._effects.of_results.tolist(), self._effects.of_records.tolist(), strict=True
        )
        for result, effects in enumerate(both):
            for case, scale in ((NEWLY_LOST, 1), (STILL_LOST, 1), (UNKNOWN, self.rates[result])):
                self._add(CASES * result + case, dict.fromkeys(effects, 1), scale)

    def matrix(self) -> sp.csr_matrix:
        rows, columns, chances = map(np.array, (self._rows, self._columns, self._chances))
        kept = np.flatnonzero((columns != 0) & (chances > 0))
        kept = kept[np.argsort(rows[kept], kind="stable")]
        starts = np.searchsorted(rows[kept], np.arange(self.unrevealed_row + 2))
        shape = self.unrevealed_row + 1, len(self._effects.errors.priors)
        return sp.csr_matrix((chances[kept].clip(max=0.5), columns[kept], starts), shape)

    def _note_rate(self, flag: Flag, chance: float) -> None:
        self.rates[flag.result] += (1 - self.rates[flag.result]) * chance

    def _add_interval(self, result: int, interval: _Interval, lost: float, leaked: float) -> None:
        """`lost` and `leaked` are the probabilities before it."""
        inherited = interval.shares_after(lost, leaked)
        own = self._effects.of_results[result]
        held = {effect: chance for effect, chance in interval.held.items() if effect != own}
        inherited.pop(own, None)
        if interval.lost:
            self._add(CASES * result + NEWLY_LOST, held, 1 / interval.lost)
        self._add(CASES * result + STILL_LOST, inherited, 1)
        self._add(CASES * result + UNKNOWN, held, 1)
        self._add(CASES * result + UNKNOWN, inherited, lost)

    def _add(self, row: int, shares: dict[int, float], scale: float) -> None:
        if scale:
            self._rows.extend([row] * len(shares))
            self._columns.extend(shares)
            self._chances.extend([share * scale / 2 for share in shares.values()])


def analyse_flags(lifetimes: Iterable[Lifetime], effects: Effects) -> FlagAnalysis:
    """Its errors are the numbers of the effects."""
    builder = _TableBuilder(effects)
    for lifetime in lifetimes:
        builder.add_lifetime(lifetime)
    builder.add_results()
    matrix = builder.matrix()
    table = FlagTable(matrix[:-1], builder.previous, builder.rates)
    return FlagAnalysis(table, matrix[-1:], builder.has_ambiguous_flags)
