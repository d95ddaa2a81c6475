"""A problem as its arguments state it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Array, doubles, is_sparse, number, real, rows, stored

ARGUMENTS = {
    "checkpoint in": "checkpoint",
    "no device": "devices",
    "differs from rank": "communicator",
    "start": "start",
    "epsilon": "epsilon",
    r"source weights total .* target weights": "a and b",
    "rho": "rho",
    r"source weight|row \d+ has weight": "a",
    r"target weight|column \d+ has weight": "b",
    "cost matrix (has|is)": "cost_matrix",
    "kernel (has|is)": "kernel",
    "dimension": "x and y",
    "source": "x",
    "target": "y",
}


class ProblemOptions(TypedDict, total=False):
    cost: str
    cost_matrix: Any
    kernel: Any
    grid: bool
    spacing: ArrayLike | None
    epsilon: float | None
    rho: float | tuple[float, float] | None
    normalize: bool
    start: tuple[ArrayLike, ArrayLike] | None


def unit_grid(shape: Sequence[int], spacing: Any, cost: str) -> _native.Geometry:
    """Without a spacing, each axis spans 0 to 1."""
    steps = [1 / max(cells - 1, 1) for cells in shape]
    if spacing is not None:
        given = doubles("spacing", spacing, (0, 1))
        steps = [float(given)] * len(shape) if given.ndim == 0 else given.tolist()
    return _native.Geometry.grid(shape, steps, cost)


def _fingerprint(matrix: Any) -> bytes:
    """Tells whether a matrix has been changed in place, at less than the price of a copy."""
    values = matrix.tocoo().data if is_sparse(matrix) else matrix
    with np.errstate(all="ignore"):
        return b"".join(values.sum(axis).tobytes() for axis in range(values.ndim))


@dataclass(frozen=True)
class Problem:
    """It owns copies of its points and weights. A matrix is only referred to, for pickling."""

    x: Array | None
    y: Array | None
    a: Array | None
    b: Array | None
    cost: str
    matrix: Any
    is_kernel: bool
    grid: tuple[int, ...] | None
    spacing: Any
    epsilon: float | None
    rho: tuple[float, float]
    normalize: bool
    start: tuple[Array, Array] | None
    fingerprint: bytes = field(default=b"", repr=False)

    @classmethod
    def of(
        cls, x: Any, y: Any, a: Any, b: Any, options: ProblemOptions, known: dict[int, Any]
    ) -> "Problem":
        """`known` keeps what the problems of a batch have made of one matrix."""
        given = [name for name in ("cost_matrix", "kernel") if options.get(name) is not None]
        is_grid, cost = options.get("grid", False), options.get("cost", "sqeuclidean")
        if len(given) + (x is not None or y is not None) != 1 or (
            not given and (x is None or y is None)
        ):
            raise ValueError("give either x and y, or cost_matrix, or kernel")
        if given and (is_grid or cost != "sqeuclidean"):
            raise ValueError(f"{given[0]}: it goes with neither grid nor cost")
        if options.get("spacing") is not None and not is_grid:
            raise ValueError("spacing: only a grid has one")
        matrix, grid, fingerprint = options.get(given[0]) if given else None, None, b""
        if matrix is not None:
            if id(matrix) not in known:
                array = matrix if is_sparse(matrix) else real(given[0], matrix, (2,))
                known[id(matrix)] = (array, _fingerprint(array), matrix)
            matrix, fingerprint, _ = known[id(matrix)]
        elif is_grid:
            if a is not None or b is not None:
                raise ValueError("a and b: on a grid, x and y are the weights")
            a, b = doubles("x", x, (1, 2, 3)), doubles("y", y, (1, 2, 3))
            if a.shape != b.shape:
                raise ValueError(f"x and y: their shapes {a.shape} and {b.shape} differ")
            x, y, grid, a, b = None, None, a.shape, a.ravel(), b.ravel()
        else:
            x, y = rows("x", x).copy(), rows("y", y).copy()
        a, b = (
            w if w is None else doubles(name, w, (1,)).copy() for name, w in (("a", a), ("b", b))
        )
        epsilon, rho, start = options.get("epsilon"), options.get("rho"), options.get("start")
        penalties = doubles("rho", np.inf if rho is None else rho, (0, 1))
        if penalties.size > 2 or penalties.size == 0:
            raise ValueError("rho: expected a number, or one for each side")
        if start is not None and len(start) != 2:
            raise ValueError("start: expected the two potentials f and g")
        f, g = (
            doubles("start", side, (1, 2, 3)).ravel()
            for side in (((), ()) if start is None else start)
        )
        return cls(
            x,
            y,
            a,
            b,
            cost,
            matrix,
            given == ["kernel"],
            grid,
            options.get("spacing"),
            None if epsilon is None else number("epsilon", epsilon),
            (float(penalties.flat[0]), float(penalties.flat[-1])),
            bool(options.get("normalize", False)),
            None if start is None else (f, g),
            fingerprint,
        )

    def geometry(self) -> _native.Geometry:
        if self.grid is not None:
            return unit_grid(self.grid, self.spacing, self.cost)
        if self.x is not None and self.y is not None:
            return _native.Geometry.points(self.x, self.y, self.cost)
        return stored("kernel" if self.is_kernel else "cost_matrix", self.matrix, self.is_kernel)

    def share(self) -> _native.Geometry:
        """The geometry of one rank's rows, of which there may be none."""
        if self.x is not None and self.y is not None and len(self.x) == 0:
            return (
                replace(self, x=self.y[:1] if len(self.y) else np.ones((1, 1)))
                .geometry()
                .without_rows()
            )
        if self.matrix is not None and self.matrix.shape[0] == 0:
            stand_in = np.ones((1, self.matrix.shape[1]))
            return replace(self, matrix=stand_in).geometry().without_rows()
        return self.geometry()

    def native(self, geometry: _native.Geometry | None = None) -> _native.Problem:
        weights = (self.a, self.b)
        return _native.Problem(
            geometry or self.geometry(), weights, self.epsilon, self.rho, self.normalize, self.start
        )

    def solved(self, epsilon: float, f: Array, g: Array) -> "Problem":
        """The same problem, to start from its solution."""
        if self.fingerprint and _fingerprint(self.matrix) != self.fingerprint:
            raise ValueError(
                "the matrix has been changed since it was solved, so this result cannot be pickled"
            )
        return replace(self, epsilon=epsilon, start=(f.ravel(), g.ravel()), fingerprint=b"")
