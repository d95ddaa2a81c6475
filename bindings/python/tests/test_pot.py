"""POT's interface, against POT itself on random problems."""

import inspect

import numpy as np
import ot
import pytest
from numpy.testing import assert_allclose

from sinkhorn_wgpu import pot

pytestmark = pytest.mark.filterwarnings("ignore:If reg_type", "ignore:Reg_type")
TIGHT = {"stopThr": 1e-11, "numItermax": 100_000}


@pytest.fixture(params=range(3))
def problem(request):
    random = np.random.default_rng(request.param)
    m, n = random.integers(5, 40, 2)
    x, y = random.normal(size=(m, 3)), random.normal(size=(n, 3)).round()
    return (
        x,
        y + 0.1,
        random.dirichlet(np.ones(m)),
        random.dirichlet(np.ones(n)),
        ot.dist(x, y + 0.1) / 4,
    )


def theirs(name):
    modules = (ot.bregman, ot.unbalanced, ot.partial, ot.gromov, ot)
    return next(getattr(module, name) for module in modules if hasattr(module, name))


def assert_same(name, *arguments, **keywords):
    found, expected = (
        getattr(pot, name)(*arguments, **keywords),
        theirs(name)(*arguments, **keywords),
    )
    if keywords.get("log"):
        assert found[-1].keys() >= expected[-1].keys()
    assert_allclose(
        *(each[0] if keywords.get("log") else each for each in (found, expected)),
        rtol=1e-5,
        atol=1e-8,
    )
    return found, expected


@pytest.mark.parametrize(
    "name", [name for name in pot.__all__ if name.lower() not in ("patch", "unsupported")]
)
def test_signatures_are_pots(name):
    found, expected = (
        [
            (each.name, each.default)
            for each in inspect.signature(function).parameters.values()
            if each.name != "kwargs"
        ]
        for function in (getattr(pot, name), theirs(name))
    )
    assert found == expected


@pytest.mark.parametrize("method", ["sinkhorn", "sinkhorn_log", "sinkhorn_stabilized"])
def test_balanced(problem, method):
    *_, a, b, M = problem
    (plan, log), _ = assert_same("sinkhorn", a, b, M, 0.2, method, log=True)
    assert np.linalg.norm(plan.sum(0) - b) < 1e-9
    start = log.get("warmstart") or (np.log(log["u"]), np.log(log["v"]))
    logs = [side / 0.2 for side in start] if "warmstart" in log else start
    assert_allclose(np.exp(logs[0][:, None] + logs[1] - M / 0.2), plan, rtol=1e-9)
    assert pot.sinkhorn(a, b, M, 0.2, method, log=True, warmstart=start)[1]["err"][0] < 1e-8
    assert_same("sinkhorn2", a, b, M, 0.5, method)
    assert_same("sinkhorn2", [], np.stack([b, b[::-1]], 1), M, 0.5, **TIGHT)
    for kinds in [("f4", "f4"), ("f8", "f4"), ("f4", "f8")]:
        arguments = a.astype(kinds[0]), b.astype(kinds[0]), M.astype(kinds[1]), 0.5, method
        assert pot.sinkhorn(*arguments).dtype == np.result_type(*kinds)
    assert_same("sinkhorn2", a[:, None], np.stack([b, b[::-1]], 1), M, 0.5, **TIGHT)


@pytest.mark.filterwarnings("ignore:.*did not converge")
@pytest.mark.parametrize("steps", [1, 3, 20, 100])
def test_a_few_iterations_are_pots_own(problem, steps, random):
    x, y, a, b, M = problem
    few = {"numItermax": steps, "stopThr": 0}
    for method in ("sinkhorn", "sinkhorn_log"):
        assert_same("sinkhorn", a, b, M, 0.03, method, **few)
    assert_same("sinkhorn", 2 * a, 3 * b, M, 0.3, **few)
    assert_same("sinkhorn", a, b, M, 0.5, "sinkhorn_stabilized", **few)
    start = random.normal(size=len(a)), random.normal(size=len(b))
    assert_same("sinkhorn", a, b, M, 0.1, warmstart=start, **few)
    assert_same("sinkhorn", [], [], ot.dist(x), 0.5, **few)
    assert_same("sinkhorn2", a, np.stack([b, b[::-1]], 1), M, 0.1, **few)
    for is_lazy in (False, True):
        assert_same("empirical_sinkhorn2", x, y, 0.2, a, 2 * b, numIterMax=steps, isLazy=is_lazy)
    for options in ({}, {"reg_type": "entropy"}, {"warmstart": start}, {"c": 1 / (1 + M)}):
        assert_same("sinkhorn_unbalanced", a, 2 * b, M, 0.1, (5.0, np.inf), **few, **options)
    assert_same("sinkhorn_unbalanced2", a, np.stack([b, 2 * b[::-1]], 1), M, 0.1, 5.0, **few)
    for name, costs in [("solve", M), ("solve_batch", np.stack([M, M / 2]))]:
        found, expected = (
            function(costs, reg=0.05, max_iter=steps, tol=0).plan
            for function in (getattr(pot, name), theirs(name))
        )
        assert_allclose(found, expected, atol=1e-9)


