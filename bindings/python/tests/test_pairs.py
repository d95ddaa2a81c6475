"""All pairs among a list, and batches that share their clouds."""

import re
from pathlib import Path

import numpy as np
import ot
import pytest

import sinkhorn_wgpu

RANDOM = np.random.default_rng(0)
CLOUDS = [RANDOM.normal(size=(count, 3)) for count in (5, 12, 9)]


def test_exact_costs_are_pots():
    masses = [RANDOM.random(len(cloud)) for cloud in CLOUDS]
    found = sinkhorn_wgpu.all_pairs(CLOUDS, "exact", masses=masses, cost="euclidean")
    measures = [(x, a / a.sum()) for x, a in zip(CLOUDS, masses, strict=True)]
    expected = [
        [ot.emd2(a, b, np.linalg.norm(x[:, None] - y, axis=2)) for y, b in measures]
        for x, a in measures
    ]
    assert found.converged and found.epsilon == 0
    np.testing.assert_allclose(found.values, expected, atol=1e-12)


def test_divergences_of_pictures_share_one_default_epsilon():
    pictures = RANDOM.random((3, 4, 5))
    found = sinkhorn_wgpu.all_pairs(pictures, grid=True, tolerance=1e-9)
    options = {"grid": True, "normalize": True, "epsilon": found.epsilon, "tolerance": 1e-9}
    expected = [
        [sinkhorn_wgpu.divergence(a, b, **options).value for b in pictures] for a in pictures
    ]
    np.testing.assert_allclose(found.values, expected, atol=1e-9)


def test_pairs_that_do_not_converge_are_named():
    with pytest.warns(sinkhorn_wgpu.ConvergenceWarning, match="of the pairs did not converge"):
        found = sinkhorn_wgpu.all_pairs(CLOUDS, epsilon=0.1, tolerance=1e-9, max_iterations=2)
    assert found.status == "max_iterations" and (0, 1, "max_iterations") in found.unconverged


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"value": "emd"}, "value: .*divergence"),
        ({"value": "exact", "epsilon": 1}, "epsilon: an exact cost"),
        ({"spacing": 1}, "spacing is for a grid"),
        ({"masses": [[1, 2]]}, "masses: there are 2 masses"),
    ],
)
def test_bad_arguments_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        sinkhorn_wgpu.all_pairs(CLOUDS, **options)


def test_a_batch_copies_equal_clouds_once_and_tells_changed_ones_apart():
    x, y = RANDOM.normal(size=(2, 10, 300))

    def problems():
        for _ in range(2):
            yield {"x": x, "y": y}
            x[5] += 1

    expected = [sinkhorn_wgpu.solve(**problem, epsilon=5).transport_cost for problem in problems()]
    x[5] -= 2
    first, second = sinkhorn_wgpu.solve_batch(problems(), epsilon=5)
    assert first._problem.y is second._problem.y
    np.testing.assert_allclose([first.transport_cost, second.transport_cost], expected, rtol=1e-6)


def test_the_manuals_example_runs():
    page = (Path(__file__).parents[3] / "docs/pairs.md").read_text()
    (example,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    exec(example, {})
