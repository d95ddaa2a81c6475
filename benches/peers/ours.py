"""sinkhorn-wgpu, through the worker in benches/speed."""

import json
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from problems import Problem


def build() -> Path:
    command = ["cargo", "bench", "--bench", "speed", "--no-run", "--message-format", "json"]
    root = Path(__file__).parents[2]
    output = subprocess.run(command, cwd=root, stdout=subprocess.PIPE, check=True).stdout
    messages = [json.loads(line) for line in output.splitlines()]
    return next(
        Path(m["executable"]) for m in messages if m.get("target", {}).get("name") == "speed"
    )


@dataclass(frozen=True)
class Worker:
    program: Path

    def solve(self, problem: Problem, backend: str, tolerance: float, runs: int) -> dict[str, Any]:
        """The fastest of `runs` solves with the default settings, and its checked `error`."""
        with tempfile.TemporaryDirectory() as folder:
            reply = self.ask(problem, folder, backend=backend, tolerance=tolerance, runs=runs)
            f, g = (np.fromfile(Path(folder, name)) for name in ("f.bin", "g.bin"))
        return reply | {"error": problem.error((f, g))}

    def iteration(self, problem: Problem, backend: str, iterations: int) -> float:
        with tempfile.TemporaryDirectory() as folder:
            return float(
                self.ask(problem, folder, backend=backend, iterations=iterations)["seconds"]
            )

    def ask(self, problem: Problem, folder: str, **request: object) -> dict[str, Any]:
        for key, array in problem.arrays().items():
            np.save(Path(folder, key), np.ascontiguousarray(array))
        request |= {"folder": folder, "cost": problem.cost, "epsilon": problem.epsilon}
        command = [str(self.program), "--worker", json.dumps(request)]
        return dict(json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout))
