"""The processes of a distributed solve, behind one small interface."""

import socket
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Literal, Protocol, runtime_checkable

import numpy as np

from . import _native
from ._arrays import Array

Reduction = Literal["sum", "max"]


@runtime_checkable
class Communicator(Protocol):
    """All that a distributed solve asks of its processes. Those of mpi4py and PyTorch are adapted."""

    rank: int
    size: int

    def all_reduce(self, values: Array, reduction: Reduction) -> None:
        """Replaces `values`, in place, by their sum or maximum over all ranks."""


class _Mpi:
    def __init__(self, communicator: Any) -> None:
        self.mpi, self.communicator = sys.modules["mpi4py.MPI"], communicator
        if self.mpi.Query_thread() < self.mpi.THREAD_SERIALIZED:
            raise ValueError(
                "communicator: the solver calls MPI from a thread of its own, which the thread level "
                'does not allow; set mpi4py.rc.thread_level to "serialized" or "multiple"'
            )
        self.rank: int = communicator.Get_rank()
        self.size: int = communicator.Get_size()

    def all_reduce(self, values: Array, reduction: Reduction) -> None:
        self.communicator.Allreduce(self.mpi.IN_PLACE, values, getattr(self.mpi, reduction.upper()))


class _Torch:
    def __init__(self, group: Any) -> None:
        self.torch, self.group = sys.modules["torch"], group
        distributed = self.torch.distributed
        self.rank: int = distributed.get_rank(group)
        self.size: int = distributed.get_world_size(group)
        # NCCL reduces only on the GPU, and the solver's thread does not know which one is current.
        is_on_cuda = distributed.get_backend(group) in ("nccl", "cuda:nccl")
        self.device = f"cuda:{self.torch.cuda.current_device()}" if is_on_cuda else "cpu"

    def all_reduce(self, values: Array, reduction: Reduction) -> None:
        distributed, tensor = self.torch.distributed, self.torch.from_numpy(values).to(self.device)
        distributed.all_reduce(tensor, getattr(distributed.ReduceOp, reduction.upper()), self.group)
        values[:] = tensor.cpu().numpy()


def _adapted(given: Any) -> Communicator:
    distributed = sys.modules.get("torch.distributed")
    if hasattr(given, "Allreduce") and "mpi4py.MPI" in sys.modules:
        return _Mpi(given)
    if distributed and (given is distributed or isinstance(given, distributed.ProcessGroup)):
        return _Torch(None if given is distributed else given)
    if isinstance(given, Communicator) and 0 <= given.rank < given.size:
        return given
    raise ValueError(
        "communicator: expected one of mpi4py's, torch.distributed or one of its groups, or an "
        "object with a rank, a size and all_reduce"
    )


def join(given: Any) -> tuple[_native.Cluster, int]:
    """The cluster, and this process's number among those on its machine."""
    communicator = _adapted(given)
    rank, machines = communicator.rank, np.zeros(communicator.size)
    machines[rank] = zlib.crc32(socket.gethostname().encode())
    communicator.all_reduce(machines, "sum")
    local_rank = int((machines[:rank] == machines[rank]).sum())
    return _native.Cluster(rank, communicator.size, communicator.all_reduce), local_rank


@contextmanager
def together(cluster: _native.Cluster | None) -> Iterator[None]:
    """Work of each rank's own. If it raises on one of them, it raises on all."""
    try:
        yield
    except BaseException as error:
        is_input = isinstance(error, ValueError)
        if cluster is not None:
            with suppress(ValueError, RuntimeError):
                cluster.agree((str(error) if is_input else repr(error), is_input))
        raise
    if cluster is not None:
        cluster.agree(None)
