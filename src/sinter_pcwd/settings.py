"""The decoders' names, and the settings behind them."""

from dataclasses import dataclass
from typing import Any

from sinter_pcwd.validation import require_integer, require_number


@dataclass(frozen=True, kw_only=True)
class TwoStageSettings:
    """Settings of the paper's decoder. The defaults are those of "pcwd".

    Attributes:
        max_iterations: The most iterations of the sum-product algorithm, in each stage. Unless
            `literal`, most shots get only 8.
        literal: Whether to follow the paper to the letter: accept any matching answer of stage one,
            pool only lifted paths, and impose the triangle constraint.

    Examples:
        >>> decoder = SinterDecoder(TwoStageSettings(literal=True))
    """

    max_iterations: int = 100
    literal: bool = False

    def __post_init__(self) -> None:
        require_integer("max_iterations", self.max_iterations, 1, 1_000_000)
        if not isinstance(self.literal, bool):
            raise ValueError(f"literal is {self.literal!r}; give True or False")


@dataclass(frozen=True, init=False)
class EnsembleSettings:
    """Settings of the ensemble decoder. The defaults are those of "pcwd-correlated".

    After one run of belief propagation (BP), a doubtful shot gets *rounds* of further runs.

    Attributes:
        members: The number of BP runs in a shot's first round: 1, 2, 4, 8, 16 or 32.
        iterations: The iterations of each of those runs. Circuit-level models use about half.
        extra_parts: How hard ordered-statistics decoding looks for a lighter correction. It gathers
            likely errors until they explain the detection events, and then tries this many more.
        max_rounds: How many rounds a shot may get after its first round. So with 0, it gets at
            most that one. Each doubles the BP runs spent, up to 32 per round.
        log_effort: How much time to spend on doubtful shots, from 0 to 8. A shot gets another round
            if that is likely enough to prevent a failure. The chance that is needed is
            proportional to exp(-6 * log_effort), so more effort gives more rounds.
        glance_margin: Another name for `log_effort`. If it is given, it takes that one's place.

    Examples:
        >>> decoder = SinterDecoder(EnsembleSettings(log_effort=1.1))
    """

    members: int = 4
    iterations: int = 12
    extra_parts: int = 20
    max_rounds: int = 24
    log_effort: float = 0.75

    def __init__(
        self,
        *,
        members: int = members,
        iterations: int = iterations,
        extra_parts: int = extra_parts,
        max_rounds: int = max_rounds,
        log_effort: float = log_effort,
        glance_margin: float | None = None,
    ) -> None:
        # `dataclasses.replace(settings, glance_margin=1)` passes both, so the alias must win.
        name = "log_effort" if glance_margin is None else "glance_margin"
        effort = log_effort if glance_margin is None else glance_margin
        require_number(name, effort, 0, 8)
        vars(self).update(members=members, iterations=iterations, extra_parts=extra_parts)
        vars(self).update(max_rounds=max_rounds, log_effort=effort)
        self.__post_init__()

    @property
    def glance_margin(self) -> float:
        """Another name for `log_effort`."""
        return self.log_effort

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles up to version 4 have `glance_margin`."""
        vars(self).update({key.replace("glance_margin", "log_effort"): state[key] for key in state})

    def __post_init__(self) -> None:
        require_integer("members", self.members, 1, 32)
        if 32 % self.members:
            raise ValueError(f"members is {self.members}; give 1, 2, 4, 8, 16 or 32")
        require_integer("iterations", self.iterations, 1, 100)
        require_integer("extra_parts", self.extra_parts, 0, 10_000)
        require_integer("max_rounds", self.max_rounds, 0, 1000)


@dataclass(frozen=True, kw_only=True)
class StreamSettings:
    """Settings of decoding in windows. The defaults are those of "pcwd-stream".

    Attributes:
        commit: How many rounds are committed at a time; by default three times a typical buffer.
        buffer: How many further rounds must have come by then. By default each window takes as
            many as its errors need, which is about the distance.
        decoder: The decoder of each window: "pcwd-correlated", "pcwd-fast" or `EnsembleSettings`.

    Examples:
        >>> decoder = SinterDecoder(StreamSettings(commit=5, buffer=5, decoder="pcwd-fast"))
    """

    commit: int | None = None
    buffer: int | None = None
    decoder: str | EnsembleSettings = "pcwd-correlated"

    def __post_init__(self) -> None:
        for name, least in (("commit", 1), ("buffer", 0)):
            if (rounds := getattr(self, name)) is not None:
                require_integer(name, rounds, least)
                object.__setattr__(self, name, int(rounds))
        object.__setattr__(self, "decoder", self.ensemble)

    @property
    def ensemble(self) -> EnsembleSettings:
        choice = PRESETS.get(self.decoder) if isinstance(self.decoder, str) else self.decoder
        if not isinstance(choice, EnsembleSettings):
            raise ValueError(
                f"decoder is {self.decoder!r}; a stream takes pcwd-correlated, pcwd-fast or "
                "EnsembleSettings"
            )
        return choice


@dataclass(frozen=True, kw_only=True)
class MaximumLikelihoodSettings:
    """Settings of maximum-likelihood decoding. The default is that of "pcwd-ml".

    Attributes:
        states: The most states that the sum keeps. Time and memory grow in proportion.

    Examples:
        >>> decoder = SinterDecoder(MaximumLikelihoodSettings(states=65_536))
    """

    states: int = 4096

    def __post_init__(self) -> None:
        require_integer("states", self.states, 1, 2**24)
        object.__setattr__(self, "states", int(self.states))


Settings = TwoStageSettings | EnsembleSettings | StreamSettings | MaximumLikelihoodSettings
DecoderChoice = str | Settings

STREAM = "pcwd-stream"
BASELINES = ("projection", "restriction")
PRESETS: dict[str, DecoderChoice] = {
    "pcwd": TwoStageSettings(),
    "pcwd-correlated": EnsembleSettings(),
    "pcwd-fast": EnsembleSettings(iterations=10, extra_parts=10, max_rounds=20, log_effort=0.22),
    **{name: name for name in BASELINES},
}
PRESETS[STREAM] = StreamSettings()
PRESETS["pcwd-ml"] = MaximumLikelihoodSettings()
GAP_SAMPLERS = {f"{name}-gap": name for name in ("pcwd-correlated", "pcwd-fast", "pcwd-ml")}
# The same samplers, under the names that users with loss look for.
LOSS_SAMPLERS = {f"{name}-loss": name for name in GAP_SAMPLERS.values()}

# The default effort of a rare-failure estimate.
REPLICAS, POPULATION, MAX_SHOTS = 6, 128, 5_000_000
MAX_REPLICAS, MAX_POPULATION = 10_000, 100_000

# How an error budget can group the noise, and the failing shots that it reads by default.
GROUPINGS = "kind", "tag", "qubit", "pair", "tick"
BUDGET_FAILURES = 1500


def resolve(decoder: DecoderChoice) -> DecoderChoice:
    """The settings that a name stands for. The baselines stay names."""
    if isinstance(decoder, Settings):
        return decoder
    if not isinstance(decoder, str) or decoder not in PRESETS:
        raise ValueError(
            f"decoder is {decoder!r}; choose from {', '.join(PRESETS)}, or give TwoStageSettings, "
            "EnsembleSettings, StreamSettings or MaximumLikelihoodSettings"
        )
    return PRESETS[decoder]
