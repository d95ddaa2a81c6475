"""The functions that solve."""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from . import _inputs, _native, _settings
from ._arrays import count, doubles, flag, naming, number
from ._cluster import join, together
from ._inputs import Inputs
from ._labels import in_order, labels
from ._problem import ARGUMENTS, OPTIONS, Problem, cost_name
from ._results import Analysis, Barycenter, Divergence, Solution, warn_unless_converged
from ._settings import MAX_ITERATIONS, Devices, Options, Progress, Warm, check_known, hints, solver

Folder = str | PathLike[str] | None
CHECKPOINT_INTERVAL = 60.0


def _problems(
    batch: Iterable[Options],
    shared: Options,
    is_share: bool = False,
    names: Sequence[str] = OPTIONS,
) -> tuple[list[Problem], list[_native.Problem]]:
    """Problems that have the very same matrix share its geometry, and equal clouds one copy.

    `names` are the options that a problem may have of its own.
    """
    # A rank does not know the source's total, and a checkpoint is tied to the weights as given.
    evens_totals = not is_share and shared.get("checkpoint") is None
    known: dict[Any, Any] = {}
    clouds: dict[int, _native.Cloud] = {}
    problems, natives, geometries = [], [], {}
    for own in batch:
        if not isinstance(own, Mapping):
            raise TypeError(f"problems: expected dictionaries, not a {type(own).__name__}")
        check_known(own, (*"xyab", *names))
        options = {**shared, **own}
        x, y, a, b = map(options.get, "xyab")
        problem = Problem.of(x, y, a, b, options, known, evens_totals=evens_totals)
        problems.append(problem)
        key = (id(problem if problem.matrix is None else problem.matrix), problem.is_kernel)
        if key not in geometries:
            geometries[key] = problem.share() if is_share else problem.geometry(clouds)
        natives.append(problem.native(geometries[key]))
    return problems, natives


def _saving(solver: _native.Solver, options: Options) -> _native.Solver:
    if (folder := options["checkpoint"]) is None:
        return solver
    if not isinstance(folder, str | PathLike):
        raise ValueError(f"checkpoint: expected the path of a folder, not {folder!r}")  # noqa: TRY004
    return solver.checkpoint(folder, number("checkpoint_interval", options["checkpoint_interval"]))


def _join(options: Options) -> tuple[_native.Cluster | None, int | None]:
    """The cluster and this process's number on its machine, if the call is a distributed one."""
    communicator = options["communicator"]
    return (None, None) if communicator is None else join(communicator)


def _solution(
    problem: Problem, handle: _native.Solution, cluster: _native.Cluster | None
) -> Solution:
    solution = Solution._of(problem, handle)
    solution._cluster = cluster
    solution._is_share = cluster is not None
    return solution


def _solve(batch: Iterable[Options], options: Options) -> list[Solution]:
    cluster, local_rank = _join(options)
    with together(cluster), naming(ARGUMENTS):
        problems, natives = _problems(batch, options, is_share=cluster is not None)
        prepared = _saving(solver(options, local_rank), options)
    with naming(ARGUMENTS), _settings.progress(options) as draw:
        if cluster is None:
            handles = prepared.solve(natives, draw)
        else:
            handles = prepared.solve_distributed(cluster, natives, draw)
    solutions = [
        _solution(problem, handle, cluster)
        for problem, handle in zip(problems, handles, strict=True)
    ]
    warn_unless_converged(solutions)
    return solutions


def _divergences(batch: Iterable[Options], options: Options) -> list[Divergence]:
    cluster, local_rank = _join(options)
    with together(cluster), naming(ARGUMENTS):
        problems, natives = _problems(batch, options, is_share=cluster is not None)
        prepared = solver(options, local_rank)
    with naming(ARGUMENTS), _settings.progress(options) as draw:
        if cluster is None:
            handles = prepared.divergences(natives, draw)
        else:
            handles = prepared.divergences_distributed(cluster, natives, draw)
    divergences = [
        Divergence(
            **handle.figures(),
            solution=_solution(problem, handle.solution(), cluster),
            _slopes=handle,
        )
        for problem, handle in zip(problems, handles, strict=True)
    ]
    warn_unless_converged(divergences)
    return divergences


