"""What one thread keeps between its calls, so that a small call has little to set up."""

from typing import NamedTuple

from sinter_pcwd.ensemble.search.batch import Batch
from sinter_pcwd.ensemble.search.members import Wave, in_both_widths, new_wave
from sinter_pcwd.ensemble.search.problem import Problem
from sinter_pcwd.ensemble.search.rounds import Arena
from sinter_pcwd.kernels.complete import Cluster, larger_cluster
from sinter_pcwd.kernels.pinned import Pinned


class Venue(NamedTuple):
    arena: Pinned[Arena]
    waves: tuple[Pinned[Wave], Pinned[Wave]]


class Scratch:
    def __init__(self, problems: list[Problem], cluster: Cluster | None = None) -> None:
        """The first problem is the whole model, and the others are its regions."""
        self._problems, wave = problems, new_wave(problems)
        self.wave = wave._replace(cluster=cluster or wave.cluster)
        self.waves = in_both_widths(self.wave)
        self.venues: dict[int, Venue] = {}  # By the id of a region's problem.
        self.solo: Pinned[Batch] | None = None  # For one shot under the model's priors.

    @property
    def overflowed(self) -> bool:
        """Whether a cluster has outgrown it, so that the last result is void."""
        return bool(self.wave.cluster.overflow[0])

    def enlarged(self) -> "Scratch":
        return Scratch(self._problems, larger_cluster(self._problems[0].graph, self.wave.cluster))
