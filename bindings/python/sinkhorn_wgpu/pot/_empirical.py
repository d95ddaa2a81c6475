"""Balanced problems between clouds. Their costs are stored only if the points are very wide."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _native
from .._arrays import Array, naming, rows
from .._labels import in_columns, in_order, labels
from ._bridge import (
    ARGUMENTS,
    Stopping,
    Unsupported,
    array,
    check_differentiable,
    choose,
    detached,
    like,
    model_of,
    needs_gradient,
    positive,
    refuse,
)
from ._sinkhorn import METHODS, Solved, Tracked, balance, by_rows, log_of, problems_of

METRICS = ("sqeuclidean", "euclidean", "cityblock", "cosine")
WIDE = 128


def clouds(x: Any, y: Any, metric: str) -> tuple[Array, Array]:
    if metric not in METRICS:
        raise Unsupported(
            f"the metric {metric!r} is not one of {', '.join(METRICS)}; pass its costs as a matrix"
        )
    x, y = detached(x, in_columns("X_t", y, labels(x, 1)))
    return rows("X_s", array("X_s", x, (2,))), rows("X_t", array("X_t", y, (2,)))


def distances(x: Array, y: Array, metric: str) -> Array:
    if metric == "cosine":
        x, y = (side / np.linalg.norm(side, axis=1, keepdims=True) for side in (x, y))
    costs = np.zeros((len(x), len(y)))
    for own, other in zip(x.T, y.T, strict=True):
        costs += abs(own[:, None] - other) ** (1 if metric == "cityblock" else 2)
    return np.sqrt(costs) if metric == "euclidean" else costs / 2 if metric == "cosine" else costs


@dataclass
class LazyPlan:
    """A plan that computes the rows and columns that it is indexed with."""

    points: tuple[Array, Array]
    log_scalings: list[Array]
    metric: str
    reg: float
    model: Any
    ndim = 2

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.points[0]), len(self.points[1])

    def __getitem__(self, key: Any) -> Any:
        keys = key if isinstance(key, tuple) else (key, slice(None))
        i, j = (
            np.atleast_1d(np.arange(size)[own]) for size, own in zip(self.shape, keys, strict=True)
        )
        costs = distances(self.points[0][i], self.points[1][j], self.metric)
        return like(
            self.model,
            np.exp(self.log_scalings[0][i, None] + self.log_scalings[1][j] - costs / self.reg),
        )


def _wide_costs(x: Array, y: Array, metric: str) -> Array | None:
    """The costs, if computing them is most of the work, and they take little room beside the points.

    The plan would otherwise compute them a second time. For bad points it gives None, since a solve
    between points names what is wrong with them.
    """
    dimension = x.shape[1]
    fits = 0 < len(x) * len(y) <= 4 * (x.size + y.size) and dimension == y.shape[1]
    if metric != "sqeuclidean" or dimension < WIDE or not fits:
        return None
    with np.errstate(all="ignore"):
        centre = (x.mean(axis=0) + y.mean(axis=0)) / 2
        x, y = x - centre, y - centre
        costs = x @ y.T
        costs *= -2
        costs += np.einsum("ik,ik->i", x, x)[:, None]
        costs += np.einsum("jk,jk->j", y, y)
    return np.maximum(costs, 0, out=costs) if np.isfinite(costs).all() else None


def _solve(
    x: Any,
    y: Any,
    reg: float,
    a: Any,
    b: Any,
    metric: str,
    stopping: Stopping,
    start: Any,
    is_lazy: bool,
    others: dict[str, Any],
) -> tuple[Solved, bool, dict[str, Any]]:
    """Also returns whether `b` has several columns, and the log."""
    method = choose(
        others.pop("method", "sinkhorn"), METHODS, ("greenkhorn", "sinkhorn_epsilon_scaling")
    )
    refuse(others)
    points = clouds(x, y, metric)
    reg = positive("reg", reg)
    model = model_of(x, y, a, b)

    @functools.cache
    def costs(transposes: bool) -> _native.Geometry:
        source, target = points[::-1] if transposes else points
        if not is_lazy and (matrix := _wide_costs(source, target, metric)) is not None:
            return _native.Geometry.dense(matrix, False)
        return _native.Geometry.points(source, target, metric)

    a = in_order("a", a, labels(x, 0))
    b = in_order("b", b, labels(y, 0))
    with naming(ARGUMENTS | {"source": "X_s", "target": "X_t"}):
        problems, is_batch = problems_of(costs, costs(False).shape, a, b, start, method, reg)
        if is_lazy and is_batch:
            raise ValueError("b: a lazy solve takes one histogram")
        if is_tracked := needs_gradient(x, y, a, b):
            check_differentiable(stopping)
        solved = balance(problems, reg, stopping, meets_rows=not is_lazy)
    constant_logs = [side[:, 0] for side in solved.log_scalings()]
    if is_tracked:
        from ._autograd import tensor

        ground = [tensor(x), tensor(y)]
        solved = Tracked(solved, (a, by_rows(b)), ground, metric, not is_lazy, stopping.threshold)
    if not is_lazy:
        return solved, is_batch, log_of(solved, method, is_batch, model)
    logs = [side[:, 0] for side in solved.log_scalings()]
    log = {
        "err": solved.errors,
        "u": like(model, logs[0]),
        "v": like(model, logs[1]),
        "niter": solved.last_iteration,
        "lazy_plan": LazyPlan(
            (points[0].copy(), points[1].copy()), constant_logs, metric, reg, model
        ),
    }
    return solved, False, log


def empirical_sinkhorn(
    X_s: Any,
    X_t: Any,
    reg: float,
    a: Any = None,
    b: Any = None,
    metric: str = "sqeuclidean",
    numIterMax: int = 10000,
    stopThr: float = 1e-9,
    isLazy: bool = False,
    batchSize: Any = 100,
    verbose: bool = False,
    log: bool = False,
    warn: bool = True,
    warmstart: Any = None,
    **kwargs: Any,
) -> Any:
    """As `ot.bregman.empirical_sinkhorn`: the plan, or with `isLazy` the logarithms of its scalings.

    `batchSize` bounds POT's memory. This solver's is linear in the points whatever it is.
    """
    stopping = Stopping(numIterMax, stopThr, verbose, warn)
    solved, is_batch, entries = _solve(
        X_s, X_t, reg, a, b, metric, stopping, warmstart, isLazy, kwargs
    )
    if isLazy:
        return (entries["u"], entries["v"], entries)[: 2 + bool(log)]
    found = like(model_of(X_s, X_t, a, b), solved.costs() if is_batch else solved.plan())
    return (found, entries) if log else found


def empirical_sinkhorn2(
    X_s: Any,
    X_t: Any,
    reg: float,
    a: Any = None,
    b: Any = None,
    metric: str = "sqeuclidean",
    numIterMax: int = 10000,
    stopThr: float = 1e-9,
    isLazy: bool = False,
    batchSize: Any = 100,
    verbose: bool = False,
    log: bool = False,
    warn: bool = True,
    warmstart: Any = None,
    **kwargs: Any,
) -> Any:
    """As `ot.bregman.empirical_sinkhorn2`: the transport cost."""
    stopping = Stopping(numIterMax, stopThr, verbose, warn)
    solved, is_batch, entries = _solve(
        X_s, X_t, reg, a, b, metric, stopping, warmstart, isLazy, kwargs
    )
    found = like(model_of(X_s, X_t, a, b), solved.costs() if is_batch else solved.costs()[0])
    return (found, entries) if log else found


def empirical_sinkhorn_divergence(
    X_s: Any,
    X_t: Any,
    reg: float,
    a: Any = None,
    b: Any = None,
    metric: str = "sqeuclidean",
    numIterMax: int = 10000,
    stopThr: float = 1e-9,
    verbose: bool = False,
    log: bool = False,
    warn: bool = True,
    warmstart: Any = None,
    **kwargs: Any,
) -> Any:
    """As POT's: the transport cost, less half of each side's against itself, and at least 0.

    `sinkhorn_wgpu.divergence` is another quantity, which is made of regularised costs.
    """
    sides = {"a": (X_s, a, 0), "b": (X_t, b, 1)}
    entries = {}
    for name in ("ab", "a", "b"):
        (x, source, first), (y, target, second) = sides[name[0]], sides[name[-1]]
        start = None if warmstart is None else (warmstart[first], warmstart[second])
        entries[f"sinkhorn_loss_{name}"], entries[f"log_sinkhorn_{name}"] = empirical_sinkhorn2(
            x,
            y,
            reg,
            source,
            target,
            metric,
            numIterMax,
            stopThr,
            verbose=verbose,
            log=True,
            warn=warn,
            warmstart=start,
            **kwargs,
        )
    between, *within = (entries[f"sinkhorn_loss_{name}"] for name in ("ab", "a", "b"))
    if needs_gradient(between):
        value = (between - sum(within) / 2).clamp(min=0)
    else:
        value = max(0.0, float(between) - sum(map(float, within)) / 2)
    found = like(model_of(X_s, X_t, a, b), value)
    return (found, entries) if log else found
