"""Whether any set of errors explains a shot."""

import numpy as np

from sinter_pcwd.kernels import bits
from sinter_pcwd.kernels.graph import adjacency, images
from sinter_pcwd.model.constraints import syndrome_constraints
from sinter_pcwd.model.structure import Structure


class UnexplainableShot(ValueError):
    """Carries the shot's number, so that a caller that streams can count from its own start."""

    def __init__(self, shot: int, detectors: list[int]) -> None:
        super().__init__(shot, detectors)

    def __str__(self) -> str:
        names = " ".join(f"D{detector}" for detector in self.args[1][:6])
        return (
            f"no set of errors explains shot {self.args[0]}: it fires an odd number of the "
            f"detectors {names}{' ...' * (len(self.args[1]) > 6)}, which no error does; check that "
            "the shots and the model come from the same circuit"
        )


class ParityRules:
    """A *rule* is a set of detectors of which every uncertain error flips an even number."""

    def __init__(self, structure: Structure, known: int | None = None) -> None:
        """Among the first `known` detectors, or all."""
        checks, reduction = structure.components.detectors, structure.reduction
        presumed = structure.model.presumed_detectors
        if not reduction.is_plain:
            priors, detectors, _ = reduction.given
            checks = detectors[(priors > 0) & (priors < 1)]
            presumed = detectors.T @ (priors > 0.5).astype(int) % 2
        # (detectors, rules)
        self.matrix = syndrome_constraints(checks if known is None else checks[:, :known])
        self.matrix.resize(len(presumed), self.matrix.shape[1])
        self.count: int = self.matrix.shape[1]
        self._presumed, self._rules_of = bits.pack(presumed[None]), adjacency(self.matrix)

    def broken(self, syndromes: np.ndarray) -> np.ndarray:
        """Sets of rules. A shot has an explanation if its set is empty."""
        return images(self._rules_of, syndromes ^ self._presumed, self.count)

    def require_explainable(self, syndromes: np.ndarray, numbers: np.ndarray) -> None:
        """`numbers` are those by which an error names the shots."""
        if self.count and (broken := self.broken(syndromes)).any():
            shot = np.flatnonzero(broken.any(axis=1))[0]
            rule = bits.unpack(broken[shot, None], self.count).argmax()
            raise UnexplainableShot(int(numbers[shot]), self.matrix[:, rule].nonzero()[0].tolist())
