"""Makes work outside PyTorch an operation that autograd, `torch.func` and `torch.compile` accept."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import torch
from torch import Tensor

Tensors = Sequence[Tensor]
# From the inputs and the gradients by the outputs to the gradients by the inputs.
Backward = Callable[[Tensors, Tensors], Sequence[Tensor | None]]
Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class _Operation:
    forward: Callable[..., Sequence[Any]]
    backward: Backward | None


class _OnHost(torch.autograd.Function):  # type: ignore[misc, unused-ignore]
    @staticmethod
    def forward(operation: _Operation, *tensors: Tensor) -> tuple[Tensor, ...]:
        arrays = (tensor.detach().contiguous().numpy() for tensor in tensors)
        return tuple(map(torch.from_numpy, operation.forward(*arrays)))

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], output: Any) -> None:
        context.operation = inputs[0]
        context.save_for_backward(*inputs[1:])

    @staticmethod
    def backward(context: Any, *slopes: Tensor) -> tuple[Tensor | None, ...]:
        return None, *outside_graphs(context.operation.backward)(context.saved_tensors, slopes)

    @staticmethod
    def vmap(
        info: Any, axes: Sequence[int | None], operation: _Operation, *tensors: Tensor
    ) -> tuple[tuple[Tensor, ...], int]:
        """The mapped axis joins that of the batch."""
        size = info.batch_size
        stacks = (
            tensor.expand(size, *tensor.shape) if axis is None else tensor.movedim(axis, 0)
            for tensor, axis in zip(tensors, axes[1:], strict=True)
        )
        found = on_host(
            operation.forward,
            *(stack.flatten(0, 1) for stack in stacks),
            backward=operation.backward,
        )
        return tuple(each.unflatten(0, (size, len(each) // size)) for each in found), 0


def on_host(
    forward: Callable[..., Sequence[Any]], *tensors: Tensor, backward: Backward | None = None
) -> tuple[Tensor, ...]:
    """Calls `forward` with the tensors as NumPy's arrays, and returns its arrays as tensors.

    The first axis of each runs over a batch. Under `vmap` that batch is longer than the caller sees,
    so neither function may use any tensor but its arguments. Without `backward` the results are constants.
    """
    if backward is None:
        tensors = tuple(tensor.detach() for tensor in tensors)
    found: tuple[Tensor, ...] = _OnHost.apply(_Operation(forward, backward), *tensors)  # type: ignore[no-untyped-call, unused-ignore]
    return found


def anywhere(mask: Tensor) -> bool:
    """`mask.any()`, which under `vmap` is over all that is mapped."""
    seen = []

    def look(flags: Any) -> list[Any]:
        seen.append(flags.any())
        return [flags.copy()]

    on_host(look, mask)
    return bool(seen[0])


def outside_graphs(function: Function) -> Function:
    """`torch.compile` ends its graph before a call of this function, and begins another after it."""
    return cast(Function, torch.compiler.disable(function))  # type: ignore[no-untyped-call, unused-ignore]
