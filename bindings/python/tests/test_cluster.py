"""Several devices, several processes, and checkpoints."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sinkhorn_wgpu as sw

RANK = [sys.executable, str(Path(__file__).with_name("rank.py"))]
# More ranks than cores, as root, and off the network.
ENVIRONMENT = os.environ | {
    "GLOO_SOCKET_IFNAME": "lo" if sys.platform == "linux" else "lo0",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_oob_tcp_if_include": "lo",
}


def assert_all_done(commands):
    processes = [
        subprocess.Popen(command, env=ENVIRONMENT, stdout=subprocess.PIPE, text=True)
        for command in commands
    ]
    try:
        output = "".join(process.communicate(timeout=300)[0] for process in processes)
    finally:
        for process in processes:
            process.terminate()
    assert all(f"rank {rank} is done" in output for rank in range(3))


def test_three_ranks_of_mpi4py(tmp_path):
    assert_all_done([["mpirun", "-n", "3", *RANK, "mpi", tmp_path]])


def test_mpi_must_allow_another_thread():
    code = """
import mpi4py, pytest, sinkhorn_wgpu
mpi4py.rc.thread_level = "funneled"
from mpi4py import MPI
with pytest.raises(ValueError, match="communicator: .*thread_level"):
    sinkhorn_wgpu.solve([0], [1], communicator=MPI.COMM_WORLD)
"""
    command = ["mpirun", "-n", "1", sys.executable, "-c", code]
    subprocess.run(command, env=ENVIRONMENT, check=True, timeout=300)


def test_three_ranks_of_torch_distributed(tmp_path):
    assert_all_done([[*RANK, "torch", tmp_path, str(rank)] for rank in range(3)])


def test_a_communicator_of_ones_own_may_fail(random):
    class Broken:
        rank, size, calls = 0, 2, 0

        def all_reduce(self, values, reduction):
            self.calls += 1
            if self.calls > 2:
                raise ConnectionError("the cable is out")

    x = random.random((5, 2))
    with pytest.raises(RuntimeError, match="cannot be reached: ConnectionError: the cable is out"):
        sw.solve(x, x, communicator=Broken())
    with pytest.raises(ValueError, match="communicator: expected"):
        sw.solve(x, x, communicator="world")


def test_devices_share_a_problem_or_a_batch(random, backend):
    x, y = random.random((2, 100, 3))
    expected = sw.solve(x, y, tolerance=1e-8)
    if backend == "cpu":
        assert sw.solve(x, y, devices="all").converged
        for devices in ("every", [0.5], [-1]):
            with pytest.raises(ValueError, match="devices: expected"):
                sw.solve(x, y, devices=devices)
        with pytest.raises(ValueError, match="devices: they are GPUs"):
            sw.solve(x, y, devices=[0], backend="cpu")
        return
    alone = sw.solve(x, y, devices=[0, 0], tolerance=1e-4)
    for found in [alone, *sw.solve_batch([{"x": x, "y": y}] * 3, devices=[0, 0], tolerance=1e-4)]:
        assert found.device.count("%") == 2
        assert np.allclose(found.map(), expected.map(), atol=1e-3)
    with pytest.raises(ValueError, match="devices: there is no device 99"):
        sw.solve(x, y, devices=[99])


def test_a_solve_goes_on_from_its_checkpoint(random, tmp_path):
    x, y = random.random((2, 30, 2))
    options = {"omega": 0.3, "warmup": False, "tolerance": 1e-9}
    with pytest.warns(sw.ConvergenceWarning):
        sw.solve(x, y, max_iterations=10, checkpoint=tmp_path, **options)
    resumed, whole = (sw.solve(x, y, checkpoint=folder, **options) for folder in (tmp_path, None))
    assert 10 in dict(resumed.history) and 10 not in dict(whole.history)
    assert resumed.iterations == whole.iterations and np.allclose(resumed.f, whole.f)
    with pytest.raises(ValueError, match="checkpoint_interval: expected seconds"):
        sw.solve(x, y, checkpoint=tmp_path, checkpoint_interval=-1)
