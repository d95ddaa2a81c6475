"""Exact transport, which has no blur."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native, _settings
from ._arrays import Array, Entries, Indices, draws, entries, flag, naming, number, real, stored
from ._problem import ARGUMENTS
from ._results import Report, warn
from ._settings import Devices, Options, Progress, hints, solver
from ._solve import _problems

# What a problem of a batch may have of its own, beside its points and weights.
OPTIONS = ("cost", "cost_matrix", "grid", "spacing", "mass", "normalize", "start")
NAMES = {"^the mass is": "mass", "^gap_tolerance": "gap_tolerance", **ARGUMENTS}


@dataclass(eq=False)
class ExactSolution(Report):
    """The cheapest plan, which is sparse, and potentials that prove it.

    Its `epsilon` is 0, and so is its `marginal_error` unless forbidden pairs leave no plan.

    Attributes:
        transport_cost: ⟨P, C⟩, for the plan P and the costs C. It is infinite if there is no plan.
        gap: No plan is cheaper than this one by more.
        mass: The total of the plan.
        matching: For each source its target, or None unless every source has one of its own.
        f: The source's potential: f ⊕ g ≤ C, and unless the transport is partial, ⟨a, f⟩ + ⟨b, g⟩
            is the cost less the gap.
        g: The target's potential.
        note: If there is no plan, the rows and columns to blame. Otherwise it is None.
    """

    transport_cost: float
    gap: float
    mass: float
    note: str | None
    matching: Indices | None = field(repr=False)
    f: Array = field(repr=False)
    g: Array = field(repr=False)
    _rows: Indices = field(repr=False)
    _columns: Indices = field(repr=False)
    _masses: Array = field(repr=False)
    # What computes the map. Once that is pickled, it is the map, or None if there can be none.
    _map: _native.ExactSolution | Array | None = field(repr=False)

    @classmethod
    def _of(cls, handle: _native.ExactSolution, grid: tuple[int, ...] | None) -> "ExactSolution":
        figures = handle.figures()
        error = np.inf if figures["reason"] == "no_solution" else 0.0
        solution = cls(
            **figures, marginal_error=error, epsilon=0.0, omega=1.0, history=[], _map=handle
        )
        if grid:
            solution.f = solution.f.reshape(grid)
            solution.g = solution.g.reshape(grid)
        return solution

    def __getstate__(self) -> dict[str, Any]:
        with suppress(ValueError):
            return vars(self) | {"_map": self.map()}
        return vars(self) | {"_map": None}

    def plan(self) -> Array:
        """The mass that goes from each source point to each target point, as a dense matrix."""
        plan = np.zeros((self.f.size, self.g.size))
        plan[self._rows, self._columns] = self._masses
        return plan

    def sparse_plan(self, threshold: float = 0.0) -> Entries:
        """The entries above a threshold as `(masses, (rows, columns))`, for SciPy's `coo_array`.

        If the last row or column has none, a 0 in the last corner keeps the plan's shape.
        """
        kept = self._masses > number("threshold", threshold)
        shape = (self.f.size, self.g.size)
        return entries(shape, self._rows[kept], self._columns[kept], self._masses[kept])

    def map(self) -> Array:
        """Where each source point goes on average. One that sends nothing goes to its best partner."""
        if self._map is None:
            raise ValueError("a map needs points or a grid; a cost matrix has none")
        return self._map.copy() if isinstance(self._map, np.ndarray) else self._map.map()

    def sample(self, count: int, seed: int | None = None) -> tuple[Indices, Indices]:
        """The sources and the targets of pairs that are drawn independently from the plan."""
        count, seed = draws(count, seed)
        if self._masses.size == 0:
            raise ValueError("there is no plan to draw pairs from")
        shares = self._masses / self._masses.sum()
        drawn = np.random.default_rng(seed).choice(shares.size, count, p=shares)
        return self._rows[drawn], self._columns[drawn]


def solve_one(problem: _native.Problem, backend: str) -> ExactSolution:
    """For the interfaces of other libraries, which report an infeasible problem in their own ways."""
    on = _native.Solver(backend, None, 1, "auto", True, True)
    [handle] = _native.exact(on, [problem], 0.0, None)
    return ExactSolution._of(handle, None)


def _exact(batch: Iterable[Options], options: Options) -> list[ExactSolution]:
    tolerance = number("gap_tolerance", options["gap_tolerance"])
    with naming(NAMES), _settings.progress(options) as draw:
        problems, natives = _problems(batch, options, names=OPTIONS)
        handles = _native.exact(solver(options), natives, tolerance, draw)
    solutions = list(map(ExactSolution._of, handles, (problem.grid for problem in problems)))
    if failed := [solution for solution in solutions if not solution.converged]:
        which = "the solve" if len(solutions) == 1 else f"{len(failed)} of {len(solutions)} solves"
        warn(f"{which} did not converge: {failed[0].note or failed[0].reason}")
    return solutions


@hints
def exact(
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    a: ArrayLike | None = None,
    b: ArrayLike | None = None,
    *,
    cost: str = "sqeuclidean",
    cost_matrix: Any = None,
    grid: bool = False,
    spacing: ArrayLike | None = None,
    mass: float | None = None,
    normalize: bool = False,
    start: tuple[ArrayLike, ArrayLike] | None = None,
    gap_tolerance: float = 0.0,
    backend: str = "auto",
    devices: Devices = None,
    progress: bool | Progress = False,
) -> ExactSolution:
    """Finds the cheapest plan itself, with no blur, and proves that it is.

    Between equally many points of equal weight, the plan is a matching. Points and grids need
    memory only in proportion to their size. The other arguments are those of `solve`.

    >>> exact([0, 10, 20], [21, 1, 11]).matching.tolist()
    [1, 2, 0]

    Args:
        mass: Makes the transport partial: only this much is moved, in the units of the weights.
            No point sends or receives more than its weight, and the totals need not match.
        gap_tolerance: Stops once no plan can be cheaper by more than this share of the cost.

    Raises:
        ValueError: For bad input. If forbidden pairs leave no plan, a `ConvergenceWarning` names
            the rows and columns to blame.
    """
    return _exact([{}], locals())[0]


@hints
def exact_batch(
    problems: Iterable[Mapping[str, Any]],
    *,
    cost: str = "sqeuclidean",
    cost_matrix: Any = None,
    grid: bool = False,
    spacing: ArrayLike | None = None,
    mass: float | None = None,
    normalize: bool = False,
    start: tuple[ArrayLike, ArrayLike] | None = None,
    gap_tolerance: float = 0.0,
    backend: str = "auto",
    devices: Devices = None,
    progress: bool | Progress = False,
) -> list[ExactSolution]:
    """Solves exact problems of any sizes together, on all threads.

    Each is a dictionary of `exact`'s arguments, such as `{"x": x, "y": y}`. The keyword arguments
    hold for all.
    """
    return _exact(problems, locals())


def linear_sum_assignment(
    cost_matrix: ArrayLike, maximize: bool = False
) -> tuple[Indices, Indices]:
    """As SciPy's: the rows, in order, and the columns of the cheapest pairs that use none twice.

    There are as many pairs as the shorter side of the matrix has entries.

    Raises:
        ValueError: If an entry is NaN, or infinite costs leave no assignment.
    """
    costs = real("cost_matrix", cost_matrix, (2,))
    m, n = costs.shape
    if costs.size == 0:
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    if flag("maximize", maximize):
        costs = -(costs if costs.dtype.kind == "f" else costs.astype(np.float64))
    try:
        geometry = stored("cost_matrix", costs)
    except ValueError as error:
        raise ValueError(f"cost_matrix: it contains invalid numeric entries: {error}") from None
    mass = None if m == n else min(m, n)
    weights = (np.ones(m), np.ones(n))
    problem = _native.Problem(geometry, weights, None, (np.inf, np.inf), False, None, mass)
    try:
        solution = solve_one(problem, "auto")
        if not solution.converged:
            raise ValueError(solution.note)
    except ValueError as error:
        raise ValueError(f"cost_matrix: the cost matrix is infeasible: {error}") from None
    return solution._rows, solution._columns
