"""POT's entropic Gromov-Wasserstein functions."""

from typing import Any

import numpy as np

from .. import _native
from .._arrays import naming, number, rounding, stored
from .._gromov import plan_entries
from .._labels import in_order, labels
from .._problem import with_equal_totals
from .._settings import Options
from . import _bridge
from ._bridge import Stopping, Unsupported, array, entropy, like, positive, refuse, weights
from ._solvers import Result

ARGUMENTS = {
    "start": "G0",
    "epsilon": "epsilon",
    "alpha": "alpha",
    "source weight": "p",
    "target weight": "q",
    "source": "C1",
    "target": "C2",
    "cost": "M",
}
# They tune POT's inner solves, which here are as exact as each step needs.
INNER_OPTIONS = ("numItermax", "stopThr", "warn", "tol_rel", "tol_abs")


def _align(given: Options) -> tuple[Any, dict[str, Any]]:
    """The plan and POT's log, for the arguments of any of its four functions."""
    refuse({name: value for name, value in given["kwargs"].items() if name not in INNER_OPTIONS})
    refuse(
        {name: given[name] for name in ("loss_fun", "solver")}, loss_fun="square_loss", solver="PGD"
    )
    spaces = [
        array(name, given[name], (2,)).astype(np.float64, copy=False) for name in ("C1", "C2")
    ]
    if given["symmetric"] and not all(
        side.shape == side.T.shape and np.allclose(side, side.T) for side in spaces
    ):
        raise Unsupported("symmetric is True, but the distances are not")
    shape = (len(spaces[0]), len(spaces[1]))
    p = weights("p", in_order("p", given["p"], labels(given["C1"], 0)), shape[0])
    q = weights("q", in_order("q", given["q"], labels(given["C2"], 0)), shape[1])
    p, q = with_equal_totals(p, q, [rounding(given["p"]), rounding(given["q"])])
    if abs(p.sum() - q.sum()) > 1e-5 * p.sum():
        raise Unsupported("p and q have different totals")
    costs = array("M", given["M"], (2,)) if "M" in given else None
    alpha = number("alpha", given.get("alpha", 1.0))
    start = given["G0"]
    with naming(ARGUMENTS):
        problem = _native.GromovProblem(
            spaces,
            False,
            (p, q),
            False,
            positive("epsilon", given["epsilon"]),
            None if costs is None else (stored("M", costs), alpha),
            None if start is None else plan_entries("G0", array("G0", start, (2,)), shape),
        )
        # POT's tolerance is for the 2-norm of the plan's change, and ours for its 1-norm.
        tolerance = number("tol", given["tol"]) * np.sqrt(sum(shape))
        solution = problem.solve(_bridge.solver(tolerance, given["max_iter"]), None, None)
    figures = solution.figures()
    # As POT, it keeps quiet about running out of steps.
    stopping = Stopping(given["max_iter"], tolerance, given["verbose"], warn=False)
    errors = _bridge.report([figures], _bridge.has_converged(figures), stopping)
    plan = solution.plan()
    model = _bridge.model_of(given["C1"], given["C2"], given["p"], given["q"])
    log = {
        "err": errors,
        "gw_dist" if costs is None else "fgw_dist": like(model, figures["gromov_cost"]),
    }
    if costs is not None:
        linear = (1 - alpha) * (plan * np.where(plan > 0, costs, 0)).sum()
        log["lin_loss"] = like(model, linear)
        log["quad_loss"] = like(model, figures["gromov_cost"] - linear)
    return like(model, plan), log


def entropic_gromov_wasserstein(
    C1: Any,
    C2: Any,
    p: Any = None,
    q: Any = None,
    loss_fun: str = "square_loss",
    epsilon: float = 0.1,
    symmetric: bool | None = None,
    G0: Any = None,
    max_iter: int = 1000,
    tol: float = 1e-9,
    solver: str = "PGD",
    warmstart: bool = False,
    verbose: bool = False,
    log: bool = False,
    **kwargs: Any,
) -> Any:
    """As POT's, for the square loss and its default solver. Inner solves are always warm."""
    plan, notes = _align(locals())
    return (plan, notes) if log else plan


