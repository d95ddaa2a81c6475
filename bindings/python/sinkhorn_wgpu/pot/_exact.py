"""POT's exact solvers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _native
from .._arrays import Array, doubles, is_sparse, naming, number, stored
from .._exact import ExactSolution, solve_one
from .._labels import in_order, labels
from .._results import warn
from ._bridge import (
    ARGUMENTS,
    FEW_ITERATIONS,
    Unsupported,
    array,
    backend,
    constant,
    constant_weights,
    detached,
    like,
    matched,
    needs_gradient,
    refuse,
)
from ._empirical import clouds

# POT's own bound on the difference between the totals.
TOTALS_SLACK = 1.5e-6
# POT's `result_code` for an optimal plan.
OPTIMAL = 1
NAMES = {"^the mass is": "m", **ARGUMENTS, "start": "potentials_init"}


@dataclass
class Optimum:
    """A solution, with its parts as the kind of array that `model` is."""

    solution: ExactSolution
    model: Any
    # The arguments that the cost has gradients by: the weights, and the costs or the two clouds.
    weights: Sequence[Any] = ()
    ground: Sequence[Any] = ()
    metric: str = "sqeuclidean"

    def cost(self) -> Any:
        if not needs_gradient(*self.weights, *self.ground):
            return like(self.model, self.solution.transport_cost)
        from ._autograd import exact_cost

        return like(self.model, exact_cost(self.solution, self.weights, self.ground, self.metric))

    def plan(self) -> Any:
        return like(self.model, self.solution.plan())

    def sparse_plan(self) -> Any:
        from scipy.sparse import coo_matrix

        found = self.solution
        if not isinstance(masses := like(self.model, found._masses), np.ndarray):
            raise Unsupported("a sparse plan is SciPy's, so it needs NumPy's arrays")
        return coo_matrix((masses, (found._rows, found._columns)), (found.f.size, found.g.size))

    def marginal(self, side: int) -> Any:
        found = self.solution
        places, potential = ((found._rows, found.f), (found._columns, found.g))[side]
        return like(self.model, np.bincount(places, found._masses, potential.size))

    def log(self) -> dict[str, Any]:
        return {
            "cost": self.cost(),
            "u": like(self.model, self.solution.f),
            "v": like(self.model, self.solution.g),
            "warning": None,
            "result_code": OPTIMAL,
        }


def _model(*arguments: Any) -> Any:
    """POT's exact results have the type of the first of its arguments that is given."""
    return next(each for each in arguments if each is not None and np.shape(each)[:1] != (0,))


def _matrix(M: Any) -> _native.Geometry:
    if is_sparse(M):
        coo = M.tocoo()
        if np.unique(coo.row.astype(np.int64) * coo.shape[1] + coo.col).size < coo.row.size:
            raise Unsupported("M has several entries for one pair")
    with naming(ARGUMENTS):
        return stored("M", M if is_sparse(M) else constant("M", M, (2,)))


def _check_tuning(numItermax: Any, numThreads: Any = 1) -> None:
    if number("numItermax", numItermax) <= FEW_ITERATIONS:
        raise Unsupported("a few pivots of a simplex that is POT's own")
    if numThreads != 1:
        warn("numThreads has no effect, here or in POT.", DeprecationWarning)


def _solve(
    geometry: _native.Geometry, a: Array, b: Array, start: Any, mass: float | None = None
) -> ExactSolution:
    if b.ndim != 1:
        raise ValueError(f"b: expected one histogram, but its shape is {b.shape}")
    if start is not None:
        start = [doubles("potentials_init", side, (1,)) for side in detached(*start)]
    with naming(NAMES):
        problem = _native.Problem(geometry, (a, b), None, (np.inf, np.inf), False, start, mass)
        solution = solve_one(problem, backend())
    if not solution.converged:
        raise ValueError(f"M: {solution.note}")
    return solution


def _balanced(
    geometry: _native.Geometry, a: Array, b: Array, start: Any, centers: bool, checks: bool
) -> ExactSolution:
    """As in POT, `b` is scaled to the total of `a`, and centred potentials have ⟨a, f⟩ = ⟨b, g⟩."""
    total = a.sum()
    if checks and abs(total - b.sum()) >= TOTALS_SLACK:
        raise ValueError(f"a and b: they must have the same sum, not {total} and {b.sum()}")
    b = b * (total / b.sum())
    solution = _solve(geometry, a, b, start)
    if centers:
        shift = (b @ solution.g - a @ solution.f) / (2 * total)
        solution.f += shift
        solution.g -= shift
    return solution


