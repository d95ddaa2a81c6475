"""What all of POT's functions share: its kinds of arrays, its weights, and its way of reporting."""

import os
import warnings
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from .. import _native
from .._arrays import Array, count, doubles, is_sparse, real
from .._results import ConvergenceWarning

# A tolerance of 0 asks for all that rounding allows.
LEAST_TOLERANCE = 1e-300
ARGUMENTS = {
    "epsilon": "reg",
    "start": "warmstart",
    "rho": "reg_m",
    r"source weight|row \d+ has weight": "a",
    r"target weight|column \d+ has weight": "b",
    "cost matrix": "M",
}


class Unsupported(NotImplementedError):
    """POT can do this, and these functions cannot."""


def array(name: str, value: Any, axes: tuple[int, ...]) -> Any:
    """Takes NumPy's arrays, lists, DataFrames, and PyTorch's tensors that need no gradient."""
    if type(value) is not np.ndarray:
        if getattr(value, "requires_grad", False):
            raise Unsupported(
                f"{name} needs a gradient; sinkhorn_wgpu.torch.SamplesLoss has autograd"
            )
        if hasattr(value, "detach"):
            value = value.cpu()
        elif is_sparse(value) or type(value).__module__.startswith(("jax", "tensorflow", "cupy")):
            raise Unsupported(f"{name} is a {type(value).__name__}; convert it to a NumPy array")
    return real(name, value, axes)


def like(model: Any, value: Any) -> Any:
    """A result, as the kind of array that `model` is."""
    if hasattr(model, "detach"):
        return (model if model.is_floating_point() else model.double()).new_tensor(
            np.asarray(value)
        )
    kind = getattr(model, "dtype", None)
    if kind is None or kind.kind != "f" or kind == np.float64:
        return np.asarray(value, np.float64)[()]
    with np.errstate(over="ignore"):
        return np.asarray(value, kind)[()]


def weights(name: str, given: Any, size: int, axes: tuple[int, ...] = (1,)) -> Array:
    """None and `[]` stand for equal ones."""
    if given is None or len(given) == 0:
        return np.full(size, 1 / max(size, 1))
    found: Array = array(name, given, axes).astype(np.float64, copy=False)
    return found


def positive(name: str, value: Any) -> float:
    blur = float(value) if type(value) is float else float(array(name, value, (0, 1)).item())
    if not blur > 0:
        raise Unsupported(f"{name} is {value}, but entropic transport needs a positive one")
    return blur


def logarithms(masses: Array) -> Array:
    """They are −inf where there is no mass."""
    return np.log(masses, out=np.full(masses.shape, -np.inf), where=masses > 0)


def potential(scaling: Any, log_weights: Array, reg: float) -> Array:
    """The library's potential for the logarithm of one of POT's scalings."""
    logs = doubles("warmstart", array("warmstart", scaling, (1, 2)), (1, 2))
    if logs.size != log_weights.size:
        raise ValueError(f"warmstart: it has {logs.size} entries for {log_weights.size} points")
    is_known = np.isfinite(logs.ravel()) & np.isfinite(log_weights)
    return reg * np.subtract(logs.ravel(), log_weights, out=np.zeros(logs.size), where=is_known)


def choose(method: str, served: Collection[str], others: Collection[str] = ()) -> str:
    if method.lower() in others:
        raise Unsupported(f"the method {method!r} is an algorithm of its own")
    if method.lower() not in served:
        raise ValueError(f"method: {method!r} is not one of {', '.join(served)}")
    return method.lower()


def refuse(arguments: dict[str, Any], **defaults: Any) -> None:
    """Lets only arguments pass that have POT's defaults, and so ask for nothing."""
    for name, value in arguments.items():
        if name not in defaults or not (
            value is defaults[name] or (np.isscalar(value) and value == defaults[name])
        ):
            raise Unsupported(f"the argument {name}={value!r} has no meaning for this solver")


def solver(tolerance: float, iterations: int) -> _native.Solver:
    backend = os.environ.get("SINKHORN_BACKEND", "auto")
    return _native.Solver(
        backend,
        max(tolerance, LEAST_TOLERANCE),
        count("numItermax", iterations),
        "auto",
        True,
        True,
    )


def report(
    results: Sequence[dict[str, Any]], converged: bool, verbose: bool, warn: bool
) -> list[float]:
    """Prints and warns as asked. Returns the errors of the slowest solve, at its checkpoints."""
    history = max(results, key=lambda result: result["iterations"])["history"]
    if verbose:
        print(
            "iteration | marginal error",
            *(f"{done:9} | {error:.6e}" for done, error in history),
            sep="\n",
        )
    if warn and not converged:
        error = max(result["marginal_error"] for result in results)
        cause = (
            "a and b have different totals"
            if all(result["status"] == "converged" for result in results)
            else f"the marginal error is {error:.1e}"
        )
        warnings.warn(
            f"Sinkhorn did not converge: {cause}. Raise numItermax, stopThr or reg.",
            ConvergenceWarning,
            4,
        )
    return [error for _, error in history]


def last_iteration(results: Sequence[dict[str, Any]]) -> int:
    """POT counts from 0."""
    return int(max(result["iterations"] for result in results)) - 1


def entropy(plan: Array, reference: Any = 1.0) -> float:
    """Σ P·log(P/reference), which is POT's KL: it has no terms for the masses."""
    ratios = np.divide(plan, reference, out=np.ones(plan.shape), where=plan > 0)
    return float((plan * np.log(ratios)).sum())
