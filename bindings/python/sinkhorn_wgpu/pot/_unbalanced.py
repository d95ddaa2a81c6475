"""Unbalanced problems."""

from typing import Any

import numpy as np

from .. import _native
from .._arrays import Array, naming, stored
from ._bridge import (
    ARGUMENTS,
    Unsupported,
    array,
    choose,
    entropy,
    like,
    logarithms,
    positive,
    potential,
    refuse,
    report,
    solver,
    weights,
)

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
    costs, reg, rho = array("M", M, (2,)), positive("reg", reg), _penalties(reg_m)
    a, b = weights("a", a, costs.shape[0]), weights("b", b, costs.shape[1], (1, 2))
    if reg_type.lower() not in ("kl", "entropy"):
        raise ValueError(f"reg_type: {reg_type!r} is neither kl nor entropy")
    is_batch, is_entropy = b.ndim == 2, reg_type.lower() == "entropy" or b.ndim == 2
    if (is_batch and warmstart is not None) or (is_entropy and c is not None):
        raise Unsupported("several histograms take no warmstart, and the entropy no reference c")
    reference: Any = (
        1.0 if is_entropy else None if c is None else array("c", c, (2,)).astype(np.float64)
    )

    # The solver's entropy is against a⊗b. Another reference goes into the costs, and a power of the weights.
    powers = [1.0 if reference is None else 1 / (1 + reg / side) for side in rho]
    natives, folded = [], []
    with naming(ARGUMENTS):
        geometry = stored("M", costs if c is None else costs - reg * logarithms(reference))
        for column in b.T if is_batch else [b]:
            source, target = (
                np.sign(side) * abs(side) ** power
                for side, power in zip((a, column), powers, strict=True)
            )
            if min(rho) == np.inf and min(source.sum(), target.sum()) > 0:
                # With unequal totals, POT's last step meets the columns.
                source = source * (target.sum() / source.sum())
            folded.append(
                [
                    np.zeros(len(side)) if reference is None else logarithms(side)
                    for side in (source, target)
                ]
            )
            start = (
                None
                if warmstart is None
                else [potential(*both, reg) for both in zip(warmstart, folded[-1], strict=True)]
            )
            natives.append(_native.Problem(geometry, (source, target), reg, rho, False, start))
        solutions = solver(MARGIN * stopThr, numItermax).solve(natives, None)
    figures = [solution.figures() for solution in solutions]
    errors = report(
        figures, all(each["marginal_error"] <= stopThr for each in figures), verbose, warn=True
    )

    linear = np.array([(each["transport_cost"]) for each in figures])
    found: Array = linear if is_batch else solutions[0].plan()
    if not log:
        return like(M, found)
    entries: dict[str, Any] = {}
    for side, (key, name) in enumerate([("f", "u"), ("g", "v")]):
        logs = np.stack(
            [each[key] / reg + own[side] for each, own in zip(figures, folded, strict=True)], 1
        )
        entries[f"log{name}"] = logs if is_batch else logs[:, 0]
    if not is_batch:
        entries["cost"] = linear[0] if c is None else (found * costs).sum(where=found > 0)
        terms = [
            (reg, found, np.outer(a, b) if reference is None else reference),
            (rho[0], found.sum(1), a),
            (rho[1], found.sum(0), b),
        ]
        entries["total_cost"] = entries["cost"] + sum(
            weight * entropy(own, other) for weight, own, other in terms if weight < np.inf
        )
    return like(M, found), {"err": errors} | {key: like(M, value) for key, value in entries.items()}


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
