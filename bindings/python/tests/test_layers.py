"""The layers for PyTorch, against finite differences and against unrolled iterations."""

import math
import re
import runpy
from pathlib import Path

import ot
import pytest
import torch
from torch.autograd import gradcheck, gradgradcheck
from torch.func import grad, jacrev, vmap
from torch.testing import assert_close

from sinkhorn_wgpu import ConvergenceWarning, pot
from sinkhorn_wgpu.torch import SamplesLoss, exact_cost, plan, solve

ROOT = Path(__file__).parents[3]
COSTS = ["sqeuclidean", "euclidean", "cityblock", "cosine"]


def measures(*batch):
    """x, y, a and b."""
    torch.manual_seed(0)
    a, b = (torch.rand(*batch, size, dtype=torch.float64) + 0.2 for size in (4, 5))
    x, y = (torch.rand(*batch, size, 2, dtype=torch.float64) for size in (4, 5))
    return [each.requires_grad_() for each in (x, y, a / a.sum(-1, True), b / b.sum(-1, True))]


def squares(x, y):
    return (x.unsqueeze(-2) - y.unsqueeze(-3)).square().sum(-1)


@pytest.mark.parametrize("rho", [None, 0.5, (math.inf, 0.2)], ids=str)
def test_a_plan_has_the_gradients_of_finite_differences(rho):
    x, y, a, b = measures(2)
    costs = squares(x, y).detach().requires_grad_()
    assert gradcheck(
        lambda *given: plan(*given, epsilon=0.1, rho=rho, tolerance=1e-12), (costs, a, b)
    )


@pytest.mark.parametrize(("cost", "rho"), list(zip(COSTS, [None, 0.5] * 2, strict=True)))
def test_so_has_all_that_clouds_give(cost, rho):
    def results(x, y, a, b, values):
        found = solve(x, y, a, b, epsilon=0.2, cost=cost, rho=rho, tolerance=1e-12)
        there = found.apply(values)
        return found.map(), there, found.apply_transpose(there), found.plan(), *found.potentials()

    given = measures()
    assert gradcheck(results, (*given, torch.rand(5, 1, dtype=torch.float64, requires_grad=True)))


def test_forbidden_pairs_and_padding_have_the_gradient_of_unrolling(backend):
    torch.manual_seed(0)
    costs = torch.rand(3, 6, 7, requires_grad=True)
    mask = torch.zeros(6, 7).fill_diagonal_(math.inf)
    a, b = torch.tensor([0.0, 1, 1, 2, 1, 1]), torch.tensor([1.0, 1, 1, 1, 1, 1, 0])
    found = plan(costs + mask, a, b, epsilon=0.1, backend=backend)
    kernel, u = (-(costs.double() + mask) / 0.1).exp(), torch.ones(3, 6, 1, dtype=torch.float64)
    for _ in range(500):
        v = b[:, None] / (kernel.mT @ u)
        u = a[:, None] / (kernel @ v)
    expected = u * kernel * v.mT
    assert_close(found, expected.float(), rtol=0, atol=1e-3)
    # The gradient of this loss by the plan is infinite where the plan is 0.
    [slope] = torch.autograd.grad(found.sqrt().sum(), costs)
    [expected] = torch.autograd.grad((expected + 1e-300).sqrt().sum(), costs)
    assert_close(slope, expected, rtol=0, atol=1e-3 * expected.abs().max())


def test_the_exact_cost_is_a_loss():
    x, y, a, b = measures(2)
    assert_close(exact_cost(x, y, a, b)[1], ot.emd2(a[1], b[1], squares(x[1], y[1])))
    for cost in COSTS:
        assert gradcheck(lambda *given, cost=cost: exact_cost(*given, cost=cost), (x, y, a, b))
    costs = (squares(x, y) + torch.zeros(4, 5).fill_diagonal_(math.inf)).detach().requires_grad_()
    [slope] = torch.autograd.grad(exact_cost(a=a, b=b, cost_matrix=costs).sum(), costs)
    assert_close(slope.sum(2), a)


