from .analysis.fixed_weight import estimate_from_weights as estimate_from_weights
from .analysis.threshold import fit_threshold as fit_threshold
from .cluster.collect import collect_on_cluster as collect_on_cluster
from .codes.circuits import memory_circuit as memory_circuit
from .codes.lattices import ColourCode as ColourCode
from .codes.lattices import toric_code as toric_code
from .codes.lattices import triangular_code as triangular_code
from .codes.layout import transversal_layout as transversal_layout
from .codes.loss import add_loss as add_loss
from .codes.superdense import superdense_circuit as superdense_circuit
from .codes.transversal import transversal_circuit as transversal_circuit
from .decoder import Decoder as Decoder
from .diagnosis.error_budget import error_budget as error_budget
from .drawing.explanation import explain as explain
from .learning.learn import learn_priors as learn_priors
from .plugin.adapter import SinterDecoder as SinterDecoder
from .plugin.adapter import sinter_decoders as sinter_decoders
from .plugin.gap_sampler import sinter_samplers as sinter_samplers
from .rare.estimator import estimate_failure_rate as estimate_failure_rate
from .readout.sampler import LossSampler as LossSampler
from .sampling.weight_sampler import PauliWeightSampler as PauliWeightSampler
from .settings import EnsembleSettings as EnsembleSettings
from .settings import MaximumLikelihoodSettings as MaximumLikelihoodSettings
from .settings import StreamSettings as StreamSettings
from .settings import TwoStageSettings as TwoStageSettings
from .stream import Stream as Stream

__version__: str
