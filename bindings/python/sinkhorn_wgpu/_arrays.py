"""From whatever the caller has to arrays, with errors that name the argument."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import numpy.typing as npt

from . import _native

Array = npt.NDArray[np.float64]


def real(name: str, value: Any, axes: tuple[int, ...]) -> npt.NDArray[Any]:
    """An array of real numbers with one of these numbers of axes. It is not copied, if it is one."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name}: it has masked entries; fill them first")
    try:
        array = np.asarray(value)
        array = array.astype(np.float64) if array.dtype == object else array
    except (TypeError, ValueError, RuntimeError) as error:
        raise ValueError(f"{name}: expected an array of numbers, but {error}") from None
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name}: expected real numbers, but its type is {array.dtype}")
    if array.ndim not in axes:
        expected = " or ".join(map(str, axes))
        raise ValueError(f"{name}: expected {expected} axes, but its shape is {array.shape}")
    return array if array.flags.aligned else array.copy()


def doubles(name: str, value: Any, axes: tuple[int, ...]) -> Array:
    return real(name, value, axes).astype(np.float64, copy=False)


def rows(name: str, value: Any) -> Array:
    """Points or values, one in a row. A plain list is a column."""
    array = doubles(name, value, (1, 2))
    return array[:, None] if array.ndim == 1 else array


def number(name: str, value: Any) -> float:
    return float(real(name, value, (0,)))


def count(name: str, value: Any) -> int:
    whole = number(name, value)
    if not (whole >= 1 and whole.is_integer()):
        raise ValueError(f"{name}: expected a whole number of at least 1, not {value!r}")
    return min(int(whole), 2**32 - 1)


def is_sparse(value: Any) -> bool:
    return hasattr(value, "tocoo")


def stored(name: str, matrix: Any, is_kernel: bool = False) -> _native.Geometry:
    """Costs or a kernel. Costs in f32 or f16 stay in f32."""
    if is_sparse(matrix):
        entries = matrix.tocoo()
        i, j = (np.asarray(places, np.int64) for places in (entries.row, entries.col))
        return _native.Geometry.sparse(
            entries.shape, i, j, doubles(name, entries.data, (1,)), is_kernel
        )
    array = real(name, matrix, (2,))
    if array.dtype.kind == "f" and array.itemsize <= 4 and not is_kernel:
        return _native.Geometry.single(array.astype(np.float32, copy=False))
    return _native.Geometry.dense(array.astype(np.float64, copy=False), is_kernel)


@contextmanager
def naming(arguments: dict[str, str]) -> Iterator[None]:
    """Puts an argument's name before the library's error that is about it, as a pattern tells."""
    try:
        yield
    except ValueError as error:
        names = [name for pattern, name in arguments.items() if re.search(pattern, str(error))]
        if names and not re.match(r"\w+: ", str(error)):
            raise ValueError(f"{names[0]}: {error}") from None
        raise
