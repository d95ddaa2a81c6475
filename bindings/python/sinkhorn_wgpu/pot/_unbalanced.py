"""Unbalanced problems."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _native
from .._arrays import Array, count, naming, stored
from .._labels import in_order, labels
from ._bridge import (
    ARGUMENTS,
    Stopping,
    Unsupported,
    array,
    check_differentiable,
    checked_weights,
    choose,
    detached,
    entropy,
    has_converged,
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
from ._sinkhorn import by_rows

METHODS = (
    "sinkhorn",
    "sinkhorn_stabilized",
    "sinkhorn_translation_invariant",
    "sinkhorn_reg_scaling",
)
# POT bounds the largest relative step of a scaling, and the solver the mean.
MARGIN = 0.1


def _penalties(reg_m: Any) -> tuple[float, float]:
    given = (
        reg_m if isinstance(reg_m, (list, tuple)) else np.atleast_1d(array("reg_m", reg_m, (0, 1)))
    )
    if len(given) not in (1, 2):
        raise ValueError("reg_m: expected a number, or one for each side")
    return positive("reg_m", given[0]), positive("reg_m", given[-1])


class _Problem(NamedTuple):
    """Its plans are u⊗v·reference·exp(−costs/reg). A `reference` of None stands for a⊗b."""

    costs: Any
    reference: Any
    a: Any
    columns: Any
    reg: float
    rho: tuple[float, float]
    start: Any


class _Scaled(NamedTuple):
    """The logarithms of u and v, and the transport costs, for each column; and the first's plan."""

    log_u: Any
    log_v: Any
    linear: Any
    plan: Any
    errors: list[float]
    solutions: Sequence[_native.Solution] = ()


def _powers(problem: _Problem) -> list[float]:
    """The solver's entropy is against a⊗b. Another reference goes into the costs, and a power of the weights."""
    return [
        1.0 if problem.reference is None else 1 / (1 + problem.reg / side) for side in problem.rho
    ]


def _solved(problem: _Problem, stopping: Stopping, wants_plan: bool) -> _Scaled:
    costs, reference, a, columns, reg, rho, start = problem
    powers = _powers(problem)
    is_matrix = np.ndim(reference) == 2
    geometry = stored("M", costs - reg * logarithms(reference) if is_matrix else costs)
    natives, folded = [], []
    for b in columns:
        source, target = a ** powers[0], b ** powers[1]
        if min(rho) == np.inf:
            # With unequal totals, POT's last step meets the columns.
            source = source * (target.sum() / source.sum())
        logs = [
            np.zeros(len(side)) if reference is None else logarithms(side)
            for side in (source, target)
        ]
        potentials = None
        if start is not None:
            potentials = [potential(*both, reg) for both in zip(start, logs, strict=True)]
        natives.append(_native.Problem(geometry, (source, target), reg, rho, False, potentials))
        folded.append(logs)
    solutions = solver(MARGIN * stopping.threshold, stopping.iterations).solve(natives, None)
    figures = [solution.figures() for solution in solutions]
    converged = all(
        has_converged(each) or each["marginal_error"] <= stopping.threshold for each in figures
    )
    return _Scaled(
        [each["f"] / reg + logs[0] for each, logs in zip(figures, folded, strict=True)],
        [each["g"] / reg + logs[1] for each, logs in zip(figures, folded, strict=True)],
        [each["transport_cost"] for each in figures],
        solutions[0].plan() if wants_plan else None,
        report(figures, converged, stopping),
        solutions,
    )


def _tracked(problem: _Problem, scaled: _Scaled, threshold: float) -> _Scaled:
    """The same results in the graph of the problem, whose arrays are tensors here."""
    from ._autograd import transport

    costs, reference, a, columns, reg, rho, _ = problem
    source, target = (own**power for own, power in zip((a, columns), _powers(problem), strict=True))
    if min(rho) == np.inf:
        source = source * (target.sum(1, keepdim=True) / source.sum())
    folded = costs - reg * reference.log() if np.ndim(reference) == 2 else costs
    found = transport(scaled.solutions, (source, target, folded), threshold, epsilon=reg, rho=rho)
    log_u, log_v = (
        potential / reg + (0 if reference is None else own.log())
        for potential, own in zip(found.potentials(), (source, target), strict=True)
    )
    plans = found.plan()
    linear = (plans * costs.nan_to_num(posinf=0)).sum((1, 2))
    return _Scaled(log_u, log_v, linear, plans[0], scaled.errors)


def _log_scaling(weights: Array, exponents: Array, power: float) -> Array:
    """log (weights / Σ exp(exponents))^power, for each row of the exponents, which it overwrites."""
    largest = exponents.max(1, keepdims=True, initial=np.finfo(np.float64).min)
    exponents -= largest
    sums = np.exp(exponents, out=exponents).sum(1)
    logs: Array = power * (logarithms(weights) - largest[:, 0] - np.log(np.maximum(sums, 1)))
    return np.where(sums > 0, logs, -np.inf)


