"""What solves return."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from . import _native
from ._arrays import Array, doubles, naming, number, rows
from ._cluster import together
from ._problem import Problem

ADVICE = {
    "max_iterations": "raise max_iterations, or epsilon",
    "precision": 'rounding allows no smaller error; raise tolerance or epsilon, or use backend="auto"',
    "diverged": "keep the safeguard, or lower omega",
    "no_solution": "the forbidden pairs leave no plan with these weights",
}


class ConvergenceWarning(UserWarning):
    """A solve has ended short of its tolerance. Its result is still returned."""


class Gradients(NamedTuple):
    """By the weights and by the points. Stored costs have no points."""

    a: Array
    b: Array
    x: Array | None
    y: Array | None


@dataclass(eq=False)
class Report:
    """How a solve went. The names are those of the program's JSON."""

    status: str
    """One of `converged`, `max_iterations` and `stalled`."""
    reason: str | None
    iterations: int
    marginal_error: float
    epsilon: float
    omega: float
    history: list[tuple[int, float]] = field(repr=False)
    """The iterations and the marginal error at each measurement."""
    backend: str
    device: str
    solve_seconds: float

    @property
    def converged(self) -> bool:
        return self.status == "converged"


def warn_unless_converged(reports: Sequence[Report], stacklevel: int) -> None:
    if failed := [report for report in reports if not report.converged]:
        first = failed[0]
        which = "the solve" if len(reports) == 1 else f"{len(failed)} of {len(reports)} solves"
        advice = getattr(first, "note", None) or ADVICE.get(first.reason or "", first.reason)
        error = (
            f"the marginal error is {first.marginal_error:.1e} after {first.iterations} iterations"
        )
        warnings.warn(
            f"{which} did not converge: {error}; {advice}", ConvergenceWarning, stacklevel + 1
        )


@dataclass(eq=False)
class Solution(Report):
    """A solved problem. It keeps its potentials, and computes the plan and its products on demand."""

    newton_steps: int
    theta_squared: float | None
    transport_cost: float
    """⟨P, C⟩."""
    cost_error: float
    regularized_cost: float
    """⟨P, C⟩ + ε·KL(P | a⊗b), with the penalties of an unbalanced problem."""
    mass: float
    note: str | None
    f: Array = field(repr=False)
    """The source's potential, in the units of the cost."""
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
            # After unpickling. A step this short measures the potentials, and leaves them as they are.
            solver = _native.Solver("cpu", 1e-9, 1, "1e-100", False, False)
            [self._handle] = solver.solve([self._problem.native()], None)
        return self._handle

    def plan(self) -> Array:
        """The mass that goes from each source point to each target point, as a dense matrix."""
        return self._solution.plan()

    def sparse_plan(
        self, threshold: float = 0.0
    ) -> tuple[Array, tuple[npt.NDArray[np.int64], npt.NDArray[np.int64]]]:
        """The entries above a threshold as `(masses, (rows, columns))`, which SciPy's `coo_array` takes."""
        i, j, masses = self._solution.sparse_plan(number("threshold", threshold))
        return masses, (i, j)

    def map(self, points: npt.ArrayLike | None = None) -> Array:
        """Where each source point goes on average, or where each of these `points` would."""
        with naming({"new": "points"}):
            return self._solution.map(None if points is None else rows("points", points))

    def apply(self, values: npt.ArrayLike) -> Array:
        """P·values, where `values` has an entry or a row for each target point."""
        return self._product(values, transposes=False)

    def apply_transpose(self, values: npt.ArrayLike) -> Array:
        """Pᵀ·values, where `values` has an entry or a row for each source point."""
        return self._product(values, transposes=True)

    def _product(self, values: npt.ArrayLike, transposes: bool) -> Array:
        with together(self._cluster if transposes else None):
            array = doubles("values", values, (1, 2))
        product = self._solution.apply(rows("values", array), transposes)
        return product[:, 0] if array.ndim == 1 else product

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
    """The Sinkhorn divergence, which is 0 between equal measures. It takes three solves."""

    value: float
    solution: Solution = field(repr=False)
    """That from the source to the target."""
    _slopes: _native.Divergence | Gradients = field(repr=False)

    def __float__(self) -> float:
        return self.value

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_slopes": self.gradients()}

    def gradients(self) -> Gradients:
        """Those of the value."""
        return (
            self._slopes
            if isinstance(self._slopes, Gradients)
            else Gradients(*self._slopes.gradients())
        )


@dataclass(eq=False)
class Barycenter(Report):
    """An average of measures."""

    masses: Array = field(repr=False)
    """They total 1, and on a grid have its shape."""
    points: Array | None = field(repr=False)
    """Only a barycentre of clouds has any."""


@dataclass(frozen=True)
class Analysis:
    """How fast a problem converges, and which ω is safe. `notes` says why a figure is None."""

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
