"""GeomLoss, whose iterations lower ε step by step."""

from functools import partial

import numpy as np
import torch
from geomloss import SamplesLoss

from problems import Potentials, Problem
from search import Run, Setting


def prepare(problem: Problem, backend: str, gpu: bool) -> Run | None:
    # Its cost is ‖x − y‖ᵖ/p, and its ε is blurᵖ.
    power = {"euclidean": 1, "sqeuclidean": 2}.get(problem.cost)
    if power is None:
        return None
    blur = (problem.epsilon / power) ** (1 / power)
    x, y = problem.geometry
    diameter = float(np.linalg.norm(np.ptp(np.vstack([x, y]), axis=0)))
    arrays = (problem.a, x, problem.b, y)
    inputs = [torch.tensor(v, dtype=torch.float32, device="cuda" if gpu else "cpu") for v in arrays]

    def run(iterations: int) -> Potentials:
        scaling = min(blur / diameter, 0.5) ** (1 / iterations)
        loss = SamplesLoss(
            p=power, blur=blur, scaling=scaling, debias=False, potentials=True, backend=backend
        )
        f, g = (power * side.cpu().numpy().ravel().astype(float) for side in loss(*inputs))
        return f, g

    return run


def settings(gpu: bool) -> list[Setting]:
    backends = ["tensorized", "online"] if gpu else ["tensorized"]
    return [
        Setting("GeomLoss", f"{backend}, f32", partial(prepare, backend=backend, gpu=gpu))
        for backend in backends
    ]
