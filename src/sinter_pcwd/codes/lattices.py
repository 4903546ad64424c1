"""Colour codes in the paper's picture: checks on vertices, qubits on triangular faces."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy.sparse as sp

from sinter_pcwd.validation import require_integer

RED, GREEN, BLUE = range(3)
MAX_SIZE = 1001

Point = tuple[int, int]
Triangle = tuple[Point, Point, Point]


@dataclass(frozen=True, eq=False)
class ColourCode:
    """A self-dual CSS colour code. Build one with `toric_code` or `triangular_code`.

    As in the paper, checks are the vertices of the lattice, and qubits are its triangular faces.

    Attributes:
        name: "toric", "triangular-666" or "triangular-488".
        distance: The code distance.
        faces: int, (qubits, 3). The check at each corner of a qubit's face; -1 on a boundary.
        corners: float, (qubits, 3, 2). Where those corners are drawn.
        colours: int, (checks,). 0 is red, 1 green, 2 blue.
        positions: float, (checks, 2).
        logicals: uint8, (logical qubits, qubits). Supports of the X and of the Z logicals.

    Examples:
        >>> code = triangular_code(3)
        >>> code.num_qubits, code.check_matrix.shape
        (7, (3, 7))
    """

    name: str
    distance: int
    faces: np.ndarray
    corners: np.ndarray
    colours: np.ndarray
    positions: np.ndarray
    logicals: np.ndarray

    @property
    def num_qubits(self) -> int:
        return len(self.faces)

    @property
    def check_matrix(self) -> sp.csr_matrix:
        """The paper's H: uint8, (checks, qubits), the same for both bases."""
        qubits, corners = np.nonzero(self.faces >= 0)
        entries = np.ones(len(qubits), np.uint8), (self.faces[qubits, corners], qubits)
        return sp.csr_matrix(entries, shape=(len(self.colours), self.num_qubits))


def toric_code(L: int) -> ColourCode:
    """The paper's [[18 L^2, 4, 4 L]] hexagonal colour code on a torus.

    Examples:
        >>> code = toric_code(2)
        >>> code.num_qubits, len(code.logicals), code.distance
        (72, 4, 8)
    """
    require_integer("L", L, 1, MAX_SIZE // 4)
    side = 3 * L
    points = [(x, y) for y in range(side) for x in range(side)]
    corners = np.array([face for point in points for face in _square_halves(point)])
    faces = corners[..., 0] % side + side * (corners[..., 1] % side)
    colours = np.array([_hexagonal_colour(point) for point in points])
    # The faces of one strip round the torus join into strings of each colour: a string
    # takes the two faces on every edge that crosses the strip and lacks that colour.
    logicals = []
    for axis, colour in product((0, 1), (RED, GREEN)):
        level = corners[..., axis]
        alone_on_its_side = np.where(level.sum(axis=1) == 1, level.argmax(1), level.argmin(1))
        apex_colours = colours[faces[np.arange(len(faces)), alone_on_its_side]]
        logicals.append((level.max(axis=1) == 1) & (apex_colours != colour))
    return ColourCode(
        name="toric",
        distance=4 * L,
        faces=faces,
        corners=corners.astype(float),
        colours=colours,
        positions=np.array(points, float),
        logicals=np.array(logicals, np.uint8),
    )


def triangular_code(distance: int, *, tiling: str = "6.6.6") -> ColourCode:
    """The planar colour code of an odd distance, on the "6.6.6" or "4.8.8" tiling.

    Examples:
        >>> triangular_code(5).num_qubits, triangular_code(5, tiling="4.8.8").num_qubits
        (19, 17)
    """
    require_integer("distance", distance, 3, MAX_SIZE)
    if distance % 2 == 0:
        raise ValueError(f"distance is {distance}; a triangular code needs an odd distance")
    if tiling == "6.6.6":
        return _planar_code("triangular-666", distance, *_hexagonal_patch(distance))
    if tiling == "4.8.8":
        return _planar_code("triangular-488", distance, *_square_octagon_patch(distance))
    raise ValueError(f"tiling is {tiling!r}; choose '6.6.6' or '4.8.8'")


def _square_halves(point: Point) -> list[Triangle]:
    x, y = point
    return [((x, y), (x + 1, y), (x + 1, y + 1)), ((x, y), (x, y + 1), (x + 1, y + 1))]


def _hexagonal_colour(point: Point) -> int:
    return (RED, BLUE, GREEN)[sum(point) % 3]


def _hexagonal_patch(distance: int) -> tuple[dict[Point, int], list[Triangle]]:
    grid = [(x, y) for y in range(-1, distance + 1) for x in range(-1, distance + 1)]
    checks = {
        (x, y): _hexagonal_colour((x, y))
        for x, y in grid
        if 2 * x - y >= 0 and 2 * y - x >= 1 and 2 * (x + y) <= 3 * distance - 1
    }
    return checks, [face for point in grid for face in _square_halves(point)]


def _square_octagon_patch(distance: int) -> tuple[dict[Point, int], list[Triangle]]:
    """Red squares sit at odd points, and green and blue octagons alternate at even ones."""
    around = [(-1, -1), (1, -1), (1, 1), (-1, 1)]
    tiling = [
        ((x, y), (x + a, y + b), (x + c, y + d))
        for y, x in product(range(-1, distance + 3, 2), repeat=2)
        for (a, b), (c, d) in zip(around, around[1:] + around[:1], strict=True)
    ]
    checks = {}
    for x, y in sorted({point for face in tiling for point in face}):
        colour = RED if x % 2 else (GREEN, BLUE)[(x + y) // 2 % 2]
        # Each of the three sides keeps the checks of one colour a step further away.
        clearances = {RED: distance + 1 - x - y, GREEN: x, BLUE: y}
        if all(gap >= 2 * (side == colour) for side, gap in clearances.items()):
            checks[x, y] = colour
    degrees = Counter(point for face in _inner_faces(checks, tiling) for point in face)
    return {point: colour for point, colour in checks.items() if degrees[point] > 2}, tiling


def _inner_faces(checks: dict[Point, int], tiling: Sequence[Triangle]) -> list[Triangle]:
    return [face for face in tiling if sum(point in checks for point in face) >= 2]


def _planar_code(
    name: str, distance: int, checks: dict[Point, int], tiling: Sequence[Triangle]
) -> ColourCode:
    """Keeps the faces with two or three checks, and closes each corner with one more."""
    triangles = _inner_faces(checks, tiling)
    degrees = Counter(point for face in triangles for point in face)
    for corner in (point for point in checks if degrees[point] % 2):
        spare = [face for face in tiling if [p for p in face if p in checks] == [corner]]
        triangles.append(max(spare, key=lambda face: sum(degrees[p] > 0 for p in face)))
    index = {point: i for i, point in enumerate(checks)}
    faces = np.array([[index.get(point, -1) for point in face] for face in triangles])
    colours = np.array(list(checks.values()))
    red_boundary = ~((faces >= 0) & (colours[faces] == RED)).any(axis=1)
    return ColourCode(
        name=name,
        distance=distance,
        faces=faces,
        corners=np.array(triangles, float),
        colours=colours,
        positions=np.array(list(checks), float),
        logicals=red_boundary[None].astype(np.uint8),
    )
