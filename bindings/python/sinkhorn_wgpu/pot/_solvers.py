"""POT's general solvers, for their exact and entropic cases."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import naming
from .._labels import in_order, labels
from ._bridge import (
    ARGUMENTS,
    Stopping,
    Unsupported,
    checked_weights,
    constant,
    detached,
    exponential,
    like,
    matched,
    model_of,
    needs_gradient,
    positive,
    refuse,
    weights,
)
from ._empirical import clouds, distances, empirical_sinkhorn2
from ._exact import Optimum, between_clouds, of_matrix
from ._sinkhorn import Problem, matrix_costs, on_matrices
from ._unbalanced import sinkhorn_unbalanced

# POT's default for the `max_iter` of an exact solve.
PIVOTS = 1_000_000


@dataclass
class Result:
    """The parts of POT's `OTResult` that an entropic solve has."""

    potentials: Any = None
    value: Any = None
    value_linear: Any = None
    plan: Any = None
    lazy_plan: Any = None
    log: Any = None
    status: str | None = None
    value_quad: Any = None

    @property
    def potential_a(self) -> Any:
        return self.potentials[0]

    @property
    def potential_b(self) -> Any:
        return self.potentials[1]

    @property
    def marginal_a(self) -> Any:
        return (self.lazy_plan[:] if self.plan is None else self.plan).sum(-1)

    @property
    def marginal_b(self) -> Any:
        return (self.lazy_plan[:] if self.plan is None else self.plan).sum(-2)

    @property
    def marginals(self) -> tuple[Any, Any]:
        return self.marginal_a, self.marginal_b


class ExactResult(Result):
    """That of an exact solve, whose plan is made dense only if it is asked for."""

    def __init__(self, found: Optimum) -> None:
        log = found.log()
        self.potentials = (log["u"], log["v"])
        self.value = self.value_linear = log["cost"]
        self.status = "Converged"
        self._found = found

    @cached_property
    def plan(self) -> Any:
        return self._found.plan()

    @cached_property
    def sparse_plan(self) -> Any:
        return self._found.sparse_plan()

    @property
    def marginal_a(self) -> Any:
        return self._found.marginal(0)

    @property
    def marginal_b(self) -> Any:
        return self._found.marginal(1)


def _is_exact(reg: Any) -> bool:
    return reg is None or bool(reg == 0)


def _check_entropic(reg: Any, reg_type: Any) -> float:
    if reg is None or not isinstance(reg_type, str) or reg_type.lower() not in ("kl", "entropy"):
        raise Unsupported("this call needs a positive reg, with the reg_type KL or entropy")
    return positive("reg", reg)


def _as_asked(grad: str, *results: Any) -> list[Any]:
    """Results other than the value."""
    return detached(*results) if grad == "envelope" else list(results)


def solve(
    M: Any,
    a: Any = None,
    b: Any = None,
    reg: float | None = None,
    c: Any = None,
    reg_type: str = "KL",
    unbalanced: Any = None,
    unbalanced_type: str = "KL",
    method: str | None = None,
    n_threads: int = 1,
    max_iter: int | None = None,
    plan_init: Any = None,
    potentials_init: Any = None,
    tol: float | None = None,
    verbose: bool = False,
    grad: str = "autodiff",
) -> Result:
    """As `ot.solve`, which is exact without a `reg`.

    Gradients are those of the converged solution. With `grad="envelope"` only the value has one, and
    with "detach" nothing has.
    """
    if grad == "detach":
        M, a, b = detached(M, a, b)
    if _is_exact(reg):
        refuse({"unbalanced": unbalanced, "method": method}, unbalanced=None, method=None)
        pivots = PIVOTS if max_iter is None else max_iter
        return ExactResult(of_matrix(a, b, M, pivots, n_threads, potentials_init))
    blur, costs = _check_entropic(reg, reg_type), constant("M", M, (2,))
    refuse(
        {"method": method, "n_threads": n_threads, "plan_init": plan_init},
        method=None,
        n_threads=1,
        plan_init=None,
    )
    iterations, threshold = 1000 if max_iter is None else max_iter, 1e-9 if tol is None else tol
    if unbalanced is not None:
        refuse(
            {"reg_type": reg_type.lower(), "unbalanced_type": unbalanced_type.lower()},
            reg_type="kl",
            unbalanced_type="kl",
        )
        plan, log = sinkhorn_unbalanced(
            a,
            b,
            M,
            blur,
            unbalanced,
            "sinkhorn",
            "kl",
            c,
            potentials_init,
            iterations,
            threshold,
            verbose,
            True,
        )
        return Result((log["logu"], log["logv"]), log["total_cost"], log["cost"], plan)
    refuse({"c": c}, c=None)
    model = model_of(M, a, b)
    source, target = detached(*matched(a, b, M))
    source, target = checked_weights(source, weights("b", target, costs.shape[1]), costs.shape)
    start = None if potentials_init is None else detached(*potentials_init)
    stopping = Stopping(iterations, threshold, verbose, warn=True)
    with naming(ARGUMENTS):
        problem = Problem(matrix_costs(costs), source, target, start)
        solved = on_matrices([problem], blur, stopping, (a, b, M))
    f, g, linear, plan = _as_asked(grad, *solved.log_scalings(), solved.costs(), solved.plan())
    return Result(
        (like(model, f[:, 0]), like(model, g[:, 0])),
        like(model, solved.values(reg_type.lower() == "kl")[0]),
        like(model, linear[0]),
        like(model, plan),
    )


