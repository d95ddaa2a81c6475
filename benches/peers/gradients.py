"""Races a forward and a backward pass through a batch of plans, in float32 on the CPU.

    python benches/peers/gradients.py [SOLVER …]    # ours, unrolled, ott

`ours` needs the Python package installed. The error is that of the gradient by the costs, in the 2-norm
and as a share of the true one, which is found here in f64 with none of the solvers. The time is the best of several runs.
"""

import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import numpy.typing as npt
from scipy.special import logsumexp

Array = npt.NDArray[Any]
# A setting's name, and the pass that gives the gradient by the costs.
Entries = Iterator[tuple[str, Callable[[], Array]]]
UNROLLED_ITERATIONS = 100


def problems() -> Iterator[tuple[str, Array, float]]:
    """Each has its costs and its ε. All weights are equal."""
    random = np.random.default_rng(27)
    scores = random.random((1024, 16, 1)).round(2)
    yield "sorting, 1,024 × 16²", (scores - np.linspace(0, 1, 16)) ** 2, 0.01

    # A third of the descriptors have no partner.
    first = random.normal(size=(32, 129, 32))
    second = first + random.normal(size=first.shape)
    second[:, ::3] = random.normal(size=second[:, ::3].shape)
    first, second = (side / np.linalg.norm(side, axis=2, keepdims=True) for side in (first, second))
    yield "matching, 32 × 129²", 1 - first @ second.transpose(0, 2, 1), 0.05

    x, y = (
        random.random((8, 2))[random.integers(8, size=2000)]
        + 0.05 * random.standard_t(4, (2000, 2))
        for _ in range(2)
    )
    yield "clusters, 2,000²", ((x[:, None] - y) ** 2).sum(2)[None], 0.01


def true_gradient(costs: Array, epsilon: float, upstream: Array) -> Array:
    """Finds each plan by Newton's method, and solves the derivative's system directly."""
    exponents = -costs.astype(np.float64) / epsilon
    plan = np.exp(exponents - logsumexp(exponents, 2, keepdims=True))
    size = costs.shape[1]

    def solve(right_side: Array) -> Array:
        # The constant fixes the one that the potentials leave free.
        hessian = plan.sum(1)[..., None] * np.eye(size) - size * plan.mT @ plan + 1 / size**2
        return np.linalg.solve(hessian + 1e-13 / size * np.eye(size), right_side)

    u = np.ones((len(costs), size, 1))
    for _ in range(200):
        v = 1 / (size * (plan.mT @ u))
        u = 1 / (size * (plan @ v))
    plan *= u * v.mT
    for _ in range(30):
        lack = 1 / size - plan.sum(1)[..., None]
        if abs(lack).sum(1).max() < 1e-12:
            break
        step = solve(lack)
        plan *= np.exp(step / np.maximum(1, abs(step).max(1, keepdims=True) / 2)).mT
        plan /= size * plan.sum(2, keepdims=True)
    else:
        raise RuntimeError("the true plan was not found")
    rows, columns = ((plan * upstream).sum(axis)[..., None] for axis in (2, 1))
    target = solve(columns - size * (plan.mT @ rows))
    gradient: Array = plan * (size * (rows - plan @ target) + target.mT - upstream) / epsilon
    return gradient


def through(layer: Callable[[Any], Any], costs: Array, upstream: Array) -> Callable[[], Array]:
    import torch

    given = torch.tensor(costs, requires_grad=True)
    slope = torch.tensor(upstream)
    return lambda: torch.autograd.grad(layer(given), given, slope)[0].numpy()


def ours(costs: Array, epsilon: float, upstream: Array) -> Entries:
    from sinkhorn_wgpu.torch import plan

    for tolerance in (3e-3, 1e-3, 5e-4, 1e-4):

        def layer(given: Any, tolerance: float = tolerance) -> Any:
            return plan(given, epsilon=epsilon, tolerance=tolerance, backend="cpu")

        yield f"tolerance {tolerance:g}", through(layer, costs, upstream)


def unrolled(costs: Array, epsilon: float, upstream: Array) -> Entries:
    def layer(given: Any) -> Any:
        exponents = -given / epsilon
        log_weight = -float(np.log(costs.shape[1]))
        g = given.new_zeros(len(costs), 1, costs.shape[2])
        for _ in range(UNROLLED_ITERATIONS):
            f = log_weight - (exponents + g).logsumexp(2, keepdim=True)
            g = log_weight - (exponents + f).logsumexp(1, keepdim=True)
        return (exponents + f + g).exp()

    yield f"{UNROLLED_ITERATIONS} iterations", through(layer, costs, upstream)


def ott(costs: Array, epsilon: float, upstream: Array) -> Entries:
    """Its implicit mode, compiled beforehand. When it is tuned, it also leaves the log domain."""
    import jax
    from ott.geometry.geometry import Geometry
    from ott.problems.linear.linear_problem import LinearProblem
    from ott.solvers.linear.implicit_differentiation import ImplicitDiff
    from ott.solvers.linear.sinkhorn import Sinkhorn

    arrays = [jax.numpy.asarray(each) for each in (costs, upstream)]
    # With a ridge, its linear solve can be conjugate gradients, to the same threshold.
    for threshold, is_tuned in [(1e-3, False), (1e-3, True), (1e-4, True)]:
        tuning = {"rtol": threshold, "atol": 1e-6, "ridge_kernel": 1 / costs.shape[1] ** 2}
        implicit = (
            ImplicitDiff(solver_kwargs=tuning, symmetric=True) if is_tuned else ImplicitDiff()
        )
        solver = Sinkhorn(threshold=threshold, lse_mode=not is_tuned, implicit_diff=implicit)

        def loss(costs: jax.Array, upstream: jax.Array, solver: Any = solver) -> Any:
            return (solver(LinearProblem(Geometry(costs, epsilon=epsilon))).matrix * upstream).sum()

        compiled = jax.jit(jax.vmap(jax.grad(loss))).lower(*arrays).compile()

        def run(compiled: Any = compiled) -> Array:
            return np.asarray(compiled(*arrays))

        yield f"threshold {threshold:g}, {'tuned' if is_tuned else 'defaults'}", run


def measured(run: Callable[[], Array], expected: Array) -> str:
    times: list[Array] = []
    while len(times) < 2 or (len(times) < 20 and np.sum(times, 0)[0] < 1):
        start = np.array([time.perf_counter(), time.process_time()])
        try:
            gradient = run()
        except RuntimeError:
            return "it raises an error"
        times.append([time.perf_counter(), time.process_time()] - start)
    wall, cpu = 1000 * np.min(times, 0)
    error = np.linalg.norm(gradient - expected) / np.linalg.norm(expected)
    return f"{wall:.1f} ms, {cpu:.1f} ms of CPU time, error {error:.1e}"


def main() -> None:
    solvers = {solver.__name__: solver for solver in (ours, unrolled, ott)}
    for name, costs, epsilon in problems():
        costs = costs.astype(np.float32)
        upstream = np.random.default_rng(0).normal(size=costs.shape).astype(np.float32)
        expected = true_gradient(costs, epsilon, upstream)
        print(f"{name}, ε = {epsilon}")
        for solver in sys.argv[1:] or solvers:
            for setting, run in solvers[solver](costs, epsilon, upstream):
                print(f"  {solver}, {setting}: {measured(run, expected)}", flush=True)


if __name__ == "__main__":
    main()
