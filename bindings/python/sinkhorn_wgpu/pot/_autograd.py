"""Results for tensors that need gradients. It is imported only once there is such a tensor."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .. import _native
from .._arrays import is_tensor
from .._exact import ExactSolution
from ..torch._layers import cost_of_entries, with_slopes
from ..torch._tensors import all_costs, doubles
from ..torch._transport import Transport
from ._bridge import backend

# Gradients are found to the solve's tolerance, but to no less than this.
LEAST_TOLERANCE = 1e-10


def tensor(given: Any) -> Tensor:
    """An argument in f64 on the host, with its graph if it has one."""
    if is_tensor(given):
        return doubles(given)
    return torch.tensor(np.asarray(given), dtype=torch.float64, device="cpu")


def weights(given: Any, checked: Sequence[Any]) -> Tensor:
    """A row for each problem. The `checked` ones stand in for all but a tensor that has weights."""
    if not (is_tensor(given) and given.numel()):
        return tensor(np.stack(checked))
    return doubles(given).reshape(-1, len(checked[0])).expand(len(checked), -1)


def distances(x: Any, y: Any, metric: str) -> Tensor:
    return all_costs(tensor(x), tensor(y), metric)


def transport(
    solutions: Sequence[_native.Solution],
    inputs: Sequence[Tensor],
    threshold: float,
    **options: Any,
) -> Transport:
    """`inputs` are the weights and the costs or points. One that all problems share needs no batch axis."""
    axes = [1, 1, *[2] * len(inputs[2:])]
    stacks = [
        each.expand(len(solutions), *each.shape[-count:])
        for each, count in zip(inputs, axes, strict=True)
    ]
    options |= {"tolerance": max(threshold, LEAST_TOLERANCE), "backend": backend()}
    return Transport.adopt(stacks, options, solutions)


def exact_cost(
    solution: ExactSolution, given: Sequence[Any], ground: Sequence[Any], metric: str
) -> Tensor:
    """As in POT, the gradients by the `given` weights have means of 0."""
    entries = (
        torch.from_numpy(each)[None]
        for each in (solution._rows, solution._columns, solution._masses)
    )
    value = cost_of_entries([tensor(each)[None] for each in ground], metric, *entries)
    slopes = [side - side.mean() for side in (solution.f, solution.g)][: len(given)]
    tracked = [weights(own, [slope]) for own, slope in zip(given, slopes, strict=True)]
    return with_slopes(value, tracked, list(map(tensor, slopes)))[0]
