"""One rank of the tests in test_cluster.py. Its arguments say how to reach the others."""

import os
import pickle
import sys

import numpy as np
import pytest

import sinkhorn_wgpu as sw

if sys.argv[1] == "mpi":
    from mpi4py import MPI

    communicator, rank = MPI.COMM_WORLD, MPI.COMM_WORLD.rank
else:
    import torch.distributed as communicator

    rank = int(sys.argv[3])
    communicator.init_process_group(
        "gloo", init_method=f"file://{sys.argv[2]}/store", rank=rank, world_size=3
    )

random = np.random.default_rng(0)
x, y, a = random.random((50, 6)), random.random((40, 6)), random.random(50)
costs = random.random((50, 40)).astype(np.float32)
own = [slice(0, 35), slice(35, 35), slice(35, 50)][rank]


def assert_close(found, expected, margin):
    assert found.shape == expected.shape
    assert np.allclose(found, expected, rtol=0, atol=margin)


backends = [("cpu", 1e-9), ("gpu", 3e-5)]
for backend, tolerance in backends[: 1 if os.environ.get("SINKHORN_SKIP_GPU_TESTS") == "1" else 2]:
    options = {"backend": backend, "tolerance": tolerance, "rho": 1.0}
    whole = sw.solve(x, y, a / 25, **options)
    share = sw.solve(x[own], y, a[own] / 25, communicator=communicator, **options)
    margin = 30 * tolerance
    assert share.converged and share.backend == backend
    assert abs(share.transport_cost - whole.transport_cost) < margin
    assert_close(share.f, whole.f[own], margin)
    assert_close(share.g, whole.g, margin)
    assert_close(share.map(), whole.map()[own], margin)
    assert_close(share.gradients().x, whole.gradients().x[own], margin)
    assert_close(share.gradients().y, whole.gradients().y, margin)
    assert_close(share.apply_transpose(a[own]), whole.apply_transpose(a), margin)
    assert_close(share.push(a[own], masses=True), whole.push(a, masses=True), 100 * margin)
    assert_close(share.pull(y), whole.pull(y)[own], margin)

options = {"tolerance": 1e-9, "backend": "cpu"}
whole = sw.divergence(x, y, **options)
share = sw.divergence(x[own], y, communicator=communicator, **options)
assert share.converged and abs(share.value - whole.value) < 1e-8
assert_close(share.gradients().x, whole.gradients().x[own], 1e-8)
assert_close(share.gradients().y, whole.gradients().y, 1e-8)
if rank == 0:
    assert pickle.loads(pickle.dumps(share)).value == share.value
wholes = sw.solve_batch([{"x": x, "y": y}, {"cost_matrix": costs}], **options)
batch = [{"x": x[own], "y": y}, {"cost_matrix": costs[own]}]
shares = sw.solve_batch(batch, communicator=communicator, **options)
for share, whole in zip(shares, wholes, strict=True):
    assert_close(share.plan(), whole.plan()[own], 1e-8)

options = {"epsilon": 0.1, "tolerance": 1e-3, "backend": "cpu"}
whole = sw.gromov(x[:, :3], y[:, :2], **options)
share = sw.gromov(x[own, :3], y[:, :2], communicator=communicator, **options)
assert_close(share.map(), whole.map()[own], 1e-3)
assert_close(share.gradients()[1], whole.gradients()[1], 1e-3)
assert_close(pickle.loads(pickle.dumps(share)).f, whole.f[own], 1e-3)

folder = os.path.join(sys.argv[2], "state")
share = sw.solve(
    cost_matrix=costs[own], tolerance=1e-9, communicator=communicator, checkpoint=folder
)
assert_close(share.plan(), sw.solve(cost_matrix=costs, tolerance=1e-9).plan()[own], 1e-8)
copy = pickle.loads(pickle.dumps(share))
assert_close(copy.f, share.f, 0)
with pytest.raises(RuntimeError, match="only its figures"):
    copy.plan()

# What goes wrong on one rank is raised on all, and they can go on afterwards.
with pytest.raises(ValueError, match="x: expected real numbers"):
    sw.solve(x[own] + (1j if rank == 2 else 0), y, communicator=communicator)
with pytest.raises(ValueError, match="rank 1: it differs from rank 0 in epsilon"):
    sw.solve(x[own], y, epsilon=1 + (rank == 1), communicator=communicator)
with pytest.raises(ValueError, match="values: expected"):
    share.apply_transpose("text" if rank == 0 else a[own])
with pytest.raises(ValueError, match="checkpoint: .* another problem"):
    sw.solve(x[own], y, communicator=communicator, checkpoint=folder)
assert sw.solve(x[own], y, communicator=communicator).converged
print(f"rank {rank} is done")
