"""The decoders' names, and the settings behind them."""

from dataclasses import dataclass

from sinter_pcwd.validation import require_integer, require_number


@dataclass(frozen=True, kw_only=True)
class TwoStageSettings:
    """Settings of the paper's decoder. The defaults are those of "pcwd".

    Attributes:
        max_iterations: Of the sum-product algorithm, in both stages.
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
        members: How many members screen a shot that is not settled at a glance.
        iterations: Of message passing, for each of them. Circuit-level models run half.
        extra_parts: How far completion searches on for a lighter correction.
        max_rounds: Of 32 more members each, where the first ones disagree. With 0, a large
            model with few doubts still gets one round on them, in place of the screen.
        glance_margin: The first glance at a shot doubts each part that it rejects by less
            than this, in units of a typical error's weight.
    """

    members: int = 16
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


DecoderChoice = str | TwoStageSettings | EnsembleSettings

BASELINES = ("projection", "restriction")
PRESETS: dict[str, DecoderChoice] = {
    "pcwd": TwoStageSettings(),
    "pcwd-correlated": EnsembleSettings(),
    "pcwd-fast": EnsembleSettings(
        members=4, iterations=10, extra_parts=8, max_rounds=0, glance_margin=0.25
    ),
    **{name: name for name in BASELINES},
}


def resolve(decoder: DecoderChoice) -> DecoderChoice:
    """The settings that a name stands for. The baselines have none, and stay names."""
    if isinstance(decoder, TwoStageSettings | EnsembleSettings):
        return decoder
    if not isinstance(decoder, str) or decoder not in PRESETS:
        raise ValueError(
            f"decoder is {decoder!r}; choose from {', '.join(PRESETS)}, "
            "or give TwoStageSettings or EnsembleSettings"
        )
    return PRESETS[decoder]