LOSSES = {
    "plan": lambda x, y, a, b: plan(squares(x, y), a, b, epsilon=0.1).square().sum(),
    "map": lambda x, y, a, b: solve(x, y, a, b, epsilon=0.1).map().square().sum(),
    "product": lambda x, y, a, b: solve(x, y, a, b, epsilon=0.1).apply(y).square().sum(),
    "exact": exact_cost,
    "samples": lambda x, y, a, b: SamplesLoss(blur=0.3, reach=1)(a, x, b, y),
    "own cost": lambda x, y, a, b: SamplesLoss(blur=0.3, cost=squares)(a, x, b, y),
    "potentials": lambda x, y, a, b: SamplesLoss(blur=0.3, potentials=True)(a, x, b, y)[0].std(),
}


@pytest.mark.parametrize("loss", LOSSES.values(), ids=LOSSES)
def test_transforms_and_compilation_give_the_same_gradient(loss):
    x, y, a, b = measures(3)
    y, b = y[0], b[0]
    [expected] = torch.autograd.grad(sum(loss(x[k], y, a[k], b) for k in range(3)), x)
    axes = (0, None, 0, None)
    assert_close(vmap(grad(loss), axes)(x, y, a, b), expected)
    assert_close(vmap(jacrev(loss), axes)(x, y, a, b), expected)
    assert_close(grad(lambda x: vmap(loss, axes)(x, y, a, b).sum())(x), expected)

    compiled = torch.compile(lambda x: 2 * loss(x + 0, y, a[0], b), backend="aot_eager")
    assert_close(torch.autograd.grad(compiled(x[0]) / 2, x)[0][0], expected[0])
    torch.compiler.reset()

    with torch.autocast("cpu", torch.bfloat16):
        value = loss(x[0].float() @ torch.eye(2), y.float(), a[0].float(), b.float())
    assert value.dtype == torch.float32
    assert_close(
        torch.autograd.grad(value, x)[0][0],
        expected[0],
        rtol=0,
        atol=0.05 * expected.abs().max().item(),
    )


@pytest.mark.parametrize(
    "options",
    [{}, {"p": 1, "reach": 0.7}, {"debias": False, "reach": 0.7}, {"cost": squares, "reach": 0.7}],
    ids=str,
)
def test_the_loss_has_second_derivatives_and_its_potentials_first_ones(options):
    x, y, a, b = measures()
    settings = {"blur": 0.4, "tolerance": 1e-12} | options
    assert gradgradcheck(SamplesLoss(**settings), (a, x, b, y), fast_mode=True)
    assert gradcheck(SamplesLoss(potentials=True, **settings), (a, x, b, y), fast_mode=True)


@pytest.mark.parametrize("options", [{}, {"reach": 0.7}, {"debias": False}], ids=str)
def test_a_cost_of_ones_own_can_be_the_usual_one(options):
    x, y, a, b = measures(2)
    scale = torch.tensor(0.5, requires_grad=True)
    own = SamplesLoss(blur=0.3, cost=lambda x, y: scale * squares(x, y), **options)(a, x, b, y)
    usual = SamplesLoss(blur=0.3, **options)(a, x, b, y)
    assert_close(own, usual)
    *found, by_scale = torch.autograd.grad(own.sum(), (x, y, a, b, scale))
    assert_close(found, list(torch.autograd.grad(usual.sum(), (x, y, a, b))))
    assert by_scale > 0


def test_shapes_broadcast_and_bad_input_is_named():
    costs = torch.rand(2, 3, 4, 5, requires_grad=True)
    assert_close(plan(costs, torch.full((3, 4), 0.25), epsilon=0.5), plan(costs, epsilon=0.5))
    plan(costs[:0], epsilon=0.5).sum().backward()
    for arguments, message in [
        ({"a": torch.ones(5)}, "^a: expected the shape"),
        ({"a": torch.ones(4)}, "^a and b: their totals differ"),
        ({"epsilon": -1}, "^epsilon"),
        ({"epsilon": torch.ones((), requires_grad=True)}, "^epsilon: it has no gradient"),
        ({"C": costs * math.nan}, "^C: "),
    ]:
        with pytest.raises(ValueError, match=message):
            plan(**{"C": costs, "epsilon": 0.5} | arguments)
    [slope] = torch.autograd.grad(plan(costs, epsilon=0.5).std(), costs, create_graph=True)
    with pytest.raises(RuntimeError, match="no second derivative"):
        slope.std().backward()


