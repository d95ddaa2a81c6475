"""What solves return."""

import inspect
import logging
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from . import _native
from ._arrays import (
    Array,
    Entries,
    Indices,
    doubles,
    draws,
    entries,
    flag,
    is_sparse,
    naming,
    number,
    rows,
)
from ._cluster import together
from ._labels import Labels, in_columns, in_order
from ._problem import Problem

ADVICE = {
    "max_iterations": "raise max_iterations, or epsilon",
    "precision": "rounding allows no smaller error; raise tolerance or epsilon",
    "diverged": "keep the safeguard, or lower omega",
    "no_solution": "the forbidden pairs leave no plan with these weights",
}
# Sparse values are made dense this many columns at a time.
SPARSE_BLOCK = 256


class ConvergenceWarning(UserWarning):
    """A solve has ended short of its tolerance. Its result is still returned."""


class Gradients(NamedTuple):
    """The derivatives of a cost, each with the shape of what it is taken by.

    Attributes:
        a: By the source's weights.
        b: By the target's weights.
        x: By the source's points, or None where there are no points.
        y: By the target's points, or None.
    """

    a: Array
    b: Array
    x: Array | None
    y: Array | None


@dataclass(eq=False)
class Report:
    """How a solve went. The names are those of the program's JSON.

    Attributes:
        status: "converged", "max_iterations" or "stalled".
        reason: Why it did not converge, or None if it did.
        iterations: How many it took, the warm-up's included.
        marginal_error: A bound on the L1 error of both marginals, as a share of the mass.
        epsilon: The blur that was used, in the units of the cost.
        omega: The last factor of overrelaxation.
        history: The iterations and the marginal error, at each time that it was measured.
        backend: "gpu", "cpu" or "reference".
        device: The name of what did the work.
        solve_seconds: How long it took.
    """

    status: str
    reason: str | None
    iterations: int
    marginal_error: float
    epsilon: float
    omega: float
    history: list[tuple[int, float]] = field(repr=False)
    backend: str
    device: str
    solve_seconds: float

    def __init_subclass__(cls) -> None:
        """Adds these attributes to a result's own, with which its docstring ends, for `help`."""
        if cls.__doc__ and Report.__doc__:
            shared = inspect.cleandoc(Report.__doc__).partition("Attributes:")[2]
            cls.__doc__ = inspect.cleandoc(cls.__doc__) + shared

    @property
    def converged(self) -> bool:
        """Whether the tolerance was met."""
        return self.status == "converged"


