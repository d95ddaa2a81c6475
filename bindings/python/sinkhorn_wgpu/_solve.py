"""The functions that solve."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import count, doubles, naming, number, rows, stored
from ._cluster import join, together
from ._problem import ARGUMENTS, Problem, ProblemOptions, unit_grid
from ._results import Analysis, Barycenter, Divergence, Solution, warn_unless_converged
from ._settings import SolverOptions, check_known, progress, solver

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Options(ProblemOptions, SolverOptions, total=False):
    pass


Folder = str | PathLike[str] | None
CHECKPOINT_INTERVAL = 60.0


def _problems(
    batch: Iterable[Mapping[str, Any]], shared: Options, is_share: bool = False
) -> tuple[list[Problem], list[_native.Problem]]:
    """Problems that have the very same matrix share its geometry."""
    check_known(shared, Options)
    known: dict[int, Any] = {}
    problems, natives, geometries = [], [], {}
    for own in batch:
        arguments: Any = {**own}
        x, y, a, b = (arguments.pop(name, None) for name in "xyab")
        check_known(arguments, ProblemOptions)
        problems.append(problem := Problem.of(x, y, a, b, shared | arguments, known))
        key = (id(problem if problem.matrix is None else problem.matrix), problem.is_kernel)
        if key not in geometries:
            geometries[key] = problem.share() if is_share else problem.geometry()
        natives.append(problem.native(geometries[key]))
    return problems, natives


def _saving(solver: _native.Solver, folder: Folder, interval: float) -> _native.Solver:
    if folder is None:
        return solver
    return solver.checkpoint(folder, number("checkpoint_interval", interval))


def _solve(
    batch: Iterable[Mapping[str, Any]], options: Options, folder: Folder, interval: float
) -> list[Solution]:
    with naming(ARGUMENTS), progress(options) as draw:
        problems, natives = _problems(batch, options)
        handles = _saving(solver(options), folder, interval).solve(natives, draw)
    solutions = list(map(Solution._of, problems, handles))
    warn_unless_converged(solutions, stacklevel=3)
    return solutions


def _solve_distributed(
    own: Mapping[str, Any], options: Options, folder: Folder, interval: float, communicator: Any
) -> Solution:
    cluster, local_rank = join(communicator)
    with together(cluster), naming(ARGUMENTS):
        [problem], [native] = _problems([own], options, is_share=True)
        prepared = _saving(solver(options, local_rank), folder, interval)
    with naming(ARGUMENTS), progress(options) as draw:
        solution = Solution._of(problem, prepared.solve_distributed(cluster, native, draw))
    solution._cluster, solution._is_share = cluster, True
    warn_unless_converged([solution], stacklevel=3)
    return solution


def _divergences(batch: Iterable[Mapping[str, Any]], options: Options) -> list[Divergence]:
    with naming(ARGUMENTS), progress(options) as draw:
        problems, natives = _problems(batch, options)
        handles = solver(options).divergences(natives, draw)
    divergences = [
        Divergence(
            **handle.figures(), solution=Solution._of(problem, handle.solution()), _slopes=handle
        )
        for problem, handle in zip(problems, handles, strict=True)
    ]
    warn_unless_converged(divergences, stacklevel=3)
    return divergences


def solve(
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    a: ArrayLike | None = None,
    b: ArrayLike | None = None,
    *,
    communicator: Any = None,
    checkpoint: Folder = None,
    checkpoint_interval: float = CHECKPOINT_INTERVAL,
    **options: Unpack[Options],
) -> Solution:
    """Moves the weights `a` at the points `x` on to the weights `b` at the points `y`.

    Points are rows. Without weights, all points of a side weigh the same, and total 1.

    Args:
        cost: "sqeuclidean", which is the default, "euclidean", "cityblock" or "cosine".
        cost_matrix: Costs in place of points, dense or a SciPy sparse matrix. An infinite cost
            forbids its pair, and so does one that a sparse matrix leaves out.
        kernel: A nonnegative matrix to scale to the row sums `a` and the column sums `b`.
        grid: Whether `x` and `y` are histograms on one regular grid of up to three axes.
        spacing: That of the grid's cells. By default each axis spans 0 to 1.
        epsilon: The blur, in the units of the cost. The default is 0.05 times their deviation.
        rho: Makes the problem unbalanced: the penalty on both marginals, or one for each.
        normalize: Whether to scale each side's weights to a total of 1.
        start: The potentials `(f, g)` to start from.
        backend: "auto", "gpu", "cpu" or "reference".
        devices: "all", or places in the list of `devices()`, to solve on several GPUs together.
        communicator: One of mpi4py's, `torch.distributed` or one of its groups, or a
            `Communicator`. All its ranks then make this call, each with its own rows of the source
            and the whole target, and each gets the results for its own rows.
        checkpoint: A folder to save the state in, and to go on from if it holds one already.
        checkpoint_interval: The most seconds between two checkpoints.
        tolerance: The marginal error to stop at. The default is 1e-3, and less until the cost is
            good to 0.2%.
        max_iterations: 10,000 by default.
        omega: "auto", a number between 0 and 2, "residual:STEPS", "spectral:STEPS" or "guaranteed".
        warmup: Whether to begin at a larger epsilon.
        safeguard: Whether to limit each step, so that the solve cannot diverge.
        progress: True for a bar on standard error, or a function of the iterations, the marginal
            error, and the numbers of finished problems and of all.

    Raises:
        ValueError: For bad input. A solve that does not converge gives a `ConvergenceWarning`.
    """
    own = {"x": x, "y": y, "a": a, "b": b}
    if communicator is not None:
        return _solve_distributed(own, options, checkpoint, checkpoint_interval, communicator)
    return _solve([own], options, checkpoint, checkpoint_interval)[0]


def solve_batch(
    problems: Iterable[Mapping[str, Any]],
    *,
    checkpoint: Folder = None,
    checkpoint_interval: float = CHECKPOINT_INTERVAL,
    **options: Unpack[Options],
) -> list[Solution]:
    """Solves problems of any sizes together, which is much quicker than one by one on a GPU.

    Each is a dictionary of `solve`'s arguments, such as `{"x": x, "y": y}`. The keyword arguments
    hold for all, and only they can have the solver's options.
    """
    return _solve(problems, options, checkpoint, checkpoint_interval)


def divergence(
    x: ArrayLike,
    y: ArrayLike,
    a: ArrayLike | None = None,
    b: ArrayLike | None = None,
    **options: Unpack[Options],
) -> Divergence:
    """The Sinkhorn divergence between clouds or on a grid, with the arguments of `solve`."""
    return _divergences([{"x": x, "y": y, "a": a, "b": b}], options)[0]


def divergence_batch(
    problems: Iterable[Mapping[str, Any]], **options: Unpack[Options]
) -> list[Divergence]:
    """Several divergences together, with the arguments of `solve_batch`."""
    return _divergences(problems, options)


def analyze(
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    a: ArrayLike | None = None,
    b: ArrayLike | None = None,
    **options: Unpack[Options],
) -> Analysis:
    """Solves a problem as `solve` does, and measures how fast it converges."""
    if options.get("progress"):
        raise ValueError("progress: an analysis shows none")
    with naming(ARGUMENTS):
        _, [problem] = _problems([{"x": x, "y": y, "a": a, "b": b}], options)
        return Analysis(**solver(options).analyze(problem))


def barycenter(
    inputs: Sequence[ArrayLike] | ArrayLike,
    weights: ArrayLike | None = None,
    *,
    grid: bool = False,
    spacing: ArrayLike | None = None,
    cost: str = "sqeuclidean",
    cost_matrix: ArrayLike | None = None,
    points: int | None = None,
    masses: Sequence[ArrayLike] = (),
    epsilon: float | None = None,
    debias: bool = True,
    **options: Unpack[SolverOptions],
) -> Any:
    """Averages measures by moving their mass. Each input is scaled to a total of 1.

    Returns a `Barycenter`, or a list of them if `weights` has a row for each of several.

    Args:
        inputs: Histograms or clouds, as one of `grid`, `cost_matrix` and `points` says.
        weights: How much each input counts. By default all count equally.
        grid: Whether the inputs lie on one regular grid, with the `spacing` and `cost` of `solve`.
        cost_matrix: The inputs lie on its rows, and the barycentre on its columns.
        points: The inputs are clouds, and the barycentre has this many points.
        masses: Those of each cloud's points. By default they are equal.
        epsilon: The blur, in the units of the cost.
        debias: Whether to take that blur out of the result.
    """
    check_known(options, SolverOptions)
    if grid + (cost_matrix is not None) + (points is not None) != 1:
        raise ValueError("give one of grid, cost_matrix and points")
    if (not grid and (spacing is not None or cost != "sqeuclidean")) or (
        len(masses) > 0 and points is None
    ):
        raise ValueError("spacing and cost are for a grid, and masses for clouds")
    shape: tuple[int, ...] = (-1,)
    with (
        naming({"epsilon": "epsilon", "weight": "weights", "matrix": "cost_matrix", "": "inputs"}),
        progress(options) as draw,
    ):
        if points is not None:
            clouds: Any = inputs
            own = [doubles("masses", each, (1,)) for each in masses]
            problem = _native.BarycenterProblem.clouds(
                [rows("inputs", cloud) for cloud in clouds], own, count("points", points)
            )
        else:
            stack = doubles("inputs", inputs, (2, 3, 4) if grid else (2,))
            shape = stack.shape[1:] if grid else shape
            geometry = (
                unit_grid(shape, spacing, cost) if grid else stored("cost_matrix", cost_matrix)
            )
            problem = _native.BarycenterProblem.histograms(geometry, stack.reshape(len(stack), -1))
        table = None if weights is None else doubles("weights", weights, (1, 2))
        blur = None if epsilon is None else number("epsilon", epsilon)
        each: list[Any] = [None] if table is None else list(np.atleast_2d(table))
        found = solver(options).barycenters(
            [problem.under(row, blur, debias) for row in each], draw
        )
    barycenters = [
        Barycenter(**figures | {"masses": figures["masses"].reshape(shape)}) for figures in found
    ]
    warn_unless_converged(barycenters, stacklevel=2)
    return barycenters if table is not None and table.ndim == 2 else barycenters[0]


def devices() -> list[dict[str, str]]:
    """The GPUs that can be used, each with its `name`, `api`, `type` and `driver`."""
    kinds = {
        "DiscreteGpu": "discrete",
        "IntegratedGpu": "integrated",
        "VirtualGpu": "virtual",
        "Cpu": "software",
    }
    return [
        {"name": name, "api": api, "type": kinds.get(kind, "other"), "driver": driver}
        for name, api, kind, driver in _native.adapters()
    ]
