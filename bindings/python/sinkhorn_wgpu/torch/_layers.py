"""The plan, its products and the exact cost, as differentiable functions of tensors."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._exact import exact_batch
from .._problem import cost_name, penalties
from .._settings import MAX_ITERATIONS, Options, hints
from ._host import Tensors, on_host, outside_graphs
from ._tensors import doubles, paired_costs, real, result_type, stored, with_total_of
from ._transport import Transport

Rho = float | tuple[float, float] | None


@dataclass(frozen=True)
class _Layout:
    """The caller's leading axes, which are one batch to the solver, and the kind of its results."""

    batch: tuple[int, ...]
    dtype: torch.dtype
    device: torch.device

    def flat(self, name: str, tensor: Tensor, shape: tuple[int, ...]) -> Tensor:
        """A tensor whose leading axes broadcast to the batch's, and whose last have this shape."""
        wanted = (*self.batch, *shape)
        if tensor.shape[-len(shape) :] != shape or _broadcast(name, tensor.shape, wanted) != wanted:
            raise ValueError(f"{name}: expected the shape {wanted}, not {tuple(tensor.shape)}")
        return tensor.expand(wanted).reshape(math.prod(self.batch), *shape)

    def restore(self, tensor: Tensor, *shape: int) -> Tensor:
        return tensor.reshape((*self.batch, *shape)).to(self.dtype).to(self.device)


