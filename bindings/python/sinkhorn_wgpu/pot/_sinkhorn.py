"""Balanced problems."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _native
from .._arrays import Array, naming, stored
from ._bridge import (
    ARGUMENTS,
    Unsupported,
    array,
    choose,
    last_iteration,
    like,
    logarithms,
    positive,
    potential,
    refuse,
    report,
    solver,
    weights,
)

METHODS = ("sinkhorn", "sinkhorn_log", "sinkhorn_stabilized")
BALANCED = (np.inf, np.inf)


@dataclass
class Solved:
    """Problems under POT's stopping rule."""

    solutions: list[_native.Solution]
    figures: list[dict[str, Any]]
    weights: list[tuple[Array, Array]]
    reg: float
    errors: list[float]

    def log_scalings(self) -> list[Array]:
        """For each side, with a column for each problem. POT folds the weights into them."""
        return [
            np.stack(
                [
                    logarithms(both[side]) + figures[key] / self.reg
                    for both, figures in zip(self.weights, self.figures, strict=True)
                ],
                1,
            )
            for side, key in enumerate("fg")
        ]

    def costs(self) -> Array:
        return np.array([figures["transport_cost"] for figures in self.figures])


def balance(
    problems: Sequence[tuple[_native.Geometry, Array, Array, Any]],
    reg: float,
    iterations: int,
    threshold: float,
    verbose: bool,
    warn: bool,
) -> Solved:
    """Each problem is a geometry, its weights, and None or the logarithms of scalings to start from.

    POT bounds the L2 error of the columns by `threshold`. The L1 error of both sides, which the
    solver bounds, is never smaller. POT also takes unequal totals, and then meets only the rows.
    """
    natives, both, misses, heaviest = [], [], [], 0.0
    for geometry, a, b, start in problems:
        total, other = float(a.sum()), float(b.sum())
        ratio = total / other if 0 < total < np.inf and 0 < other < np.inf else 1.0
        misses.append(abs(1 - ratio) * float(b @ b) ** 0.5)
        both.append((a, b := b * ratio))
        heaviest = max(heaviest, total)
        if start is not None:
            start = [
                potential(side, logarithms(own), reg)
                for side, own in zip(start, (a, b), strict=True)
            ]
        natives.append(_native.Problem(geometry, (a, b), reg, BALANCED, False, start))
    solutions = solver(threshold / (heaviest or 1.0), iterations).solve(natives, None)
    figures = [solution.figures() for solution in solutions]
    converged = all(each["status"] == "converged" for each in figures) and max(misses) < max(
        threshold, 1e-6 * heaviest
    )
    return Solved(
        solutions,
        figures,
        both,
        reg,
        [heaviest * error for error in report(figures, converged, verbose, warn)],
    )


def log_of(solved: Solved, method: str, is_batch: bool, model: Any) -> dict[str, Any]:
    log_u, log_v = (side if is_batch else side[:, 0] for side in solved.log_scalings())
    # The factor that is free between u and v is chosen so that neither overflows before it has to.
    shift = (log_v.max(0) - log_u.max(0)) / 2
    log_u, log_v, done = log_u + shift, log_v - shift, last_iteration(solved.figures)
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
            "n_iter": done,
            **log,
            "warmstart": (log["alpha"], log["beta"]),
        }
    with np.errstate(over="ignore"):
        entries = {"u": np.exp(log_u), "v": np.exp(log_v)}
    entries |= {"log_u": log_u, "log_v": log_v} if method == "sinkhorn_log" else {}
    return {"err": solved.errors, "niter": done} | {
        key: like(model, value) for key, value in entries.items()
    }


def on_geometry(
    geometry: _native.Geometry,
    a: Any,
    b: Any,
    reg: Any,
    method: str,
    iterations: int,
    threshold: float,
    verbose: bool,
    warn: bool,
    start: Any,
) -> tuple[Solved, bool]:
    """Also returns whether `b` has a column for each of several problems."""
    (m, n), reg = geometry.shape, positive("reg", reg)
    a, b = weights("a", a, m), weights("b", b, n, (1, 2))
    if start is not None and b.ndim == 2:
        raise Unsupported("a warm start for several histograms is not supported")
    if start is not None and method == "sinkhorn_stabilized":
        start = [array("warmstart", side, (1,)) / reg for side in start]
    problems = [(geometry, a, column, start) for column in (b.T if b.ndim == 2 else [b])]
    return balance(problems, reg, iterations, threshold, verbose, warn), b.ndim == 2


def _on_matrix(
    a: Any,
    b: Any,
    M: Any,
    reg: float,
    method: str,
    settings: tuple[int, float, bool, bool, Any],
    log: bool,
    others: dict[str, Any],
    gives_cost: bool,
) -> Any:
    method = choose(
        method, METHODS, () if gives_cost else ("greenkhorn", "sinkhorn_epsilon_scaling")
    )
    if others.pop("tau", 1e3) != 1e3:
        warnings.warn("tau has no effect: this solver is always stabilised", stacklevel=3)
    refuse(others, print_period=20)
    with naming(ARGUMENTS):
        solved, is_batch = on_geometry(
            stored("M", array("M", M, (2,))), a, b, reg, method, *settings
        )
    found = (
        solved.costs()
        if is_batch
        else solved.costs()[0]
        if gives_cost
        else solved.solutions[0].plan()
    )
    return (like(M, found), log_of(solved, method, is_batch, M)) if log else like(M, found)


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
    return _on_matrix(
        a,
        b,
        M,
        reg,
        method,
        (numItermax, stopThr, verbose, warn, warmstart),
        log,
        kwargs,
        gives_cost=False,
    )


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
    return _on_matrix(
        a,
        b,
        M,
        reg,
        method,
        (numItermax, stopThr, verbose, warn, warmstart),
        log,
        kwargs,
        gives_cost=True,
    )