def warn(message: str, category: type[Warning] = ConvergenceWarning) -> None:
    """The warning points at the line that called this package."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, level)


def warn_unless_converged(reports: Sequence[Report], total: int | None = None) -> None:
    """`total` counts the solves, if the reports are only those of some."""
    total = total or len(reports)
    if failed := [report for report in reports if not report.converged]:
        first = failed[0]
        which = "the solve" if total == 1 else f"{len(failed)} of {total} solves"
        advice = getattr(first, "note", None) or ADVICE.get(first.reason or "", first.reason)
        if advice == ADVICE["precision"] and first.backend == "gpu":
            advice = f'{advice}, or use backend="auto"'
        error = (
            f"the marginal error is {first.marginal_error:.1e} after {first.iterations} iterations"
        )
        warn(f"{which} did not converge: {error}; {advice}")


def restored(solved: Problem) -> _native.Solution:
    """For a problem that starts from its solution. A step this short leaves the potentials as they are."""
    [handle] = _native.Solver("cpu", 1e-9, 1, "1e-100", False, False).solve([solved.native()], None)
    return handle


def product(
    multiply: Callable[[Array, bool], Array],
    values: Any,
    transposes: bool,
    names: Sequence[Labels],
    cluster: _native.Cluster | None,
) -> Array:
    """Checks the values for a product with a plan, and gives the result as many axes as they have."""
    with together(cluster if transposes else None):
        if not is_sparse(values):
            values = doubles("values", in_order("values", values, names[not transposes]), (1, 2))
    if not is_sparse(values):
        found = multiply(rows("values", values), transposes)
        return found[:, 0] if values.ndim == 1 else found
    columns = values.reshape(values.shape[0], -1).tocsc() if values.ndim == 1 else values.tocsc()
    blocks = (
        doubles("values", columns[:, first : first + SPARSE_BLOCK].toarray(), (2,))
        for first in range(0, max(columns.shape[1], 1), SPARSE_BLOCK)
    )
    found = np.hstack([multiply(block, transposes) for block in blocks])
    return found[:, 0] if values.ndim == 1 else found


@dataclass(eq=False)
class Solution(Report):
    """A solved problem. It keeps its potentials, and computes the plan and its products on demand.

    Attributes:
        transport_cost: ⟨P, C⟩, for the plan P and the costs C.
        cost_error: An estimate of how far that is from its value at convergence.
        regularized_cost: ⟨P, C⟩ + ε·KL(P | a⊗b), with the penalties of an unbalanced problem.
        mass: The total of the plan.
        f: The source's potential, in the units of the cost: P = a⊗b·exp((f ⊕ g − C)/ε).
        g: The target's potential.
        note: What else there is to know about this solution, or None.
        newton_steps: How many steps of Newton's method finished the solve.
        theta_squared: The rate at which plain iterations would converge, or None if it is unknown.
    """

    newton_steps: int
    theta_squared: float | None
    transport_cost: float
    cost_error: float
    regularized_cost: float
    mass: float
    note: str | None
    f: Array = field(repr=False)
    g: Array = field(repr=False)
    _problem: Problem = field(repr=False)
    _handle: _native.Solution | None = field(repr=False)
    _cluster: _native.Cluster | None = field(default=None, repr=False)
    _is_share: bool = field(default=False, repr=False)

    @classmethod
    def _of(cls, problem: Problem, handle: _native.Solution) -> "Solution":
        solution = cls(**handle.figures(), _problem=problem, _handle=handle)
        solution.f, solution.g = (
            side.reshape(problem.grid or -1) for side in (solution.f, solution.g)
        )
        return solution

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {
            "_problem": self._problem.solved(self.epsilon, self.f, self.g),
            "_handle": None,
            "_cluster": None,
        }

    @property
    def _solution(self) -> _native.Solution:
        if self._handle is None:
            if self._is_share:
                raise RuntimeError(
                    "once it is pickled, a rank's solution has only its figures and potentials"
                )
            self._handle = restored(self._problem)
        return self._handle

    def plan(self) -> Array:
        """The mass that goes from each source point to each target point, as a dense matrix."""
        return self._solution.plan()

    def sparse_plan(self, threshold: float = 0.0) -> Entries:
        """The entries above a threshold as `(masses, (rows, columns))`, for SciPy's `coo_array`.

        If the last row or column has none, a 0 in the last corner keeps the plan's shape.
        """
        found = self._solution.sparse_plan(number("threshold", threshold))
        return entries((self.f.size, self.g.size), *found)

    def map(self, points: npt.ArrayLike | None = None) -> Array:
        """Where each source point goes on average, or where each of these `points` would.

        If epsilon has visibly shrunk the map, the logger `sinkhorn_wgpu` warns of that.
        """
        points = in_columns("points", points, self._problem.labels[2])
        with naming({"new": "points"}):
            mapped, note = self._solution.map(None if points is None else rows("points", points))
        if note:
            logging.getLogger(__package__).warning(note)
        return mapped

    def sample(self, count: int, seed: int | None = None) -> tuple[Indices, Indices]:
        """The sources and the targets of pairs that are drawn independently from the plan."""
        return self._solution.sample(*draws(count, seed))

    def marginals(self) -> tuple[Array, Array]:
        """The mass that each source point sends, and that each target point receives."""
        sent, received = self._solution.marginals()
        return sent.reshape(self.f.shape), received.reshape(self.g.shape)

    def apply(self, values: Any) -> Array:
        """P·values, where `values` has an entry or a row for each target point. They may be sparse."""
        return product(self._solution.apply, values, False, self._problem.labels, self._cluster)

    def apply_transpose(self, values: Any) -> Array:
        """Pᵀ·values, where `values` has an entry or a row for each source point."""
        return product(self._solution.apply, values, True, self._problem.labels, self._cluster)

    def push(self, values: Any, *, masses: bool = False) -> Array:
        """Carries the source's values, dense or sparse, to the target.

        Each target point gets their mean over the mass that it receives, as suits labels or features.

        Args:
            masses: Whether the values are amounts instead, such as a population of cells. Each source
                point then splits its own as it does its mass, so that their total is kept.
        """
        return self._carry(values, flag("masses", masses), transposes=True)

    def pull(self, values: Any, *, masses: bool = False) -> Array:
        """Carries the target's values to the source, as `push` does the source's to the target."""
        return self._carry(values, flag("masses", masses), transposes=False)

    def _carry(self, values: Any, are_masses: bool, transposes: bool) -> Array:
        names = self._problem.labels
        if not are_masses:
            return product(self._solution.carry, values, transposes, names, self._cluster)
        marginal = self._solution.marginals()[not transposes][:, None]

        def split(amounts: Array, transposes: bool) -> Array:
            with together(self._cluster if transposes else None):
                if len(amounts) != len(marginal):
                    raise ValueError(
                        f"values: they have {len(amounts)} rows for {len(marginal)} points"
                    )
                if (stuck := np.flatnonzero((amounts != 0).any(1) & (marginal[:, 0] == 0))).size:
                    raise ValueError(
                        f"values: point {stuck[0]} has an amount, but no mass in the plan to follow"
                    )
            return self._solution.apply(amounts / np.where(marginal > 0, marginal, 1), transposes)

        return product(split, values, transposes, names, self._cluster)

    def scalings(self) -> tuple[Array, Array]:
        """u and v with P = diag(u)·K·diag(v)."""
        return self._solution.scalings()

    def gradients(self) -> Gradients:
        """Those of the regularised cost."""
        return Gradients(*self._solution.gradients())

    def interpolate(self, t: float) -> Array:
        """The source, moved this share of the way along the map: its points, or on a grid its masses."""
        masses, points = self._solution.interpolate(number("t", t))
        return masses.reshape(self._problem.grid or -1) if points is None else points


@dataclass(eq=False)
class Divergence(Report):
    """The Sinkhorn divergence, which is 0 between equal measures. It takes three solves.

    Attributes:
        value: The divergence, in the units of the cost.
        solution: The solution from the source to the target.
    """

    value: float
    solution: Solution = field(repr=False)
    _slopes: _native.Divergence | Gradients | None = field(repr=False)

    def __float__(self) -> float:
        return self.value

    def __getstate__(self) -> dict[str, Any]:
        # One rank cannot find the gradients by itself.
        return vars(self) | {"_slopes": None if self.solution._is_share else self.gradients()}

    def gradients(self) -> Gradients:
        """Those of the value. After a distributed solve, all ranks must call this together."""
        if self._slopes is None:
            raise RuntimeError("a copy of a rank's divergence has only its figures")
        return (
            self._slopes
            if isinstance(self._slopes, Gradients)
            else Gradients(*self._slopes.gradients())
        )


@dataclass(eq=False)
class Barycenter(Report):
    """An average of measures.

    Attributes:
        masses: They total 1, and on a grid have its shape.
        points: Where the masses lie, for a barycentre of clouds. Otherwise it is None.
        note: Why it has not converged although its plans have, or None.
    """

    masses: Array = field(repr=False)
    points: Array | None = field(repr=False)
    note: str | None = None


@dataclass(frozen=True)
class Analysis:
    """How fast a problem converges, and which ω is safe.

    Attributes:
        epsilon: The blur that was used.
        theta_squared: The factor by which a plain iteration shrinks the error near the solution.
        optimal_omega: The ω that converges fastest there.
        optimal_rate: The factor by which an iteration with that ω shrinks the error.
        log_eta: The logarithm of the kernel's largest cross ratio.
        birkhoff_ratio: The factor by which a plain half-step shrinks the error, at worst.
        delta: A lower bound on `theta_squared`.
        global_omega_max: Every ω below it converges from any start, without the safeguard.
        guaranteed_omega_max: Every ω between 1 and it converges, and faster than 1 does.
        notes: Why a figure is None.
    """

    epsilon: float
    theta_squared: float | None
    optimal_omega: float | None
    optimal_rate: float | None
    log_eta: float | None
    birkhoff_ratio: float | None
    delta: float | None
    global_omega_max: float | None
    guaranteed_omega_max: float | None
    notes: list[str]
