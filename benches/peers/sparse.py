"""Races `sinkhorn solve --kernel` on banded matrices against SciPy's products.

    python benches/peers/sparse.py target/release/sinkhorn [--rows 100000]

The peers are a plain Sinkhorn loop, and Knight and Ruiz's inexact Newton method (IMA J. Numer.
Anal. 33, 2013). Each clock runs from the matrix in memory to its scalings. Every result is checked.
"""

import argparse
import json
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt
import scipy.sparse as sp

Array = npt.NDArray[np.float64]
Scalings = tuple[Array, Array]
TOLERANCE = 1e-6


def band(rows: int, is_symmetric: bool) -> Any:
    """About 20 log-normal entries a row, which fall with their distance from the diagonal."""
    random, offsets = np.random.default_rng(0), range(-10, 11)
    diagonals = [random.lognormal(size=rows - abs(k)) / (1 + abs(k)) for k in offsets]
    kernel = sp.diags(diagonals, offsets, format="csr")
    return (sp.triu(kernel) + sp.triu(kernel, 1).T).tocsr() if is_symmetric else kernel


def error(kernel: Any, u: Array, v: Array) -> float:
    """Against sums of 1, as a share of the mass."""
    return float(abs(u * (kernel @ v) - 1).mean() + abs(v * (kernel.T @ u) - 1).mean())


def sinkhorn(kernel: Any, deadline: float) -> Scalings:
    transposed, u = kernel.T.tocsr(), np.ones(kernel.shape[0])
    v = 1 / (transposed @ u)
    while abs(u * (sums := kernel @ v) - 1).mean() > TOLERANCE and time.perf_counter() < deadline:
        u = 1 / sums
        v = 1 / (transposed @ u)
    return u, v


def newton(product: Callable[[Array], Array], x: Array, deadline: float) -> Array:
    """Solves x·Ax = 1 for a symmetric A. Conjugate gradients stop where a step leaves a box."""
    forcing, sums = 0.1, x * product(x)
    while 2 * abs(1 - sums).mean() > TOLERANCE and time.perf_counter() < deadline:
        residual, step = 1 - sums, np.ones_like(x)
        before, direction = float(residual @ residual), residual / sums
        size = residual @ direction
        while size > max(forcing**2 * before, (TOLERANCE / 4) ** 2 * len(x)):
            image = x * product(x * direction) + sums * direction
            move = (length := size / (direction @ image)) * direction
            if (moved := step + move).min() < 0.1 or moved.max() > 3:
                room = np.where(move < 0, 0.1 - step, 3 - step)[move != 0] / move[move != 0]
                step += room.min() * move
                break
            step, residual = moved, residual - length * image
            size, earlier = residual @ (scaled := residual / sums), size
            direction = scaled + size / earlier * direction
        x = x * step
        sums = x * product(x)
        forcing = min(0.1, 0.9 * float((1 - sums) @ (1 - sums)) / before)
    return x


def knight_ruiz(kernel: Any, deadline: float, is_symmetric: bool) -> Scalings:
    whole = kernel if is_symmetric else sp.bmat([[None, kernel], [kernel.T, None]], format="csr")
    x = newton(whole.dot, np.ones(whole.shape[0]), deadline)
    return x[: kernel.shape[0]], x[-kernel.shape[1] :]


def ours(program: str, kernel: Any) -> tuple[float, Scalings]:
    with tempfile.TemporaryDirectory() as name:
        sp.save_npz(path := Path(name, "kernel.npz"), kernel, compressed=False)
        options = ["--tolerance", str(TOLERANCE), "--backend", "cpu", "--json", "--out", name]
        command = [program, "solve", "--kernel", str(path), *options]
        result = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
        u, v = (np.load(Path(name, file)) for file in ("u.npy", "v.npy"))
    return result["solve_seconds"], (u * kernel.shape[0], v)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program")
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--patience", type=float, default=30.0, help="seconds for a peer")
    arguments = parser.parse_args()
    print("| symmetric | solver | seconds | error | time over ours |\n|" + "---|" * 5)
    for is_symmetric in (True, False):
        kernel = band(arguments.rows, is_symmetric)
        results = {"ours": ours(arguments.program, kernel)}
        for name in ("Knight and Ruiz", "Sinkhorn"):
            deadline = (start := time.perf_counter()) + arguments.patience
            if name == "Sinkhorn":
                scalings = sinkhorn(kernel, deadline)
            else:
                scalings = knight_ruiz(kernel, deadline, is_symmetric)
            results[name] = time.perf_counter() - start, scalings
        for name, (seconds, scalings) in results.items():
            figures = f"{error(kernel, *scalings):.1e} | {seconds / results['ours'][0]:.1f}"
            print(f"| {is_symmetric} | {name} | {seconds:.2f} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
