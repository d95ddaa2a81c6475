"""`SamplesLoss`, against finite differences and against GeomLoss."""

import re
import runpy
from pathlib import Path

import geomloss
import pytest
import torch
from torch.testing import assert_close

from sinkhorn_wgpu import pot, solve
from sinkhorn_wgpu.torch import SamplesLoss

ROOT = Path(__file__).parents[3]
OPTIONS = [
    {"p": p, "reach": reach, "debias": debias, "blur": 0.3}
    for p in (1, 2)
    for reach in (None, 0.7)
    for debias in (True, False)
]


def measures(*batch):
    torch.manual_seed(0)
    a, b = (torch.rand(*batch, size, dtype=torch.float64) + 0.2 for size in (5, 7))
    x, y = (torch.rand(*batch, size, 2, dtype=torch.float64) for size in (5, 7))
    return [
        each.requires_grad_()
        for each in (1.5 * a / a.sum(-1, True), x, 1.5 * b / b.sum(-1, True), y)
    ]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_gradients_are_those_of_the_value(options):
    assert torch.autograd.gradcheck(SamplesLoss(**options), measures(2))


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("batch", [(), (3,)])
def test_values_and_potentials_are_geomloss_at_convergence(options, batch):
    arguments = measures(*batch)
    theirs = {"scaling": 0.9995, "backend": "tensorized"} | options
    found, expected = SamplesLoss(**options)(*arguments), geomloss.SamplesLoss(**theirs)(*arguments)
    assert_close(found, expected, rtol=2e-3, atol=2e-4)
    (f, g), (their_f, their_g) = (
        loss(potentials=True, **own)(*arguments)
        for loss, own in ((SamplesLoss, options), (geomloss.SamplesLoss, theirs))
    )
    assert_close(
        f[..., None] + g[..., None, :],
        (their_f[..., None] + their_g[..., None, :]).detach(),
        rtol=0,
        atol=3e-3,
    )


def test_float32_keeps_its_type(backend):
    _, x, _, y = (each.detach().float().requires_grad_() for each in measures())
    loss = SamplesLoss(blur=0.1, backend=backend)(x, y)
    loss.backward()
    assert (loss.dtype, loss.shape, x.grad.dtype) == (torch.float32, (), torch.float32)
    assert_close(loss, SamplesLoss(blur=0.1)(x.double(), y.double()).float(), rtol=1e-3, atol=1e-5)


KINDS = [torch.int64, torch.uint8, torch.float8_e4m3fn, torch.float16, torch.bfloat16]


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_every_type_of_points(kind):
    x, y = torch.tensor([[0.0], [1], [2]]), torch.tensor([[0.0], [3]])
    expected = SamplesLoss()(x, y)
    assert expected.item() == pytest.approx(0.582, abs=2e-3)
    holds_a_loss = kind in (torch.float16, torch.bfloat16)
    assert_close(SamplesLoss()(x.to(kind), y.to(kind)), expected.to(kind if holds_a_loss else None))
    assert_close(SamplesLoss()(x.to(kind), y), expected)
    assert solve(x.to(kind), y.to(kind)).transport_cost == solve(x, y).transport_cost


def test_bfloat16_weights_total_1_to_their_rounding():
    torch.manual_seed(0)
    x, y = (torch.rand(size, 2).bfloat16().requires_grad_() for size in (30, 7))
    a, b = (torch.full((size,), 1 / size, dtype=torch.bfloat16) for size in (30, 7))
    assert abs(a.double().sum() - b.double().sum()) > 1e-3
    loss = SamplesLoss()(a, x, b, y)
    loss.backward()
    assert_close(loss, SamplesLoss()(x, y))
    assert x.grad.dtype == torch.bfloat16
    assert solve(x.detach(), y.detach(), a, b).converged
    costs = torch.cdist(x.float(), y.float()).detach().bfloat16()
    assert pot.sinkhorn(a, b, costs, 0.1, warn=False).dtype == torch.bfloat16


@pytest.mark.parametrize("options", OPTIONS[4:], ids=str)
def test_an_empty_item_costs_nothing(options):
    a, x, b, y = measures(2)
    present = torch.tensor([[0.0], [1.0]])
    loss = SamplesLoss(**options)
    values = loss(a * present, x, b * present, y)
    assert_close(values, torch.stack([torch.zeros(()), loss(a[1], x[1], b[1], y[1])]))
    values.sum().backward()
    assert not x.grad[0].any() and x.grad[1].all() and a.grad.isfinite().all()
    loss(0 * a, x, 0 * b, y).sum().backward()
    assert not SamplesLoss(potentials=True, **options)(a * present, x, b * present, y)[0][0].any()
    if options["reach"]:
        assert_close(loss(0 * a, x, b, y), loss(1e-16 * a, x, b, y))


def test_torch_func_gives_the_gradient_and_the_hessian():
    _, x, _, y = measures(2)
    loss = SamplesLoss(blur=0.3)
    [expected] = torch.autograd.grad(loss(x, y).sum(), x, create_graph=True)
    assert_close(torch.func.grad(lambda x: loss(x, y).sum())(x), expected)
    assert_close(torch.func.jacrev(loss)(x, y).sum(0), expected)
    [product] = torch.autograd.grad(expected.square().sum() / 2, x)
    hessian = torch.func.jacrev(torch.func.grad(loss))(x[0], y[0])
    assert_close(torch.tensordot(hessian, expected[0]), product[0])


def test_what_is_not_served_is_said():
    with pytest.raises(ValueError, match="^loss"):
        SamplesLoss("energy")
    with pytest.warns(UserWarning, match="scaling"):
        SamplesLoss(scaling=0.9)


def test_the_gradient_flow_reaches_its_target():
    losses = runpy.run_path(str(ROOT / "examples/gradient_flow.py"))["flow"]()[0]
    assert losses[-1] < 1e-3 * losses[0]
    [example] = [
        code
        for code in re.findall(
            r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL
        )
        if "torch" in code
    ]
    exec(example, {})