def entropic_gromov_wasserstein2(
    C1: Any,
    C2: Any,
    p: Any = None,
    q: Any = None,
    loss_fun: str = "square_loss",
    epsilon: float = 0.1,
    symmetric: bool | None = None,
    G0: Any = None,
    max_iter: int = 1000,
    tol: float = 1e-9,
    solver: str = "PGD",
    warmstart: bool = False,
    verbose: bool = False,
    log: bool = False,
    **kwargs: Any,
) -> Any:
    """The cost of `entropic_gromov_wasserstein`'s plan."""
    plan, notes = _align(locals())
    return (notes["gw_dist"], notes | {"T": plan}) if log else notes["gw_dist"]


def entropic_fused_gromov_wasserstein(
    M: Any,
    C1: Any,
    C2: Any,
    p: Any = None,
    q: Any = None,
    loss_fun: str = "square_loss",
    epsilon: float = 0.1,
    symmetric: bool | None = None,
    alpha: float = 0.5,
    G0: Any = None,
    max_iter: int = 1000,
    tol: float = 1e-9,
    solver: str = "PGD",
    warmstart: bool = False,
    verbose: bool = False,
    log: bool = False,
    **kwargs: Any,
) -> Any:
    """As POT's, for the square loss and its default solver. Inner solves are always warm."""
    plan, notes = _align(locals())
    return (plan, notes) if log else plan


def entropic_fused_gromov_wasserstein2(
    M: Any,
    C1: Any,
    C2: Any,
    p: Any = None,
    q: Any = None,
    loss_fun: str = "square_loss",
    epsilon: float = 0.1,
    symmetric: bool | None = None,
    alpha: float = 0.5,
    G0: Any = None,
    max_iter: int = 1000,
    tol: float = 1e-9,
    solver: str = "PGD",
    warmstart: bool = False,
    verbose: bool = False,
    log: bool = False,
    **kwargs: Any,
) -> Any:
    """The cost of `entropic_fused_gromov_wasserstein`'s plan."""
    plan, notes = _align(locals())
    return (notes["fgw_dist"], notes | {"T": plan}) if log else notes["fgw_dist"]


def solve_gromov(
    Ca: Any,
    Cb: Any,
    M: Any = None,
    a: Any = None,
    b: Any = None,
    loss: str = "L2",
    symmetric: bool | None = None,
    alpha: float = 0.5,
    reg: float | None = None,
    reg_type: str = "entropy",
    unbalanced: Any = None,
    unbalanced_type: str = "KL",
    n_threads: int = 1,
    method: str | None = None,
    max_iter: int | None = None,
    plan_init: Any = None,
    tol: float | None = None,
    verbose: bool = False,
) -> Result:
    """As `ot.solve_gromov`, for balanced problems with the L2 loss and a positive `reg`.

    It uses that `reg` for a fused problem too, where POT 0.9.7 always takes 0.1.
    """
    refuse(
        {"loss": loss.upper(), "reg_type": reg_type.lower(), "unbalanced": unbalanced},
        loss="L2",
        reg_type="entropy",
        unbalanced=None,
    )
    if reg is None or unbalanced_type.lower() == "semirelaxed":
        raise Unsupported("only balanced, entropic Gromov-Wasserstein is supported: give a reg")
    options = {
        "epsilon": reg,
        "symmetric": symmetric,
        "G0": plan_init,
        "max_iter": 1000 if max_iter is None else max_iter,
        "tol": 1e-9 if tol is None else tol,
        "solver": method or "PGD",
        "verbose": verbose,
        "log": True,
    }
    arguments: dict[str, Any] = {"C1": Ca, "C2": Cb, "p": a, "q": b, **options}
    if M is None:
        cost, log = entropic_gromov_wasserstein2(**arguments)
    else:
        cost, log = entropic_fused_gromov_wasserstein2(M, alpha=alpha, **arguments)
    plan = log["T"]
    return Result(
        value=cost + reg * entropy(array("plan", plan, (2,))),
        value_linear=log.get("lin_loss", 0),
        value_quad=log.get("quad_loss", cost),
        plan=plan,
    )