def of_matrix(
    a: Any,
    b: Any,
    M: Any,
    numItermax: int,
    numThreads: int | str,
    potentials_init: Any,
    center_dual: bool = True,
    check_marginals: bool = True,
) -> Optimum:
    _check_tuning(numItermax, numThreads)
    geometry = _matrix(M)
    weights = constant_weights(*matched(a, b, M), geometry.shape)
    solution = _balanced(geometry, *weights, potentials_init, center_dual, check_marginals)
    return Optimum(solution, _model(a, b, M), (a, b), [M])


def emd(
    a: Any,
    b: Any,
    M: Any,
    numItermax: int = 100000,
    log: bool = False,
    center_dual: bool = True,
    numThreads: int | str = 1,
    check_marginals: bool = True,
    potentials_init: Any = None,
) -> Any:
    """As `ot.emd`. It always goes on to the optimum, which may take POT more than `numItermax`."""
    found = of_matrix(
        a, b, M, numItermax, numThreads, potentials_init, center_dual, check_marginals
    )
    plan = found.sparse_plan() if is_sparse(M) else found.plan()
    return (plan, found.log()) if log else plan


def emd2(
    a: Any,
    b: Any,
    M: Any,
    processes: int = 1,
    numItermax: int = 100000,
    log: bool = False,
    return_matrix: bool = False,
    center_dual: bool = True,
    numThreads: int | str = 1,
    check_marginals: bool = True,
    potentials_init: Any = None,
) -> Any:
    """As `ot.emd2`. If `b` has a column for each of several histograms, it returns a list."""
    _check_tuning(numItermax, numThreads)
    geometry = _matrix(M)
    model = _model(a, b, M)
    source, targets = constant_weights(*matched(a, b, M), geometry.shape)

    def result(target: Array, given: Any) -> Any:
        solution = _balanced(
            geometry, source, target, potentials_init, center_dual, check_marginals
        )
        found = Optimum(solution, model, (a, given), [M])
        if return_matrix:
            plan = found.sparse_plan() if is_sparse(M) else found.plan()
            return [found.cost(), found.log() | {"G": plan}]
        return [found.cost(), found.log()] if log else found.cost()

    if targets.ndim == 1:
        return result(targets, b)
    return list(map(result, targets.T, b.T if needs_gradient(b) else targets.T))


def between_clouds(
    X_a: Any,
    X_b: Any,
    a: Any,
    b: Any,
    metric: str,
    numItermax: int,
    potentials_init: Any,
    center_dual: bool = True,
    check_marginals: bool = True,
) -> Optimum:
    """The costs are never stored."""
    _check_tuning(numItermax)
    geometry = _native.Geometry.points(*clouds(X_a, X_b, metric), metric)
    weights = constant_weights(
        in_order("a", a, labels(X_a, 0)),
        in_order("b", b, labels(X_b, 0)),
        geometry.shape,
    )
    solution = _balanced(geometry, *weights, potentials_init, center_dual, check_marginals)
    return Optimum(solution, _model(a, b, X_a), (a, b), (X_a, X_b), metric)


def emd2_lazy(
    X_a: Any,
    X_b: Any,
    a: Any = None,
    b: Any = None,
    metric: str = "sqeuclidean",
    numItermax: int = 100000,
    log: bool = False,
    return_matrix: bool = True,
    center_dual: bool = True,
    check_marginals: bool = True,
    potentials_init: Any = None,
) -> Any:
    """As `ot.lp.emd2_lazy`, in which POT's lazy `solve_sample` ends."""
    found = between_clouds(
        X_a, X_b, a, b, metric, numItermax, potentials_init, center_dual, check_marginals
    )
    if return_matrix:
        return found.cost(), found.log() | {"G": found.sparse_plan()}
    return (found.cost(), found.log()) if log else found.cost()


def partial_wasserstein(
    a: Any,
    b: Any,
    M: Any,
    m: float | None = None,
    nb_dummies: int = 1,
    log: bool = False,
    **kwargs: Any,
) -> Any:
    """As `ot.partial.partial_wasserstein`. It needs no dummy points, so `nb_dummies` has no effect."""
    _check_tuning(kwargs.pop("numItermax", 100000), kwargs.pop("numThreads", 1))
    refuse(kwargs, center_dual=True, check_marginals=True, potentials_init=None)
    geometry = _matrix(M)
    model = _model(a, b, M)
    a, b = constant_weights(*matched(a, b, M), geometry.shape)
    mass = min(a.sum(), b.sum()) if m is None else float(array("m", m, (0,)))
    if mass == 0 and not log:
        return like(model, np.zeros(geometry.shape))
    found = Optimum(_solve(geometry, a, b, None, mass), model, ground=[M])
    plan = found.sparse_plan() if is_sparse(M) else found.plan()
    return (plan, found.log() | {"partial_w_dist": found.cost()}) if log else plan
