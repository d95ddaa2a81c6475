"""Gromov-Wasserstein, against POT from the same start, and on two views of the same cells."""

import os
import pickle
from pathlib import Path

import numpy as np
import ot
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import sinkhorn_wgpu as sw
from sinkhorn_wgpu import pot


@pytest.fixture
def sets(random):
    x, y = random.random((23, 3)), random.random((19, 2))
    weights = random.dirichlet(np.full(23, 5)), random.dirichlet(np.full(19, 5))
    return x, y, *weights, random.random((23, 2)), random.random((19, 2))


def test_points_and_distances_give_pots_plan_from_the_same_start(sets, backend):
    x, y, a, b, fx, fy = sets
    within, between = (ot.dist(x), ot.dist(y)), ot.dist(fx, fy)
    plain = ot.gromov.entropic_gromov_wasserstein(*within, a, b, epsilon=0.02, log=True)
    fused = ot.gromov.entropic_fused_gromov_wasserstein(
        between, *within, a, b, epsilon=0.02, alpha=0.7, log=True
    )
    options = {"a": a, "b": b, "epsilon": 0.02, "backend": backend, "start": np.outer(a, b)}
    for spaces in [{"x": x, "y": y}, {"distances": within}]:
        for fusion, (plan, log) in [
            ({}, plain),
            ({"features": (fx, fy), "alpha": 0.7}, fused),
            ({"cost_matrix": between, "alpha": 0.7}, fused),
        ]:
            found = sw.gromov(**spaces, **fusion, **options, tolerance=2e-4)
            assert found.converged
            assert abs(found.plan() - plan).sum() < 5e-3
            assert found.gromov_cost == pytest.approx(log.get("gw_dist") or log["fgw_dist"], 1e-3)


def test_a_result_has_its_plan_in_every_form(sets):
    x, y, a, b, *_ = sets
    found = sw.gromov(x, y, a, b, tolerance=1e-7)
    plan = found.plan()
    assert_allclose(found.map(), plan @ y / a[:, None], atol=1e-5)
    assert_allclose(found.apply(y[:, 0]), plan @ y[:, 0], atol=1e-7)
    assert_allclose(found.apply_transpose(x), plan.T @ x, atol=1e-7)
    assert_allclose(sp.coo_array(found.sparse_plan(1e-9)).toarray(), plan, atol=1e-9)
    assert [side.shape for side in found.gradients()] == [x.shape, y.shape]
    again = sw.gromov(x, y, a, b, start=found.sparse_plan(1e-12))
    assert abs(again.plan() - plan).sum() < 2e-3
    assert again.gromov_cost == pytest.approx(found.gromov_cost, 1e-3)


