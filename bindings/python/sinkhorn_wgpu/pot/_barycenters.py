"""Barycentres of histograms."""

from typing import Any

import numpy as np

from .. import _native
from .._arrays import Array, naming, stored
from .._labels import in_order, labels
from .._problem import unit_grid
from ._bridge import (
    Stopping,
    Unsupported,
    array,
    choose,
    has_converged,
    last_iteration,
    like,
    model_of,
    positive,
    refuse,
    report,
    solver,
)
from ._sinkhorn import METHODS, Problem, balance


def _average(
    geometry: _native.Geometry,
    inputs: Array,
    reg: Any,
    weights: Any,
    debias: bool,
    stopping: Stopping,
) -> tuple[Array, dict[str, Any]]:
    """`inputs` has a row for each histogram."""
    totals = inputs.sum(1)
    shares = None if weights is None else array("weights", weights, (1,)).astype(np.float64)
    if np.ptp(totals) > 1e-5 * totals.max() or (
        shares is not None and abs(shares.sum() - 1) > 1e-5
    ):
        raise Unsupported("the histograms must have equal totals, and the weights a total of 1")
    problem = _native.BarycenterProblem.histograms(geometry, inputs).under(
        shares, positive("reg", reg), debias
    )
    tolerance = stopping.threshold / (totals[0] or 1.0)
    with naming({"weight": "weights", "symmetric|finite costs": "M", "": "A"}):
        found = solver(tolerance, stopping.iterations).barycenters([problem], None)
    errors = report(found, has_converged(found[0]), stopping)
    return found[0]["masses"] * totals.mean(), {"err": errors, "niter": last_iteration(found)}


def _on_matrix(
    A: Any, M: Any, reg: Any, weights: Any, debias: bool, stopping: Stopping, log: bool
) -> Any:
    costs = array("M", M, (2,))
    if not np.isfinite(costs).all() or (
        debias
        and not (
            costs.shape == costs.T.shape
            and np.allclose(costs, costs.T, 1e-6, 1e-6 * abs(costs).max())
        )
    ):
        raise Unsupported("M must be finite, and for debiasing symmetric")
    inputs = array("A", in_order("A", A, labels(M, 0)), (2,)).T.astype(np.float64)
    weights = in_order("weights", weights, labels(A, 1))
    masses, entries = _average(stored("M", costs), inputs, reg, weights, debias, stopping)
    found = like(model_of(A, M), masses)
    return (found, entries) if log else found


def _on_images(A: Any, reg: Any, weights: Any, debias: bool, stopping: Stopping, log: bool) -> Any:
    images = array("A", A, (3,)).astype(np.float64)
    geometry = unit_grid(images.shape[1:], None, "sqeuclidean")
    inputs = images.reshape(len(images), -1)
    masses, entries = _average(geometry, inputs, reg, weights, debias, stopping)
    if log:
        problems = [Problem(lambda _: geometry, own, masses) for own in inputs]
        solved = balance(problems, float(reg), stopping._replace(verbose=False, warn=False))
        with np.errstate(over="ignore"):
            entries["U"], entries["V"] = (
                like(A, np.exp(side.T).reshape(images.shape)) for side in solved.log_scalings()
            )
    found = like(A, masses.reshape(images.shape[1:]))
    return (found, entries) if log else found


def barycenter(
    A: Any,
    M: Any,
    reg: float,
    weights: Any = None,
    method: str = "sinkhorn",
    numItermax: int = 10000,
    stopThr: float = 1e-4,
    verbose: bool = False,
    log: bool = False,
    warn: bool = True,
    **kwargs: Any,
) -> Any:
    """As `ot.barycenter`, for the histograms in the columns of `A`."""
    choose(method, METHODS)
    refuse(kwargs, tau=1e10)
    return _on_matrix(A, M, reg, weights, False, Stopping(numItermax, stopThr, verbose, warn), log)


def barycenter_debiased(
    A: Any,
    M: Any,
    reg: float,
    weights: Any = None,
    method: str = "sinkhorn",
    numItermax: int = 10000,
    stopThr: float = 1e-4,
    verbose: bool = False,
    log: bool = False,
    warn: bool = True,
    **kwargs: Any,
) -> Any:
    """As `ot.bregman.barycenter_debiased`."""
    choose(method, METHODS[:2])
    refuse(kwargs)
    return _on_matrix(A, M, reg, weights, True, Stopping(numItermax, stopThr, verbose, warn), log)


def convolutional_barycenter2d(
    A: Any,
    reg: float,
    weights: Any = None,
    method: str = "sinkhorn",
    numItermax: int = 10000,
    stopThr: float = 1e-4,
    verbose: bool = False,
    log: bool = False,
    warn: bool = True,
    **kwargs: Any,
) -> Any:
    """As `ot.bregman.convolutional_barycenter2d`, for the images along the first axis of `A`."""
    choose(method, METHODS[:2])
    refuse(kwargs, stabThr=1e-30)
    return _on_images(A, reg, weights, False, Stopping(numItermax, stopThr, verbose, warn), log)


def convolutional_barycenter2d_debiased(
    A: Any,
    reg: float,
    weights: Any = None,
    method: str = "sinkhorn",
    numItermax: int = 10000,
    stopThr: float = 1e-3,
    verbose: bool = False,
    log: bool = False,
    warn: bool = True,
    **kwargs: Any,
) -> Any:
    """As `ot.bregman.convolutional_barycenter2d_debiased`."""
    choose(method, METHODS[:2])
    refuse(kwargs, stabThr=1e-30)
    return _on_images(A, reg, weights, True, Stopping(numItermax, stopThr, verbose, warn), log)