def _stepped(problem: _Problem, stopping: Stopping) -> _Scaled:
    """POT's own steps. The solver cannot take them, since each of its own also balances the mass."""
    costs, reference, a, columns, reg, rho, start = problem
    if np.isnan(costs).any() or np.isneginf(costs).any():
        raise ValueError("M: costs must be numbers, or infinite to forbid a pair")
    powers = [1 / (1 + reg / side) for side in rho]
    found = _Scaled([], [], [], None, [])
    for b in columns:
        prior = np.outer(a, b) if reference is None else np.asarray(reference)
        log_kernel = logarithms(prior) - costs.astype(np.float64) / reg
        log_u, log_v = np.zeros(len(a)), np.zeros(len(b))
        if start is not None:
            log_v = potential(start[1], log_v, 1.0)
        found.errors.clear()
        for _ in range(count("numItermax", stopping.iterations)):
            log_u = _log_scaling(a, log_kernel + log_v, powers[0])
            before, log_v = log_v, _log_scaling(b, log_kernel.T + log_u, powers[1])
            has_mass = np.isfinite(log_v)
            found.errors.append(float(abs(log_v[has_mass] - before[has_mass]).max(initial=0)))
            if found.errors[-1] < stopping.threshold:
                break
        plan = np.exp(log_kernel + log_u[:, None] + log_v)
        found.log_u.append(log_u)
        found.log_v.append(log_v)
        found.linear.append(_linear_cost(plan, costs))
    if stopping.verbose:
        print(
            "iteration | change of log v",
            *map("{:9} | {:.6e}".format, range(1, len(found.errors) + 1), found.errors),
            sep="\n",
        )
    return found._replace(plan=plan)


def _linear_cost(plan: Any, costs: Any) -> Any:
    return plan[plan > 0] @ costs[plan > 0]


def sinkhorn_unbalanced(
    a: Any,
    b: Any,
    M: Any,
    reg: float,
    reg_m: Any,
    method: str = "sinkhorn",
    reg_type: str = "kl",
    c: Any = None,
    warmstart: Any = None,
    numItermax: int = 1000,
    stopThr: float = 1e-6,
    verbose: bool = False,
    log: bool = False,
    **kwargs: Any,
) -> Any:
    """As `ot.sinkhorn_unbalanced`: the plan, or the transport costs if `b` has several columns.

    As in POT, several columns are regularised by their entropy, whatever `reg_type` says.
    """
    choose(method, METHODS)
    refuse(kwargs, tau=1e5)
    model = model_of(M, a, b, c)
    given = (a, by_rows(b), M, c)
    is_tracked = needs_gradient(*given)
    a, b, M, c = detached(a, b, M, c)
    warmstart = None if warmstart is None else detached(*warmstart)
    costs = array("M", M, (2,))
    reg = positive("reg", reg)
    rho = _penalties(reg_m)
    a, b = checked_weights(*matched(a, b, M), costs.shape)
    if reg_type.lower() not in ("kl", "entropy"):
        raise ValueError(f"reg_type: {reg_type!r} is neither kl nor entropy")
    is_batch, is_entropy = b.ndim == 2, reg_type.lower() == "entropy" or b.ndim == 2
    if (is_batch and warmstart is not None) or (is_entropy and c is not None):
        raise Unsupported("several histograms take no warmstart, and the entropy no reference c")
    reference: Any = 1.0 if is_entropy else None
    if c is not None:
        c = in_order("c", in_order("c", c, labels(M, 0)), labels(M, 1), 1)
        reference = array("c", c, (2,)).astype(np.float64)
    problem = _Problem(costs, reference, a, list(b.T) if is_batch else [b], reg, rho, warmstart)
    stopping = Stopping(numItermax, stopThr, verbose, warn=True)
    if is_tracked:
        check_differentiable(stopping)
    with naming(ARGUMENTS):
        if stopping.is_few:
            scaled = _stepped(problem, stopping)
        else:
            scaled = _solved(problem, stopping, wants_plan=not is_batch)
    if is_tracked:
        from . import _autograd

        [a] = _autograd.weights(given[0], [a])
        columns = _autograd.weights(given[1], problem.columns)
        b = columns[0]
        costs = _autograd.tensor(given[2])
        reference = reference if c is None else _autograd.tensor(given[3])
        problem = problem._replace(costs=costs, reference=reference, a=a, columns=columns)
        scaled = _tracked(problem, scaled, stopThr)

    plan = scaled.plan
    found = like(model, scaled.linear if is_batch else plan)
    if not log:
        return found
    entries: dict[str, Any]
    if is_batch or plan is None:
        logs = {"logu": scaled.log_u, "logv": scaled.log_v}
        entries = {key: own.T if is_tracked else np.stack(own, 1) for key, own in logs.items()}
    else:
        linear = _linear_cost(plan, costs)
        terms = [
            (reg, plan, a[:, None] * b if reference is None else reference),
            (rho[0], plan.sum(1), a),
            (rho[1], plan.sum(0), b),
        ]
        total = linear + sum(
            weight * entropy(own, other) for weight, own, other in terms if weight < np.inf
        )
        entries = {
            "logu": scaled.log_u[0],
            "logv": scaled.log_v[0],
            "cost": linear,
            "total_cost": total,
        }
    return found, {"err": scaled.errors} | {key: like(model, own) for key, own in entries.items()}


def sinkhorn_unbalanced2(
    a: Any,
    b: Any,
    M: Any,
    reg: float,
    reg_m: Any,
    method: str = "sinkhorn",
    reg_type: str = "kl",
    c: Any = None,
    warmstart: Any = None,
    returnCost: str = "linear",
    numItermax: int = 1000,
    stopThr: float = 1e-6,
    verbose: bool = False,
    log: bool = False,
    **kwargs: Any,
) -> Any:
    """As `ot.sinkhorn_unbalanced2`: the transport cost, or with `returnCost="total"` the whole objective."""
    if returnCost not in ("linear", "total"):
        raise ValueError(f"returnCost: {returnCost!r} is neither linear nor total")
    found, entries = sinkhorn_unbalanced(
        a,
        b,
        M,
        reg,
        reg_m,
        method,
        reg_type,
        c,
        warmstart,
        numItermax,
        stopThr,
        verbose,
        True,
        **kwargs,
    )
    if "cost" in entries:
        found = entries["cost" if returnCost == "linear" else "total_cost"]
    elif returnCost == "total":
        raise Unsupported("several histograms have only their linear cost")
    return (found, entries) if log else found
