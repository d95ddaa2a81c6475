"""Races `sinkhorn barycenter` against POT's convolutional barycentres, and checks that they agree.

    python benches/peers/barycenters.py target/release/sinkhorn [--side 128] [--epsilon 1 4 16]

ε is in squared pixels. The truth is our own barycentre at a far lower tolerance. POT gets the
fewest iterations that bring it as close to that as we are at a tolerance of 1e-3, in each domain
and precision.
The program fails if POT runs to its own convergence and ends elsewhere.
"""

import argparse
import json
import subprocess
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt
import ot

Array = npt.NDArray[np.float64]


def shapes(side: int) -> Array:
    """A disc, a ring and a cross, over a faint floor that POT's logarithms need."""
    x, y = np.mgrid[:side, :side] / side
    near, far = np.sort([abs(x - 0.5), abs(y - 0.5)], axis=0)
    masks = [
        np.hypot(x - 0.3, y - 0.3) < 0.2,
        abs(np.hypot(x - 0.6, y - 0.6) - 0.25) < 0.06,
        (near < 0.07) & (far < 0.4),
    ]
    images: Array = np.array(masks) + 1e-9
    images /= images.sum(axis=(1, 2), keepdims=True)
    return images


def ours(program: str, images: Array, options: list[str]) -> tuple[Array, float]:
    with tempfile.TemporaryDirectory() as name:
        paths = [Path(name, f"{k}.npy") for k in range(len(images))]
        for path, image in zip(paths, images, strict=True):
            np.save(path, image)
        output = Path(name, "out.npy")
        command = [program, "barycenter", "--grid", "--json", "--backend", "cpu", *options]
        run = subprocess.run([*command, *paths, "-o", output], check=True, capture_output=True)
        return np.load(output), json.loads(run.stdout)["solve_seconds"]


def pot(images: Array, epsilon: float, debias: bool, **settings: Any) -> tuple[Array, float]:
    plain, debiased = (
        ot.bregman.convolutional_barycenter2d,
        ot.bregman.convolutional_barycenter2d_debiased,
    )
    # POT's default, 1e-30, is far above the smallest entries of a sharp kernel, and moves the result.
    settings["stabThr"] = float(np.finfo(images.dtype).tiny)
    start = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        barycenter = (debiased if debias else plain)(images, epsilon, **settings)
    return barycenter, time.perf_counter() - start


def race(
    images: Array, epsilon: float, debias: bool, truth: Array, accuracy: float, patience: float
) -> tuple[float, str]:
    """POT's least time to the accuracy, or else the longest that it was given, with a remark."""
    finished: list[tuple[float, str]] = []
    longest = 0.0
    for method in ("sinkhorn", "sinkhorn_log"):
        for precision in (np.float32, np.float64):
            iterations, seconds, closest = 4, 0.0, np.inf
            while seconds < min([patience, *(time for time, _ in finished)]):
                settings = {"method": method, "numItermax": iterations, "stopThr": 0}
                found, seconds = pot(images.astype(precision), epsilon, debias, **settings)
                error = abs(found - truth).sum()
                if error <= accuracy:
                    finished.append((seconds, f"{method}, {precision.__name__}, {iterations}"))
                if error <= accuracy or not error < 0.999 * closest:
                    break
                closest, longest = error, max(longest, seconds)
                iterations = int(iterations * (1.15 if error < 2 * accuracy else 2)) + 1
    return min(finished, default=(longest, "not reached"))


def check_agreement(program: str) -> None:
    images, epsilon = shapes(24), 2.5e-3
    for debias in (False, True):
        options = ["--epsilon", str(epsilon), "--tolerance", "1e-8", *["--no-debias"][debias:]]
        converged, _ = pot(images, epsilon, debias, numItermax=20_000, stopThr=1e-11)
        distance = abs(ours(program, images, options)[0] - converged).sum()
        print(f"debiased: {debias}; the distance from POT's barycentre is {distance:.1e}")
        if not distance < 1e-4:
            raise SystemExit("the barycentres differ")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program")
    parser.add_argument("--side", type=int, default=128)
    parser.add_argument("--epsilon", type=float, nargs="*", default=[1.0, 4.0, 16.0])
    parser.add_argument("--patience", type=float, default=10.0, help="seconds for a run of POT's")
    arguments = parser.parse_args()
    check_agreement(arguments.program)

    images = shapes(arguments.side)
    print("| ε | debiased | distance | ours, s | POT, s | its setting | ratio |\n|" + "---|" * 7)
    for pixels in arguments.epsilon:
        for debias in (False, True):
            epsilon = pixels / (arguments.side - 1) ** 2
            options = ["--epsilon", str(epsilon), *["--no-debias"][debias:]]
            truth, _ = ours(arguments.program, images, [*options, "--tolerance", "1e-5"])
            options += ["--tolerance", "1e-3"]
            runs = [ours(arguments.program, images, options) for _ in range(3)]
            accuracy, own = abs(runs[0][0] - truth).sum(), min(seconds for _, seconds in runs)
            theirs, setting = race(images, epsilon, debias, truth, accuracy, arguments.patience)
            cells = f"{accuracy:.1e} | {own:.3f} | {theirs:.2f} | {setting} | {theirs / own:.0f}"
            print(f"| {pixels:g} | {debias} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
