"""How often the shots of a circuit with loss fail, given their flags.

The engine spends effort in proportion to how rare failures are. Its model is that of a shot
without flags, which can fail a hundred times less often than real shots do, or never.
"""

from dataclasses import replace

import numpy as np
import stim
from scipy.special import expit

from sinter_pcwd.decoding.pipeline import Chunk, Wanted
from sinter_pcwd.decoding.questions import questions_of
from sinter_pcwd.decoding.router import Router
from sinter_pcwd.ensemble.solver import ensemble_pipeline
from sinter_pcwd.kernels import bits
from sinter_pcwd.readout.batches import Readout
from sinter_pcwd.readout.sampler import LossSampler
from sinter_pcwd.settings import EnsembleSettings

MOST_SHOTS, SAMPLED_DETECTORS = 1024, 2**19  # In all shots together.


def flagged_failure_rate(circuit: stim.Circuit, readout: Readout) -> float:
    """Per detector, from the gaps of a fixed sample. That misses the rarest doubts, and so errs
    toward more effort."""
    detectors, observables = circuit.num_detectors, circuit.num_observables
    if detectors == 0 or observables == 0:
        return 0
    count = int(np.clip(SAMPLED_DETECTORS // detectors, 1, MOST_SHOTS))
    events, _, lost = LossSampler(circuit, seed=0).sample_detectors(count)
    chunk = Chunk(bits.pack(events), np.arange(count), readout.flagged_priors.changes(lost, None))
    quickest = replace(readout.flagged_structure, failure_rate=1)
    router = Router(quickest, lambda own: ensemble_pipeline(own, EnsembleSettings(max_rounds=0)))
    gaps = router.answer(chunk, Wanted(False, questions_of(None, observables))).gaps
    return float(f"{expit(-gaps).mean() / detectors:.2g}")  # Rounded, to be the same on any CPU.
