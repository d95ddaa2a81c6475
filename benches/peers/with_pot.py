"""POT: on NumPy for the CPU, and on PyTorch for a GPU."""

import time
import warnings
from functools import partial
from typing import Any

import numpy as np
import ot

from problems import STORED, Potentials, Problem
from search import Run, Setting


def prepare(problem: Problem, method: str, dtype: str, gpu: bool) -> Run:
    arrays: list[Any] = [v.astype(dtype) for v in (problem.a, problem.b, *problem.geometry)]
    if gpu:
        import torch

        arrays = [torch.from_numpy(array).cuda() for array in arrays]
    a, b, *geometry = arrays
    backend = ot.backend.get_backend(a)

    def run(iterations: int) -> Potentials:
        with warnings.catch_warnings(action="ignore"):
            costs = geometry[0] if problem.cost == STORED else ot.dist(*geometry, problem.cost)
            if not gpu:
                # SciPy computes some costs, and always in f64.
                costs = costs.astype(dtype, copy=False)
            _, log = ot.sinkhorn(
                a, b, costs, problem.epsilon, method, numItermax=iterations, stopThr=0.0, log=True
            )
            keys = ("log_u", "log_v") if method == "sinkhorn_log" else ("u", "v")
            u, v = (backend.to_numpy(log[key]).astype(np.float64) for key in keys)
            if method == "sinkhorn":
                u, v = np.log(u), np.log(v)
            f, g = u - np.log(problem.a), v - np.log(problem.b)
        return problem.epsilon * f, problem.epsilon * g

    return run


def settings(domain: str, gpu: bool) -> list[Setting]:
    method = {"scaling": "sinkhorn", "log": "sinkhorn_log"}[domain]
    return [
        Setting(
            "POT",
            f"{domain}, f{bits}",
            partial(prepare, method=method, dtype=f"f{bits // 8}", gpu=gpu),
            recurrence="plain",
        )
        for bits in (32, 64)
    ]


def exact(problem: Problem, runs: int) -> dict[str, Any]:
    """The network simplex, which solves the problem without ε. Its plan is checked as it is."""
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        plan = ot.emd(problem.a, problem.b, problem.costs(), numItermax=10**9)
        times.append(time.perf_counter() - start)
    return {"seconds": min(times), "error": problem.plan_error(plan)}
