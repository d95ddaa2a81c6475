"""Races exact solves on `cpu` against POT's `emd` and SciPy, their cost matrix included.

    python benches/peers/exact.py                       # about three minutes, after the build
    python benches/peers/exact.py --only large --sizes 4000 8000 16000      # about half an hour
    python benches/peers/exact.py --only dotmark --dotmark FOLDER

The folder holds pairs of images as CLASS-128.npy, and their costs in expected.json. Every cost is
checked against the peers', or against the published one.
"""

import argparse
import json
import multiprocessing
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
import ot
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import ours

Array = NDArray[np.float64]
# x, y, a and b.
Problem = tuple[Array, Array, Array, Array]
Peer = Callable[[Problem], float]

DIMENSIONS = (2, 3, 64)
SMALL_SIZES = (16, 64, 256, 512)
BATCH = 32


def generate(points: int, dimension: int, weights: str, seed: int = 0) -> Problem:
    """Five stretched clusters on each side, with 1% of outliers and 2% of repeated points."""
    random = np.random.default_rng([points, dimension, seed])

    def cloud() -> Array:
        labels = random.choice(5, points, p=random.dirichlet(np.full(5, 4.0)))
        centres = random.normal(0, 1.5, (5, dimension))
        widths = random.uniform(0.3, 1, (5, dimension))
        cloud = random.normal(centres[labels], widths[labels])
        cloud[: points // 100] *= 4
        cloud[points - points // 50 :] = cloud[random.integers(points // 2, size=points // 50)]
        return random.permutation(cloud)

    x, y = cloud(), cloud()
    a, b = np.ones((2, points)) if weights == "equal" else random.exponential(size=(2, points))
    return x, y, a / a.sum(), b / b.sum()


def costs_of(x: Array, y: Array) -> Array:
    """By whichever is quicker: a loop over the pairs, or a matrix product."""
    is_product = x.shape[1] > 8 and len(x) > 64
    return np.asarray(ot.dist(x, y) if is_product else cdist(x, y, "sqeuclidean"))


def with_pot(problem: Problem) -> float:
    x, y, a, b = problem
    _, log = ot.emd(a, b, costs_of(x, y), numItermax=10**9, log=True, check_marginals=False)
    return float(log["cost"])


def with_scipy(problem: Problem) -> float:
    costs = costs_of(*problem[:2])
    return float(costs[linear_sum_assignment(costs)].sum()) / len(costs)


def fastest(peer: Peer, problems: list[Problem], runs: int) -> tuple[float, list[float]]:
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        costs = [peer(problem) for problem in problems]
        times.append(time.perf_counter() - start)
    return min(times), costs


def ask(program: Path, arrays: dict[str, Any], **request: object) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        for name, array in arrays.items():
            np.asarray(array, float).tofile(Path(folder, name))
        command = [str(program), "--exact", json.dumps(request | {"folder": folder})]
        return dict(json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout))


def with_ours(program: Path, problems: list[Problem], runs: int) -> dict[str, Any]:
    arrays = dict(zip("xyab", zip(*problems, strict=True), strict=True))
    return ask(program, arrays, count=len(problems), runs=runs)


def check(own: dict[str, Any], costs: list[float]) -> None:
    np.testing.assert_allclose(own["costs"], costs, rtol=1e-10)


def header(*titles: str) -> None:
    print()
    row(*titles)
    print("|" + "---|" * len(titles))


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def scipy_within(patience: float, problem: Problem) -> tuple[float, list[float]] | None:
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            return pool.apply_async(fastest, (with_scipy, [problem], 1)).get(patience)
        except multiprocessing.TimeoutError:
            return None


def large(program: Path, sizes: list[int]) -> None:
    for weights in ("equal", "random"):
        header(f"{weights} weights", "dimensions", "ours, s", "POT, s", "SciPy, s", "times faster")
        ratios = []
        for points in sizes:
            for dimension in DIMENSIONS:
                problem = generate(points, dimension, weights)
                own = with_ours(program, [problem], 3)
                pot, costs = fastest(with_pot, [problem], 1)
                check(own, costs)
                best, scipy = pot, "slower" if weights == "equal" else ""
                if weights == "equal" and (found := scipy_within(pot, problem)):
                    check(own, found[1])
                    best, scipy = min(pot, found[0]), f"{found[0]:.1f}"
                ratios.append(best / own["seconds"])
                times = f"{own['seconds']:.2f}", f"{pot:.1f}", scipy
                row(f"{points:,}", dimension, *times, f"{ratios[-1]:.0f}")
        print(f"\nThe geometric mean is {geometric_mean(ratios):.0f}.")


def small(program: Path) -> None:
    """Each cell has the least and the largest ratio over the dimensions."""
    header("times faster", *(f"{points} points" for points in SMALL_SIZES))
    for weights, peers in (("equal", [with_pot, with_scipy]), ("random", [with_pot])):
        for count in (1, BATCH):
            cells = []
            for points in SMALL_SIZES:
                ratios = []
                for dimension in DIMENSIONS:
                    problems = [generate(points, dimension, weights, seed) for seed in range(count)]
                    runs = max(1, 2048 // (points * count))
                    own = with_ours(program, problems, max(runs, 2))
                    results = [fastest(peer, problems, runs) for peer in peers]
                    for _, costs in results:
                        check(own, costs)
                    ratios.append(min(seconds for seconds, _ in results) / own["seconds"])
                cells.append(f"{min(ratios):.1f} to {max(ratios):.1f}")
            row(f"{weights} weights, {'alone' if count == 1 else f'{count} together'}", *cells)


def dotmark(program: Path, folder: Path) -> None:
    header("DOTmark, 128²", "exact, s", "entropic, s", "ratio")
    ratios = []
    for name, figures in json.loads((folder / "expected.json").read_text()).items():
        if name.endswith("-128"):
            a, b = np.load(folder / f"{name}.npy").astype(float)
            own = ask(program, {"a": a / a.sum(), "b": b / b.sum()}, grid=128, runs=5)
            # The published costs have three good digits.
            np.testing.assert_allclose(own["costs"], figures["exact_cost"], rtol=5e-3)
            exact, entropic = own["seconds"], own["entropic_seconds"]
            ratios.append(exact / entropic)
            row(name.removesuffix("-128"), f"{exact:.3f}", f"{entropic:.3f}", f"{ratios[-1]:.1f}")
    print(f"\nThe geometric mean is {geometric_mean(ratios):.1f}.")


def huge(program: Path) -> None:
    header("100,000 points in 3-D", "seconds", "MiB")
    for weights in ("equal", "random"):
        own = with_ours(program, [generate(100_000, 3, weights)], 1)
        memory = f"{own['memory']:.0f}" if own["memory"] else "unknown"
        row(f"{weights} weights", f"{own['seconds']:.1f}", memory)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parts = ["large", "small", "dotmark", "huge"]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--sizes", nargs="+", type=int, default=[4000])
    parser.add_argument("--dotmark", type=Path, help="without it, that part is left out")
    parser.add_argument("--program", type=Path, help="the `speed` benchmark, if it is built")
    arguments = parser.parse_args()
    program = arguments.program.resolve() if arguments.program else ours.build()
    if "large" in arguments.only:
        large(program, arguments.sizes)
    if "small" in arguments.only:
        small(program)
    if "dotmark" in arguments.only and arguments.dotmark:
        dotmark(program, arguments.dotmark)
    if "huge" in arguments.only:
        huge(program)


if __name__ == "__main__":
    main()
