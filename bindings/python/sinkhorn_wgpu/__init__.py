"""Optimal transport, exact or entropic, on any GPU or on the CPU.

>>> solution = solve([[0.0], [1.0]], [[3.0], [4.0]], epsilon=0.01)
>>> round(solution.transport_cost, 2)
9.0
>>> exact([[0.0], [1.0]], [[4.0], [3.0]]).matching.tolist()
[1, 0]

`sinkhorn_wgpu.pot` has the interface of POT, and `sinkhorn_wgpu.torch` has layers for PyTorch and the
interface of GeomLoss.
"""

from ._cluster import Communicator
from ._color import transfer
from ._exact import ExactSolution, exact, exact_batch, linear_sum_assignment
from ._gromov import GromovSolution, gromov
from ._native import __version__
from ._pairs import AllPairs, all_pairs
from ._results import Analysis, Barycenter, ConvergenceWarning, Divergence, Gradients, Solution
from ._settings import Warm
from ._solve import analyze, barycenter, devices, divergence, divergence_batch, solve, solve_batch

__all__ = [
    "AllPairs",
    "Analysis",
    "Barycenter",
    "Communicator",
    "ConvergenceWarning",
    "Divergence",
    "ExactSolution",
    "Gradients",
    "GromovSolution",
    "Solution",
    "Warm",
    "__version__",
    "all_pairs",
    "analyze",
    "barycenter",
    "devices",
    "divergence",
    "divergence_batch",
    "exact",
    "exact_batch",
    "gromov",
    "linear_sum_assignment",
    "solve",
    "solve_batch",
    "transfer",
]
