"""A batch of solved problems, whose results are differentiable."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .. import _native
from .._arrays import naming, number
from .._problem import ARGUMENTS, penalties
from .._results import Report, warn, warn_unless_converged
from .._settings import Options, solver
from .._solve import solve_batch
from ._host import Tensors, on_host
from ._tensors import all_costs

NAMES = ARGUMENTS | {"cost matrix (has|is)": "C"}


@dataclass
class _Solved:
    epsilon: float
    rho: tuple[float, float]
    cost: str
    solver: _native.Solver
    batch: _native.Batch


@dataclass(frozen=True)
class Transport:
    """All its tensors are on the host, in f64 but for costs, and have the batch as their first axis."""

    _solved: _Solved
    # Of each problem in the native batch. They let `vmap` repeat problems without solving them again.
    _places: Tensor
    # The weights a and b, and then either the costs or the points x and y.
    inputs: Tensors

    @classmethod
    def solve(cls, inputs: Tensors, options: Options) -> "Transport":
        """The options are those of `sinkhorn_wgpu.solve`. The totals of a balanced problem must be equal."""

        def of_arrays(solved: _Solved, a: Any, b: Any, *ground: Any) -> _native.Batch:
            if len(ground) == 2:
                problems = [
                    dict(zip("abxy", each, strict=True)) for each in zip(a, b, *ground, strict=True)
                ]
                return _native.Batch([each._solution for each in solve_batch(problems, **options)])
            with naming(NAMES):
                batch = _native.Batch.solve(
                    solved.solver, ground[0], (a, b), solved.epsilon, solved.rho
                )
            warn_unless_converged([_report(each.figures()) for each in batch.failures()], len(a))
            return batch

        return cls._of(inputs, options, of_arrays)

    @classmethod
    def adopt(
        cls, inputs: Tensors, options: Options, solutions: Sequence[_native.Solution]
    ) -> "Transport":
        """For problems that have been solved already."""
        return cls._of(inputs, options, lambda *_: _native.Batch(solutions))

    @classmethod
    def _of(
        cls, inputs: Tensors, options: Options, solve: Callable[..., _native.Batch]
    ) -> "Transport":
        solved = _Solved(
            number("epsilon", options["epsilon"]),
            penalties(options.get("rho")),
            options.get("cost", "sqeuclidean"),
            solver(options),
            _native.Batch([]),
        )

        def forward(*arrays: Any) -> list[Any]:
            solved.batch = solve(solved, *arrays)
            return [np.arange(len(arrays[0]))]

        [places] = on_host(forward, *inputs)
        return cls(solved, places, inputs)

    def _result(
        self,
        read: Callable[..., Sequence[Any]],
        backward: Callable[..., Sequence[Tensor | None]],
        *more: Tensor,
    ) -> tuple[Tensor, ...]:
        """`read` gets the native batch and the places, `backward` this transport and the gradients by
        the results. Then both get `more`."""
        solved, count = self._solved, len(self.inputs)

        def forward(places: Any, *arrays: Any) -> Sequence[Any]:
            return read(solved.batch, places.tolist(), *arrays[count:])

        def through_saved(saved: Tensors, slopes: Tensors) -> list[Tensor | None]:
            again = Transport(solved, saved[0], saved[1 : 1 + count])
            return [None, *backward(again, *slopes, *saved[1 + count :])]

        return on_host(forward, self._places, *self.inputs, *more, backward=through_saved)

    def _gradients(self, part: str, *upstream: Tensor) -> tuple[Tensor, ...]:
        """By the inputs, from the gradient by one part of the solutions."""
        is_single = self._is_single
        names = ("a", "b", "costs") if len(self.inputs) == 3 else "abxy"
        shapes = [each.shape[1:] for each in self.inputs]
        settings = self._solved.solver

        def read(batch: _native.Batch, places: list[int], *arrays: Any) -> list[Any]:
            given: Any = arrays if len(arrays) == 2 else arrays[0]
            found = batch.backward(settings, places, is_single, **{part: given})
            if (residual := found["residual"]) is not None:
                warn(
                    f"a gradient did not converge: its residual is {residual:.1e}; raise tolerance, max_iterations or epsilon"
                )
            return [
                found.get(name, np.zeros(0)).reshape(len(places), *shape)
                for name, shape in zip(names, shapes, strict=True)
            ]

        def refuse(*_: Any) -> list[Tensor]:
            raise RuntimeError("a plan has no second derivative here, and a loss no third")

        return self._result(read, refuse, *upstream)

    @property
    def _is_single(self) -> bool:
        return bool(self.inputs[2].dtype == torch.float32)

    def plan(self) -> Tensor:
        is_single = self._is_single
        return self._result(
            lambda batch, places: [batch.plans(places, is_single)],
            lambda own, slope: own._gradients("plan", slope),
        )[0]

    def map(self) -> Tensor:
        dimension = self.inputs[2].shape[-1]
        return self._result(
            lambda batch, places: [batch.maps(places, dimension)],
            lambda own, slope: own._gradients("map", slope),
        )[0]

    def potentials(self) -> tuple[Tensor, ...]:
        return self._result(
            lambda batch, places: [batch.potentials(places, side)[..., 0] for side in (0, 1)],
            lambda own, f, g: own._gradients("potentials", f[..., None], g[..., None]),
        )

    def product(self, values: Tensor, transposes: bool) -> Tensor:
        """P·values or Pᵀ·values."""

        def read(batch: _native.Batch, places: list[int], values: Any) -> list[Any]:
            # A gradient that has overflowed is passed on, for a scaler to find.
            is_finite = np.isfinite(values)
            found = batch.products(places, np.where(is_finite, values, 0), transposes)
            return [np.where(is_finite.all(1, keepdims=True), found, np.nan)]

        def backward(own: Transport, slope: Tensor, values: Tensor) -> list[Tensor]:
            factors = (values, slope) if transposes else (slope, values)
            return [*own._gradients("factors", *factors), own.product(slope, not transposes)]

        return self._result(read, backward, values)[0]

    def transport_cost(self) -> Tensor:
        """⟨P, C⟩. It stores the plan."""
        ground = self.inputs[2:]
        costs = (
            ground[0] if len(ground) == 1 else all_costs(ground[0], ground[1], self._solved.cost)
        )
        return (self.plan() * costs.nan_to_num(posinf=0)).sum((1, 2))

    def regularized_cost(self) -> Tensor:
        """For costs, or points under the squared cost. It has a second derivative too."""

        def backward(own: Transport, slope: Tensor) -> list[Tensor]:
            return [
                each * slope.reshape(-1, *[1] * (each.dim() - 1)).to(each.dtype)
                for each in own._cost_gradients()
            ]

        return self._result(lambda batch, places: [batch.regularized_costs(places)], backward)[0]

    def _cost_gradients(self) -> list[Tensor]:
        """They follow from the envelope theorem."""
        a, b, *ground = self.inputs
        found = []
        for potential, rho, other in zip(self.potentials(), self._solved.rho, (b, a), strict=True):
            gain = potential if rho == math.inf else -rho * torch.expm1(-potential / rho)
            found.append(
                gain + self._solved.epsilon * (other.sum(1, keepdim=True) - 1 + gain / rho)
            )
        if len(ground) == 1:
            return [*found, self.plan()]
        centre = ground[1].detach().mean(1, keepdim=True)
        x, y = (side - centre for side in ground)
        for own, other, transposes in ((x, y, False), (y, x, True)):
            sums = self.product(torch.cat([other, torch.ones_like(other[..., :1])], 2), transposes)
            found.append(2 * (sums[..., -1:] * own - sums[..., :-1]))
        return found


def _report(figures: dict[str, Any]) -> Report:
    return Report(**{name: figures[name] for name in Report.__dataclass_fields__})
