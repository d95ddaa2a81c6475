"""Races Gromov-Wasserstein on `cpu` against POT and OTT-JAX. It needs the Python package installed.

    python benches/peers/gromov.py surfaces POINTS [SOLVER …]  # a surface against a turned, resampled copy
    python benches/peers/gromov.py cells FOLDER [SOLVER …]     # SNARE-seq's atac.npy and rna.npy
    python benches/peers/gromov.py meshes FILE.obj …           # 20 random turns and mirrorings of each

The solvers are ours, ott, pot and pot-defaults. Peers run up to 5,000 points, and are stopped after four
minutes of CPU time. Every plan's objective is computed here in f64, from the plan alone.
"""

import multiprocessing
import resource
import signal
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import xlogy

Array = npt.NDArray[np.float64]
# Gets a solver ready, and returns the call to time.
Entrant = Callable[[], Callable[[], Array]]
MOST_POINTS_FOR_PEERS = 5000
MOST_SECONDS = 240


def ours(*arguments: Any, **options: Any) -> Any:
    import sinkhorn_wgpu

    return sinkhorn_wgpu.gromov(*arguments, **options, backend="cpu")


def race(entrants: dict[str, Entrant], chosen: list[str], judge: Callable[[Array], str]) -> None:
    """Each runs in a process of its own, which a timer ends if it takes too long."""

    def run(name: str) -> None:
        solve = entrants[name]()
        signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS)
        start = np.array([time.perf_counter(), time.process_time()])
        plan = solve()
        wall, cpu = [time.perf_counter(), time.process_time()] - start
        signal.setitimer(signal.ITIMER_PROF, 0)
        print(f"{name}: {wall:.2f} s, {cpu:.2f} s of CPU time, {judge(plan)}", flush=True)

    for name in chosen or entrants:
        process = multiprocessing.get_context("fork").Process(target=run, args=(name,))
        process.start()
        process.join()
        if process.exitcode == -signal.SIGPROF:
            print(f"{name}: over {MOST_SECONDS} s of CPU time", flush=True)


def objective(plan: Array, within: list[Array], epsilon: float) -> float:
    """The regularised cost, with the plan's own marginals."""
    plan = plan.astype(np.float64)
    a, b = plan.sum(1), plan.sum(0)
    squares = a @ within[0] ** 2 @ a + b @ within[1] ** 2 @ b
    cost = squares - 2 * np.vdot(plan, within[0] @ plan @ within[1])
    return float(cost + epsilon * xlogy(plan, plan * plan.size).sum())


def marginal_error(plan: Array) -> float:
    return float(sum(abs(side - 1 / len(side)).sum() for side in (plan.sum(1), plan.sum(0))))


def random_turn(random: np.random.Generator) -> Array:
    """Half of them mirror too."""
    turn: Array = np.linalg.qr(random.normal(size=(3, 3)))[0] * random.choice([-1.0, 1.0], 3)
    return turn


