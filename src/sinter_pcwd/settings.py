"""The decoders' names, and the settings behind them."""

from dataclasses import dataclass

from sinter_pcwd.validation import require_integer, require_number


@dataclass(frozen=True, kw_only=True)
class TwoStageSettings:
    """Settings of the paper's decoder. The defaults are those of "pcwd".

    Attributes:
        max_iterations: The most that the sum-product algorithm runs, in both stages. Unless
            `literal`, it stops after 8, or as many as the longest path has parts.
        literal: Follow the paper to the letter: accept any answer of stage one that matches,
            pool only lifted paths, and impose the triangle constraint.
    """

    max_iterations: int = 100
    literal: bool = False

    def __post_init__(self) -> None:
        require_integer("max_iterations", self.max_iterations, 1, 1_000_000)
        if not isinstance(self.literal, bool):
            raise ValueError(f"literal is {self.literal!r}; give True or False")


@dataclass(frozen=True, kw_only=True)
class EnsembleSettings:
    """Settings of the ensemble engine. The defaults are those of "pcwd-correlated".

    Attributes:
        members: How many members screen a shot, where that is worth their price.
        iterations: Of message passing, for each of them. Circuit-level models run half.
        extra_parts: How far completion searches on for a lighter correction.
        max_rounds: Of deliberation after the screen. Each doubles the members spent, up to 32
            a round. With 0 there is none.
        glance_margin: How much doubt is worth effort. Each 0.1 more takes on steps that are
            expected to remove 1.8 times fewer failures.
    """

    members: int = 4
    iterations: int = 12
    extra_parts: int = 20
    max_rounds: int = 24
    glance_margin: float = 0.75

    def __post_init__(self) -> None:
        require_integer("members", self.members, 1, 32)
        if 32 % self.members:
            raise ValueError(f"members is {self.members}; give 1, 2, 4, 8, 16 or 32")
        require_integer("iterations", self.iterations, 1, 100)
        require_integer("extra_parts", self.extra_parts, 0, 10_000)
        require_integer("max_rounds", self.max_rounds, 0, 1000)
        require_number("glance_margin", self.glance_margin, 0, 8)


@dataclass(frozen=True, kw_only=True)
class StreamSettings:
    """Settings of decoding in windows. The defaults are those of "pcwd-stream".

    Attributes:
        commit: How many rounds are committed at a time; by default three times the usual buffer.
        buffer: How many further rounds must have come by then. By default each window takes as
            many as its errors need, which is about the distance.
        decoder: Of each window: "pcwd-correlated", "pcwd-fast" or `EnsembleSettings`.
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
    """Settings of the sweep over all errors. The default is that of "pcwd-ml".

    Attributes:
        states: The most that are kept after each step. Time and memory grow in proportion.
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
    "pcwd-fast": EnsembleSettings(iterations=10, extra_parts=10, max_rounds=20, glance_margin=0.22),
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
