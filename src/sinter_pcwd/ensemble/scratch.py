"""What one thread keeps between its calls, so that a small call has little to set up."""

from typing import NamedTuple

from sinter_pcwd.ensemble.search.batch import Batch
from sinter_pcwd.ensemble.search.members import Wave, in_both_widths, new_wave
from sinter_pcwd.ensemble.search.problem import Problem
from sinter_pcwd.ensemble.search.rounds import Arena
from sinter_pcwd.kernels.complete import larger_cluster
from sinter_pcwd.kernels.pinned import Pinned


class Venue(NamedTuple):
    arena: Pinned[Arena]
    waves: tuple[Pinned[Wave], Pinned[Wave]]


class Scratch:
    def __init__(self, problems: list[Problem]) -> None:
        """The first problem is the whole model, and the others are its regions."""
        self._graph = problems[0].graph
        self._use(new_wave(problems))

    def grow_if_overflowed(self) -> bool:
        """Whether a cluster of OSD has outgrown it. The last result is then void, and the work
        must be done again."""
        work = self.wave.bp
        if overflowed := bool(work.cluster.overflow[0]):
            larger = work._replace(cluster=larger_cluster(self._graph, work.cluster))
            self._use(self.wave._replace(bp=larger))
        return overflowed

    def _use(self, wave: Wave) -> None:
        self.wave, self.waves = wave, in_both_widths(wave)
        self.venues: dict[int, Venue] = {}  # By the id of a region's problem.
        self.solo: Pinned[Batch] | None = None  # For one shot under the model's priors.
