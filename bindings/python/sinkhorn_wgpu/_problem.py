"""A problem as its arguments state it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from . import _native
from ._arrays import Array, doubles, flag, is_sparse, number, real, rounding, rows, stored
from ._labels import Labels, in_cells, in_columns, in_order, labels
from ._settings import Options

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
# What a problem of a batch may have of its own, beside its points and weights.
OPTIONS = (
    "cost",
    "cost_matrix",
    "kernel",
    "grid",
    "spacing",
    "epsilon",
    "rho",
    "normalize",
    "start",
)
# Clouds with fewer numbers take less memory than the rest of their problem.
LEAST_SHARED = 512


def cost_name(cost: Any) -> str:
    if is_sparse(cost) or len(getattr(cost, "shape", ())) == 2 or isinstance(cost, list):
        raise ValueError("cost: it is the name of a cost; pass a matrix as cost_matrix")
    return str(cost)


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


def _copy(points: Array, known: dict[Any, Any]) -> Array:
    """One copy serves all the large clouds of a batch that are equal."""
    if points.size < LEAST_SHARED:
        return points.copy()
    key = (points.shape, points[0].tobytes(), points[-1].tobytes())
    if key not in known or not np.array_equal(known[key], points):
        known[key] = points.copy()
    return np.asarray(known[key])


def _native_cloud(points: Array, clouds: dict[int, _native.Cloud] | None) -> Array | _native.Cloud:
    if clouds is None or points.size < LEAST_SHARED:
        return points
    if id(points) not in clouds:
        clouds[id(points)] = _native.Cloud(points)
    return clouds[id(points)]


def penalties(rho: Any) -> tuple[float, float]:
    if rho is None:
        return np.inf, np.inf
    given = real("rho", rho, (0, 1))
    if given.size not in (1, 2) or given.dtype == bool:
        raise ValueError("rho: expected a number, or one for each side")
    return float(given.flat[0]), float(given.flat[-1])


def with_equal_totals(a: Any, b: Any, slack: list[float]) -> tuple[Any, Any]:
    """Scales the side with the coarser type, if the totals differ by no more than their `slack`."""
    source, target = (1.0 if side is None else float(side.sum()) for side in (a, b))
    if not (min(source, target) > 0 and 0 < abs(source / target - 1) <= sum(slack)):
        return a, b
    return (a * (target / source), b) if slack[0] > slack[1] else (a, b * (source / target))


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
    labels: tuple[Labels, Labels, Labels] = field(default=(None, None, None), repr=False)
    """Those of the source's points, of the target's, and of their coordinates."""
    mass: float | None = None

    @classmethod
    def of(
        cls,
        x: Any,
        y: Any,
        a: Any,
        b: Any,
        options: Options,
        known: dict[Any, Any],
        *,
        evens_totals: bool = True,
    ) -> "Problem":
        """`known` keeps what the problems of a batch have made of one matrix or cloud.

        `evens_totals` takes out a difference between the totals that their types explain.
        """
        given = [name for name in ("cost_matrix", "kernel") if options.get(name) is not None]
        is_grid = flag("grid", options.get("grid"), may_be_none=True)
        cost = cost_name(options.get("cost", "sqeuclidean"))
        if len(given) + (x is not None or y is not None) != 1 or (
            not given and (x is None or y is None)
        ):
            kernel = ", or kernel" if "kernel" in options else ""
            raise ValueError(f"give either x and y, or cost_matrix{kernel}")
        if given and (is_grid or cost != "sqeuclidean"):
            raise ValueError(f"{given[0]}: it goes with neither grid nor cost")
        if options.get("spacing") is not None and not is_grid:
            raise ValueError("spacing: only a grid has one")

        matrix = options[given[0]] if given else None
        grid = None
        fingerprint = b""
        if matrix is not None:
            names = (labels(matrix, 0), labels(matrix, 1), None)
            if id(matrix) not in known:
                array = matrix if is_sparse(matrix) else real(given[0], matrix, (2,))
                known[id(matrix)] = (array, _fingerprint(array), matrix)
            matrix, fingerprint, _ = known[id(matrix)]
        elif is_grid:
            if a is not None or b is not None:
                raise ValueError("a and b: on a grid, x and y are the weights")
            a, b = x, in_cells("y", y, x)
            grid, other = (real(name, side, (1, 2, 3)).shape for name, side in (("x", a), ("y", b)))
            if grid != other:
                raise ValueError(f"x and y: their shapes {grid} and {other} differ")
            cells = labels(x, 0) if len(grid) == 1 else None
            names = (cells, cells, None)
            x = y = None
        else:
            names = (labels(x, 0), labels(y, 0), labels(x, 1))
            x = _copy(rows("x", x), known)
            y = _copy(rows("y", in_columns("y", y, names[2])), known)

        def per_point(name: str, values: Any, side: int, axes: tuple[int, ...]) -> Array:
            return doubles(name, in_order(name, values, names[side]), axes).flatten()

        axes = (1, 2, 3) if is_grid else (1,)
        source = None if a is None else per_point("a", a, 0, axes)
        target = None if b is None else per_point("b", b, 1, axes)
        rho = penalties(options.get("rho"))
        normalize = flag("normalize", options.get("normalize"), may_be_none=True)
        if evens_totals and min(rho) == np.inf and not normalize:
            source, target = with_equal_totals(source, target, [rounding(a), rounding(b)])

        if (start := options.get("start")) is not None:
            if not hasattr(start, "__len__") or len(start) != 2:
                raise ValueError("start: expected the two potentials f and g")
            f, g = start
            start = (per_point("start", f, 0, (1, 2, 3)), per_point("start", g, 1, (1, 2, 3)))
        epsilon = options.get("epsilon")
        mass = options.get("mass")
        return cls(
            x=x,
            y=y,
            a=source,
            b=target,
            cost=cost,
            matrix=matrix,
            is_kernel=given == ["kernel"],
            grid=grid,
            spacing=options.get("spacing"),
            epsilon=None if epsilon is None else number("epsilon", epsilon),
            rho=rho,
            normalize=normalize,
            start=start,
            fingerprint=fingerprint,
            labels=names,
            mass=None if mass is None else number("mass", mass),
        )

    def geometry(self, clouds: dict[int, _native.Cloud] | None = None) -> _native.Geometry:
        """`clouds` keeps the library's copies of the points that a batch has had so far."""
        if self.grid is not None:
            return unit_grid(self.grid, self.spacing, self.cost)
        if self.x is not None and self.y is not None:
            x, y = (_native_cloud(points, clouds) for points in (self.x, self.y))
            return _native.Geometry.points(x, y, self.cost)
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
            geometry or self.geometry(),
            weights,
            self.epsilon,
            self.rho,
            self.normalize,
            self.start,
            self.mass,
        )

    def solved(self, epsilon: float, f: Array, g: Array) -> "Problem":
        """The same problem, to start from its solution."""
        if self.fingerprint and _fingerprint(self.matrix) != self.fingerprint:
            raise ValueError(
                "the matrix has been changed since it was solved, so this result cannot be pickled"
            )
        return replace(self, epsilon=epsilon, start=(f.ravel(), g.ravel()), fingerprint=b"")
