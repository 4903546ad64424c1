"""What one thread keeps between its calls, so that a small call has little to set up."""

from typing import NamedTuple

from sinter_pcwd.ensemble.first_pass.batch import Batch
from sinter_pcwd.ensemble.problem import Problem
from sinter_pcwd.ensemble.rounds.jobs import RoundModel
from sinter_pcwd.ensemble.workspace import LaneWorkspace, in_both_widths, new_lane_workspace
from sinter_pcwd.kernels.osd import larger_cluster


class RoundScratch(NamedTuple):
    model: RoundModel
    workspaces: tuple[LaneWorkspace, LaneWorkspace]


class Scratch:
    def __init__(self, problems: list[Problem]) -> None:
        """The first problem is the whole model, and the others are its regions."""
        self._graph = problems[0].graph
        self._use(new_lane_workspace(problems))

    def grow_if_overflowed(self) -> bool:
        """Whether a cluster of OSD has outgrown it. The last result is then void, and the work
        must be done again."""
        work = self.work.bp
        if overflowed := bool(work.cluster.overflow[0]):
            larger = work._replace(cluster=larger_cluster(self._graph, work.cluster))
            self._use(self.work._replace(bp=larger))
        return overflowed

    def _use(self, work: LaneWorkspace) -> None:
        self.work, self.workspaces = work, in_both_widths(work)
        self.of_rounds: dict[int, RoundScratch] = {}  # By the id of a region's problem.
        self.single_batch: Batch | None = None  # For one shot under the model's priors.
