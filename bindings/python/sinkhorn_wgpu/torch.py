"""GeomLoss's `SamplesLoss`, solved to convergence.

Tensors on a GPU pass through the host's memory, since the solver opens a device of its own.
"""

from typing import Any

import torch

from ._arrays import flag, number, rounding
from ._results import warn
from ._solve import divergence_batch, solve_batch

# In GeomLoss these choose how the costs are computed, which the solver here settles by itself.
GEOMLOSS_BACKENDS = ("auto", "tensorized", "online", "multiscale")
# The totals of a balanced problem may differ by this share, beyond the rounding of their type.
MISMATCH = 1e-3


def _problems(*tensors: torch.Tensor) -> list[dict[str, Any]]:
    arrays = [tensor.detach().numpy() for tensor in tensors]
    return [dict(zip("axby", each, strict=True)) for each in zip(*arrays, strict=True)]


def _result_type(*tensors: torch.Tensor) -> torch.dtype:
    """The widest of their floats. Whole numbers and floats of 8 bits cannot hold a loss."""
    kinds = {each.dtype for each in tensors if each.is_floating_point() and each.element_size() > 1}
    kind = kinds.pop() if kinds else torch.get_default_dtype()
    return torch.promote_types(kind, kinds.pop()) if kinds else kind


class _Batch:
    """Carries the results of the forward pass to the backward one."""

    def __init__(self, debias: bool, options: dict[str, Any]) -> None:
        self.debias = debias
        self.options = options
        self.results: list[Any] = []


class _Cost(torch.autograd.Function):  # type: ignore[misc, unused-ignore]
    """The regularised costs or the divergences of a batch, in float64 on the host."""

    @staticmethod
    def forward(batch: _Batch, *tensors: torch.Tensor) -> torch.Tensor:
        solve = divergence_batch if batch.debias else solve_batch
        batch.results.extend(solve(_problems(*tensors), **batch.options))
        values = [each.value if batch.debias else each.regularized_cost for each in batch.results]
        return torch.tensor(values, dtype=torch.float64, device="cpu")

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], output: torch.Tensor) -> None:
        context.batch = inputs[0]
        context.save_for_backward(*inputs[1:])

    @staticmethod
    def backward(context: Any, slope: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        gradients = _Gradients.apply(context.batch, *context.saved_tensors)
        return None, *(own * slope.reshape(-1, *[1] * (own.dim() - 1)) for own in gradients)


class _Gradients(torch.autograd.Function):  # type: ignore[misc, unused-ignore]
    """Those of `_Cost`. They are a function of their own so that a second derivative is refused."""

    generate_vmap_rule = True

    @staticmethod
    def forward(batch: _Batch, *tensors: torch.Tensor) -> tuple[torch.Tensor, ...]:
        gradients = [result.gradients() for result in batch.results]
        return tuple(
            torch.stack([torch.from_numpy(getattr(each, name)) for each in gradients])
            for name in "axby"
        )

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], output: Any) -> None:
        pass

    @staticmethod
    def backward(context: Any, *slopes: torch.Tensor) -> None:
        raise RuntimeError("SamplesLoss has no second derivative")


