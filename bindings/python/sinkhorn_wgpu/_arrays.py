"""From whatever the caller has to arrays, with errors that name the argument."""

import re
import secrets
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import numpy.typing as npt

from . import _native

Array = npt.NDArray[np.float64]
Indices = npt.NDArray[np.int64]
# The masses of a sparse plan, with their rows and columns.
Entries = tuple[Array, tuple[Indices, Indices]]


def is_tensor(value: Any) -> bool:
    return "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor)


def _on_host(tensor: Any) -> Any:
    """NumPy lacks bfloat16 and the floats of 8 bits, all of which fit into f32."""
    is_foreign = tensor.is_floating_point() and tensor.element_size() < 4
    return tensor.cpu().float() if is_foreign else tensor.cpu()


def real(name: str, value: Any, axes: tuple[int, ...]) -> npt.NDArray[Any]:
    """An array of real numbers with one of these numbers of axes. It is not copied, if it is one."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name}: it has masked entries; fill them first")
    if is_sparse(value):
        raise ValueError(f"{name}: expected a dense array; only costs and kernels may be sparse")
    try:
        array = np.asarray(_on_host(value) if is_tensor(value) else value)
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
    if value is None or isinstance(value, bool | np.bool_ | str):
        raise ValueError(f"{name}: expected a number, not {value!r}")
    return float(real(name, value, (0,)))


def flag(name: str, value: Any, *, may_be_none: bool = False) -> bool:
    """None can only stand for False, so it is for options that are off by default."""
    if value is None and may_be_none:
        return False
    if not (isinstance(value, int | np.bool_ | np.integer) and value in (0, 1)):
        raise ValueError(f"{name}: expected True or False, not {value!r}")
    return bool(value)


def choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not (isinstance(value, str) and value in choices):
        given = repr(value) if value is None or np.isscalar(value) else f"a {type(value).__name__}"
        raise ValueError(f"{name}: expected one of {', '.join(choices)}, not {given}")
    return value


def count(name: str, value: Any) -> int:
    whole = number(name, value)
    if not (whole >= 1 and whole.is_integer()):
        raise ValueError(f"{name}: expected a whole number of at least 1, not {value!r}")
    return min(int(whole), 2**32 - 1)


def draws(count: Any, seed: Any) -> tuple[int, int]:
    """The arguments of `sample`. Without a seed, each call takes another."""
    seed = secrets.randbits(64) if seed is None else seed
    for name, value in (("count", count), ("seed", seed)):
        if not (isinstance(value, int | np.integer) and 0 <= int(value) < 2**64):
            raise ValueError(f"{name}: expected a whole number from 0 to 2⁶⁴ − 1, not {value!r}")
    return int(count), int(seed)


def rounding(weights: Any) -> float:
    """The share of their total by which the type of these weights may have moved it.

    It is 0 for whole numbers and for f64, whose rounding the solver allows for by itself.
    """
    if is_tensor(weights):
        is_float = weights.is_floating_point()
        kind = sys.modules["torch"].finfo(weights.dtype) if is_float else None
    else:
        dtype = np.asarray(weights).dtype
        kind = np.finfo(dtype) if dtype.kind == "f" else None
    if kind is None or kind.bits > 32:
        return 0.0
    # Each weight is rounded, and so was the total that it was divided by, after a sum in f32.
    share = float(kind.eps) + 8 * float(np.finfo(np.float32).eps)
    if kind.bits < 32:
        # The smallest weights of a short type are all rounded in steps of one size.
        values = doubles("weights", weights.detach() if is_tensor(weights) else weights, (1, 2, 3))
        steps = np.count_nonzero((values > 0) & (values < float(kind.tiny)))
        share += steps * float(kind.tiny) * float(kind.eps) / 2 / (values.sum() or 1.0)
    return share


def entries(shape: tuple[int, int], i: Indices, j: Indices, masses: Array) -> Entries:
    """SciPy takes a shape from the largest indices, so an empty last row or column gets a 0."""
    if min(shape) > 0 and (i.max(initial=-1) + 1, j.max(initial=-1) + 1) != shape:
        return np.append(masses, 0.0), (np.append(i, shape[0] - 1), np.append(j, shape[1] - 1))
    return masses, (i, j)


def is_sparse(value: Any) -> bool:
    return hasattr(value, "tocoo")


def stored(name: str, matrix: Any, is_kernel: bool = False) -> _native.Geometry:
    """Costs or a kernel. Costs in f32 or f16 stay in f32."""
    if is_sparse(matrix):
        coo = matrix.tocoo()
        i, j = (np.asarray(places, np.int64) for places in (coo.row, coo.col))
        return _native.Geometry.sparse(coo.shape, i, j, doubles(name, coo.data, (1,)), is_kernel)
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
