"""What all of POT's functions share: its kinds of arrays, its weights, and its way of reporting."""

import os
import sys
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _native
from .._arrays import Array, count, doubles, is_sparse, is_tensor, real
from .._labels import in_order, labels
from .._results import warn

# A tolerance of 0 asks for all that rounding allows.
LEAST_TOLERANCE = 1e-300
# A solve that rounding stops under this error has converged, whatever its threshold.
ROUNDING = 1e-12
# A call that allows no more iterations than this asks for POT's very steps, not for their limit.
FEW_ITERATIONS = 100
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


class Stopping(NamedTuple):
    """When to stop, and what to say of it."""

    iterations: int
    threshold: float
    verbose: bool
    warn: bool

    @property
    def is_few(self) -> bool:
        return count("numItermax", self.iterations) <= FEW_ITERATIONS


def needs_gradient(*values: Any) -> bool:
    is_asked = any(is_tensor(value) and value.requires_grad for value in values)
    return is_asked and bool(sys.modules["torch"].is_grad_enabled())


def detached(*values: Any) -> list[Any]:
    return [value.detach() if is_tensor(value) else value for value in values]


def check_differentiable(stopping: Stopping) -> None:
    if stopping.is_few:
        raise Unsupported(
            f"a gradient through at most {FEW_ITERATIONS} steps is that of POT's own steps"
        )


def array(name: str, value: Any, axes: tuple[int, ...]) -> Any:
    """Takes NumPy's arrays, lists, DataFrames, and PyTorch's tensors that need no gradient."""
    if type(value) is not np.ndarray:
        if needs_gradient(value):
            raise Unsupported(f"{name} needs a gradient, which this function cannot give")
        [value] = detached(value)
        if is_sparse(value) or type(value).__module__.startswith(("jax", "tensorflow", "cupy")):
            raise Unsupported(f"{name} is a {type(value).__name__}; convert it to a NumPy array")
    return real(name, value, axes)


def constant(name: str, value: Any, axes: tuple[int, ...]) -> Any:
    """`array`, for an argument whose gradient the caller sees to."""
    return array(name, detached(value)[0], axes)


def model_of(first: Any, *others: Any) -> Any:
    """An array of the kind that POT's results have for these arguments: `first`'s, but the widest."""
    if is_tensor(first):
        return sum((each.new_zeros(0) for each in others if is_tensor(each)), first.new_zeros(0))
    arrays = [each for each in others if isinstance(each, np.ndarray) and each.size > 0]
    return np.zeros(0, np.result_type(first, *arrays)) if isinstance(first, np.ndarray) else first


def like(model: Any, value: Any) -> Any:
    """A result, as the kind of array that `model` is. A tensor keeps its graph."""
    if is_tensor(value):
        return value.to(model) if is_tensor(model) and model.is_floating_point() else value
    if is_tensor(model):
        return (model if model.is_floating_point() else model.double()).new_tensor(
            np.asarray(value)
        )
    kind = getattr(model, "dtype", None)
    if not isinstance(kind, np.dtype) or kind.kind != "f" or kind == np.float64:
        return np.asarray(value, np.float64)[()]
    with np.errstate(over="ignore"):
        return np.asarray(value, kind)[()]


def matched(a: Any, b: Any, M: Any) -> tuple[Any, Any]:
    """The weights in the order of the matrix's labels."""
    return in_order("a", a, labels(M, 0)), in_order("b", b, labels(M, 1))


def weights(name: str, given: Any, size: int, axes: tuple[int, ...] = (1,)) -> Array:
    """None and `[]` stand for equal ones."""
    if given is None or len(given) == 0:
        return np.full(size, 1 / max(size, 1))
    found: Array = array(name, given, axes).astype(np.float64, copy=False)
    return found


def checked_weights(a: Any, b: Any, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """`b` may have a column for each of several histograms, and `a` may be a column too."""
    a = weights("a", a, shape[0], (1, 2))
    a = weights("a", a[:, 0] if a.shape[1:] == (1,) else a, shape[0])
    b = weights("b", b, shape[1], (1, 2))
    for name, own, size in zip("ab", (a, b), shape, strict=True):
        if len(own) != size:
            raise ValueError(f"{name}: it has {len(own)} weights for {size} points")
        if not (np.all(np.isfinite(own) & (own >= 0)) and np.all(own.any(0))):
            raise ValueError(f"{name}: weights must be finite and not negative, and not all 0")
    return a, b


def constant_weights(a: Any, b: Any, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """`checked_weights`, for weights whose gradients the caller sees to."""
    a, b = detached(a, b)
    return checked_weights(a, b, shape)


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


def backend() -> str:
    return os.environ.get("SINKHORN_BACKEND", "auto")


def solver(tolerance: float, iterations: int, is_plain: bool = False) -> _native.Solver:
    """A plain one takes the textbook's steps: first the source's, then the target's."""
    return _native.Solver(
        backend(),
        max(tolerance, LEAST_TOLERANCE),
        count("numItermax", iterations),
        "1" if is_plain else "auto",
        not is_plain,
        not is_plain,
    )


def has_converged(result: dict[str, Any]) -> bool:
    is_rounding = result["reason"] == "precision" and result["marginal_error"] < ROUNDING
    return bool(result["status"] == "converged" or is_rounding)


def report(results: Sequence[dict[str, Any]], converged: bool, stopping: Stopping) -> list[float]:
    """Prints and warns as asked. Returns the errors of the slowest solve, at its checkpoints."""
    history = max(results, key=lambda result: result["iterations"])["history"]
    if stopping.verbose:
        print(
            "iteration | marginal error",
            *(f"{done:9} | {error:.6e}" for done, error in history),
            sep="\n",
        )
    if stopping.warn and not converged:
        error = max(result["marginal_error"] for result in results)
        cause = (
            "a and b have different totals"
            if all(map(has_converged, results))
            else f"the marginal error is {error:.1e}. Raise numItermax, stopThr or reg"
        )
        warn(f"Sinkhorn did not converge: {cause}.")
    return [error for _, error in history]


def last_iteration(results: Sequence[dict[str, Any]]) -> int:
    """POT counts from 0."""
    return int(max(result["iterations"] for result in results)) - 1


def exponential(logs: Any) -> Any:
    with np.errstate(over="ignore"):
        return logs.exp() if is_tensor(logs) else np.exp(logs)


def entropy(plan: Any, reference: Any = 1.0) -> Any:
    """Σ P·log(P/reference), which is POT's KL: it has no terms for the masses."""
    if is_tensor(plan):
        has_mass = plan > 0
        ratios = plan.where(has_mass, 1) / (reference * has_mass + ~has_mass)
        return (plan * ratios.log()).sum()
    ratios = np.divide(plan, reference, out=np.ones(plan.shape), where=plan > 0)
    return float((plan * np.log(ratios)).sum())
