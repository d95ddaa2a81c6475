"""Reroutes an installed POT."""

import functools
import importlib
import inspect
import sys
from collections import Counter
from collections.abc import Callable
from typing import Any

from . import _barycenters, _empirical, _exact, _gromov, _solvers
from ._bridge import FEW_ITERATIONS, Unsupported
from ._sinkhorn import sinkhorn
from ._unbalanced import sinkhorn_unbalanced

Function = Callable[..., Any]


def _solve_batch(*arguments: Any, **keywords: Any) -> Any:
    result, ot = _solvers.solve_batch(*arguments, **keywords), sys.modules["ot"]
    parts = {
        name: getattr(result, name)
        for name in ("potentials", "value", "value_linear", "plan", "log")
    }
    return ot.utils.OTResult(**parts, backend=ot.backend.get_backend(result.plan))


def _as(function: Function, method: str, *tuning: str) -> Function:
    """POT's innermost functions ignore what its callers hand down, but for their own `tuning`."""
    known = {*inspect.signature(function).parameters, *tuning}

    def served(**arguments: Any) -> Any:
        meant = {name: value for name, value in arguments.items() if name in known}
        return function(**meant | {"method": method})

    return served


def _only_to_convergence(function: Function, limit: str = "numItermax") -> Function:
    """For an algorithm of POT's whose limit the solver finds, but whose steps it cannot take."""

    def served(**arguments: Any) -> Any:
        if arguments.get(limit, FEW_ITERATIONS + 1) <= FEW_ITERATIONS:
            raise Unsupported("a few steps of an algorithm that is POT's own")
        return function(**arguments)

    return served


def _only_feasible(function: Function) -> Function:
    """POT's exact solvers have errors and warnings of their own, on which its callers rely."""

    def served(**arguments: Any) -> Any:
        try:
            return function(**arguments)
        except ValueError as error:
            raise Unsupported("an exact problem that is not valid, or has no plan") from error

    return served


_BARYCENTERS = (
    _barycenters.barycenter,
    _barycenters.barycenter_debiased,
    _barycenters.convolutional_barycenter2d,
    _barycenters.convolutional_barycenter2d_debiased,
)
_UNBALANCED = (
    "sinkhorn_knopp_unbalanced",
    "sinkhorn_stabilized_unbalanced",
    "sinkhorn_unbalanced_translation_invariant",
)
# POT's other functions, such as `ot.sinkhorn` and `ot.solve`, end in these.
REPLACEMENTS: dict[str, dict[str, Function]] = {
    "ot.bregman": {
        "sinkhorn_knopp": _as(sinkhorn, "sinkhorn"),
        "sinkhorn_log": _as(sinkhorn, "sinkhorn_log"),
        "sinkhorn_stabilized": _as(sinkhorn, "sinkhorn_stabilized", "tau", "print_period"),
        "empirical_sinkhorn": _empirical.empirical_sinkhorn,
        "empirical_sinkhorn2": _empirical.empirical_sinkhorn2,
        **{function.__name__: _only_to_convergence(function) for function in _BARYCENTERS},
    },
    "ot.unbalanced": dict.fromkeys(
        _UNBALANCED, _only_to_convergence(_as(sinkhorn_unbalanced, "sinkhorn", "tau"))
    ),
    "ot.lp": {
        function.__name__: _only_feasible(function)
        for function in (_exact.emd, _exact.emd2, _exact.emd2_lazy)
    },
    "ot.gromov": {
        function.__name__: _only_to_convergence(function, "max_iter")
        for function in (
            _gromov.entropic_gromov_wasserstein,
            _gromov.entropic_fused_gromov_wasserstein,
        )
    },
    "ot": {"solve_batch": _solve_batch},
}


def _rebind(old: Function, new: Function) -> None:
    """POT's modules bind each other's names when they are imported."""
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] == "ot":
            for key in [key for key, value in vars(module).items() if value is old]:
                setattr(module, key, new)


class Patch:
    """What `patch` has done. It lasts until `undo`, or until its `with` block ends.

    Attributes:
        served: How many calls of each of POT's functions this solver has served.
        passed_on: How many have gone on to POT, by their reason.
    """

    def __init__(self) -> None:
        self.served: Counter[str] = Counter()
        self.passed_on: Counter[str] = Counter()
        self._swaps: list[tuple[Function, Function]] = []
        self._is_on = True
        for module, replacements in REPLACEMENTS.items():
            for name, ours in replacements.items():
                if original := getattr(importlib.import_module(module), name, None):
                    self._swaps.append((original, self._wrap(name, original, ours)))
                    _rebind(*self._swaps[-1])

    def _wrap(self, name: str, original: Function, ours: Function) -> Function:
        parameters = inspect.signature(original).parameters.values()
        names = [each.name for each in parameters if each.kind == each.POSITIONAL_OR_KEYWORD]

        @functools.wraps(original)
        def wrapper(*arguments: Any, **keywords: Any) -> Any:
            named = dict(zip(names, arguments, strict=False))
            # A call that does not fit the signature gets POT's own error.
            if self._is_on and len(named) == len(arguments) and named.keys().isdisjoint(keywords):
                try:
                    result = ours(**named, **keywords)
                    self.served[name] += 1
                    return result
                except Unsupported as reason:
                    self.passed_on[str(reason)] += 1
            return original(*arguments, **keywords)

        return wrapper

    def undo(self) -> None:
        """Gives POT its own functions back."""
        self._is_on = False
        while self._swaps:
            _rebind(*reversed(self._swaps.pop()))

    def __enter__(self) -> "Patch":  # noqa: PYI034 - Python 3.10 has no `Self`.
        return self

    def __exit__(self, *_: object) -> None:
        self.undo()


def patch() -> Patch:
    """Makes POT use this solver for its exact and entropic problems, and so all code built on POT.

    Call it once, or use it in a `with` statement. Calls that it cannot serve go on to POT.
    """
    return Patch()
