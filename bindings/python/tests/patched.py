"""A pytest plugin that runs POT's own tests under `patch()`, and counts what reaches this solver."""

import pytest

from sinkhorn_wgpu import pot

PATCH = pot.patch()
REACHED = []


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