@pytest.mark.filterwarnings("ignore:.*did not converge")
def test_under_patch_other_algorithms_keep_their_few_iterations(problem):
    *_, a, b, M = problem

    def results():
        histograms = np.stack([a, a[::-1]], 1)
        return (
            ot.barycenter(histograms, ot.utils.dist0(len(a)), 2.0, numItermax=3),
            ot.sinkhorn_unbalanced(a, b, M, 0.1, 1, "sinkhorn_translation_invariant", numItermax=3),
        )

    expected = results()
    with pot.patch():
        for found, wanted in zip(results(), expected, strict=True):
            assert_allclose(found, wanted, atol=1e-12)


def test_a_long_solve_that_is_cut_short_has_exact_rows(random):
    M = ot.dist(*random.standard_cauchy((2, 300, 2)))
    with pytest.warns(UserWarning, match="did not converge"):
        plan, log = pot.sinkhorn([], [], M, 1e-2, numItermax=101, log=True)
    assert_allclose(plan.sum(1), 1 / 300, rtol=1e-6)
    assert log["niter"] == 100


@pytest.mark.filterwarnings("error")
def test_heavy_weights_converge_without_a_warning():
    assert_same("sinkhorn", np.array([3e4, 7e4]), np.array([6e4, 4e4]), 1 - np.eye(2), 1.0)


@pytest.mark.filterwarnings("ignore:.*You might want")
def test_unequal_totals_give_pots_plan_and_a_warning(problem):
    *_, a, b, M = problem
    with pytest.warns(UserWarning, match="different totals"):
        assert_same("sinkhorn", a, 1.01 * b, M, 0.5)
    with pytest.warns(UserWarning, match="different totals"):
        found = pot.solve(M, a, 2 * b, 2.0)
    assert found.value == pytest.approx(ot.solve(M, a, 2 * b, 2.0).value)


@pytest.mark.parametrize("metric", ["sqeuclidean", "euclidean", "cityblock", "cosine"])
def test_empirical(problem, metric):
    x, y, a, b, _ = problem
    (plan, _), _ = assert_same("empirical_sinkhorn", x, y, 1.0, a, b, metric, log=True)
    (_, log), _ = assert_same("empirical_sinkhorn2", x, y, 1.0, a, b, metric, isLazy=True, log=True)
    assert_allclose(log["lazy_plan"][2:4], plan[2:4], rtol=1e-6)
    assert log["lazy_plan"].ndim == 2
    assert_same("empirical_sinkhorn_divergence", x, y, 3.0, a, b, metric, log=True)


@pytest.mark.parametrize("reg_m", [0.7, (np.inf, 2.0)])
@pytest.mark.parametrize("reference", ["kl", "entropy", "c"])
def test_unbalanced(problem, reg_m, reference):
    *_, a, b, M = problem
    options = TIGHT | ({"c": 1 / (1 + M[::-1])} if reference == "c" else {"reg_type": reference})
    (_, found), (_, expected) = assert_same(
        "sinkhorn_unbalanced", a, 3 * b, M, 0.3, reg_m, log=True, **options
    )
    for key in ("logu", "logv", "cost", "total_cost"):
        assert_allclose(found[key], expected[key], atol=1e-6)
    assert_same("sinkhorn_unbalanced2", a, np.stack([b, 2 * b[::-1]], 1), M, 0.3, reg_m, **TIGHT)


UNBALANCED_METHODS = ["sinkhorn", "sinkhorn_stabilized", "sinkhorn_translation_invariant"]


@pytest.mark.parametrize("method", UNBALANCED_METHODS)
@pytest.mark.parametrize("reg_m", [1, [0.5, 3.0], np.array([2.0, np.inf])], ids=str)
def test_an_unbalanced_plan_is_a_fixed_point(problem, method, reg_m):
    *_, a, b, M = problem
    with pot.patch() as patch:
        plan, log = ot.sinkhorn_unbalanced(a, 2 * b, M, 0.4, reg_m, method, log=True, **TIGHT)
    assert patch.served.total() == 1
    u, v = np.exp(log["logu"]), np.exp(log["logv"])
    kernel = np.outer(a, 2 * b) * np.exp(-M / 0.4)
    powers = 1 / (1 + 0.4 / np.broadcast_to(reg_m, 2))
    assert_allclose(u[:, None] * kernel * v, plan, rtol=1e-8)
    assert_allclose(u, (a / (kernel @ v)) ** powers[0], rtol=1e-6)
    assert_allclose(v, (2 * b / (u @ kernel)) ** powers[1], rtol=1e-6)


