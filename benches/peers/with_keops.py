"""PyKeOps has reductions but no solver, so this is the plain log-domain loop on them."""

import numpy as np
from pykeops.numpy import Genred

from problems import Potentials, Problem
from search import Run, Setting

COSTS = {
    "sqeuclidean": "SqDist(x, y)",
    "euclidean": "Norm2(x - y)",
    "cityblock": "Sum(Abs(x - y))",
    "cosine": "(IntCst(1) - (Normalize(x) | Normalize(y)))",
}


def prepare(problem: Problem) -> Run | None:
    if problem.cost not in COSTS:
        return None
    arrays = (*problem.geometry, np.log(problem.a)[:, None], np.log(problem.b)[:, None])
    x, y, log_a, log_b = (array.astype(np.float32) for array in arrays)
    sharpness = np.array([1.0 / problem.epsilon], np.float32)
    variables = [f"x = Vi({x.shape[1]})", f"y = Vj({x.shape[1]})", "h = Vj(1)", "s = Pm(1)"]
    log_sum = Genred(f"h - s * {COSTS[problem.cost]}", variables, "LogSumExp", axis=1)

    def run(iterations: int) -> Potentials:
        f, g = np.zeros_like(log_a), np.zeros_like(log_b)
        for _ in range(iterations):
            f = -log_sum(x, y, log_b + g, sharpness)
            g = -log_sum(y, x, log_a + f, sharpness)
        return problem.epsilon * f[:, 0].astype(float), problem.epsilon * g[:, 0].astype(float)

    return run


def settings() -> list[Setting]:
    return [Setting("PyKeOps", "online, f32", prepare, recurrence="plain")]
