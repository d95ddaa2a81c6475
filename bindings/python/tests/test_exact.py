"""Exact transport, against POT and SciPy."""

import pickle
from pathlib import Path

import numpy as np
import ot
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse

import sinkhorn_wgpu as sw
from sinkhorn_wgpu import pot


@pytest.fixture
def problem(random):
    x, y = random.normal(size=(40, 3)), random.normal(size=(30, 3))
    return x, y, random.dirichlet(np.ones(40)), random.dirichlet(np.ones(30)), ot.dist(x, y)


@pytest.mark.parametrize("cost", ["sqeuclidean", "euclidean", "cityblock", "cosine"])
def test_the_plan_is_pots_and_its_potentials_prove_it(problem, cost, backend):
    x, y, a, b, _ = problem
    M = ot.dist(x, y, cost)
    found = sw.exact(x, y, a, b, cost=cost, backend=backend)
    plan = found.plan()
    assert found.converged and found.epsilon == 0 and found.matching is None
    assert_allclose([found.transport_cost, (plan * M).sum()], ot.emd2(a, b, M), rtol=1e-10)
    assert_allclose(np.r_[plan.sum(1), plan.sum(0)], np.r_[a, b], atol=1e-14)
    assert (found.f[:, None] + found.g - M).max() < 1e-10
    assert a @ found.f + b @ found.g == pytest.approx(found.transport_cost - found.gap, rel=1e-10)
    assert_array_equal(sparse.coo_array(found.sparse_plan()).toarray(), plan)
    assert_allclose(found.map(), plan @ y / a[:, None], atol=1e-10)


def test_a_batch_takes_every_geometry_and_a_mass(problem):
    x, y, a, b, M = problem
    partial, stored, grid, line = sw.exact_batch(
        [
            {"x": x, "y": y, "a": a, "b": 2 * b, "mass": 0.5},
            {"cost_matrix": sparse.csr_array(M), "a": a, "b": b},
            {"x": [[1, 0], [0, 0]], "y": [[0, 0], [0, 1]], "grid": True},
            {"x": [0, 10, 20], "y": [21, 1, 11]},
        ]
    )
    assert_allclose(partial.plan(), ot.partial.partial_wasserstein(a, 2 * b, M, 0.5), atol=1e-12)
    assert_allclose(stored.plan(), ot.emd(a, b, M), atol=1e-12)
    assert grid.transport_cost == pytest.approx(2) and grid.f.shape == (2, 2)
    assert line.matching.tolist() == [1, 2, 0]


def test_weights_are_matched_by_their_labels():
    costs = pd.DataFrame([[0.0, 1], [1, 0]], ["p", "q"], ["r", "s"])
    found = sw.exact(cost_matrix=costs, a=pd.Series({"q": 0.75, "p": 0.25}))
    assert_allclose(found.plan(), [[0.25, 0], [0.25, 0.5]])


def test_bad_input_is_named_and_an_infeasible_problem_warns(problem):
    x, y, *_ = problem
    for name, value in [("mass", 2), ("mass", "all"), ("gap_tolerance", -1), ("a", [1, 2])]:
        with pytest.raises(ValueError, match=f"^{name}: "):
            sw.exact(x, y, **{name: value})
    with pytest.raises(TypeError, match="epsilon"):
        sw.exact_batch([{"x": x, "y": y, "epsilon": 1}])
    with pytest.raises(TypeError, match="mass"):
        sw.solve_batch([{"x": x, "y": y, "mass": 0.5}])
    with pytest.warns(sw.ConvergenceWarning, match="no plan has these marginals"):
        found = sw.exact(cost_matrix=[[1, np.inf, np.inf], [1, np.inf, np.inf], [1, 1, 1]])
    assert found.reason == "no_solution" and found.transport_cost == np.inf


