"""Lists of clouds or histograms, as barycentres and all pairs take them."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from . import _native
from ._arrays import Array, doubles, rows, stored
from ._labels import in_cells, in_columns, in_order, labels
from ._problem import unit_grid

Inputs = Sequence[ArrayLike] | ArrayLike


def clouds(inputs: Any, masses: Sequence[ArrayLike]) -> tuple[list[Array], list[Array]]:
    """Their points, and the masses of as many as have them."""
    given = list(inputs)
    if len(masses) > len(given):
        raise ValueError(f"masses: there are {len(masses)} lists of them for {len(given)} clouds")
    points = [rows("inputs", in_columns("inputs", cloud, labels(given[0], 1))) for cloud in given]
    weights = [
        doubles("masses", in_order("masses", own, labels(cloud, 0)), (1,))
        for own, cloud in zip(masses, given, strict=False)
    ]
    return points, weights


def histograms(
    inputs: Any, cost_matrix: Any, spacing: Any, cost: str
) -> tuple[_native.Geometry, Array]:
    """The matrix or else the grid that they lie on, and their stack."""
    if cost_matrix is None:
        stack = doubles("inputs", _in_one_order(inputs, None), (2, 3, 4))
        return unit_grid(stack.shape[1:], spacing, cost), stack
    stack = doubles("inputs", _in_one_order(inputs, cost_matrix), (2,))
    return stored("cost_matrix", cost_matrix), stack


def _in_one_order(inputs: Any, cost_matrix: Any) -> Any:
    """Their cells come in the order of the matrix's rows, or else of the first histogram's."""
    cells = labels(cost_matrix, 0)
    if not isinstance(inputs, Sequence):
        return in_order("inputs", inputs, cells, 1)
    if cells is None:
        return [in_cells("inputs", histogram, inputs[0]) for histogram in inputs]
    return [in_order("inputs", histogram, cells) for histogram in inputs]
