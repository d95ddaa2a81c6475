"""The caller's tensors, checked and as the solver takes them, and the costs between points."""

from typing import Any

import torch
from torch import Tensor

from .._arrays import rounding
from ._host import on_host

# The totals of a balanced problem may differ by this share, beyond the rounding of their type.
MISMATCH = 1e-3


def real(name: str, value: Any) -> Tensor:
    if not isinstance(value, Tensor) or value.is_complex():
        raise ValueError(f"{name}: expected a tensor of real numbers")
    return value


def doubles(tensor: Tensor) -> Tensor:
    return tensor.to("cpu").to(torch.float64)


def stored(costs: Tensor) -> Tensor:
    """Costs in f32 or less stay in f32."""
    is_short = costs.is_floating_point() and costs.element_size() <= 4
    return costs.to("cpu").to(torch.float32 if is_short else torch.float64)


def result_type(*tensors: Tensor) -> torch.dtype:
    """The widest of their floats. Whole numbers and floats of 8 bits cannot hold a result."""
    kinds = {each.dtype for each in tensors if each.is_floating_point() and each.element_size() > 1}
    kind = kinds.pop() if kinds else torch.get_default_dtype()
    return torch.promote_types(kind, kinds.pop()) if kinds else kind


def with_total_of(a: Tensor, b: Tensor, given: tuple[Tensor | None, ...], remedy: str) -> Tensor:
    """`b`, with each row scaled to the total of `a`'s. The `given` weights tell how much they may differ."""
    total, other = a.sum(1), b.sum(1)
    slack = MISMATCH + sum(_rounding(weights) for weights in given if weights is not None)

    def check(total: Any, other: Any) -> list[Any]:
        if (abs(total - other) > slack * abs(other)).any():
            raise ValueError(f"a and b: their totals differ; normalise them{remedy}")
        return [other == 0]

    [is_empty] = on_host(check, total, other)
    return b * ((total + is_empty) / (other + is_empty))[:, None]


def _rounding(weights: Tensor) -> float:
    if not weights.is_floating_point() or weights.element_size() >= 4:
        return 0.0
    found = []
    kind = weights.dtype

    def measure(values: Any) -> list[Any]:
        found.append(rounding(torch.from_numpy(values).flatten().to(kind)))
        return [values.copy()]

    on_host(measure, doubles(weights))
    return found[0]


def paired_costs(x: Tensor, y: Tensor, cost: str) -> Tensor:
    """Between the points along the last axes. Where a cost has a kink, its slope counts as 0."""
    if cost == "cosine":
        x, y = (side / side.norm(dim=-1, keepdim=True) for side in (x, y))
    if cost == "cityblock":
        return (x - y).abs().sum(-1)
    squares = (x - y).square().sum(-1)
    if cost == "euclidean":
        return torch.where(squares > 0, squares, 1).sqrt() * (squares > 0)
    return squares / 2 if cost == "cosine" else squares


def all_costs(x: Tensor, y: Tensor, cost: str) -> Tensor:
    """Between all rows of two clouds."""
    if cost != "sqeuclidean":
        return paired_costs(x.unsqueeze(-2), y.unsqueeze(-3), cost)
    # This form holds no number for each axis of each pair.
    centre = y.detach().mean(-2, keepdim=True)
    x, y = x - centre, y - centre
    return x.square().sum(-1).unsqueeze(-1) + y.square().sum(-1).unsqueeze(-2) - 2 * x @ y.mT
