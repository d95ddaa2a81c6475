import os

import numpy as np
import pytest


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture(params=["cpu", "gpu"])
def backend(request):
    if request.param == "gpu" and os.environ.get("SINKHORN_SKIP_GPU_TESTS") == "1":
        pytest.skip("SINKHORN_SKIP_GPU_TESTS=1")
    return request.param