def test_pandas_objects_are_matched_by_label(sets):
    x, y, a, b, fx, fy = sets
    names = [f"cell {i}" for i in range(len(x))]
    distances = pd.DataFrame(ot.dist(x), names, names).iloc[:, ::-1]
    found = sw.gromov(
        a=pd.Series(a, names)[::-1],
        b=b,
        distances=(distances, ot.dist(y)),
        features=(pd.DataFrame(fx, names)[::-1], fy),
    )
    expected = sw.gromov(a=a, b=b, distances=(ot.dist(x), ot.dist(y)), features=(fx, fy))
    assert_allclose(found.plan(), expected.plan(), atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"y": None}, "^give either"),
        ({"x": [[np.nan]] * 2}, "^x: "),
        ({"alpha": 0.5}, "^alpha: it goes with"),
        ({"features": ([0, 1], [0, 1, 2]), "alpha": 2}, "^alpha: "),
        ({"features": ([0, 1], [0, 1])}, "^features"),
        ({"a": [1, 1]}, "^a and b: "),
        ({"start": np.ones((3, 2))}, "^start: expected the shape"),
    ],
)
def test_bad_input_names_its_argument(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        sw.gromov(**{"x": [0, 1], "y": [0, 1, 3]} | arguments)


def test_pots_functions_give_pots_results_and_are_served(sets):
    x, y, a, b, fx, fy = sets
    within, between = (ot.dist(x), ot.dist(y) + np.triu(ot.dist(fy))), ot.dist(fx, fy)
    for name, first in [("entropic", ()), ("entropic_fused", (between,))]:
        for suffix in ["", "2"]:
            found, expected = (
                getattr(module, f"{name}_gromov_wasserstein{suffix}")(
                    *first, *within, a, b, epsilon=0.05, log=True
                )
                for module in (pot, ot.gromov)
            )
            assert_allclose(found[0], expected[0], rtol=1e-5, atol=1e-8)
            assert found[1].keys() >= expected[1].keys()
    # POT's fused form ignores `reg`, and takes 0.1.
    for costs, reg in [(None, 0.05), (between, 0.1)]:
        expected = ot.solve_gromov(*within, costs, a, b, reg=reg)
        with pot.patch() as patch:
            patched = ot.solve_gromov(*within, costs, a, b, reg=reg)
        assert [name for name in patch.served if "gromov" in name] == list(patch.served) != []
        for found in [patched, pot.solve_gromov(*within, costs, a, b, reg=reg)]:
            for part in ["plan", "value", "value_linear", "value_quad"]:
                assert_allclose(getattr(found, part), getattr(expected, part), rtol=1e-5, atol=1e-8)
    with pytest.raises(pot.Unsupported):
        pot.entropic_gromov_wasserstein(*within, loss_fun="kl_loss")


@pytest.mark.skipif("SINKHORN_TEST_DATA" not in os.environ, reason="needs SINKHORN_TEST_DATA")
def test_two_views_of_the_same_cells_are_aligned_as_published():
    folder = Path(os.environ["SINKHORN_TEST_DATA"]) / "snare"
    views, distances = [], []
    for name in ["atac", "rna"]:
        view = np.load(folder / f"{name}.npy").astype(float)
        views.append(view / np.linalg.norm(view, axis=1, keepdims=True))
        nearest = np.argsort(ot.dist(views[-1], metric="correlation"), axis=1)[:, :110]
        graph = np.zeros((len(view), len(view)))
        np.put_along_axis(graph, nearest, 1, axis=1)
        hops = sp.csgraph.shortest_path(graph, directed=False, unweighted=True)
        hops[np.isinf(hops)] = hops[np.isfinite(hops)].max()
        distances.append(hops / hops.max())
    found = sw.gromov(distances=distances, epsilon=1e-3, backend="cpu")
    apart = ot.dist(found.apply(views[1]) * len(views[1]), views[1])
    nearer = [(side < np.diag(side)[:, None]).sum(1) / (len(side) - 1) for side in (apart, apart.T)]
    assert found.converged
    assert np.mean(nearer) <= 0.151


def test_a_pickled_result_keeps_its_plan_and_what_follows_from_it(sets):
    x, y, a, b, fx, fy = sets
    for problem in [
        {"x": x, "y": y, "a": 2 * a, "b": 2 * b, "features": (fx, fy)},
        {"x": x, "y": y, "a": 2 * a, "normalize": True, "cost_matrix": ot.dist(fx, fy)},
        {"distances": (ot.dist(x), ot.dist(y))},
    ]:
        found = sw.gromov(**problem, epsilon=0.02)
        copy = pickle.loads(pickle.dumps(found))
        assert_allclose(copy.apply_transpose(x), found.apply_transpose(x), atol=1e-6)
        copy = pickle.loads(pickle.dumps(copy))
        assert (copy.gromov_cost, copy.history) == (found.gromov_cost, found.history)
        assert_allclose(copy.plan(), found.plan(), atol=1e-12)
        assert_allclose(copy.sparse_plan(1e-3)[1], found.sparse_plan(1e-3)[1])
        if "x" in problem:
            assert_allclose(copy.map(), found.map())
            assert_allclose(copy.gradients()[1], found.gradients()[1])
    with pytest.raises(ValueError, match="need points"):
        copy.map()


def test_results_that_were_pickled_in_format_1_open():
    points, matrices = pickle.loads(Path(__file__).with_name("gromov-1.pickle").read_bytes())
    for stored in (points, matrices):
        assert stored.converged
        assert_allclose(stored.plan(), np.eye(3)[::-1] / 3, atol=1e-3)
    assert_allclose(points.map(), [[5, 0], [5, 1], [5, 3]], atol=1e-2)
