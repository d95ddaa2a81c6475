"""Races Gromov-Wasserstein on `cpu` against POT and OTT-JAX. It needs the Python package installed.

    python benches/peers/gromov.py surfaces [POINTS]      # a surface against a turned, resampled copy
    python benches/peers/gromov.py cells FOLDER           # SNARE-seq's atac.npy and rna.npy
    python benches/peers/gromov.py meshes FILE.obj …      # 20 random turns and mirrorings of each

Every plan's objective is computed here in f64, from the plan alone. Peers run up to 5,000 points.
"""

import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import numpy.typing as npt
import ot
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import KDTree
from scipy.special import xlogy

import sinkhorn_wgpu as sw

Array = npt.NDArray[np.float64]
MOST_POINTS_FOR_PEERS = 5000


def timed(solve: Callable[[], Array]) -> tuple[Array, float]:
    start = time.perf_counter()
    plan = solve()
    return plan, time.perf_counter() - start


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


def with_pot(within: list[Array], epsilon: float) -> Array:
    """Its inner and its outer tolerance are ours, in its 2-norms."""
    count = len(within[0])
    plan: Array = ot.gromov.entropic_gromov_wasserstein(
        *within,
        epsilon=epsilon,
        tol=1e-3 / count**0.5 / 10,
        stopThr=1e-3 / count**0.5,
        max_iter=200,
    )
    return plan


def surfaces(count: int) -> None:
    random = np.random.default_rng(count)
    turn = random_turn(random)
    x, y = surface(random, count), surface(random, count) @ turn
    found = sw.gromov(x, y, backend="cpu")
    miss = np.linalg.norm(found.map() - x @ turn, axis=1).mean()
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{found.status} in {found.solve_seconds:.2f} s and {memory:.0f} MiB; off by {miss:.3f}")
    if count > MOST_POINTS_FOR_PEERS:
        return
    within = [ot.dist(x), ot.dist(y)]
    for name, (plan, seconds) in {
        "ours": (found.plan(), found.solve_seconds),
        "OTT-JAX": timed(with_ott(x, y, found.epsilon)),
        "POT": timed(lambda: with_pot(within, found.epsilon)),
    }.items():
        value = objective(plan, within, found.epsilon)
        print(f"{name}: {seconds:.2f} s, objective {value:.6f}, error {marginal_error(plan):.1e}")


def hops(view: Array) -> Array:
    """SCOT's distances: the hops in the graph of each cell's 110 nearest by correlation."""
    graph = np.zeros((len(view), len(view)))
    nearest = np.argsort(ot.dist(view, metric="correlation"), axis=1)[:, :110]
    np.put_along_axis(graph, nearest, 1, axis=1)
    counts: Array = shortest_path(graph, directed=False, unweighted=True)
    counts[np.isinf(counts)] = counts[np.isfinite(counts)].max()
    return counts / float(counts.max())


def cells(folder: Path) -> None:
    views = [np.load(folder / f"{name}.npy").astype(float) for name in ("atac", "rna")]
    views = [view / np.linalg.norm(view, axis=1, keepdims=True) for view in views]
    within = [hops(view) for view in views]
    solvers: dict[str, Callable[[], Array]] = {
        "ours": lambda: sw.gromov(
            distances=(within[0], within[1]), epsilon=1e-3, backend="cpu"
        ).plan(),
        "POT, at our tolerance": lambda: with_pot(within, 1e-3),
        "POT, at its defaults": lambda: ot.gromov.entropic_gromov_wasserstein(
            *within, epsilon=1e-3
        ),
    }
    for name, solve in solvers.items():
        plan, seconds = timed(solve)
        apart = ot.dist(plan @ views[1] / plan.sum(1, keepdims=True), views[1])
        nearer = np.mean([(side < np.diag(side)[:, None]).sum(1) for side in (apart, apart.T)])
        print(
            f"{name}: {seconds:.2f} s, FOSCTTM {nearer / (len(apart) - 1):.4f}, "
            f"objective {objective(plan, within, 1e-3):.6f}, error {marginal_error(plan):.1e}",
            flush=True,
        )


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
        found = sw.gromov(x, y @ turn, backend="cpu")
        left, _, right = np.linalg.svd(x.T @ found.map())
        misses.append(shape.query(x @ left @ right @ turn.T)[0].mean())
        seconds += found.solve_seconds / 20
    count = sum(miss < 0.03 for miss in misses)
    print(f"{path.name}: {count} of 20, the worst off by {max(misses):.3f}; {seconds:.2f} s each")


def main() -> None:
    match sys.argv[1:]:
        case ["surfaces", *count]:
            surfaces(int(count[0]) if count else MOST_POINTS_FOR_PEERS)
        case ["cells", folder]:
            cells(Path(folder))
        case ["meshes", *files]:
            for file in files:
                mesh(Path(file))
        case _:
            sys.exit(__doc__)


if __name__ == "__main__":
    main()