def test_a_callback_that_raises_ends_the_solve(random):
    def stop(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sw.exact(random.random((20_000, 2)), random.random((19_999, 2)), progress=stop)


@pytest.mark.parametrize("solve", [sw.exact, sw.solve])
def test_samples_follow_the_plan_and_outlive_a_pickle(solve):
    found = solve([0, 1, 2], [0, 2], [0.2, 0.5, 0.3], [0.6, 0.4])
    count = 40_000
    i, j = found.sample(count, 1)
    counts = np.zeros((3, 2))
    np.add.at(counts, (i, j), 1)
    assert_allclose(counts / count, found.plan(), atol=5 * 0.5 / count**0.5)
    copy = pickle.loads(pickle.dumps(found))
    assert_array_equal(copy.sample(100, 1), found.sample(100, 1))
    assert_allclose(copy.map(), found.map(), atol=1e-4)
    assert not np.array_equal(found.sample(100), found.sample(100))
    assert found.sample(0, 0)[0].shape == (0,)
    for count, seed, name in [(-1, 0, "count"), (1.5, 0, "count"), (1, -1, "seed")]:
        with pytest.raises(ValueError, match=f"^{name}"):
            found.sample(count, seed)


def test_stored_results_open():
    points, matrix = pickle.loads((Path(__file__).parent / "exact-1.pickle").read_bytes())
    assert points.matching.tolist() == [1, 2, 0] and points.map().tolist() == [[1], [11], [21]]
    assert matrix.plan().tolist() == [[0, 0.5], [0.5, 0]]
    with pytest.raises(ValueError, match="cost matrix"):
        matrix.map()


@pytest.mark.parametrize("shape", [(0, 3), (1, 1), (1, 5), (30, 30), (20, 45), (45, 20)])
@pytest.mark.parametrize("maximize", [False, True])
def test_assignments_are_as_good_as_scipys(random, shape, maximize):
    ties = random.integers(0, 4, shape)
    for costs in [random.normal(size=shape), ties.astype(np.uint8), ties > 1, ties.astype("f4")]:
        i, j = sw.linear_sum_assignment(costs, maximize)
        expected = optimize.linear_sum_assignment(costs, maximize)
        assert len(set(i)) == len(set(j)) == len(i) == min(shape) and np.all(np.diff(i) > 0)
        assert costs[i, j].sum() == pytest.approx(costs[expected].sum())


def test_assignments_fail_as_scipys_do():
    for costs in [[[1, np.inf], [1, np.inf]], [[1, np.inf, np.inf], [1, np.inf, np.inf]]]:
        with pytest.raises(ValueError, match="cost matrix is infeasible"):
            sw.linear_sum_assignment(costs)
    for entry in (np.nan, -np.inf):
        with pytest.raises(ValueError, match="contains invalid numeric entries"):
            sw.linear_sum_assignment([[entry]])


def test_pots_functions_give_pots_results(problem):
    x, y, a, b, M = problem
    (plan, log), (expected, their_log) = (each.emd(a, b, M, log=True) for each in (pot, ot))
    assert_allclose(plan, expected, atol=1e-12)
    assert log.keys() == their_log.keys()
    for key in ("cost", "u", "v", "result_code"):
        assert_allclose(log[key], their_log[key], atol=1e-9)
    both = np.c_[b, b[::-1]]
    assert_allclose(pot.emd2(a, both, M), ot.emd2(a, both, M))
    assert pot.emd([], [], M.astype("f4")).dtype == np.float32
    assert_allclose(pot.emd(a, b, sparse.coo_matrix(M)).toarray(), expected, atol=1e-12)
    for mass in (None, 0, 0.3):
        weights = (0.9 * a, 0.8 * b)
        theirs = ot.partial.partial_wasserstein(*weights, M, mass)
        assert_allclose(pot.partial_wasserstein(*weights, M, mass), theirs, atol=1e-12)
    lazy = pot.solve_sample(x, y, a, b, lazy=True)
    assert_allclose(lazy.sparse_plan.toarray(), expected, atol=1e-12)
    for found in (pot.solve(M, a, b), pot.solve(M, a, b, 0), pot.solve_sample(x, y, a, b), lazy):
        assert found.status == "Converged" and found.value == pytest.approx(log["cost"])
        assert_allclose(found.marginal_a, a)
        assert_allclose(found.potential_a, their_log["u"], atol=1e-9)
    with pytest.raises(ValueError, match="^a and b"):
        pot.emd(a, 2 * b, M)


def test_patch_serves_gromov_wasserstein_and_domain_adaptation(problem):
    x, y, a, b, M = problem

    def results():
        return (
            ot.gromov.gromov_wasserstein(ot.dist(x), ot.dist(y), a, b),
            ot.da.EMDTransport().fit(Xs=x, Xt=y).transform(Xs=x),
            ot.partial.partial_wasserstein(a, b, M, 0.5),
            ot.solve(M, a, b).plan,
            ot.solve_sample(x, y, a, b, lazy=True).value,
        )

    expected = results()
    with pot.patch() as patch:
        for found, wanted in zip(results(), expected, strict=True):
            assert_allclose(found, wanted, atol=1e-9)
        assert patch.served.keys() == {"emd", "emd2", "emd2_lazy"} and not patch.passed_on
        with pytest.raises(AssertionError, match="same sum"):
            ot.emd(a, 2 * b, M)
