"""From syndromes to the likeliest classes: by a table in a small model, and else by the sweep."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.decoding.indices import Reduced
from sinter_pcwd.decoding.pipeline import BasePipeline, Decoded, Pipeline, Wanted
from sinter_pcwd.decoding.questions import questions_of
from sinter_pcwd.decoding.solver import Abilities
from sinter_pcwd.ensemble.solver import ensemble_pipeline
from sinter_pcwd.gap.exact import ExactGaps
from sinter_pcwd.kernels import bits
from sinter_pcwd.likelihood.posterior import with_dropped_share
from sinter_pcwd.likelihood.sweeper import Sweeper
from sinter_pcwd.likelihood.trellis import trellis_of
from sinter_pcwd.locks import Lock
from sinter_pcwd.model.structure import Structure
from sinter_pcwd.priors.changes import NO_CHANGES
from sinter_pcwd.priors.conditioning import Conditions
from sinter_pcwd.settings import EnsembleSettings, MaximumLikelihoodSettings
from sinter_pcwd.validation import warn

# Beyond so many times the bits that the states can hold, the sweep adds little to the engine.
TOO_WIDE = 4


class _Abilities(Abilities):
    gives_gaps = True
    releases_gil = True


class LikelihoodPipeline(BasePipeline):
    def __init__(self, structure: Structure, settings: MaximumLikelihoodSettings) -> None:
        super().__init__(structure)
        self.solver, self._lock = _Abilities(), Lock()
        self._trellis, self.width = trellis_of(structure)
        self._states, self._fits = (
            min(settings.states, 2**self.width),
            2**self.width <= settings.states,
        )
        self._table = ExactGaps(structure.reduction)
        has_table = self._table.covers_model and not self._may_differ(None)
        self.solver.is_exact = self._fits or (has_table and self._table.covers_syndromes)
        if not self.solver.is_exact and settings.states**TOO_WIDE < 2**self.width:
            warn(
                f"this model can have 2^{self.width} states, and pcwd-ml keeps "
                f"{settings.states:,}, so it is far from maximum likelihood here; pcwd-correlated "
                "fails about as often, and is much faster"
            )

    def decode(
        self, syndromes: np.ndarray, conditions: Conditions | None, wanted: Wanted
    ) -> Decoded:
        changes, count = conditions.changes if conditions else NO_CHANGES, len(syndromes)
        is_tabled = np.full(count, self._table.covers_syndromes)
        is_tabled[changes.shots] = False
        needs_errors = wanted.errors or wanted.weights
        is_exact = self._fits or (self.solver.is_exact and is_tabled.all())
        engine = None
        if needs_errors or not is_exact:
            engine = self._engine.decode(syndromes, conditions, Wanted(True, self._about_all))
        errors, anchors = self.structure.reduction.errors, engine.corrections if engine else None
        sweeper = Sweeper(self._trellis, errors, self._states, syndromes, changes, anchors)
        if count == 0 and (self._may_differ(conditions) or not self._table.covers_syndromes):
            sweeper.load_kernels()

        flips, gaps, dropped = self._answers(syndromes, is_tabled, sweeper, engine, wanted)
        with self._lock:
            pruned = int(np.count_nonzero(dropped))
            self.solver.diagnostics.update(exact=count - pruned, pruned=pruned)
        if engine and wanted.questions is not None and not is_exact:
            if wanted.questions is not self._about_all or wanted.postselected is not None:
                engine = self._engine.decode(syndromes, conditions, wanted._replace(errors=True))
            gaps = with_dropped_share(gaps, dropped[:, None], _gaps_for(flips, engine, wanted))
        if engine is None or engine.corrections is None or not needs_errors:
            return Decoded(None, flips, gaps)
        corrections = engine.corrections.copy()
        for shot in np.flatnonzero((flips != engine.flips).any(axis=1)).tolist():
            corrections[shot] = sweeper.correction(shot, flips[shot])
        return Decoded(Reduced(corrections), flips, gaps)

    def _answers(
        self,
        syndromes: np.ndarray,
        is_tabled: np.ndarray,
        sweeper: Sweeper,
        engine: Decoded | None,
        wanted: Wanted,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The flips, their gaps among the classes that were kept, and the shares that were not."""
        count, size = len(syndromes), self.structure.model.num_observables
        asked = (
            sp.csr_matrix((0, size), dtype=bool) if wanted.questions is None else wanted.questions
        )
        flips, dropped = bits.empty_sets(count, size), np.zeros(count)
        gaps = np.empty((count, asked.shape[0]))
        if self._table.covers_syndromes:
            own = syndromes[is_tabled]
            flips[is_tabled] = answers = self._table.likeliest_flips(own, size)
            gaps[is_tabled] = self._table.gaps(own, answers, NO_CHANGES, asked, wanted.postselected)
        questions = bits.pack(asked.toarray())
        selected = np.zeros(size, bool) if wanted.postselected is None else wanted.postselected
        postselected = bits.pack(selected[None])[0]
        for shot in np.flatnonzero(~is_tabled).tolist():
            classes = sweeper.classes(shot)
            flips[shot], dropped[shot] = classes.flips[classes.shares.argmax()], classes.dropped
            if engine and classes.dropped:
                flips[shot] = classes.likeliest(engine.flips[shot], engine.gaps[shot, 0])
            if len(questions):
                gaps[shot] = classes.gaps(flips[shot], questions, postselected)
        return flips, gaps, dropped

    @cached_property
    def _engine(self) -> Pipeline:
        return ensemble_pipeline(self.structure, EnsembleSettings())

    @property
    def _about_all(self) -> sp.csr_matrix:
        return questions_of(None, self.structure.model.num_observables)


def _gaps_for(flips: np.ndarray, engine: Decoded, wanted: Wanted) -> np.ndarray:
    """The engine's log odds for other answers than its own: at best the opposite of its own."""
    assert wanted.questions is not None
    differences = bits.unpack(flips ^ engine.flips, wanted.questions.shape[1]).astype(bool)
    return np.where(differences @ wanted.questions.T, -engine.gaps, engine.gaps)
