"""All pairs among a list of clouds or histograms."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import ArrayLike

from . import _inputs, _native, _settings
from ._arrays import Array, flag, naming, number
from ._problem import cost_name
from ._results import ADVICE, warn
from ._settings import MAX_ITERATIONS, Devices, Progress, hints, solver


@dataclass(eq=False)
class AllPairs:
    """The values of all pairs.

    Attributes:
        values: Row i holds the values from input i to each input.
        status: "converged" if every pair has, and else that of the first which has not.
        epsilon: The blur of all pairs, which is 0 for exact costs.
        unconverged: The pairs that did not converge, each as a row, a column and the reason.
    """

    values: Array = field(repr=False)
    status: str
    epsilon: float
    unconverged: list[tuple[int, int, str]] = field(repr=False)

    @property
    def converged(self) -> bool:
        """Whether every pair has."""
        return self.status == "converged"


@hints
def all_pairs(
    inputs: _inputs.Inputs,
    value: str = "divergence",
    *,
    cost: str = "sqeuclidean",
    masses: Sequence[ArrayLike] = (),
    grid: bool = False,
    spacing: ArrayLike | None = None,
    cost_matrix: Any = None,
    epsilon: float | None = None,
    backend: str = "auto",
    devices: Devices = None,
    tolerance: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
    omega: float | str = "auto",
    warmup: bool = True,
    safeguard: bool = True,
    progress: bool | Progress = False,
) -> AllPairs:
    """Compares each of a list of clouds or histograms with each. All are scaled to a total of 1.

    Args:
        inputs: Clouds of any sizes; or histograms, with `grid` or `cost_matrix`.
        value: "divergence", "transport_cost" of the entropic plan, or "exact" for the least cost.
        masses: Those of each cloud's points. By default they are equal.
        grid: Whether the inputs lie on one regular grid, with the `spacing` and `cost` of `solve`.
        cost_matrix: The inputs lie on the rows and the columns of this square matrix.
        epsilon: The blur of all pairs. The default is the mean of `solve`'s for some of them.
    """
    options = locals()
    grid = flag("grid", grid)
    cost = cost_name(cost)
    has_matrix = cost_matrix is not None
    if has_matrix and (grid or cost != "sqeuclidean"):
        raise ValueError("cost_matrix: it goes with neither grid nor cost")
    if (spacing is not None and not grid) or (len(masses) > 0 and (grid or has_matrix)):
        raise ValueError("spacing is for a grid, and masses are for clouds")
    with (
        naming({"epsilon": "epsilon", "matrix": "cost_matrix", "masses": "masses", "": "inputs"}),
        _settings.progress(options) as draw,
    ):
        if grid or has_matrix:
            geometry, stack = _inputs.histograms(inputs, cost_matrix, spacing, cost)
            problem = _native.PairsProblem.histograms(geometry, stack.reshape(len(stack), -1))
        else:
            problem = _native.PairsProblem.clouds(*_inputs.clouds(inputs, masses), cost)
        blur = None if epsilon is None else number("epsilon", epsilon)
        found = AllPairs(**problem.solve(solver(options), str(value), blur, draw))
    if found.unconverged:
        i, j, reason = found.unconverged[0]
        warn(
            f"{len(found.unconverged)} of the pairs did not converge, first that of the inputs "
            f"{i} and {j}; {ADVICE.get(reason, reason)}"
        )
    return found
