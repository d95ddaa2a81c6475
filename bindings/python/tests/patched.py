"""A pytest plugin that runs POT's own tests under `patch()`, and counts what reaches this solver.

POT's source package has no conftest.py, so this also supplies what the tests expect of one.
"""

import ot
import pytest

from sinkhorn_wgpu import pot

PATCH = pot.patch()
REACHED = []


def skip_backend(name, reason="not for NumPy"):
    return pytest.mark.skipif(name == "numpy", reason=reason)


def skip_arg(names, values, reason, getter):
    """Each use of it in POT names the backend first."""
    return skip_backend(values[0], reason)


pytest.skip_backend = skip_backend
pytest.skip_arg = skip_arg


@pytest.fixture
def nx():
    return ot.backend.NumpyBackend()


@pytest.fixture(autouse=True)
def count_calls(request):
    before = PATCH.served.total()
    yield
    if PATCH.served.total() > before:
        REACHED.append(request.node.nodeid)


def pytest_terminal_summary(terminalreporter):
    terminalreporter.write_line(f"{len(REACHED)} tests reached the solver: {dict(PATCH.served)}")
    terminalreporter.write_line(f"passed on to POT: {dict(PATCH.passed_on)}")


def pytest_sessionfinish(session):
    if not REACHED:
        session.exitstatus = 1