def _broadcast(name: str, *shapes: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        listed = " and ".join(str(tuple(shape)) for shape in shapes)
        raise ValueError(f"{name}: the shapes {listed} do not broadcast") from None


def _inputs(ground: dict[str, Any], a: Any, b: Any, is_balanced: bool) -> tuple[_Layout, Tensors]:
    """`ground` has the costs or the two clouds, by the names of their arguments."""
    for name, tensor in ground.items():
        if real(name, tensor).dim() < 2 or 0 in tensor.shape[-2:]:
            raise ValueError(
                f"{name}: expected rows and columns, but its shape is {tuple(tensor.shape)}"
            )
    tensors = list(ground.values())
    given = {
        name: real(name, own) for name, own in zip("ab", (a, b), strict=True) if own is not None
    }
    leading = [each.shape[:-2] for each in tensors] + [each.shape[:-1] for each in given.values()]
    kind = result_type(*tensors)
    device = tensors[0].device
    # As for a softmax or a loss, autocast's short floats would lose too much.
    if torch.amp.is_autocast_available(device.type) and torch.is_autocast_enabled(device.type):
        kind = torch.promote_types(kind, torch.float32)
    layout = _Layout(_broadcast(" and ".join([*ground, *given]), *leading), kind, device)

    convert = stored if len(ground) == 1 else doubles
    flat = [
        layout.flat(name, convert(each), tuple(each.shape[-2:])) for name, each in ground.items()
    ]
    sizes = flat[0].shape[1:] if len(flat) == 1 else [side.shape[1] for side in flat]
    weights = []
    for name, size in zip("ab", sizes, strict=True):
        equal = torch.full((size,), 1 / size, dtype=torch.float64, device="cpu")
        weights.append(layout.flat(name, doubles(given.get(name, equal)), (size,)))
    if is_balanced and given:
        weights[1] = with_total_of(weights[0], weights[1], (a, b), "")
    return layout, [*weights, *flat]


def _solve(ground: dict[str, Any], a: Any, b: Any, options: Options) -> tuple[_Layout, Transport]:
    for name in ("epsilon", "rho"):
        if getattr(options[name], "requires_grad", False):
            raise ValueError(
                f"{name}: it has no gradient; to learn a temperature, scale the costs or the points"
            )
    layout, inputs = _inputs(ground, a, b, min(penalties(options["rho"])) == math.inf)
    if options["tolerance"] is None:
        is_double = layout.dtype == torch.float64 and options["backend"] != "gpu"
        options = {**options, "tolerance": 1e-9 if is_double else 1e-4}
    return layout, Transport.solve(inputs, options)


@outside_graphs
@hints
def plan(
    C: Tensor,
    a: Tensor | None = None,
    b: Tensor | None = None,
    *,
    epsilon: float,
    rho: Rho = None,
    tolerance: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
    backend: str = "auto",
) -> Tensor:
    """The entropic plans for the costs `C`, of the shape (…, m, n). They are differentiable in `C`, `a` and `b`.

    The gradient is that of the converged plan. It takes one linear solve, however many iterations the
    plan took. An infinite cost forbids its pair. The options are those of `sinkhorn_wgpu.solve`.

    Args:
        a: The sums of the rows, of the shape (…, m) or (m,). By default they are equal, and total 1.
        b: Those of the columns. Without a `rho`, they must have the total of `a`.
        tolerance: The marginal error to stop at, and the residual of the gradient. The default is 1e-9
            in float64, and otherwise 1e-4.
    """
    options = {
        "epsilon": epsilon,
        "rho": rho,
        "tolerance": tolerance,
        "max_iterations": max_iterations,
        "backend": backend,
    }
    layout, transport = _solve({"C": C}, a, b, options)
    return layout.restore(transport.plan(), *C.shape[-2:])


class Solution:
    """The transport between clouds that `solve` has found. All that it gives is differentiable."""

    def __init__(self, layout: _Layout, transport: Transport) -> None:
        self._layout = layout
        self._transport = transport
        self._sizes = [weights.shape[1] for weights in transport.inputs[:2]]

    @outside_graphs
    def map(self) -> Tensor:
        """Where each source point goes on average."""
        return self._layout.restore(self._transport.map(), *self._transport.inputs[2].shape[1:])

    @outside_graphs
    def apply(self, values: Tensor) -> Tensor:
        """P·values, for values of the shape (…, n, k). It is differentiable in them too."""
        return self._product(values, transposes=False)

    @outside_graphs
    def apply_transpose(self, values: Tensor) -> Tensor:
        """Pᵀ·values, for values of the shape (…, m, k)."""
        return self._product(values, transposes=True)

    def _product(self, values: Tensor, transposes: bool) -> Tensor:
        rows, inner = self._sizes[::-1] if transposes else self._sizes
        width = real("values", values).shape[-1] if values.dim() > 1 else 1
        flat = self._layout.flat("values", doubles(values), (inner, width))
        return self._layout.restore(self._transport.product(flat, transposes), rows, width)

    @outside_graphs
    def potentials(self) -> tuple[Tensor, Tensor]:
        """f and g, with P = a⊗b·exp((f ⊕ g − C)/ε). In a balanced problem ⟨a, f⟩ = 0."""
        f, g = map(self._layout.restore, self._transport.potentials(), self._sizes)
        return f, g

    @outside_graphs
    def plan(self) -> Tensor:
        """The dense plan. Unlike the rest, it takes memory in proportion to m × n."""
        return self._layout.restore(self._transport.plan(), *self._sizes)


@outside_graphs
@hints
def solve(
    x: Tensor,
    y: Tensor,
    a: Tensor | None = None,
    b: Tensor | None = None,
    *,
    epsilon: float,
    cost: str = "sqeuclidean",
    rho: Rho = None,
    tolerance: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
    backend: str = "auto",
) -> Solution:
    """Solves between clouds of the shapes (…, m, d) and (…, n, d), in linear memory.

    The solution's map, products and potentials are differentiable in `x`, `y`, `a` and `b`. The other
    arguments are those of `plan`, and the `cost` that of `sinkhorn_wgpu.solve`.
    """
    options = {
        "epsilon": epsilon,
        "cost": cost_name(cost),
        "rho": rho,
        "tolerance": tolerance,
        "max_iterations": max_iterations,
        "backend": backend,
    }
    return Solution(*_solve({"x": x, "y": y}, a, b, options))


def cost_of_entries(
    ground: Tensors, cost: str, rows: Tensor, columns: Tensor, masses: Tensor
) -> Tensor:
    """That of a batch of sparse plans, under its matrices of costs or between its clouds."""
    if len(ground) == 1:
        costs = ground[0].flatten(1).gather(1, rows * ground[0].shape[2] + columns)
    else:
        x, y = (
            side.gather(1, places[..., None].expand(-1, -1, side.shape[2]))
            for side, places in zip(ground, (rows, columns), strict=True)
        )
        costs = paired_costs(x, y, cost)
    return (masses * costs).sum(1)


def with_slopes(values: Tensor, weights: Tensors, potentials: Tensors) -> Tensor:
    """The same values, which now also have these potentials as their gradients by the weights."""
    for own, potential in zip(weights, potentials, strict=True):
        values = values + (potential * (own - own.detach())).sum(-1)
    return values


@outside_graphs
@hints
def exact_cost(
    x: Tensor | None = None,
    y: Tensor | None = None,
    a: Tensor | None = None,
    b: Tensor | None = None,
    *,
    cost: str = "sqeuclidean",
    cost_matrix: Tensor | None = None,
    backend: str = "auto",
) -> Tensor:
    """The cost of exact transport, as a loss, for clouds as in `solve` or for costs as in `plan`.

    It is differentiable in the points or costs and in the weights. Where several plans or potentials
    are optimal, as they are for equal weights, the cost has a kink, and the gradient is that of one of them.

    Raises:
        ValueError: For bad input, or if infinite costs leave no plan.
    """
    if (x is None) != (y is None) or (x is None) == (cost_matrix is None):
        raise ValueError("give either x and y, or cost_matrix")
    ground = {"cost_matrix": cost_matrix} if x is None else {"x": x, "y": y}
    layout, inputs = _inputs(ground, a, b, is_balanced=True)
    names = ("a", "b", *ground)

    def forward(*arrays: Any) -> list[Any]:
        problems = [dict(zip(names, each, strict=True)) for each in zip(*arrays, strict=True)]
        solutions = exact_batch(problems, cost=cost, backend=backend)
        longest = max((len(each._masses) for each in solutions), default=0)
        rows, columns = np.zeros((2, len(solutions), longest), np.int64)
        masses = np.zeros(rows.shape)
        f, g = np.zeros_like(arrays[0]), np.zeros_like(arrays[1])
        for k, each in enumerate(solutions):
            if not each.converged:
                raise ValueError(f"cost_matrix: {each.note}")
            # A short plan repeats its pairs, whose costs are finite, with no more mass.
            rows[k], columns[k] = np.resize(each._rows, longest), np.resize(each._columns, longest)
            masses[k, : len(each._masses)] = each._masses
            f[k], g[k] = each.f, each.g
        return [rows, columns, masses, f, g]

    rows, columns, masses, f, g = on_host(forward, *inputs)
    values = cost_of_entries(inputs[2:], cost, rows, columns, masses)
    return layout.restore(with_slopes(values, inputs[:2], (f, g)))
