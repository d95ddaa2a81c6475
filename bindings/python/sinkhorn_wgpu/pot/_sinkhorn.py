"""Balanced problems."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _native
from .._arrays import Array, is_tensor, naming, stored
from .._results import warn
from ._bridge import (
    ARGUMENTS,
    Stopping,
    Unsupported,
    array,
    check_differentiable,
    choose,
    constant,
    constant_weights,
    detached,
    entropy,
    exponential,
    has_converged,
    last_iteration,
    like,
    logarithms,
    matched,
    model_of,
    needs_gradient,
    positive,
    potential,
    refuse,
    report,
    solver,
)

METHODS = ("sinkhorn", "sinkhorn_log", "sinkhorn_stabilized")
BALANCED = (np.inf, np.inf)
# Gives a problem's geometry, or for True that from its target to its source.
Costs = Callable[[bool], _native.Geometry]


def matrix_costs(matrix: Any) -> Costs:
    return functools.cache(lambda transposes: stored("M", matrix.T if transposes else matrix))


@dataclass(frozen=True)
class Problem:
    costs: Costs
    a: Array
    b: Array
    start: Sequence[Any] | None = None
    """The logarithms of the two scalings to start from."""

    def with_equal_totals(self, meets_rows: bool) -> "Problem":
        """POT takes unequal totals, and its plan has that of the side that it scales last."""
        source, target = float(self.a.sum()), float(self.b.sum())
        if not (0 < source < np.inf and 0 < target < np.inf):
            return self
        if meets_rows:
            return replace(self, b=self.b * (source / target))
        return replace(self, a=self.a * (target / source))

    def native(self, reg: float, transposes: bool) -> _native.Problem:
        order = slice(None, None, -1 if transposes else 1)
        weights = [self.a, self.b]
        start = None
        if self.start is not None:
            sides = zip(self.start, weights, strict=True)
            start = [potential(scaling, logarithms(own), reg) for scaling, own in sides][order]
        return _native.Problem(self.costs(transposes), weights[order], reg, BALANCED, False, start)


@dataclass
class Solved:
    """Problems with their solutions, which may be those from the target to the source."""

    problems: Sequence[Problem]
    reg: float
    solutions: list[_native.Solution]
    figures: list[dict[str, Any]]
    is_transposed: bool
    errors: list[float]
    last_iteration: int
    given: Sequence[Problem] = ()
    """The problems before their totals were made equal."""

    @classmethod
    def by(
        cls, solver: _native.Solver, problems: Sequence[Problem], reg: float, transposes: bool
    ) -> "Solved":
        solutions = solver.solve([problem.native(reg, transposes) for problem in problems], None)
        figures = [solution.figures() for solution in solutions]
        return cls(problems, reg, solutions, figures, transposes, [], last_iteration(figures))

    def plan(self, index: int = 0) -> Any:
        plan = self.solutions[index].plan()
        return np.ascontiguousarray(plan.T) if self.is_transposed else plan

    def log_scalings(self) -> list[Any]:
        """For each side, with a column for each problem. POT folds the weights into them."""
        f, g = ("g", "f") if self.is_transposed else ("f", "g")
        pairs = list(zip(self.problems, self.figures, strict=True))
        return [
            np.stack([logarithms(own.a) + figures[f] / self.reg for own, figures in pairs], 1),
            np.stack([logarithms(own.b) + figures[g] / self.reg for own, figures in pairs], 1),
        ]

    def plans(self) -> Any:
        return np.stack([self.plan(index) for index in range(len(self.problems))])

    def costs(self) -> Any:
        return np.array([figures["transport_cost"] for figures in self.figures])

    def values(self, is_relative: bool) -> Any:
        """The costs plus reg × Σ P·log(P/reference), where that is a⊗b if it `is_relative`, or else 1."""
        terms = [
            entropy(self.plan(index), np.outer(own.a, own.b) if is_relative else 1.0)
            for index, own in enumerate(self.given)
        ]
        return self.costs() + self.reg * np.array(terms)


class Tracked(Solved):
    """The same, with results that are tensors in the graph of the arguments."""

    def __init__(
        self,
        solved: Solved,
        weights: Sequence[Any],
        ground: Sequence[Any],
        metric: str,
        meets_rows: bool,
        threshold: float,
    ) -> None:
        """`weights` are the arguments, with a row for each problem or one for all. `ground` has tensors."""
        from . import _autograd

        super().__init__(**vars(solved))
        a, b = (
            _autograd.weights(given, [getattr(own, name) for own in self.given])
            for name, given in zip("ab", weights, strict=True)
        )
        ratios = a.sum(1, keepdim=True) / b.sum(1, keepdim=True)
        # The logarithm of the factor by which making the totals equal has scaled a⊗b.
        self.log_excess = ratios[:, 0].log() * (1 if meets_rows else -1)
        self.weights = [a, b * ratios] if meets_rows else [a / ratios, b]
        inputs = [*self.weights, *ground]
        if self.is_transposed:
            inputs = [*self.weights[::-1], *(ground[::-1] if len(ground) == 2 else [ground[0].mT])]
        self.transport = _autograd.transport(
            self.solutions, inputs, threshold, epsilon=self.reg, cost=metric
        )

    def plans(self) -> Any:
        plans = self.transport.plan()
        return plans.mT if self.is_transposed else plans

    def plan(self, index: int = 0) -> Any:
        return self.plans()[index]

    def log_scalings(self) -> list[Any]:
        potentials = self.transport.potentials()[:: -1 if self.is_transposed else 1]
        sides = zip(self.weights, potentials, strict=True)
        return [(own.log() + potential / self.reg).T for own, potential in sides]

    def costs(self) -> Any:
        return self.transport.transport_cost()

    def values(self, is_relative: bool) -> Any:
        mass = self.weights[0].sum(1)
        values = self.transport.regularized_cost() + self.reg * mass * (1 - mass)
        if is_relative:
            return values + self.reg * mass * self.log_excess
        for own in self.weights:
            values = values + self.reg * (own * own.where(own > 0, 1).log()).sum(1)
        return values


def on_matrices(
    problems: Sequence[Problem],
    reg: float,
    stopping: Stopping,
    given: Sequence[Any],
    meets_rows: bool = True,
) -> Solved:
    """`balance`, for the `given` a, b and M, which may need gradients."""
    if not needs_gradient(*given):
        return balance(problems, reg, stopping, meets_rows)
    from . import _autograd

    check_differentiable(stopping)
    solved = balance(problems, reg, stopping, meets_rows)
    ground = [_autograd.tensor(given[2])]
    return Tracked(solved, given[:2], ground, "sqeuclidean", meets_rows, stopping.threshold)


def balance(
    given: Sequence[Problem], reg: float, stopping: Stopping, meets_rows: bool = True
) -> Solved:
    """Solves under POT's rules. Its last step makes the rows exact, or else the columns.

    POT bounds the L2 error of one side by the threshold. The L1 error of both, which the solver
    bounds, is never smaller.
    """
    problems = [problem.with_equal_totals(meets_rows) for problem in given]
    heaviest = max(float(problem.a.sum()) for problem in problems)
    tolerance = stopping.threshold / (heaviest or 1.0)

    def plain_steps(iterations: int, starts: Sequence[Any]) -> Solved:
        started = [replace(own, start=start) for own, start in zip(problems, starts, strict=True)]
        return Solved.by(solver(tolerance, iterations, is_plain=True), started, reg, meets_rows)

    if stopping.is_few:
        # POT starts from scalings of 1.
        starts = [
            (np.zeros(len(own.a)), np.zeros(len(own.b))) if own.start is None else own.start
            for own in problems
        ]
        solved = plain_steps(stopping.iterations, starts)
    else:
        solved = Solved.by(solver(tolerance, stopping.iterations), problems, reg, False)

    misses = [
        np.linalg.norm(own.a - equal.a) + np.linalg.norm(own.b - equal.b)
        for own, equal in zip(given, problems, strict=True)
    ]
    totals_agree = max(misses) < max(stopping.threshold, 1e-6 * heaviest)
    converged = all(map(has_converged, solved.figures)) and totals_agree
    errors = [heaviest * error for error in report(solved.figures, bool(converged), stopping)]
    done = solved.last_iteration
    if not stopping.is_few and any(each["status"] == "max_iterations" for each in solved.figures):
        # The solver's longer steps leave neither marginal exact, and one plain step does.
        log_u, log_v = solved.log_scalings()
        solved = plain_steps(1, list(zip(log_u.T, log_v.T, strict=True)))
    return replace(solved, errors=errors, last_iteration=done, given=given)


def log_of(solved: Solved, method: str, is_batch: bool, model: Any) -> dict[str, Any]:
    log_u, log_v = (side if is_batch else side[:, 0] for side in solved.log_scalings())
    # The factor that is free between u and v is chosen so that neither overflows before it has to.
    largest = [np.asarray(side).max(0) for side in detached(log_u, log_v)]
    shift = like(log_u, (largest[1] - largest[0]) / 2)
    log_u, log_v = log_u + shift, log_v - shift
    if method == "sinkhorn_stabilized":
        entries = {
            "logu": log_u,
            "logv": log_v,
            "alpha": solved.reg * log_u,
            "beta": solved.reg * log_v,
        }
        log = {key: like(model, value) for key, value in entries.items()}
        return {
            "err": solved.errors,
            "n_iter": solved.last_iteration,
            **log,
            "warmstart": (log["alpha"], log["beta"]),
        }
    entries = {"u": exponential(log_u), "v": exponential(log_v)}
    entries |= {"log_u": log_u, "log_v": log_v} if method == "sinkhorn_log" else {}
    return {"err": solved.errors, "niter": solved.last_iteration} | {
        key: like(model, value) for key, value in entries.items()
    }


def by_rows(b: Any) -> Any:
    """A tensor with a column for each of several problems, with a row for each."""
    return b.T if is_tensor(b) and b.dim() == 2 else b


def problems_of(
    costs: Costs, shape: tuple[int, int], a: Any, b: Any, start: Any, method: str, reg: float
) -> tuple[list[Problem], bool]:
    """Also returns whether `b` has a column for each of several problems."""
    a, b = constant_weights(a, b, shape)
    start = None if start is None else detached(*start)
    if start is not None and b.ndim == 2:
        raise Unsupported("a warm start for several histograms is not supported")
    if start is not None and method == "sinkhorn_stabilized":
        start = [array("warmstart", side, (1,)) / reg for side in start]
    return [Problem(costs, a, own, start) for own in (b.T if b.ndim == 2 else [b])], b.ndim == 2


def _on_matrix(
    a: Any,
    b: Any,
    M: Any,
    reg: float,
    method: str,
    stopping: Stopping,
    start: Any,
    log: bool,
    others: dict[str, Any],
    gives_cost: bool,
) -> Any:
    method = choose(
        method, METHODS, () if gives_cost else ("greenkhorn", "sinkhorn_epsilon_scaling")
    )
    if others.pop("tau", 1e3) != 1e3:
        warn("tau has no effect: this solver is always stabilised", UserWarning)
    refuse(others, print_period=20)
    matrix = constant("M", M, (2,))
    reg = positive("reg", reg)
    problems, is_batch = problems_of(
        matrix_costs(matrix), matrix.shape, *matched(a, b, M), start, method, reg
    )
    with naming(ARGUMENTS):
        solved = on_matrices(problems, reg, stopping, (a, by_rows(b), M))
    model = model_of(M, a, b)
    if is_batch or gives_cost:
        found = like(model, solved.costs() if is_batch else solved.costs()[0])
    else:
        found = like(model, solved.plan())
    return (found, log_of(solved, method, is_batch, model)) if log else found


def sinkhorn(
    a: Any,
    b: Any,
    M: Any,
    reg: float,
    method: str = "sinkhorn",
    numItermax: int = 1000,
    stopThr: float = 1e-9,
    verbose: bool = False,
    log: bool = False,
    warn: bool = True,
    warmstart: Any = None,
    **kwargs: Any,
) -> Any:
    """As `ot.sinkhorn`: the plan, or the transport costs if `b` has several columns.

    The three Sinkhorn methods differ only in their logs. All are stable at any `reg`.
    """
    stopping = Stopping(numItermax, stopThr, verbose, warn)
    return _on_matrix(a, b, M, reg, method, stopping, warmstart, log, kwargs, gives_cost=False)


def sinkhorn2(
    a: Any,
    b: Any,
    M: Any,
    reg: float,
    method: str = "sinkhorn",
    numItermax: int = 1000,
    stopThr: float = 1e-9,
    verbose: bool = False,
    log: bool = False,
    warn: bool = False,
    warmstart: Any = None,
    **kwargs: Any,
) -> Any:
    """As `ot.sinkhorn2`: the transport cost ⟨P, M⟩."""
    stopping = Stopping(numItermax, stopThr, verbose, warn)
    return _on_matrix(a, b, M, reg, method, stopping, warmstart, log, kwargs, gives_cost=True)
