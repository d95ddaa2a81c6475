"""The solver's options, and the progress bar."""

import difflib
import functools
import inspect
import os
import sys
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from math import log
from typing import Any, Literal, ParamSpec, TypeVar

from . import _native
from ._arrays import count, flag, number, real

Progress = Callable[[int, float, int, int], object]
Devices = Literal["all"] | Sequence[int] | None
# A call's arguments by their names. Those that are left out have their defaults.
Options = Mapping[str, Any]
Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")

MAX_ITERATIONS = 10_000
# What POT, OTT-JAX and SciPy call our arguments.
SPELLINGS = {
    "reg": "epsilon",
    "eps": "epsilon",
    "M": "cost_matrix",
    "C": "cost_matrix",
    "metric": "cost",
    "reg_m": "rho",
    "unbalanced": "rho",
    "numItermax": "max_iterations",
    "numIterMax": "max_iterations",
    "max_iter": "max_iterations",
    "maxiter": "max_iterations",
    "stopThr": "tolerance",
    "tol": "tolerance",
    "threshold": "tolerance",
    "warmstart": "start",
    "potentials_init": "start",
    "verbose": "progress",
    "momentum": "omega",
    "X_s": "x",
    "X_a": "x",
    "X_t": "y",
    "X_b": "y",
}


class Warm:
    """Keeps the last problems loaded, for a program that solves one after another with small changes.

    Pass the same one as `warm` to each call. A problem then starts from the potentials and the ω of
    the last one in its place, if that had as many points, and takes over its memory.
    """

    def __init__(self) -> None:
        # By process and backend, since a fork cannot use what its parent has loaded.
        self._solvers: dict[str, _native.Solver] = {}

    def __reduce__(self) -> tuple[type["Warm"], tuple[()]]:
        return Warm, ()

    def _solver(self, cold: _native.Solver, place: object) -> _native.Solver:
        key = f"{os.getpid()} {place}"
        self._solvers[key] = cold.warm(self._solvers.get(key))
        return self._solvers[key]


def check_known(names: Collection[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            guesses = [SPELLINGS.get(name), *difflib.get_close_matches(str(name), known)]
            hint = next((f"; did you mean {each!r}?" for each in guesses if each in known), "")
            raise TypeError(f"unexpected keyword argument {name!r}{hint}")


def hints(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """Makes the error for an unknown keyword suggest the one that was meant."""
    known = inspect.signature(function).parameters

    @functools.wraps(function)
    def checked(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> Returned:
        check_known(keywords, known)
        return function(*arguments, **keywords)

    return checked


def _place(options: Options, local_rank: int | None) -> str | tuple[str, list[int]]:
    """Unless devices are named, each rank on a machine takes the next of its GPUs."""
    backend = str(options.get("backend", "auto"))
    devices = options.get("devices")
    may_use_gpu = backend in ("auto", "gpu")
    if devices is None:
        cards = _native.cards() if may_use_gpu and local_rank is not None else []
        return (backend, [cards[(local_rank or 0) % len(cards)]]) if cards else backend
    if isinstance(devices, str):
        if devices != "all":
            raise ValueError(f'devices: expected "all" or a list of numbers, not {devices!r}')
        return (backend, _native.cards()) if not may_use_gpu or _native.cards() else backend
    numbers = real("devices", devices, (1,))
    if numbers.dtype.kind not in "iu" or (numbers < 0).any():
        raise ValueError(f"devices: expected places in the list of devices(), not {devices!r}")
    return backend, numbers.tolist()


def solver(options: Options, local_rank: int | None = None) -> _native.Solver:
    tolerance = options.get("tolerance")
    warmup: object = options.get("warmup", True)
    place = _place(options, local_rank)
    cold = _native.Solver(
        place,
        None if tolerance is None else number("tolerance", tolerance),
        count("max_iterations", options.get("max_iterations", MAX_ITERATIONS)),
        str(options.get("omega", "auto")),
        warmup if isinstance(warmup, str) else flag("warmup", warmup),
        flag("safeguard", options.get("safeguard", True)),
    )
    if (warm := options.get("warm")) is None:
        return cold
    if not isinstance(warm, Warm):
        raise ValueError(f"warm: expected a Warm(), the same for each call, not {warm!r}")  # noqa: TRY004
    if local_rank is not None:
        raise ValueError("warm: a distributed solve keeps nothing loaded; give it a start")
    return warm._solver(cold, place)


@contextmanager
def progress(options: Options) -> Iterator[Progress | None]:
    """The caller's own function, or for True one that draws a line on standard error."""
    wanted = options.get("progress", False)
    if callable(wanted) or not flag("progress", wanted, may_be_none=True):
        yield wanted if callable(wanted) else None
        return
    first_error = 1.0
    goal = number("tolerance", options.get("tolerance") or 1e-3)

    def draw(iterations: int, error: float, finished: int, total: int) -> None:
        nonlocal first_error
        first_error = max(first_error, error, 2 * goal)
        share = (
            finished / total
            if total > 1
            else log(first_error / max(error, goal), first_error / goal)
        )
        bar = ("#" * round(20 * share)).ljust(20, "-")
        print(
            f"\r[{bar}] {iterations} iterations, error {error:.1e} ",
            end="",
            file=sys.stderr,
            flush=True,
        )

    try:
        yield draw
    finally:
        print(file=sys.stderr)