def test_what_falls_short_or_overflows_shows():
    torch.manual_seed(0)
    costs = torch.rand(2, 30, 30, requires_grad=True)
    with pytest.warns(ConvergenceWarning, match="2 of 2 solves"):
        found = plan(costs, epsilon=0.02, max_iterations=3)
    with pytest.warns(ConvergenceWarning, match="a gradient did not converge"):
        found.square().sum().backward()
    scaled = plan(costs, epsilon=0.1) * torch.tensor([1, math.inf])[:, None, None]
    [slope] = torch.autograd.grad(scaled.square().sum(), costs)
    assert slope[0].isfinite().all() and not slope[1].isfinite().any()


def weighted(plan):
    return (plan * torch.arange(plan.numel()).reshape(plan.shape).sin()).sum()


def rebuilt(log_u, log_v):
    """Unlike the scalings themselves, this does not depend on their free factor."""
    return weighted(log_u[:, None] + log_v)


def of_result(result):
    return result.value.sum() + result.value_linear.square().sum() + weighted(result.plan)


TIGHT = {"stopThr": 1e-12}
CALLS = {
    "sinkhorn": lambda x, y, a, b: weighted(ot.sinkhorn(a, b, ot.dist(x, y), 0.1, **TIGHT)),
    "sinkhorn2": lambda x, y, a, b: ot.sinkhorn2(a, b, ot.dist(x, y), 0.1, **TIGHT),
    "histograms": lambda x, y, a, b: weighted(
        ot.sinkhorn(a, torch.stack([b, b.flip(0)], 1), ot.dist(x, y), 0.1, **TIGHT)
    ),
    "log": lambda x, y, a, b: rebuilt(
        *map(
            ot.bregman.sinkhorn_log(a, b, ot.dist(x, y), 0.1, log=True, **TIGHT)[1].get,
            ("log_u", "log_v"),
        )
    ),
    "divergence": lambda x, y, a, b: ot.bregman.empirical_sinkhorn_divergence(
        x, y, 0.3, a, b, **TIGHT
    ),
    "unbalanced": lambda x, y, a, b: weighted(
        ot.sinkhorn_unbalanced(a, b, ot.dist(x, y), 0.1, 0.5, **TIGHT)
    ),
    "entropy": lambda x, y, a, b: ot.sinkhorn_unbalanced2(
        a, b, ot.dist(x, y), 0.1, 0.5, reg_type="entropy", returnCost="total", **TIGHT
    ),
    "emd2": lambda x, y, a, b: ot.emd2(a, b, ot.dist(x, y)),
    "solve": lambda x, y, a, b: of_result(ot.solve(ot.dist(x, y), a, b, 0.1, tol=1e-12)),
    "batch": lambda x, y, a, b: of_result(
        ot.solve_batch(ot.dist(x, y)[None], 0.1, a[None], b[None], tol=1e-12, grad="autodiff")
    ),
}


def with_gradients(call):
    """The weights are normalised first, since a gradient by those of a balanced problem is not unique."""
    x, y, a, b = given = measures()
    value = call(x, y, a / a.sum(), b / b.sum())
    return value, *torch.autograd.grad(value, given)


@pytest.mark.filterwarnings("ignore:If reg_type")
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_patched_pot_has_the_gradients_of_pot(call):
    expected = with_gradients(call)
    with pot.patch() as patch:
        assert_close(with_gradients(call), expected, rtol=1e-6, atol=1e-7)
    assert patch.served and not patch.passed_on


@pytest.mark.parametrize("options", [{}, {"reg": 0.1}, {"reg": 0.1, "unbalanced": 1.0}], ids=str)
def test_pots_general_solver_has_them_too(options):
    def call(module):
        return lambda *given: module.solve_sample(*given, tol=1e-12, **options).value

    assert_close(with_gradients(call(pot)), with_gradients(call(ot)), rtol=1e-6, atol=1e-7)


def test_a_few_steps_keep_the_gradient_of_pots_own():
    x, y, a, b = measures()
    with pot.patch() as patch:
        assert ot.sinkhorn2(a, b, ot.dist(x, y), 0.1, numItermax=5).requires_grad
    assert patch.passed_on and not patch.served


def test_the_manuals_examples_run():
    scope = {}
    for code in re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/gradients.md").read_text(), re.DOTALL
    ):
        exec(code, scope)


def test_the_examples_learn():
    sorting = runpy.run_path(str(ROOT / "examples/learn_to_sort.py"))
    losses = sorting["train"](steps=60)[1]
    assert losses[-1] < losses[0] / 2
    flow = runpy.run_path(str(ROOT / "examples/flow_matching.py"))
    losses = flow["train"](steps=60)[1]
    assert losses[-1] < losses[0] / 2
