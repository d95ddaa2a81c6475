"""Transport as layers and losses for PyTorch, with exact gradients.

>>> import torch
>>> costs = torch.tensor([[0.0, 1.0], [1.0, 0.0]], requires_grad=True)
>>> plan(costs, epsilon=0.5)[0, 0].backward()
>>> costs.grad.sign().tolist()
[[-1.0, 1.0], [1.0, -1.0]]

Tensors on a GPU pass through the host's memory, since the solver opens a device of its own.
"""

from ._layers import Solution, exact_cost, plan, solve
from ._loss import SamplesLoss

__all__ = ["SamplesLoss", "Solution", "exact_cost", "plan", "solve"]
