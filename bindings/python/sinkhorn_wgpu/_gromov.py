"""Gromov-Wasserstein alignment."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native, _settings
from ._arrays import (
    Array,
    Entries,
    Indices,
    doubles,
    entries,
    flag,
    is_sparse,
    naming,
    number,
    rounding,
    rows,
    stored,
)
from ._cluster import join, together
from ._labels import Labels, in_columns, in_order, labels
from ._problem import Problem, with_equal_totals
from ._results import Report, product, restored, warn_unless_converged
from ._settings import MAX_ITERATIONS, Devices, Options, Progress, hints, solver

ARGUMENTS = {
    "differs from rank": "communicator",
    "start": "start",
    "epsilon": "epsilon",
    "alpha": "alpha",
    r"source weights total .* target weights": "a and b",
    r"source weight|row \d+ has weight": "a",
    r"target weight|column \d+ has weight": "b",
    "features or costs": "features or cost_matrix",
    "cost matrix": "cost_matrix",
    "distances": "distances",
    "source": "x",
    "target": "y",
}


@dataclass
class _Copy:
    """What a pickled solution keeps in place of its native one. A rank's share keeps nothing."""

    # The transport that has the plan as its solution, or else the dense plan.
    transport: Problem | Array | None = None
    # The map, and the gradients by both clouds, if there are points.
    of_points: tuple[Array, tuple[Array, Array]] | None = None

    @classmethod
    def of(
        cls, handle: _native.GromovSolution, weights: tuple[Array, Array], epsilon: float
    ) -> "_Copy":
        copy = cls()
        with suppress(ValueError):
            copy.of_points = (handle.map(), handle.gradients())
        if (embedding := handle.embedding()) is None:
            copy.transport = handle.plan()
        else:
            x, y, f, g = embedding
            copy.transport = Problem.of(x, y, *weights, {}, {}).solved(epsilon, f, g)
        return copy

    def __getstate__(self) -> dict[str, Any]:
        return {"transport": self.transport, "of_points": self.of_points}

    @cached_property
    def _plan(self) -> _native.Solution | Array:
        if self.transport is None:
            raise RuntimeError(
                "once it is pickled, a rank's solution has only its figures and potentials"
            )
        return restored(self.transport) if isinstance(self.transport, Problem) else self.transport

    def plan(self) -> Array:
        return self._plan.copy() if isinstance(self._plan, np.ndarray) else self._plan.plan()

    def sparse_plan(self, threshold: float) -> tuple[Indices, Indices, Array]:
        if not isinstance(self._plan, np.ndarray):
            return self._plan.sparse_plan(threshold)
        i, j = np.nonzero(self._plan > threshold)
        return i, j, self._plan[i, j]

    def apply(self, values: Array, transposes: bool) -> Array:
        if not isinstance(self._plan, np.ndarray):
            return self._plan.apply(values, transposes)
        return (self._plan.T if transposes else self._plan) @ values

    def _points(self) -> tuple[Array, tuple[Array, Array]]:
        if self.of_points is None:
            raise ValueError("a map and gradients need points, which this copy does not have")
        return self.of_points

    def map(self) -> Array:
        return self._points()[0].copy()

    def gradients(self) -> tuple[Array, Array]:
        by_x, by_y = self._points()[1]
        return by_x.copy(), by_y.copy()


