"""Colour transfer."""

import os
from pathlib import Path
from typing import Any, Literal

import numpy as np
import numpy.typing as npt

from ._arrays import choice, count, flag, number, real
from ._results import warn
from ._settings import hints, solver


def _pixels(name: str, image: npt.ArrayLike) -> npt.NDArray[Any]:
    """A copy, of a type that the library has."""
    array = real(name, image, (2, 3))
    if array.shape[-1] not in (3, 4):
        raise ValueError(
            f"{name}: its last axis must be RGB or RGBA, but its shape is {array.shape}"
        )
    if array.dtype.kind != "f" and (array.dtype.kind != "u" or array.itemsize > 2):
        raise ValueError(
            f"{name}: expected uint8, uint16, or floats, but its type is {array.dtype}"
        )
    kind = np.dtype(np.float32) if array.dtype.kind == "f" else array.dtype.newbyteorder("=")
    return np.array(array, kind, order="C")


def _mask(
    name: str, mask: npt.ArrayLike | None, pixels: npt.NDArray[Any]
) -> npt.NDArray[np.uint8] | None:
    """A byte for each pixel."""
    if mask is None:
        return None
    array = real(name, mask, (1, 2))
    if array.shape != pixels.shape[:-1]:
        raise ValueError(f"{name}: its shape must be {pixels.shape[:-1]}, but is {array.shape}")
    shares = array / 255 if array.dtype == np.uint8 else array.astype(np.float32)
    if not np.all((shares >= 0) & (shares <= 1)):
        raise ValueError(f"{name}: expected booleans, uint8, or numbers from 0 to 1")
    return np.asarray(np.rint(255 * shares), np.uint8).ravel()


@hints
def transfer(
    image: npt.ArrayLike,
    reference: npt.ArrayLike,
    *,
    natural: bool = False,
    strength: float = 1.0,
    lightness: float = 1.0,
    color: float = 1.0,
    epsilon: float | None = None,
    rho: float | None = None,
    lattice: int | None = None,
    range: Literal["auto", "full", "log"] = "auto",
    regrain: bool = False,
    dither: bool = False,
    mask: npt.ArrayLike | None = None,
    reference_mask: npt.ArrayLike | None = None,
    lut: str | os.PathLike[str] | None = None,
    backend: str = "auto",
) -> npt.NDArray[Any]:
    """Returns `image` in the colours of `reference`, with its shape and its type.

    Both have RGB or RGBA as their last axis. White is the largest integer, or the float 1, but
    either may fill less or more than that. The result has the reference's range.

    Args:
        natural: Gives only the reference's tone, cast and saturation, and keeps skin as skin.
        strength: How far each colour moves, from 0 to 1.
        lightness: How much of the change of lightness is made, from 0 to 1.
        color: How much of the change of hue and saturation is made, from 0 to 1.
        epsilon: The blur of the map between the colours.
        rho: Lets colours that have no counterpart stay nearer to what they are.
        lattice: The points along each axis of the colour table.
        range: Which values that table spans: those that occur, 0 to 1, or those that occur
            through a logarithmic shaper, which suits linear light.
        regrain: Keeps the image's grain, where the table alone would bring out noise.
        dither: Rounds to 8-bit levels through a fine pattern, so that gradients show no bands.
        mask: How much each pixel of the image counts and changes: booleans, `uint8`, or numbers
            from 0 to 1.
        reference_mask: How much each pixel of the reference counts.
        lut: A `.cube` file to write the table to.
    """
    pixels, wanted = _pixels("image", image), _pixels("reference", reference)
    regrain = flag("regrain", regrain, may_be_none=True)
    if regrain and pixels.ndim != 3:
        raise ValueError(f"regrain: the image needs rows and columns, but is {pixels.shape}")
    options = {
        "range": choice("range", range, ("auto", "full", "log")),
        "width": pixels.shape[-2],
        "regrain": regrain,
        "dither": flag("dither", dither, may_be_none=True),
        "mask": _mask("mask", mask, pixels),
        "reference_mask": _mask("reference_mask", reference_mask, wanted),
        "natural": flag("natural", natural),
        "strength": number("strength", strength),
        "lightness": number("lightness", lightness),
        "color": number("color", color),
        "epsilon": None if epsilon is None else number("epsilon", epsilon),
        "rho": None if rho is None else number("rho", rho),
        "lattice": None if lattice is None else count("lattice", lattice),
    }
    flat = [array.reshape(-1, array.shape[-1]) for array in (pixels, wanted)]
    converged, cube = solver({"backend": backend}).transfer(flat[0], flat[1], options)
    if not converged:
        warn("the solve between the colours did not converge")
    if lut is not None:
        Path(lut).write_text(cube)
    return pixels.astype(real("image", image, (2, 3)).dtype, copy=False)
