"""Measures `sinkhorn solve --distributed` on this machine. docs/cluster.md has its figures.

cargo build --release --features mpi
python benches/cluster/ranks.py target/release/sinkhorn [PART …]

The parts are speed, sorted_clouds, memory, traffic and resume.
"""

import json
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

REPEATS = 2
# Runs a rank, and leaves its peak memory in KiB in a file.
MEASURED = """import os, resource, subprocess, sys
status = subprocess.call(sys.argv[1:], close_fds=False)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
open("peak-" + os.environ["OMPI_COMM_WORLD_RANK"], "w").write(str(peak))
sys.exit(status)"""


def launch(
    program: str, ranks: int, arguments: str, wrapper: Sequence[str] = ()
) -> subprocess.Popen[str]:
    """Each rank has one thread."""
    solve = [program, "solve", "--distributed", "--json", *arguments.split()]
    solve += [] if "--backend" in solve else ["--backend", "cpu"]
    return subprocess.Popen(
        ["mpirun", "--quiet", "-n", str(ranks), *wrapper, *solve],
        env=os.environ | {"RAYON_NUM_THREADS": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
    )


def solve(program: str, ranks: int, arguments: str, wrapper: Sequence[str] = ()) -> Any:
    return json.loads(launch(program, ranks, arguments, wrapper).communicate()[0])


def save_clouds(m: int, n: int, dimension: int) -> None:
    """Each is a mixture of 20 Gaussians of its own."""
    random = np.random.default_rng(0)
    for name, count in (("x", m), ("y", n)):
        centres = random.normal(size=(20, dimension))[random.integers(20, size=count)]
        np.save(name, (centres + random.normal(size=centres.shape)).astype(np.float32))


def speed(program: str) -> None:
    save_clouds(30_000, 30_000, 64)
    ratios = []
    for _ in range(REPEATS):
        one, two = (solve(program, ranks, "x.npy y.npy") for ranks in (1, 2))
        ratios.append(one["solve_seconds"] / two["solve_seconds"])
        for found in (one, two):
            keys = ("ranks", "status", "iterations", "transport_cost", "solve_seconds")
            print({key: found[key] for key in keys}, flush=True)
    print(f"two ranks are {statistics.median(ratios):.2f} times as fast, of {sorted(ratios)}")


def sorted_clouds(program: str) -> None:
    random = np.random.default_rng(0)
    np.save("x", random.random((60_000, 3)))
    np.save("y", random.normal(size=(60_000, 3)) * 0.3 + 0.5)
    for ranks in (1, 2):
        found = solve(program, ranks, "x.npy y.npy --epsilon 0.001")
        print({key: found[key] for key in ("ranks", "status", "iterations", "solve_seconds")})


def memory(program: str) -> None:
    np.save("costs", np.random.default_rng(0).random((10_000, 10_000), np.float32))
    for ranks in (1, 2):
        found = solve(program, ranks, "--cost-matrix costs.npy", [sys.executable, "-c", MEASURED])
        peaks = [int(Path(f"peak-{rank}").read_text()) >> 10 for rank in range(ranks)]
        print(f"{ranks} ranks: {found['status']}, with peaks of {peaks} MiB")


def traffic(program: str) -> None:
    """With few rows, nearly all the time of an iteration is that spent on the target's vectors."""
    for m, n, backend in ((200, 10_000, "gpu"), (2_000, 10_000, "cpu"), (8, 1_000_000, "cpu")):
        save_clouds(m, n, 4)
        slow = f"x.npy y.npy --backend {backend} --omega 0.01 --warmup none --max-iterations"
        short, long = (solve(program, 2, f"{slow} {iterations}") for iterations in (8, 48))
        keys = ("reduced_bytes", "reductions", "solve_seconds")
        print(f"{m} × {n}, {backend}:", {key: (long[key] - short[key]) / 40 for key in keys})


def resume(program: str) -> None:
    save_clouds(10_000, 10_000, 64)
    problem = "x.npy y.npy --epsilon 0.3 --tolerance 1e-4"
    whole = solve(program, 2, problem)
    interval = round(whole["solve_seconds"] / 6, 1)
    saving = f"{problem} --checkpoint state --checkpoint-interval {interval}"
    launcher = launch(program, 2, saving, ["sh", "-c", 'echo $$ > pid; exec "$@"', "sh"])
    time.sleep(0.6 * whole["solve_seconds"])
    os.kill(int(Path("pid").read_text()), signal.SIGKILL)
    killed_at = time.time()
    launcher.wait()
    lost = killed_at - Path("state/checkpoint").stat().st_mtime
    print(f"a rank was killed {lost:.2f} s after a checkpoint, at an interval of {interval} s")
    for name, found in (("never stopped", whole), ("resumed", solve(program, 2, saving))):
        keys = ("status", "iterations", "transport_cost", "cost_error", "solve_seconds")
        print(name, {key: found[key] for key in keys})


def main() -> None:
    program, wanted = str(Path(sys.argv[1]).resolve()), sys.argv[2:]
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for part in (speed, sorted_clouds, memory, traffic, resume):
            if part.__name__ in wanted or not wanted:
                part(program)


if __name__ == "__main__":
    main()