@dataclass(eq=False)
class GromovSolution(Report):
    """Two sets that have been aligned. The optimum is a local one.

    An iteration is one transport. The error is that transport's, plus the share of the mass that the
    next one would move.

    Attributes:
        gromov_cost: Σ (A[i, k] − B[j, l])²·P[i, j]·P[k, l]. If it is fused, it is alpha times that,
            plus (1 − alpha)·⟨P, M⟩.
        mass: The total of the plan.
        f: The source's potential: P = a⊗b·exp((f ⊕ g − C)/ε), where C is the cost's gradient by P.
        g: The target's potential.
    """

    gromov_cost: float
    mass: float
    f: Array = field(repr=False)
    g: Array = field(repr=False)
    _handle: _native.GromovSolution | _Copy = field(repr=False)
    _weights: tuple[Array, Array] = field(repr=False)
    _labels: tuple[Labels, Labels] = field(repr=False)
    _cluster: _native.Cluster | None = field(repr=False)

    def __getstate__(self) -> dict[str, Any]:
        copy = self._handle
        if not isinstance(copy, _Copy):
            # One rank cannot find the gradients by itself.
            copy = _Copy() if self._cluster else _Copy.of(copy, self._weights, self.epsilon)
        return vars(self) | {"_handle": copy, "_cluster": None}

    def plan(self) -> Array:
        """The mass that goes from each source point to each target point, as a dense matrix."""
        return self._handle.plan()

    def sparse_plan(self, threshold: float = 0.0) -> Entries:
        """The entries above a threshold as `(masses, (rows, columns))`, for SciPy's `coo_array`."""
        found = self._handle.sparse_plan(number("threshold", threshold))
        return entries((self.f.size, self.g.size), *found)

    def map(self) -> Array:
        """For each source point, the mean of the target points that its mass goes to."""
        return self._handle.map()

    def apply(self, values: Any) -> Array:
        """P·values, where `values` has an entry or a row for each target point. They may be sparse."""
        return product(self._handle.apply, values, False, self._labels, self._cluster)

    def apply_transpose(self, values: Any) -> Array:
        """Pᵀ·values, where `values` has an entry or a row for each source point."""
        return product(self._handle.apply, values, True, self._labels, self._cluster)

    def gradients(self) -> tuple[Array, Array]:
        """Those of the regularised cost, by `x` and by `y`."""
        return self._handle.gradients()


def _pair(name: str, value: Any) -> tuple[Any, Any]:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise ValueError(f"{name}: expected two arrays, the source's and the target's")
    return value[0], value[1]


def _by_labels(name: str, matrix: Any, names: tuple[Labels, Labels]) -> Any:
    return in_order(name, in_order(name, matrix, names[0]), names[1], 1)


def plan_entries(name: str, plan: Any, shape: tuple[int, int]) -> tuple[Indices, Indices, Array]:
    """The rows, columns and masses of a plan that is dense, SciPy's, or as `sparse_plan` gives it."""
    if isinstance(plan, tuple) and len(plan) == 2 and isinstance(plan[1], tuple):
        masses, places = plan
    else:
        matrix: Any = plan.tocoo() if is_sparse(plan) else doubles(name, plan, (2,))
        if matrix.shape != shape:
            raise ValueError(f"{name}: expected the shape {shape}, not {matrix.shape}")
        places = (matrix.row, matrix.col) if is_sparse(plan) else matrix.nonzero()
        masses = matrix.data if is_sparse(plan) else matrix[places]
    i, j = (np.asarray(side).astype(np.int64, casting="same_kind") for side in places)
    masses = doubles(name, masses, (1,))
    if not i.shape == j.shape == masses.shape or min(i.min(initial=0), j.min(initial=0)) < 0:
        raise ValueError(f"{name}: expected a row and a column, from 0 on, for each mass")
    return i, j, masses


def _fused(options: Options, names: tuple[Labels, Labels]) -> tuple[_native.Geometry, float] | None:
    features, matrix, alpha = options["features"], options["cost_matrix"], options["alpha"]
    if features is not None and matrix is not None:
        raise ValueError("features: give them or cost_matrix, not both")
    if features is not None:
        source, target = _pair("features", features)
        target = in_columns("features", target, labels(source, 1))
        source, target = (
            rows("features", in_order("features", side, wanted))
            for side, wanted in zip((source, target), names, strict=True)
        )
        with naming({"": "features"}):
            costs = _native.Geometry.points(source, target, "sqeuclidean")
    elif matrix is not None:
        costs = stored("cost_matrix", _by_labels("cost_matrix", matrix, names))
    elif alpha is not None:
        raise ValueError("alpha: it goes with features or cost_matrix")
    else:
        return None
    return costs, 0.5 if alpha is None else number("alpha", alpha)


