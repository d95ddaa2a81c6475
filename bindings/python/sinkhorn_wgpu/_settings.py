"""The solver's options, and the progress bar."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from math import log
from typing import Any, Literal, TypedDict

from . import _native
from ._arrays import count, number, real

Progress = Callable[[int, float, int, int], object]


class SolverOptions(TypedDict, total=False):
    backend: str
    devices: Literal["all"] | Sequence[int] | None
    tolerance: float | None
    max_iterations: int
    omega: float | str
    warmup: bool
    safeguard: bool
    progress: bool | Progress


def check_known(options: Mapping[str, Any], known: type) -> None:
    if unknown := options.keys() - known.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")


def _place(options: SolverOptions, local_rank: int | None) -> str | tuple[str, list[int]]:
    """Unless devices are named, each rank on a machine takes the next of its GPUs."""
    backend, devices = str(options.get("backend", "auto")), options.get("devices")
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


def solver(options: SolverOptions, local_rank: int | None = None) -> _native.Solver:
    tolerance = options.get("tolerance")
    warmup: object = options.get("warmup", True)
    return _native.Solver(
        _place(options, local_rank),
        None if tolerance is None else number("tolerance", tolerance),
        count("max_iterations", options.get("max_iterations", 10_000)),
        str(options.get("omega", "auto")),
        bool(warmup) if warmup in (True, False) else str(warmup),
        bool(options.get("safeguard", True)),
    )


@contextmanager
def progress(options: SolverOptions) -> Iterator[Progress | None]:
    """The caller's own function, or for True one that draws a line on standard error."""
    wanted = options.get("progress", False)
    if callable(wanted) or not wanted:
        yield wanted if callable(wanted) else None
        return
    first_error = 1.0
    goal = options.get("tolerance") or 1e-3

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