def surface(random: np.random.Generator, count: int) -> Array:
    """A lumpy, lopsided shell, a fifth of whose points lie in one cluster."""
    x = random.normal(size=(count, 3))
    x[: count // 5] = 0.2 * x[: count // 5] + [0.5, 1.0, -0.4]
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    radius = 1 + 0.25 * np.sin(3 * x[:, 0] + 1) * np.cos(2 * x[:, 1]) + 0.2 * x[:, 2] ** 3
    points: Array = x * radius[:, None] * [1.0, 0.7, 0.5]
    return points


def with_ott(x: Array, y: Array, epsilon: float) -> Callable[[], Array]:
    """Compiled beforehand, in f32, with warm inner solves and our tolerance."""
    import jax
    from ott.geometry.pointcloud import PointCloud
    from ott.problems.quadratic.quadratic_problem import QuadraticProblem
    from ott.solvers.linear.sinkhorn import Sinkhorn
    from ott.solvers.quadratic.gromov_wasserstein import GromovWasserstein

    def solve(x: jax.Array, y: jax.Array) -> jax.Array:
        # Its linearised cost is half of POT's.
        solver = GromovWasserstein(Sinkhorn(threshold=1e-3), epsilon=epsilon / 2, warm_start=True)
        plan: jax.Array = solver(QuadraticProblem(PointCloud(x), PointCloud(y))).matrix
        return plan

    arrays = [jax.numpy.asarray(side, np.float32) for side in (x, y)]
    compiled = jax.jit(solve).lower(*arrays).compile()
    return lambda: np.asarray(compiled(*arrays))


def with_pot(within: list[Array], epsilon: float, is_tuned: bool = True) -> Callable[[], Array]:
    """When it is tuned, its inner and its outer tolerance are ours, in its 2-norms."""
    from ot.gromov import entropic_gromov_wasserstein

    tolerance = 1e-3 / len(within[0]) ** 0.5
    tuning = {"tol": tolerance / 10, "stopThr": tolerance, "max_iter": 200} if is_tuned else {}
    return lambda: entropic_gromov_wasserstein(*within, epsilon=epsilon, **tuning)


def quality(plan: Array, within: list[Array], epsilon: float) -> str:
    return f"objective {objective(plan, within, epsilon):.6f}, error {marginal_error(plan):.1e}"


def surfaces(count: int, chosen: list[str]) -> None:
    random = np.random.default_rng(count)
    turn = random_turn(random)
    x, y = surface(random, count), surface(random, count) @ turn
    if count > MOST_POINTS_FOR_PEERS:
        found = ours(x, y)
        left, _, right = np.linalg.svd(x.T @ found.map())
        miss = np.linalg.norm(left @ right - turn, 2)
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(
            f"{found.status} in {found.solve_seconds:.2f} s, {time.process_time():.2f} s of CPU time "
            f"and {memory:.0f} MiB; the turn is off by {miss:.3f}"
        )
        return
    within = [cdist(side, side, "sqeuclidean") for side in (x, y)]
    # This is our default.
    epsilon = 0.01 * within[0].std() * within[1].std()
    entrants: dict[str, Entrant] = {
        "ours": lambda: lambda: ours(x, y, epsilon=epsilon).plan(),
        "ott": lambda: with_ott(x, y, epsilon),
        "pot": lambda: with_pot(within, epsilon),
    }
    race(entrants, chosen, lambda plan: quality(plan, within, epsilon))


def hops(view: Array) -> Array:
    """SCOT's distances: the hops in the graph of each cell's 110 nearest by correlation."""
    graph = np.zeros((len(view), len(view)))
    nearest = np.argsort(cdist(view, view, "correlation"), axis=1)[:, :110]
    np.put_along_axis(graph, nearest, 1, axis=1)
    counts: Array = shortest_path(graph, directed=False, unweighted=True)
    counts[np.isinf(counts)] = counts[np.isfinite(counts)].max()
    return counts / float(counts.max())


def cells(folder: Path, chosen: list[str]) -> None:
    views = [np.load(folder / f"{name}.npy").astype(float) for name in ("atac", "rna")]
    views = [view / np.linalg.norm(view, axis=1, keepdims=True) for view in views]
    within = [hops(view) for view in views]

    def judge(plan: Array) -> str:
        apart = cdist(plan @ views[1] / plan.sum(1, keepdims=True), views[1])
        nearer = np.mean([(side < np.diag(side)[:, None]).sum(1) for side in (apart, apart.T)])
        return f"FOSCTTM {nearer / (len(apart) - 1):.4f}, {quality(plan, within, 1e-3)}"

    entrants: dict[str, Entrant] = {
        "ours": lambda: lambda: ours(distances=within, epsilon=1e-3).plan(),
        "pot": lambda: with_pot(within, 1e-3),
        "pot-defaults": lambda: with_pot(within, 1e-3, is_tuned=False),
    }
    race(entrants, chosen, judge)


def mesh(path: Path) -> None:
    """A turn is found if the rigid motion that best fits the map lays the shape on its copy."""
    lines = (line.split() for line in path.read_text().splitlines())
    vertices = np.array([line[1:4] for line in lines if line[:1] == ["v"]], float)
    vertices = (vertices - vertices.mean(0)) / np.sqrt(vertices.var(0).sum())
    shape = KDTree(vertices)
    random = np.random.default_rng(0)
    misses, seconds = [], 0.0
    for _ in range(20):
        turn = random_turn(random)
        x, y = (random.permutation(vertices)[:4000] for _ in range(2))
        found = ours(x, y @ turn)
        left, _, right = np.linalg.svd(x.T @ found.map())
        misses.append(shape.query(x @ left @ right @ turn.T)[0].mean())
        seconds += found.solve_seconds / 20
    count = sum(miss < 0.03 for miss in misses)
    print(f"{path.name}: {count} of 20, the worst off by {max(misses):.3f}; {seconds:.2f} s each")


def main() -> None:
    match sys.argv[1:]:
        case ["surfaces", count, *chosen]:
            surfaces(int(count), chosen)
        case ["cells", folder, *chosen]:
            cells(Path(folder), chosen)
        case ["meshes", *files]:
            for file in files:
                mesh(Path(file))
        case _:
            sys.exit(__doc__)


if __name__ == "__main__":
    main()
