"""GeomLoss's `SamplesLoss`, solved to convergence.

Tensors on a GPU pass through the host's memory, since the solver opens a device of its own.
"""

import warnings
from typing import Any

import torch

from ._solve import divergence_batch, solve_batch

# In GeomLoss these choose how the costs are computed, which the solver here settles by itself.
GEOMLOSS_BACKENDS = ("auto", "tensorized", "online", "multiscale")


def _problems(*tensors: torch.Tensor) -> list[dict[str, Any]]:
    arrays = [tensor.detach().to("cpu").to(torch.float64).numpy() for tensor in tensors]
    return [dict(zip("axby", each, strict=True)) for each in zip(*arrays, strict=True)]


class _Cost(torch.autograd.Function):  # type: ignore[misc, unused-ignore]
    """The regularised costs or the divergences of a batch."""

    @staticmethod
    def forward(
        context: Any, debias: bool, options: dict[str, Any], *tensors: torch.Tensor
    ) -> torch.Tensor:
        problems = _problems(*tensors)
        context.results = (divergence_batch if debias else solve_batch)(problems, **options)
        context.kinds = [{"dtype": tensor.dtype, "device": tensor.device} for tensor in tensors]
        values = [result.value if debias else result.regularized_cost for result in context.results]
        return torch.tensor(values, **context.kinds[1])

    @staticmethod
    def backward(context: Any, slope: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        if torch.is_grad_enabled():
            raise RuntimeError("SamplesLoss has no second derivative")
        gradients = [result.gradients() for result in context.results]
        slopes = []
        for name, kind in zip("axby", context.kinds, strict=True):
            own = torch.stack([torch.from_numpy(getattr(each, name)) for each in gradients]).to(
                **kind
            )
            slopes.append(own * slope.to(**kind).reshape(-1, *[1] * (own.dim() - 1)))
        return (None, None, *slopes)


class SamplesLoss(torch.nn.Module):  # type: ignore[misc, unused-ignore]
    """The Sinkhorn loss between weighted clouds, for the cost |x − y|ᵖ/p.

    Call it with `(x, y)` or `(a, x, b, y)`. Points of the shape (N, D) give a scalar, and
    (B, N, D) give B values. It is differentiable in all four.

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
            if not length > 0:
                raise ValueError(f"{name}: it must be positive, not {length}")
        schedule = {
            "diameter": diameter is not None,
            "scaling": scaling != 0.5,
            "truncate": truncate != 5,
            "cluster_scale": cluster_scale is not None,
        }
        if given := [name for name, is_given in schedule.items() if is_given]:
            warnings.warn(
                f"{', '.join(given)} has no effect here: the solver runs until it meets its tolerance",
                stacklevel=2,
            )
        self.p, self.blur, self.reach, self.debias, self.potentials = (
            p,
            blur,
            reach,
            debias,
            potentials,
        )
        self.verbose, self.backend, self.tolerance = verbose, backend, tolerance

    def forward(self, *arguments: torch.Tensor) -> Any:
        a, x, b, y = _measures(arguments)
        is_batch = x.dim() == 3
        if not is_batch:
            a, x, b, y = a[None], x[None], b[None], y[None]
        total, other = a.sum(1), b.sum(1)
        if self.reach is None:
            if not torch.allclose(total, other, rtol=1e-3, atol=0):
                raise ValueError("a and b: their totals differ; normalise them, or give a reach")
            b, other = b * (total / other)[:, None], total
        is_double = x.dtype == torch.float64 and self.backend != "gpu"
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
            return self._potentials(_problems(a, x, b, y), options, x)
        values = _Cost.apply(self.debias, options, a, x, b, y) / self.p
        if not self.debias:
            # GeomLoss counts the masses in its entropy differently, which shows unless both are 1.
            values = values + (self.blur**self.p * ((total + other) / 2 - total * other)).to(values)
        return values if is_batch else values[0]

    def _potentials(
        self, problems: list[dict[str, Any]], options: dict[str, Any], like: torch.Tensor
    ) -> tuple[torch.Tensor, ...]:
        sides: list[list[Any]] = [[], []]
        for problem in problems:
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
        return tuple(torch.stack(side).to(like) for side in sides)


def _measures(arguments: tuple[torch.Tensor, ...]) -> tuple[torch.Tensor, ...]:
    """Weights go to the host in float64, so that equal totals stay equal."""
    if len(arguments) not in (2, 4):
        raise ValueError("expected (x, y) or (a, x, b, y); labels of clusters are not supported")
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
        weights = (
            torch.full(shape, 1 / max(shape[-1], 1), dtype=torch.float64)
            if given is None
            else given.to("cpu").to(torch.float64)
        )
        measures += [weights.reshape(shape), points]
    return tuple(measures)