def test_unbalanced_costs_warm_starts_and_types(problem):
    *_, a, b, M = problem
    for cost in ("linear", "total"):
        assert_same("sinkhorn_unbalanced2", a, 2 * b, M, 0.3, 1.5, returnCost=cost, **TIGHT)
    plan, cold = pot.sinkhorn_unbalanced(a, 2 * b, M, 0.3, 1.5, log=True, **TIGHT)
    start = cold["logu"], cold["logv"]
    again, warm = pot.sinkhorn_unbalanced(a, 2 * b, M, 0.3, 1.5, warmstart=start, log=True)
    assert_allclose(again, plan, atol=1e-8)
    assert warm["err"][0] < 1e-7
    assert_same("sinkhorn_unbalanced", [], [], M, 0.3, 1.5, **TIGHT)
    assert_allclose(
        pot.sinkhorn_unbalanced(a, b, M, 0.3, np.inf, **TIGHT), ot.sinkhorn(a, b, M, 0.3), atol=1e-8
    )
    singles = [each.astype(np.float32) for each in (a, b, M)]
    assert pot.sinkhorn_unbalanced(*singles, 0.3, 1.5).dtype == np.float32


@pytest.mark.parametrize(
    "name, value",
    [("method", "newton"), ("reg_type", "l2"), ("returnCost", "all"), ("reg_m", [1, 2, 3])],
)
def test_unbalanced_errors_name_their_argument(name, value):
    with pytest.raises(ValueError, match=f"^{name}"):
        pot.sinkhorn_unbalanced2([], [], np.eye(2), 1.0, **{"reg_m": 1.0} | {name: value})


@pytest.mark.parametrize("options", [{}, {"reg_type": "entropy"}, {"unbalanced": 2.0}])
def test_solvers(problem, options):
    x, y, a, b, M = problem
    calls = [
        ("solve", (M, a, b), options),
        ("solve_sample", (x, y, a, b), options | {"debias": True}),
    ]
    if "unbalanced" not in options:
        calls.append(
            ("solve_batch", (np.stack([M, M / 2]),), {"reg_type": "kl", "tol": 1e-10} | options)
        )
    for name, arguments, keywords in calls:
        found, expected = (
            function(*arguments, reg=2.0, **keywords)
            for function in (getattr(pot, name), theirs(name))
        )
        for part in ("value", "value_linear", "plan"):
            assert_allclose(getattr(found, part), getattr(expected, part), atol=1e-5)


def test_barycenters(random):
    images = random.random((3, 9, 9)) ** 3
    images /= images.sum((1, 2), keepdims=True)
    line, M = images[:, 0].T / images[:, 0].sum(1), ot.utils.dist0(9) / 64
    for suffix in ("", "_debiased"):
        # With unequal weights, POT's default method ends at a point that depends on its start.
        weights = np.array([0.2, 0.3, 0.5])
        assert_same("barycenter" + suffix, line, M, 0.01, weights, "sinkhorn_log", **TIGHT)
        assert_same("barycenter" + suffix, line, M, 0.01, log=True, **TIGHT)
        assert_same("convolutional_barycenter2d" + suffix, images, 0.02, log=True, **TIGHT)


def test_nothing_is_ignored_in_silence(problem):
    *_, a, b, M = problem
    for keywords in ({"method": "greenkhorn"}, {"print_period": 5}, {"colour": 1}):
        with pytest.raises(pot.Unsupported):
            pot.sinkhorn(a, b, M, 1.0, **keywords)
    with pytest.warns(UserWarning, match="tau"):
        pot.sinkhorn(a, b, M, 1.0, tau=5.0)
    with pytest.raises(pot.Unsupported, match="reg"):
        pot.solve(M, reg=1.0, reg_type="L2")
    with pytest.raises(ValueError, match="^b"):
        pot.sinkhorn(a, b[1:], M, 1.0)


def test_patch_reroutes_code_that_is_built_on_pot(problem):
    x, y, a, b, M = problem
    inner = [ot.dist(side) / ot.dist(side).max() for side in (x, y)]

    def results():
        adapted = ot.da.SinkhornTransport(reg_e=2.0).fit(Xs=x, Xt=y).transform(Xs=x)
        batch = ot.solve_batch(M[None], 0.5, tol=1e-9).plan
        return (
            ot.gromov.entropic_gromov_wasserstein(*inner, a, b, epsilon=0.05),
            ot.solve_gromov(*inner, reg=0.05).plan,
            adapted,
            batch,
            ot.solve(M, reg=0.5, unbalanced=1.0).plan,
        )

    original, expected = ot.bregman.sinkhorn_log, results()
    with pot.patch() as patch:
        for found, wanted in zip(results(), expected, strict=True):
            assert_allclose(found, wanted, atol=1e-6)
        assert len(patch.served) >= 4 and not patch.passed_on
        assert_allclose(
            ot.sinkhorn(a, b, M, 1.0, "sinkhorn_stabilized", print_period=5),
            pot.sinkhorn(a, b, M, 1.0),
            atol=1e-8,
        )
        assert len(patch.passed_on) == 1
    assert ot.bregman.sinkhorn_log is original


def test_wide_points_give_pots_plan():
    x, y = np.random.default_rng(0).normal(size=(2, 30, 200)) + 5
    np.testing.assert_allclose(
        pot.empirical_sinkhorn(x, y, 20.0), ot.bregman.empirical_sinkhorn(x, y, 20.0), atol=1e-9
    )
    x[3, 7] = np.nan
    with pytest.raises(ValueError, match="X_s: source point 3"):
        pot.empirical_sinkhorn(x, y, 20.0)
