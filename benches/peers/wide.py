"""Races `cpu` on 8,000 embeddings a side against POT and OTT-JAX in f32, their cost matrix included.

    python benches/peers/wide.py [PROGRAM]     # the `speed` benchmark, if it is built already

Each peer gets the iterations that it needs, to within a fifth, and is not charged for that fifth.
"""

import sys
import time
from pathlib import Path

import numpy as np

import generated
import ours
import with_ott
import with_pot
from problems import Problem
from search import Run

POINTS, TOLERANCE = 8000, 1e-3


def embeddings(dimension: int) -> Problem:
    """Unit vectors that mostly follow 16 hidden coordinates."""
    random = np.random.default_rng(dimension)
    basis = random.normal(size=(16, dimension))
    x, y = (random.normal(random.normal(mean, size=(POINTS, 16)) @ basis) for mean in (0.0, 0.3))
    x, y = (side / np.linalg.norm(side, axis=1, keepdims=True) for side in (x, y))
    return generated.between("wide", x, y, "sqeuclidean", 0.025)


def time_of(run: Run, problem: Problem, iterations: int, patience: float) -> tuple[float, bool]:
    """The time of the longest run that still misses the tolerance, and whether the next passed."""
    seconds = 0.0
    run(1)
    while seconds < patience:
        start = time.perf_counter()
        potentials = run(iterations)
        elapsed = time.perf_counter() - start
        if problem.error(potentials) <= TOLERANCE:
            return seconds or elapsed, True
        seconds, iterations = elapsed, int(1.2 * iterations)
    return seconds, False


def main() -> None:
    worker = ours.Worker(Path(sys.argv[1]) if sys.argv[1:] else ours.build())
    print(
        "| dimensions | ours, s | its error | POT, s | OTT-JAX, s | tuned OTT-JAX, s |\n|"
        + "---|" * 6
    )
    for dimension in (64, 512):
        problem = embeddings(dimension)
        own = worker.solve(problem, "cpu", TOLERANCE, 2)
        peers = [
            with_pot.prepare(problem, "sinkhorn", "f4", gpu=False),
            with_ott.prepare(problem, "log", 32, start=20),
            with_ott.prepare(problem, "product", 32, start=20),
        ]
        results = [
            time_of(run, problem, own["iterations"], 4 * own["seconds"]) for run in peers if run
        ]
        times = [f"{'' if passed else 'over '}{seconds:.2f}" for seconds, passed in results]
        print(
            f"| {dimension} | {own['seconds']:.2f} | {own['error']:.1e} | {' | '.join(times)} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