def solve_sample(
    X_a: Any,
    X_b: Any,
    a: Any = None,
    b: Any = None,
    metric: str = "sqeuclidean",
    reg: float | None = None,
    c: Any = None,
    reg_type: str = "KL",
    unbalanced: Any = None,
    unbalanced_type: str = "KL",
    lazy: bool = False,
    batch_size: int | None = None,
    method: str | None = None,
    n_threads: int = 1,
    max_iter: int | None = None,
    plan_init: Any = None,
    rank: int = 100,
    scaling: float = 0.95,
    potentials_init: Any = None,
    X_init: Any = None,
    tol: float | None = None,
    verbose: bool = False,
    grad: str = "autodiff",
    random_state: Any = None,
    debias: bool | str = False,
    n_projections: int = 50,
    projections: Any = None,
    scaler: Any = None,
) -> Result:
    """As `ot.solve_sample`. Without a `reg` it is exact, and never stores the costs.

    As in POT, a lazy entropic solve has no `value`, and only other
    methods use `random_state`, `n_projections` and `projections`.
    """
    blur = None if _is_exact(reg) else _check_entropic(reg, reg_type)
    a = in_order("a", a, labels(X_a, 0))
    b = in_order("b", b, labels(X_b, 0))
    refuse(
        {"rank": rank, "scaling": scaling, "X_init": X_init, "method": method, "scaler": scaler},
        rank=100,
        scaling=0.95,
        X_init=None,
        scaler=None,
        method=None,
    )
    if debias:
        refuse(
            {"debias": debias, "lazy": lazy, "c": c, "potentials_init": potentials_init},
            debias=True,
            lazy=False,
            c=None,
            potentials_init=None,
        )

    def between(x: Any, y: Any, source: Any, target: Any) -> Result:
        if blur is None:
            refuse({"unbalanced": unbalanced}, unbalanced=None)
            pivots = PIVOTS if max_iter is None else max_iter
            return ExactResult(
                between_clouds(x, y, source, target, metric, pivots, potentials_init)
            )
        points = clouds(x, y, metric)
        costs: Any
        if needs_gradient(x, y):
            from . import _autograd

            costs = _autograd.distances(x, y, metric)
        else:
            costs = distances(*points, metric)
        return solve(
            like(model_of(x, y), costs),
            source,
            target,
            blur,
            c,
            reg_type,
            unbalanced,
            unbalanced_type,
            None,
            n_threads,
            max_iter,
            plan_init,
            potentials_init,
            tol,
            verbose,
            grad,
        )

    if lazy and blur is not None:
        refuse(
            {"unbalanced": unbalanced, "c": c, "plan_init": plan_init},
            unbalanced=None,
            c=None,
            plan_init=None,
        )
        iterations, threshold = 1000 if max_iter is None else max_iter, 1e-9 if tol is None else tol
        linear, log = empirical_sinkhorn2(
            X_a,
            X_b,
            blur,
            a,
            b,
            metric,
            iterations,
            threshold,
            True,
            batch_size,
            verbose,
            True,
            True,
            potentials_init,
        )
        return Result((log["u"], log["v"]), None, linear, None, log["lazy_plan"], log)
    result = between(X_a, X_b, a, b)
    if not debias:
        return result
    source, target = between(X_a, X_a, a, a), between(X_b, X_b, b, b)
    value = result.value - (source.value + target.value) / 2
    linear = result.value_linear - (source.value_linear + target.value_linear) / 2
    return Result(
        result.potentials,
        value,
        linear,
        result.plan,
        log={"res_aa": source, "res_bb": target, "res_ab": result},
    )


def solve_batch(
    M: Any,
    reg: float | None = None,
    a: Any = None,
    b: Any = None,
    max_iter: int = 1000,
    tol: float = 1e-5,
    method: str = "auto",
    inner_iter: int = 1,
    inner_reg: float = 1e-3,
    reg_type: str = "entropy",
    grad: str = "envelope",
) -> Result:
    """As `ot.solve_batch`, with a positive `reg`: the first axis of each array runs over the problems."""
    if grad == "detach":
        M, a, b = detached(M, a, b)
    blur, costs = _check_entropic(reg, reg_type), constant("M", M, (3,))
    if method not in ("auto", "sinkhorn", "log_sinkhorn"):
        raise Unsupported(f"the method {method!r} is not Sinkhorn's")
    refuse({"inner_iter": inner_iter, "inner_reg": inner_reg}, inner_iter=1, inner_reg=1e-3)
    sides = []
    for name, given, size in zip("ab", detached(a, b), costs.shape[1:], strict=True):
        own = weights(name, given, size, (2,))
        if own.ndim == 2 and own.shape != (len(costs), size):
            raise ValueError(f"{name}: expected the shape {(len(costs), size)}, not {own.shape}")
        sides.append(np.broadcast_to(own, (len(costs), size)))
    problems = [
        Problem(matrix_costs(own), source, target)
        for own, source, target in zip(costs, *sides, strict=True)
    ]
    stopping = Stopping(max_iter, tol, verbose=False, warn=True)
    # As POT, it keeps quiet about a fixed number of steps.
    stopping = stopping._replace(warn=not stopping.is_few)
    with naming(ARGUMENTS):
        solved = on_matrices(problems, blur, stopping, (a, b, M), meets_rows=False)
    f, g, linear, plans = _as_asked(grad, *solved.log_scalings(), solved.costs(), solved.plans())
    potentials = [exponential(side.T) if method == "sinkhorn" else side.T for side in (f, g)]
    model = model_of(M, a, b)
    return Result(
        tuple(like(model, side) for side in potentials),
        like(model, solved.values(reg_type.lower() == "kl")),
        like(model, linear),
        like(model, plans),
        log={"n_iter": solved.last_iteration},
    )