@hints
def solve(
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    a: ArrayLike | None = None,
    b: ArrayLike | None = None,
    *,
    cost: str = "sqeuclidean",
    cost_matrix: Any = None,
    kernel: Any = None,
    grid: bool = False,
    spacing: ArrayLike | None = None,
    epsilon: float | None = None,
    rho: float | tuple[float, float] | None = None,
    normalize: bool = False,
    start: tuple[ArrayLike, ArrayLike] | None = None,
    warm: Warm | None = None,
    backend: str = "auto",
    devices: Devices = None,
    tolerance: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
    omega: float | str = "auto",
    warmup: bool = True,
    safeguard: bool = True,
    progress: bool | Progress = False,
    communicator: Any = None,
    checkpoint: Folder = None,
    checkpoint_interval: float = CHECKPOINT_INTERVAL,
) -> Solution:
    """Moves the weights `a` at the points `x` on to the weights `b` at the points `y`.

    Points are rows. Without weights, all points of a side weigh the same, and total 1. pandas
    objects are matched by their labels, and results are in the order of the points or the matrix.

    Args:
        cost: "sqeuclidean", "euclidean", "cityblock" or "cosine".
        cost_matrix: Costs in place of points, dense or a SciPy sparse matrix. An infinite cost
            forbids its pair, and so does one that a sparse matrix leaves out.
        kernel: A nonnegative matrix to scale to the row sums `a` and the column sums `b`.
        grid: Whether `x` and `y` are histograms on one regular grid of up to three axes.
        spacing: That of the grid's cells. By default each axis spans 0 to 1.
        epsilon: The blur, in the units of the cost. The default is 0.05 times their deviation.
        rho: Makes the problem unbalanced: the penalty on both marginals, or one for each.
        normalize: Whether to scale each side's weights to a total of 1.
        start: The potentials `(f, g)` to start from.
        warm: A `Warm`, with which each call starts from the last one's solution, in its memory.
        backend: "auto", "gpu", "cpu" or "reference".
        devices: "all", or places in the list of `devices()`, to solve on several GPUs together.
        communicator: One of mpi4py's, `torch.distributed` or one of its groups, or a
            `Communicator`. All its ranks then make this call, each with its own rows of the source
            and the whole target, and each gets the results for its own rows.
        checkpoint: A folder to save the state in, and to go on from if it holds one already.
        checkpoint_interval: The most seconds between two checkpoints.
        tolerance: The marginal error to stop at. The default is 1e-3, and less until the cost is
            good to 0.2%.
        max_iterations: The most iterations, the warm-up's included.
        omega: "auto", a number between 0 and 2, "residual:STEPS", "spectral:STEPS" or "guaranteed".
        warmup: Whether to begin at a larger epsilon.
        safeguard: Whether to limit each step, so that the solve cannot diverge.
        progress: True for a bar on standard error, or a function of the iterations, the marginal
            error, and the numbers of finished problems and of all.

    Raises:
        ValueError: For bad input. A solve that does not converge gives a `ConvergenceWarning`.
    """
    return _solve([{}], locals())[0]


@hints
def solve_batch(
    problems: Iterable[Mapping[str, Any]],
    *,
    cost: str = "sqeuclidean",
    cost_matrix: Any = None,
    kernel: Any = None,
    grid: bool = False,
    spacing: ArrayLike | None = None,
    epsilon: float | None = None,
    rho: float | tuple[float, float] | None = None,
    normalize: bool = False,
    start: tuple[ArrayLike, ArrayLike] | None = None,
    warm: Warm | None = None,
    backend: str = "auto",
    devices: Devices = None,
    tolerance: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
    omega: float | str = "auto",
    warmup: bool = True,
    safeguard: bool = True,
    progress: bool | Progress = False,
    communicator: Any = None,
    checkpoint: Folder = None,
    checkpoint_interval: float = CHECKPOINT_INTERVAL,
) -> list[Solution]:
    """Solves problems of any sizes together, which is much quicker than one by one on a GPU.

    Each is a dictionary of `solve`'s arguments, such as `{"x": x, "y": y}`. The keyword arguments
    hold for all, and only they can have the solver's options.
    """
    return _solve(problems, locals())


@hints
def divergence(
    x: ArrayLike,
    y: ArrayLike,
    a: ArrayLike | None = None,
    b: ArrayLike | None = None,
    *,
    cost: str = "sqeuclidean",
    grid: bool = False,
    spacing: ArrayLike | None = None,
    epsilon: float | None = None,
    rho: float | tuple[float, float] | None = None,
    normalize: bool = False,
    start: tuple[ArrayLike, ArrayLike] | None = None,
    warm: Warm | None = None,
    backend: str = "auto",
    devices: Devices = None,
    tolerance: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
    omega: float | str = "auto",
    warmup: bool = True,
    safeguard: bool = True,
    progress: bool | Progress = False,
    communicator: Any = None,
) -> Divergence:
    """The Sinkhorn divergence between clouds or on a grid, with the arguments of `solve`."""
    return _divergences([{}], locals())[0]


