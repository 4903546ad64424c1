"""Sends each shot to a pipeline whose model holds the errors that its priors allow."""

from collections import Counter
from collections.abc import Callable
from functools import cached_property

import numpy as np

from sinter_pcwd.decoding.pipeline import Answerer, Answers, Chunk, Wanted
from sinter_pcwd.model.structure import Structure
from sinter_pcwd.model.variants import opened
from sinter_pcwd.priors.merging import LEAST_PRIOR


class Router:
    def __init__(self, structure: Structure, build: Callable[[Structure], Answerer]) -> None:
        self.structure, self._build = structure, build
        self._certain = structure.reduction.given.priors % 1 == 0

    @cached_property
    def pipeline(self) -> Answerer:
        return self._build(self.structure)

    @property
    def diagnostics(self) -> Counter[str]:
        pipelines = map(self.__dict__.get, ("pipeline", "open_pipeline"))
        return sum((pipeline.solver.diagnostics for pipeline in pipelines if pipeline), Counter())

    @cached_property
    def open_pipeline(self) -> Answerer:
        """For shots that give a chance to an error which the model rules out, or is sure of."""
        return self._build(opened(self.structure, LEAST_PRIOR))

    def answer(self, chunk: Chunk, wanted: Wanted) -> Answers:
        if len(chunk.changes.shots) == 0 or not self._certain.any():
            return self.pipeline.answer(chunk, wanted)
        is_open = np.zeros(len(chunk.numbers), bool)
        is_open[chunk.changes.shots[self._certain[chunk.changes.errors]]] = True
        if not is_open.any():
            return self.pipeline.answer(chunk, wanted)
        usual = self.pipeline.answer(chunk.of_shots(~is_open), wanted)
        unusual = self.open_pipeline.answer(chunk.of_shots(is_open), wanted)
        back = np.argsort(np.argsort(is_open, kind="stable"))
        return Answers(*(np.concatenate(both)[back] for both in zip(usual, unusual, strict=True)))
