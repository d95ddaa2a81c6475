"""Times POT's own calls, as they are and under `sinkhorn_wgpu.pot.patch()`.

python benches/peers/patched.py [FOLDER]     # a folder of problems, as for run.py
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
import ot

import generated
import problems
from sinkhorn_wgpu import pot


def fastest(call: Callable[[], Any], runs: int) -> tuple[float, bool]:
    """The least time, and whether the call went without a warning that it had not converged."""
    times = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(runs):
            start = time.perf_counter()
            call()
            times.append(time.perf_counter() - start)
    return min(times), not caught


def compare(name: str, call: Callable[[], Any], runs: int) -> float | None:
    """Prints a row, and returns its ratio if POT converged."""
    theirs, has_converged = fastest(call, runs)
    time.sleep(0.5)  # The threads of NumPy's BLAS spin for a while after their last product.
    with pot.patch():
        ours, is_sound = fastest(call, 2 * runs)
    remarks = ["" if is_so else ", not converged" for is_so in (has_converged, is_sound)]
    print(
        f"| {name} | {1e3 * theirs:.3g}{remarks[0]} | {1e3 * ours:.3g}{remarks[1]} | {theirs / ours:.1f} |",
        flush=True,
    )
    return theirs / ours if has_converged else None


def main() -> None:
    print("| problem | POT, ms | patched, ms | ratio |\n|" + "---|" * 4)
    ratios = []
    for each in problems.from_folder(Path(sys.argv[1])) if sys.argv[1:] else generated.problems():
        ratios.append(
            compare(each.name, partial(ot.sinkhorn, each.a, each.b, each.costs(), each.epsilon), 2)
        )
    print(
        f"| geometric mean where POT converges | | | {geometric_mean(filter(None, ratios)):.1f} |"
    )

    random = np.random.default_rng(0)
    compare("10 × 10", partial(ot.sinkhorn, [], [], ot.dist(*random.random((2, 10, 2))), 0.1), 200)
    inner = [
        costs / costs.max() for costs in map(ot.dist, random.normal(size=(2, 500, 3)) * [3, 2, 1])
    ]
    compare(
        "Gromov–Wasserstein, 500 points",
        partial(ot.gromov.entropic_gromov_wasserstein, *inner, epsilon=2e-3, max_iter=50),
        1,
    )


if __name__ == "__main__":
    main()
