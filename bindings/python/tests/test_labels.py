"""pandas objects are matched by label."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sinkhorn_wgpu as sw
from sinkhorn_wgpu import pot

X = pd.DataFrame({"east": [0.0, 1, 3], "north": [5.0, 2, 4]}, index=list("pqr"))
Y = pd.DataFrame({"east": [1.0, 2], "north": [0.0, 7]}, index=list("st"))
A = pd.Series([0.1, 0.3, 0.6], X.index)
B = pd.Series([0.2, 0.8], Y.index)
M = pd.DataFrame(((X.to_numpy()[:, None] - Y.to_numpy()) ** 2).sum(2), X.index, Y.index)
OPTIONS = {"epsilon": 10.0, "tolerance": 1e-9}


@pytest.fixture
def plan():
    return sw.solve(*(each.to_numpy() for each in (X, Y, A, B)), **OPTIONS).plan()


def test_weights_and_coordinates_follow_their_labels(plan):
    a, b, y = A[::-1], B[::-1], Y[["north", "east"]]
    for found in (
        sw.solve(X, y, a, b, **OPTIONS).plan(),
        sw.solve(cost_matrix=M, a=a, b=b, **OPTIONS).plan(),
        sw.solve(kernel=np.exp(-M / 10), a=a, b=b, tolerance=1e-9).plan(),
        sw.solve_batch([{"x": X, "y": y, "a": a, "b": b}], **OPTIONS)[0].plan(),
        sw.divergence(X, y, a, b, **OPTIONS).solution.plan(),
        pot.sinkhorn(a, b, M, 10.0),
        pot.empirical_sinkhorn(X, y, 10.0, a, b),
        pot.solve(M, a, b, 10.0).plan,
        pot.solve_sample(X, y, a, b, reg=10.0).plan,
        pot.sinkhorn_unbalanced(a, b, M, 10.0, np.inf, stopThr=1e-9),
    ):
        assert_allclose(found, plan, atol=1e-8)


def test_a_solution_remembers_its_labels(plan):
    solution = pickle.loads(pickle.dumps(sw.solve(X, Y, A, B, **OPTIONS)))
    assert_allclose(solution.apply(B[::-1]), plan @ B.to_numpy())
    assert_allclose(solution.apply_transpose(X[::-1]), plan.T @ X.to_numpy())
    assert_allclose(solution.map(X[["north", "east"]]), solution.map(), atol=1e-7)


def test_histograms_and_barycenters():
    assert sw.divergence(A, A[::-1], grid=True).value == pytest.approx(0, abs=1e-6)
    image = M / M.to_numpy().sum()
    assert sw.divergence(image, image.iloc[::-1, ::-1], grid=True).value < 1e-6
    expected = sw.barycenter([A.to_numpy()] * 2, grid=True).masses
    assert_allclose(sw.barycenter([A, A[::-1]], grid=True).masses, expected)
    table = pd.DataFrame([[1.0, 0, 0], [0, 0, 1]], ["left", "right"])
    shares = pd.Series({"right": 1.0, "left": 0.0})
    assert sw.barycenter(table, shares, grid=True).masses.argmax() == 2
    mean = sw.barycenter([X, X[["north", "east"]]], masses=[A[::-1], A], points=1).points
    assert_allclose(mean, [A @ X], atol=1e-2)


def test_labels_that_only_count_or_differ_in_type(plan):
    numbered = M.set_axis(["7", "9"], axis=1)
    for found in (
        sw.solve(X, Y, A.reset_index(drop=True), B, **OPTIONS),
        sw.solve(X, Y.set_axis(["x", "y"], axis=1), A, B, **OPTIONS),
        sw.solve(cost_matrix=numbered, a=A, b=B.set_axis([7, 9])[::-1], **OPTIONS),
        sw.solve(X.set_axis(list("ppq")), Y, A.set_axis(list("ppq")), B, **OPTIONS),
    ):
        assert_allclose(found.plan(), plan)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"a": A.set_axis(list("pqz"))}, "a: it lacks the label 'r'"),
        ({"a": A.set_axis(list("pqq"))}, "a: the label 'q' is repeated"),
        ({"b": pd.Series({"s": 0.5, "t": 0.5, "u": 0})}, "b: its label 'u' belongs to nothing"),
        ({"y": Y.set_axis(["north", "up"], axis=1)}, "y: it lacks the label 'east'"),
    ],
)
def test_labels_that_do_not_match_are_refused(arguments, message):
    with pytest.raises(ValueError, match=f"^{message}"):
        sw.solve(**{"x": X, "y": Y} | arguments)