def _problem(
    options: Options,
) -> tuple[_native.GromovProblem, tuple[Array, Array], tuple[Labels, Labels]]:
    """Also returns the weights that it is solved for, and the labels of its points."""
    x, y, a, b, distances, epsilon, start = map(
        options.get, (*"xyab", "distances", "epsilon", "start")
    )
    given = (x, y) if distances is None else _pair("distances", distances)
    names = (labels(given[0], 0), labels(given[1], 0))
    if distances is None:
        spaces = [rows("x", x), rows("y", y)]
    else:
        spaces = [
            doubles("distances", in_order("distances", side, labels(side, 0), 1), (2,))
            for side in given
        ]
    shape = (len(spaces[0]), len(spaces[1]))
    source = None if a is None else doubles("a", in_order("a", a, names[0]), (1,))
    target = None if b is None else doubles("b", in_order("b", b, names[1]), (1,))
    if options["communicator"] is None:
        source, target = with_equal_totals(source, target, [rounding(a), rounding(b)])
    normalize = flag("normalize", options["normalize"])
    problem = _native.GromovProblem(
        spaces,
        distances is None,
        (source, target),
        normalize,
        None if epsilon is None else number("epsilon", epsilon),
        _fused(options, names),
        None if start is None else plan_entries("start", _by_labels("start", start, names), shape),
    )

    def solved(weights: Array | None, size: int) -> Array:
        if weights is None:
            return np.ones(size) / size
        return weights / ((weights.sum() or 1.0) if normalize else 1.0)

    return problem, (solved(source, shape[0]), solved(target, shape[1])), names


@hints
def gromov(
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    a: ArrayLike | None = None,
    b: ArrayLike | None = None,
    *,
    distances: tuple[ArrayLike, ArrayLike] | None = None,
    features: tuple[ArrayLike, ArrayLike] | None = None,
    cost_matrix: Any = None,
    alpha: float | None = None,
    epsilon: float | None = None,
    normalize: bool = False,
    start: Any = None,
    backend: str = "auto",
    devices: Devices = None,
    tolerance: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
    omega: float | str = "auto",
    warmup: bool = True,
    safeguard: bool = True,
    progress: bool | Progress = False,
    communicator: Any = None,
) -> GromovSolution:
    """Pairs two sets so that the distances within one agree with those within the other.

    `x` and `y` are points, which may differ in dimension. Their squared distances count, and are
    never stored. The options that are not listed here are those of `solve`.

    Args:
        distances: The two square matrices of distances, in place of points.
        features: Rows for the source's points and for the target's that should also agree, by
            their squared distances M. That makes the problem a fused one.
        cost_matrix: The costs M between the sets, in place of features.
        alpha: The share of a fused cost that is the distances'. The default is 0.5.
        epsilon: The blur. The default is 0.01 times the deviations of both sets' distances.
        start: A plan to start from, dense or sparse. A few pairs that are known to match will do.
        max_iterations: The most outer steps, each of which is a transport.
        warmup: Whether to try several starts for points, on coarse copies of them.
        communicator: As in `solve`, for points. Each rank has its own rows of `x`, `a`, the source's
            features and `start`.

    Raises:
        ValueError: For bad input. A solve that does not converge gives a `ConvergenceWarning`.
    """
    options = locals()
    cluster, local_rank = (None, None) if communicator is None else join(communicator)
    with together(cluster):
        if (x is None) != (y is None) or (x is None) == (distances is None):
            raise ValueError("give either x and y, or distances")
        with naming(ARGUMENTS):
            problem, weights, names = _problem(options)
        prepared = solver(options, local_rank)
    with naming(ARGUMENTS), _settings.progress(options) as draw:
        handle = problem.solve(prepared, cluster, draw)
    solution = GromovSolution(
        **handle.figures(), _handle=handle, _weights=weights, _labels=names, _cluster=cluster
    )
    warn_unless_converged([solution])
    return solution