@hints
def divergence_batch(
    problems: Iterable[Mapping[str, Any]],
    *,
    cost: str = "sqeuclidean",
    grid: bool = False,
    spacing: ArrayLike | None = None,
    epsilon: float | None = None,
    rho: float | tuple[float, float] | None = None,
    normalize: bool = False,
    start: tuple[ArrayLike, ArrayLike] | None = None,
    warm: Warm | None = None,
    backend: str = "auto",
    devices: Devices = None,
    tolerance: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
    omega: float | str = "auto",
    warmup: bool = True,
    safeguard: bool = True,
    progress: bool | Progress = False,
    communicator: Any = None,
) -> list[Divergence]:
    """Several divergences together, with the arguments of `solve_batch`."""
    return _divergences(problems, locals())


@hints
def analyze(
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    a: ArrayLike | None = None,
    b: ArrayLike | None = None,
    *,
    cost: str = "sqeuclidean",
    cost_matrix: Any = None,
    kernel: Any = None,
    grid: bool = False,
    spacing: ArrayLike | None = None,
    epsilon: float | None = None,
    rho: float | tuple[float, float] | None = None,
    normalize: bool = False,
    start: tuple[ArrayLike, ArrayLike] | None = None,
    backend: str = "auto",
    devices: Devices = None,
    tolerance: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
    omega: float | str = "auto",
    warmup: bool = True,
    safeguard: bool = True,
    progress: bool | Progress = False,
) -> Analysis:
    """Solves a problem as `solve` does, and measures how fast it converges."""
    options = locals()
    if progress:
        raise ValueError("progress: an analysis shows none")
    with naming(ARGUMENTS):
        _, [problem] = _problems([{}], options)
        return Analysis(**solver(options).analyze(problem))


@overload
def barycenter(
    inputs: Inputs, weights: Sequence[float] | None = None, **options: Any
) -> Barycenter: ...
@overload
def barycenter(
    inputs: Inputs, weights: Sequence[Sequence[float]], **options: Any
) -> list[Barycenter]: ...
@overload
def barycenter(
    inputs: Inputs, weights: ArrayLike, **options: Any
) -> Barycenter | list[Barycenter]: ...
@hints  # type: ignore[misc]  # The overloads do not repeat the options.
def barycenter(
    inputs: Inputs,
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
    backend: str = "auto",
    devices: Devices = None,
    tolerance: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
    omega: float | str = "auto",
    warmup: bool = True,
    safeguard: bool = True,
    progress: bool | Progress = False,
) -> Barycenter | list[Barycenter]:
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
    options = locals()
    grid = flag("grid", grid)
    debias = flag("debias", debias)
    cost = cost_name(cost)
    if grid + (cost_matrix is not None) + (points is not None) != 1:
        raise ValueError("give one of grid, cost_matrix and points")
    if (not grid and (spacing is not None or cost != "sqeuclidean")) or (
        len(masses) > 0 and points is None
    ):
        raise ValueError("spacing and cost are for a grid, and masses for clouds")
    shape: tuple[int, ...] = (-1,)
    with (
        naming({"epsilon": "epsilon", "weight": "weights", "matrix": "cost_matrix", "": "inputs"}),
        _settings.progress(options) as draw,
    ):
        if points is not None:
            problem = _native.BarycenterProblem.clouds(
                *_inputs.clouds(inputs, masses), count("points", points)
            )
        else:
            geometry, stack = _inputs.histograms(inputs, cost_matrix, spacing, cost)
            shape = stack.shape[1:] if grid else shape
            problem = _native.BarycenterProblem.histograms(geometry, stack.reshape(len(stack), -1))
        weights = in_order("weights", weights, labels(inputs, 0), getattr(weights, "ndim", 1) - 1)
        table = None if weights is None else doubles("weights", weights, (1, 2))
        blur = None if epsilon is None else number("epsilon", epsilon)
        each: list[Any] = [None] if table is None else list(np.atleast_2d(table))
        found = solver(options).barycenters(
            [problem.under(row, blur, debias) for row in each], draw
        )
    barycenters = [
        Barycenter(**figures | {"masses": figures["masses"].reshape(shape)}) for figures in found
    ]
    warn_unless_converged(barycenters)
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
