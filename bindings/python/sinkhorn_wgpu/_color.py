"""Colour transfer."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt

from ._arrays import count, number, real
from ._results import ConvergenceWarning
from ._settings import solver


def _pixels(name: str, image: npt.ArrayLike) -> npt.NDArray[Any]:
    """A copy, of a type that the library has."""
    array = real(name, image, (2, 3))
    if array.shape[-1] not in (3, 4):
        raise ValueError(
            f"{name}: its last axis must be RGB or RGBA, but its shape is {array.shape}"
        )
    if array.dtype.kind != "f" and (array.dtype.kind != "u" or array.itemsize > 2):
        raise ValueError(
            f"{name}: expected uint8, uint16, or floats from 0 to 1, but its type is {array.dtype}"
        )
    kind = np.dtype(np.float32) if array.dtype.kind == "f" else array.dtype.newbyteorder("=")
    return np.array(array, kind, order="C")


def transfer(
    image: npt.ArrayLike,
    reference: npt.ArrayLike,
    *,
    strength: float = 1.0,
    epsilon: float | None = None,
    rho: float | None = None,
    lattice: int | None = None,
    lut: str | os.PathLike[str] | None = None,
    backend: str = "auto",
) -> npt.NDArray[Any]:
    """Returns `image` in the colours of `reference`, with its shape and its type.

    Both have RGB or RGBA as their last axis. Integers span their range, and floats 0 to 1.

    Args:
        strength: How far each colour moves, from 0 to 1.
        epsilon: The blur of the map between the colours.
        rho: Lets colours that have no counterpart stay nearer to what they are.
        lattice: The points along each axis of the colour table.
        lut: A `.cube` file to write that table to.
    """
    pixels, wanted = _pixels("image", image), _pixels("reference", reference)
    options = {
        "strength": number("strength", strength),
        "epsilon": None if epsilon is None else number("epsilon", epsilon),
        "rho": None if rho is None else number("rho", rho),
        "lattice": None if lattice is None else count("lattice", lattice),
    }
    flat = [array.reshape(-1, array.shape[-1]) for array in (pixels, wanted)]
    converged, cube = solver({"backend": backend}).transfer(flat[0], flat[1], options)
    if not converged:
        warnings.warn("the solve between the colours did not converge", ConvergenceWarning, 2)
    if lut is not None:
        Path(lut).write_text(cube)
    return pixels.astype(np.asarray(image).dtype, copy=False)
