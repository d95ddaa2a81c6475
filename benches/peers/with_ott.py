"""OTT-JAX, compiled, on whichever device JAX picks."""

from functools import partial
from typing import Any

import jax
import numpy as np
from ott.geometry import costs, geometry, pointcloud
from ott.problems.linear import linear_problem
from ott.solvers.linear import acceleration, sinkhorn

from problems import STORED, Potentials, Problem
from search import MOST_ITERATIONS, Run, Setting

COSTS = {
    "sqeuclidean": costs.SqEuclidean(),
    "euclidean": costs.Euclidean(),
    "cityblock": costs.PNormP(1.0),
    "cosine": costs.Cosine(),
}


@jax.tree_util.register_pytree_node_class
class Counted(sinkhorn.Sinkhorn):  # type: ignore[misc]
    """Takes its threshold for a number of iterations, which can then change without a new compile."""

    def _continue(self, state: Any, iteration: Any) -> Any:
        return iteration < self.threshold


@jax.tree_util.register_pytree_node_class
class Kernel(geometry.Geometry):  # type: ignore[misc]
    """Applies a kernel by one product, which takes a twentieth of the time of OTT-JAX's own way."""

    def apply_kernel(self, vec: Any, eps: Any = None, axis: int = 0) -> Any:
        return vec @ self._kernel_matrix if axis == 0 else self._kernel_matrix @ vec


def prepare(problem: Problem, mode: str, bits: int, start: int = 0, step: int = 10) -> Run | None:
    if mode == "online" and problem.cost == STORED:
        return None
    log = mode in ("log", "online")

    def space_of(arrays: tuple[Any, ...]) -> Any:
        epsilon = problem.epsilon
        if problem.cost == STORED:
            matrix = arrays[0]
        else:
            batch = 256 if mode == "online" else None
            cost = COSTS[problem.cost]
            cloud = pointcloud.PointCloud(*arrays, cost, epsilon=epsilon, batch_size=batch)
            if batch:
                return cloud
            matrix = cloud.cost_matrix
        if log:
            return geometry.Geometry(matrix, epsilon=epsilon)
        kind = Kernel if mode == "product" else geometry.Geometry
        return kind(kernel_matrix=jax.numpy.exp(matrix / -epsilon), epsilon=epsilon)

    def solve(a: Any, b: Any, *arrays: Any, iterations: Any) -> Any:
        momentum = acceleration.Momentum(start=start) if start else None
        solver = Counted(
            log,
            iterations,
            inner_iterations=step,
            max_iterations=MOST_ITERATIONS,
            momentum=momentum,
        )
        output = solver(linear_problem.LinearProblem(space_of(arrays), a, b))
        return output.f, output.g

    compiled = jax.jit(solve)
    with jax.experimental.enable_x64(bits == 64):
        arrays = (problem.a, problem.b, *problem.geometry)
        inputs = [jax.device_put(array.astype(f"f{bits // 8}")) for array in arrays]

    def run(iterations: int) -> Potentials:
        with jax.experimental.enable_x64(bits == 64), np.errstate(all="ignore"):
            sides = compiled(*inputs, iterations=iterations)
            f, g = (np.asarray(side, np.float64) for side in sides)
            return f - problem.epsilon * np.log(problem.a), g - problem.epsilon * np.log(problem.b)

    return run


def prepare_unchecked(problem: Problem, batch: int) -> Run:
    """Iterations alone: OTT-JAX measures its error only after the last."""

    def solve(x: Any, y: Any, a: Any, b: Any, iterations: int) -> Any:
        space = pointcloud.PointCloud(
            x, y, COSTS[problem.cost], epsilon=problem.epsilon, batch_size=batch
        )
        solver = sinkhorn.Sinkhorn(
            inner_iterations=iterations, min_iterations=iterations, max_iterations=iterations
        )
        return solver(linear_problem.LinearProblem(space, a, b)).potentials

    arrays = (*problem.geometry, problem.a, problem.b)
    inputs = [jax.device_put(array.astype(np.float32)) for array in arrays]
    compiled = jax.jit(solve, static_argnums=4)

    def run(iterations: int) -> Potentials:
        f, g = (np.asarray(side, np.float64) for side in compiled(*inputs, iterations))
        return f - problem.epsilon * np.log(problem.a), g - problem.epsilon * np.log(problem.b)

    return run


def family(mode: str, bits: int, starts: tuple[int, ...] = (50, 20, 100, 0)) -> list[Setting]:
    """One engine, with momentum from each of these iterations; 0 is for none."""
    name = f"{'scaling' if mode == 'product' else mode}, f{bits}"
    return [
        Setting(
            "OTT-JAX" + (" (tuned)" if mode == "product" else ""),
            name + (f", momentum from {start}" if start else ""),
            partial(prepare, mode=mode, bits=bits, start=start),
            step=10,
            engine=f"OTT-JAX, {mode}, f{bits}",
            recurrence=f"momentum from {start}" if start else "plain",
        )
        for start in starts
    ]


def tuned() -> list[Setting]:
    """Scaling with `Kernel`, which OTT-JAX's users do not have."""
    return [*family("product", 64), *family("product", 32)]


def stock() -> list[Setting]:
    stored = [family(mode, bits) for bits in (32, 64) for mode in ("log", "scaling")]
    return [*(setting for engine in stored for setting in engine), *family("online", 32, (20,))]


def dense() -> list[Setting]:
    return [
        Setting("OTT-JAX", f"online, batches of {batch}", partial(prepare_unchecked, batch=batch))
        for batch in (64, 256, 1024)
    ]
