"""RegOT's sparse Newton methods, which run on the CPU in f64.

Its plan is exp((α ⊕ β − C)/reg), so `reg` is ε, and α and β absorb the weights. `dual` holds α and
then β without its last entry, which is 0. Its own error is the 2-norm of the gradient in those.
"""

from functools import partial

import numpy as np
import regot

from problems import Potentials, Problem
from search import SelfStopping, Setting

# By default SPLR keeps at most 1% of the Hessian. Both methods keep their sparse LDLᵀ: conjugate
# gradients (`method=0`) gain nothing in SPLR, and make SSNS fail.
OPTIONS: dict[str, dict[str, dict[str, float]]] = {
    "ssns": {"defaults": {}},
    "splr": {"density 0.1": {"density": 0.1}, "defaults": {}},
}


class Newton(SelfStopping):
    def __init__(self, problem: Problem, method: str, tolerance: float, options: dict[str, float]):
        self.problem = problem
        # A gradient this small guarantees the tolerance in the 1-norm.
        enough = tolerance / (2.0 * np.sqrt(len(problem.a) + len(problem.b)))
        self.solve = partial(getattr(regot, f"sinkhorn_{method}"), tol=enough, **options)

    def __call__(self, iterations: int) -> Potentials:
        a, b, epsilon = self.problem.a, self.problem.b, self.problem.epsilon
        # It would copy a matrix that is not in Fortran order.
        costs = self.problem.costs(transposed=True).T
        result = self.solve(costs, a, b, epsilon, max_iter=iterations)
        self.history = result.mar_errs
        alpha, beta = result.dual[: len(a)], np.append(result.dual[len(a) :], 0.0)
        return alpha - epsilon * np.log(a), beta - epsilon * np.log(b)


def settings(method: str, tolerance: float) -> list[Setting]:
    prepare = partial(Newton, method=method, tolerance=tolerance)
    return [
        Setting("RegOT", f"{method}, {name}", partial(prepare, options=options))
        for name, options in OPTIONS[method].items()
    ]