class SamplesLoss(torch.nn.Module):  # type: ignore[misc, unused-ignore]
    """The Sinkhorn loss between weighted clouds, for the cost |x − y|ᵖ/p.

    Call it with `(x, y)` or `(a, x, b, y)`. Points of the shape (N, D) give a scalar, and
    (B, N, D) give B values. It is differentiable in all four. The result has the type of the
    points, or PyTorch's default one if they are whole numbers.

    Args:
        p: 1 or 2.
        blur: The finest distance that matters; ε = blurᵖ.
        reach: Makes the problem unbalanced, with ρ = reachᵖ.
        debias: Whether to give the Sinkhorn divergence, or the regularised cost.
        potentials: Whether to return the two potentials instead. They carry no gradients.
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
            "cost": cost is None,
            "kernel": kernel is None,
        }.items():
            if not is_served:
                raise ValueError(
                    f'{name}: only the loss "sinkhorn" is supported, with p = 1 or 2 and its own cost'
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
        self.debias = flag("debias", debias)
        self.potentials = flag("potentials", potentials, may_be_none=True)
        self.verbose = flag("verbose", verbose, may_be_none=True)
        self.backend = backend
        self.tolerance = tolerance

    def forward(self, *arguments: torch.Tensor) -> Any:
        a, x, b, y = _measures(arguments)
        points = arguments if len(arguments) == 2 else arguments[1::2]
        kind = {"dtype": _result_type(*points), "device": points[0].device}
        is_batch = x.dim() == 3
        if not is_batch:
            a, x, b, y = a[None], x[None], b[None], y[None]
        if self.reach is None:
            given = arguments[::2] if len(arguments) == 4 else ()
            b = _with_total_of(a, b, MISMATCH + sum(map(rounding, given)))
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
        if self.potentials:
            sides = self._potentials(_problems(a, x, b, y), options)
            return tuple(side.to(**kind) for side in sides)
        values = self._values(a, x, b, y, options).to(**kind)
        return values if is_batch else values[0]

    def _values(
        self,
        a: torch.Tensor,
        x: torch.Tensor,
        b: torch.Tensor,
        y: torch.Tensor,
        options: dict[str, Any],
    ) -> torch.Tensor:
        def costs(debias: bool, items: torch.Tensor, *tensors: torch.Tensor) -> Any:
            """They are 0 for the other items."""
            # An empty sum ties even a batch without any mass to the graph.
            zeros = sum(tensor.flatten(1)[:, :0].sum(1) for tensor in tensors)
            if not items.any():
                return zeros
            found = _Cost.apply(_Batch(debias, options), *(tensor[items] for tensor in tensors))
            return torch.index_put(zeros, (items,), found / self.p)

        has_source = (a != 0).any(1)
        has_target = (b != 0).any(1)
        values = costs(self.debias, has_source & has_target, a, x, b, y)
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

    def _potentials(
        self, problems: list[dict[str, Any]], options: dict[str, Any]
    ) -> tuple[torch.Tensor, ...]:
        sides: list[list[Any]] = [[], []]
        for problem in problems:
            if not (problem["a"].any() or problem["b"].any()):
                for side, name in zip(sides, "ab", strict=True):
                    side.append(torch.zeros(len(problem[name]), dtype=torch.float64, device="cpu"))
                continue
            own = [
                {"x": problem[x], "y": problem[x], "a": problem[a], "b": problem[a]}
                for a, x in ("ax", "by")
            ]
            between, *within = solve_batch([problem, *own[: 2 * self.debias]], **options)
            # A balanced problem leaves a constant free, which is shared out evenly.
            shift = (
                (problem["b"] @ between.g - problem["a"] @ between.f)
                / (2 * between.mass)
                * (self.reach is None)
            )
            biases: list[Any] = [(solution.f + solution.g) / 2 for solution in within] or [0.0, 0.0]
            for side, potential, bias in zip(
                sides, (between.f + shift, between.g - shift), biases, strict=True
            ):
                side.append(torch.from_numpy((potential - bias) / self.p))
        return tuple(torch.stack(side) for side in sides)


def _with_total_of(a: torch.Tensor, b: torch.Tensor, slack: float) -> torch.Tensor:
    """`b`, with each row scaled to the total of `a`'s, from which it may differ by this share."""
    total, other = a.sum(1), b.sum(1)
    if not torch.allclose(total, other, rtol=slack, atol=0):
        raise ValueError("a and b: their totals differ; normalise them, or give a reach")
    is_empty = other == 0
    return b * ((total + is_empty) / (other + is_empty))[:, None]


def _measures(arguments: tuple[torch.Tensor, ...]) -> tuple[torch.Tensor, ...]:
    """All go to the host in float64, so that equal totals stay equal."""
    if len(arguments) not in (2, 4):
        raise ValueError("expected (x, y) or (a, x, b, y); labels of clusters are not supported")
    for name, tensor in zip("xy" if len(arguments) == 2 else "axby", arguments, strict=True):
        if not isinstance(tensor, torch.Tensor) or tensor.is_complex():
            raise ValueError(f"{name}: expected a tensor of real numbers")
    arguments = tuple(tensor.to("cpu").to(torch.float64) for tensor in arguments)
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
