"""Draws time against size for sharp clouds in 2-D, beside POT and OTT-JAX.

    python benches/peers/growth.py docs/images/growth.svg [--program SPEED]

Everyone solves to a checked marginal error of 10⁻³, at an ε of three squared spacings. A peer is told
the iterations that it needs, and is given up at the size where it runs out of patience.
"""

import argparse
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure

import generated
import ours
import with_ott
import with_pot
from problems import Array, Problem
from search import Run
from wide import TOLERANCE, time_of

SIZES = (250, 500, 1000, 2000, 4000, 16_000, 64_000, 256_000, 1_000_000)
COLOURS = {"sinkhorn-wgpu": "#0072b2", "OTT-JAX": "#009e73", "POT": "#e69f00"}


def towns(count: int) -> Problem:
    """A square with three stretched clusters, a few outliers and some repeated points."""

    def cloud(seed: int) -> Array:
        random = np.random.default_rng(seed)
        centres, widths = random.uniform(0.2, 0.8, (3, 2)), random.uniform(0.04, 0.12, (3, 2))
        labels = random.integers(3, size=count)
        points = random.normal(centres[labels], widths[labels])
        points[::2] = random.uniform(size=points[::2].shape)
        points[::200] = random.uniform(-0.5, 1.5, points[::200].shape)
        points[1::50] = points[::50][: len(points[1::50])]
        return np.asarray(points)

    return generated.between("towns", cloud(1), cloud(2), "sqeuclidean", 3 / count)


def peers(problem: Problem) -> dict[str, Run | None]:
    """The scaling domain overflows at such an ε."""
    return {
        "OTT-JAX": with_ott.prepare(problem, "log", 32, start=50),
        "POT": with_pot.prepare(problem, "sinkhorn_log", "f4", gpu=False),
    }


def draw(times: dict[str, dict[int, float]], path: Path) -> None:
    picture = Figure(figsize=(7, 3.6), layout="constrained")
    axes = picture.subplots()
    for name, own in times.items():
        axes.loglog(list(own), list(own.values()), "o-", color=COLOURS[name], label=name)
    axes.set_xlabel("points a side")
    axes.set_ylabel("seconds on two CPU cores")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.grid(color="0.9")
    axes.legend(loc="lower right", frameon=False)
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": ""}):
        picture.savefig(path, metadata={"Date": None})


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("plot", type=Path)
    parser.add_argument("--program", type=Path, help="the `speed` benchmark, if it is built")
    parser.add_argument("--patience", type=float, default=10.0, help="seconds for a peer")
    arguments = parser.parse_args()
    worker = ours.Worker(arguments.program.resolve() if arguments.program else ours.build())
    times: dict[str, dict[int, float]] = {name: {} for name in COLOURS}
    racing = {"OTT-JAX", "POT"}
    for size in SIZES:
        problem = towns(size)
        own = worker.solve(problem, "cpu", TOLERANCE, 3 if size < 100_000 else 1)
        times["sinkhorn-wgpu"][size] = own["seconds"]
        print(
            f"{size:,}: ours {own['seconds']:.3f} s at an error of {own['error']:.1e}", flush=True
        )
        for name, run in peers(problem).items() if racing else ():
            if run and name in racing:
                seconds, has_passed = time_of(run, problem, own["iterations"], arguments.patience)
                print(f"    {name} {'' if has_passed else 'over '}{seconds:.2f} s", flush=True)
                if has_passed:
                    times[name][size] = seconds
                if not has_passed or seconds > arguments.patience / 4:
                    racing.remove(name)
    draw(times, arguments.plot)


if __name__ == "__main__":
    main()
