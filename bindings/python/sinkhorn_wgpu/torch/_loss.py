"""GeomLoss's `SamplesLoss`, solved to convergence."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._arrays import flag, number
from .._results import warn
from .._solve import divergence_batch, solve_batch
from ._host import Tensors, anywhere, on_host, outside_graphs
from ._tensors import all_costs, doubles, real, result_type, stored, with_total_of
from ._transport import Transport

# In GeomLoss these choose how the costs are computed, which the solver here settles by itself.
GEOMLOSS_BACKENDS = ("auto", "tensorized", "online", "multiscale")
# Solves the problems of a batch, from (a, x, b, y).
Solve = Callable[[Tensor, Tensor, Tensor, Tensor], Transport]


def _costs(solve: Solve, debias: bool, epsilon: float, measures: Tensors) -> Tensor:
    """The regularised costs or the divergences of a batch. They have second derivatives."""
    a, x, b, y = measures
    between = solve(a, x, b, y).regularized_cost()
    if not debias:
        return between
    within = solve(a, x, a, x).regularized_cost() + solve(b, y, b, y).regularized_cost()
    return between + (epsilon * (a.sum(1) - b.sum(1)) ** 2 - within) / 2


def _quick_costs(debias: bool, options: dict[str, Any], measures: Tensors) -> Tensor:
    """The same for a cost that the solver knows. Only a second derivative goes through `_costs`."""
    results: list[Any] = []

    def values(*arrays: Any) -> list[Any]:
        problems = [dict(zip("axby", each, strict=True)) for each in zip(*arrays, strict=True)]
        results.extend((divergence_batch if debias else solve_batch)(problems, **options))
        found = [each.value if debias else each.regularized_cost for each in results]
        return [np.array(found), np.arange(len(results))]

    def gradients(places: Any, *_: Any) -> list[Any]:
        found = {place: results[place].gradients() for place in set(places)}
        return [np.stack([getattr(found[place], name) for place in places]) for name in "axby"]

    def solve(a: Tensor, x: Tensor, b: Tensor, y: Tensor) -> Transport:
        is_squared = options["cost"] == "sqeuclidean"
        ground = (x, y) if is_squared else (all_costs(x, y, options["cost"]),)
        return Transport.solve((a, b, *ground), options)

    def total(*measures: Tensor) -> Tensor:
        return _costs(solve, debias, options["epsilon"], measures).sum()

    def second(saved: Tensors, slopes: Tensors) -> list[Tensor | None]:
        _, product = torch.func.vjp(torch.func.grad(total, (0, 1, 2, 3)), *saved[1:])[:2]
        return [None, *product(tuple(slopes))]

    def first(saved: Tensors, slopes: Tensors) -> list[Tensor | None]:
        found = on_host(gradients, saved[0], *saved[2:], backward=second)
        return [None, None, *(own * slopes[0].reshape(-1, *[1] * (own.dim() - 1)) for own in found)]

    found, places = on_host(values, *measures)
    # The places are an input of this step, so that its backward pass gets those that `vmap` has mapped.
    return on_host(lambda _, found, *__: [found.copy()], places, found, *measures, backward=first)[
        0
    ]


def _only(items: Tensor, measures: Tensors) -> list[Tensor]:
    """The other items get measures that are trivial to solve, and no gradients."""
    a, x, b, y = measures
    kept = []
    for weights, points in ((a, x), (b, y)):
        kept.append(torch.where(items[:, None], weights, 1 / max(weights.shape[1], 1)))
        kept.append(torch.where(items[:, None, None], points, 0))
    return kept


class SamplesLoss(torch.nn.Module):  # type: ignore[misc, unused-ignore]
    """The Sinkhorn loss between weighted clouds, for the cost |x − y|ᵖ/p.

    Call it with `(x, y)` or `(a, x, b, y)`. Points of the shape (N, D) give a scalar, and
    (B, N, D) give B values. It is twice differentiable in all four. The result has the type of the
    points, or PyTorch's default one if they are whole numbers.

    Args:
        p: 1 or 2.
        blur: The finest distance that matters; ε = blurᵖ.
        reach: Makes the problem unbalanced, with ρ = reachᵖ.
        cost: A function that takes clouds of the shapes (B, N, D) and (B, M, D), and returns their
            costs (B, N, M), in place of |x − y|ᵖ/p. Those are stored, and gradients go through it.
        debias: Whether to give the Sinkhorn divergence, or the regularised cost.
        potentials: Whether to return the two potentials instead.
        verbose: Whether to draw a progress bar.
        backend: "gpu" or "cpu". GeomLoss's own names all stand for "auto".
        tolerance: The marginal error to stop at. The default is 1e-9 for points in float64, and
            otherwise that of `sinkhorn_wgpu.solve`.
    """

    def __init__(
        self,
        loss: str = "sinkhorn",
        p: int = 2,
        blur: float = 0.05,
        reach: float | None = None,
        diameter: float | None = None,
        scaling: float = 0.5,
        truncate: float | None = 5,
        cost: Any = None,
        kernel: Any = None,
        cluster_scale: float | None = None,
        debias: bool = True,
        potentials: bool = False,
        verbose: bool = False,
        backend: str = "auto",
        *,
        tolerance: float | None = None,
    ) -> None:
        super().__init__()
        for name, is_served in {
            "loss": loss == "sinkhorn",
            "p": p in (1, 2),
            "kernel": kernel is None,
        }.items():
            if not is_served:
                raise ValueError(f'{name}: only the loss "sinkhorn" is supported, with p = 1 or 2')
        # GeomLoss's multiscale backend takes a formula for KeOps, and the same cost as a function.
        cost = cost[-1] if isinstance(cost, tuple | list) else cost
        if not (cost is None or callable(cost)):
            raise ValueError(
                "cost: expected a function of two clouds; formulas for KeOps are not supported"
            )
        for name, length in {"blur": blur, "reach": 1 if reach is None else reach}.items():
            if not number(name, length) > 0:
                raise ValueError(f"{name}: it must be positive, not {length}")
        schedule = {
            "diameter": diameter is not None,
            "scaling": scaling != 0.5,
            "truncate": truncate != 5,
            "cluster_scale": cluster_scale is not None,
        }
        if given := [name for name, is_given in schedule.items() if is_given]:
            warn(
                f"{', '.join(given)} has no effect here: the solver runs until it meets its tolerance",
                UserWarning,
            )
        self.p = p
        self.blur = blur
        self.reach = reach
        self.cost = cost
        self.debias = flag("debias", debias)
        self.potentials = flag("potentials", potentials, may_be_none=True)
        self.verbose = flag("verbose", verbose, may_be_none=True)
        self.backend = backend
        self.tolerance = tolerance

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A loss may have been pickled by a release that had no `cost`."""
        super().__setstate__(state)  # type: ignore[no-untyped-call, unused-ignore]
        if not hasattr(self, "cost"):
            self.cost = None

    @outside_graphs
    def forward(self, *arguments: Tensor) -> Any:
        a, x, b, y = _measures(arguments)
        points = arguments if len(arguments) == 2 else arguments[1::2]
        kind: dict[str, Any] = {"dtype": result_type(*points), "device": points[0].device}
        is_batch = x.dim() == 3
        if not is_batch:
            a, x, b, y = a[None], x[None], b[None], y[None]
        if self.reach is None:
            given = arguments[::2] if len(arguments) == 4 else ()
            b = with_total_of(a, b, given, ", or give a reach")
        is_double = kind["dtype"] == torch.float64 and self.backend != "gpu"
        # The solver's costs are p times as large.
        options = {
            "cost": "sqeuclidean" if self.p == 2 else "euclidean",
            "epsilon": self.p * self.blur**self.p,
            "rho": None if self.reach is None else self.p * self.reach**self.p,
            "tolerance": 1e-9 if self.tolerance is None and is_double else self.tolerance,
            "backend": "auto" if self.backend in GEOMLOSS_BACKENDS else self.backend,
            "progress": self.verbose,
        }

        def solve(a: Tensor, x: Tensor, b: Tensor, y: Tensor) -> Transport:
            if self.cost is None:
                return Transport.solve((a, b, x, y), options)
            costs = real("cost", self.cost(x.to(**kind), y.to(**kind)))
            if costs.shape != (wanted := (*a.shape, b.shape[1])):
                raise ValueError(
                    f"cost: expected it to return the shape {wanted}, not {tuple(costs.shape)}"
                )
            return Transport.solve((a, b, self.p * stored(costs)), options)

        if self.potentials:
            return tuple(side.to(**kind) for side in self._potentials(solve, (a, x, b, y)))
        values = self._values(solve, options, (a, x, b, y)).to(**kind)
        return values if is_batch else values[0]

    def _values(self, solve: Solve, options: dict[str, Any], measures: Tensors) -> Tensor:
        def costs(debias: bool, items: Tensor, *tensors: Tensor) -> Any:
            """They are 0 for the other items."""
            if not anywhere(items):
                # An empty sum ties even a batch without any mass to the graph.
                return sum(tensor.flatten(1)[:, :0].sum(1) for tensor in tensors)
            if self.cost is None:
                found = _quick_costs(debias, options, _only(items, tensors))
            else:
                found = _costs(solve, debias, options["epsilon"], _only(items, tensors))
            return found * items / self.p

        a, x, b, y = measures
        has_source = (a != 0).any(1)
        has_target = (b != 0).any(1)
        values: Tensor = costs(self.debias, has_source & has_target, a, x, b, y)
        epsilon = self.blur**self.p
        if self.reach is not None:
            # Against an empty measure the plan is empty, and all of the mass pays its penalty.
            for is_alone, weights, points in (
                (has_source & ~has_target, a, x),
                (has_target & ~has_source, b, y),
            ):
                mass = weights.sum(1) * is_alone
                values = values + self.reach**self.p * mass
                if self.debias:
                    own = costs(False, is_alone, weights, points, weights, points)
                    values = values + (epsilon * mass**2 - own) / 2
        if self.debias:
            return values
        # GeomLoss counts the masses in its entropy differently, which shows unless both are 1.
        total, other = a.sum(1), b.sum(1)
        return values + epsilon * ((total + other) / 2 - total * other)

    def _potentials(self, solve: Solve, measures: Tensors) -> list[Tensor]:
        items = (measures[0] != 0).any(1) | (measures[2] != 0).any(1)
        a, x, b, y = _only(items, measures)
        f, g = solve(a, x, b, y).potentials()
        if self.reach is None:
            # A balanced problem leaves a constant free, which is shared out evenly.
            shift = (((b * g).sum(1) - (a * f).sum(1)) / (2 * a.sum(1)))[:, None]
            f, g = f + shift, g - shift
        if self.debias:
            f = f - sum(solve(a, x, a, x).potentials()) / 2
            g = g - sum(solve(b, y, b, y).potentials()) / 2
        return [side * items[:, None] / self.p for side in (f, g)]


def _measures(arguments: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
    """All go to the host in float64, so that equal totals stay equal."""
    if len(arguments) not in (2, 4):
        raise ValueError("expected (x, y) or (a, x, b, y); labels of clusters are not supported")
    names = "xy" if len(arguments) == 2 else "axby"
    arguments = tuple(map(doubles, map(real, names, arguments)))
    x, y = arguments if len(arguments) == 2 else arguments[1::2]
    if x.dim() not in (2, 3) or x.dim() != y.dim() or x.shape[:-2] != y.shape[:-2]:
        raise ValueError(
            f"x and y: expected (N, D) and (M, D), or (B, N, D) and (B, M, D), not {tuple(x.shape)} and {tuple(y.shape)}"
        )
    measures = []
    for name, points, given in zip(
        "ab", (x, y), (None, None) if len(arguments) == 2 else arguments[::2], strict=True
    ):
        shape = points.shape[:-1]
        if given is not None and given.shape not in (shape, (*shape, 1)):
            raise ValueError(f"{name}: expected the shape {tuple(shape)}, not {tuple(given.shape)}")
        weights = points.new_full(shape, 1 / max(shape[-1], 1)) if given is None else given
        measures += [weights.reshape(shape), points]
    return tuple(measures)
