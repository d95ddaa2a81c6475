"""The package's own functions, and how it behaves in a Python program."""

import _thread
import dataclasses
import inspect
import multiprocessing
import pickle
import re
import signal
import threading
import tracemalloc
import typing
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import sinkhorn_wgpu as sw


def costs(x, y):
    return ((x[:, None] - y) ** 2).sum(2)


def test_a_solution_is_what_its_potentials_say(random, backend):
    x, y, a = random.random((70, 3)), random.random((50, 3)), random.dirichlet(np.ones(70))
    s = sw.solve(x, y, a, epsilon=0.02, tolerance=1e-4, backend=backend)
    plan = a[:, None] / 50 * np.exp((s.f[:, None] + s.g - costs(x, y)) / 0.02)
    assert (s.status, s.backend) == ("converged", backend)
    assert abs(plan.sum(1) - a).sum() + abs(plan.sum(0) - 1 / 50).sum() < 1e-4
    assert_allclose(s.plan(), plan, rtol=1e-9)
    assert_allclose(s.transport_cost, (plan * costs(x, y)).sum(), rtol=1e-4)
    assert_allclose(s.map(), plan @ y / plan.sum(1)[:, None], atol=1e-4)
    assert_allclose(s.apply_transpose(x[:, 0]), plan.T @ x[:, 0], atol=1e-5)
    assert_allclose(s.gradients().x, 2 * a[:, None] * (x - s.map()), atol=1e-4)
    assert_allclose(
        sp.coo_array(s.sparse_plan(1e-5), plan.shape).toarray(), plan * (plan > 1e-5), rtol=1e-9
    )


def test_any_real_array_gives_the_same(random):
    x, y = random.integers(0, 9, (2, 20, 2)).astype(float)
    expected = sw.solve(x, y, epsilon=1.0).transport_cost
    unaligned = np.frombuffer(b"." + x.tobytes(), offset=1).reshape(x.shape)
    forms = [
        x.tolist(),
        pd.DataFrame(x).convert_dtypes(),
        np.asfortranarray(x),
        x[::-1].copy()[::-1],
        unaligned,
    ]
    for form in forms + [x.astype(kind) for kind in ("u1", "i8", "f2", "f4", ">f8", "g")]:
        assert sw.solve(form, y, epsilon=1.0).transport_cost == expected
    for kind in ("i4", "f4", ">f4"):
        found = sw.solve(cost_matrix=costs(y, x).astype(kind).T, epsilon=1.0, tolerance=1e-5)
        assert found.transport_cost == pytest.approx(expected, rel=3e-3)


def test_a_matrix_in_f32_is_not_widened_in_python(random):
    matrix = random.random((600, 600), dtype=np.float32)
    tracemalloc.start()
    sw.solve(cost_matrix=matrix)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < matrix.nbytes / 2


def test_every_kind_of_problem(random, backend):
    kernel = sp.random_array((40, 40), density=0.3, random_state=1) + sp.eye_array(40)
    u, v = sw.solve(kernel=kernel, tolerance=1e-4, backend=backend).scalings()
    assert abs(u * (kernel @ v) - 1 / 40).sum() < 1e-4

    images = np.zeros((2, 21, 9))
    images[0, 4, 4] = images[1, 16, 4] = 1
    on_grid = {"grid": True, "spacing": 1, "epsilon": 0.5, "backend": backend}
    assert sw.divergence(*images, **on_grid).value == pytest.approx(144, rel=1e-3)
    assert sw.solve(*images, **on_grid).interpolate(0.25)[7, 4] > 0.9
    halfway, near = sw.barycenter(images, [[0.5, 0.5], [0.75, 0.25]], **on_grid)
    assert [each.masses.sum(1).argmax() for each in (halfway, near)] == [10, 7]
    assert_allclose(
        sw.barycenter([[0.0], [4.0]], points=1, backend=backend).points, [[2]], atol=1e-3
    )

    batch = [{"x": [0.0], "y": [3.0]}, {"cost_matrix": [[0.0, 50.0]], "rho": 1}]
    whole, partial = sw.solve_batch(batch, epsilon=0.1, backend=backend)
    assert whole.transport_cost == pytest.approx(9) and partial.plan()[0, 1] < 1e-9
    analysis = sw.analyze(cost_matrix=1 - np.eye(2), epsilon=1, backend=backend)
    assert analysis.theta_squared == pytest.approx(np.tanh(0.5) ** 2, rel=1e-4)


@pytest.mark.parametrize("kind, white", [("u1", 255), ("u2", 65535), ("f8", 1)])
def test_colours_are_transferred(random, tmp_path, kind, white):
    image = (white * random.uniform(0.1, 0.4, (30, 20, 3))).astype(kind)
    graded = sw.transfer(image, random.uniform(0.5, 0.8, (500, 3)), lut=tmp_path / "look.cube")
    assert (graded.dtype, graded.shape) == (image.dtype, image.shape)
    assert graded.mean() / white == pytest.approx(0.65, abs=0.02) and image.max() <= 0.4 * white
    assert "LUT_3D_SIZE" in (tmp_path / "look.cube").read_text()


@pytest.mark.parametrize(
    "name, arguments",
    [
        ("x", {"x": [np.nan, 1]}),
        ("y", {"y": ["a", "b"]}),
        ("x", {"x": [1j, 2]}),
        ("x", {"x": [[1], [2, 3]]}),
        ("a", {"a": [-1, 2]}),
        ("b", {"b": [1, 2, 3]}),
        ("a and b", {"a": [1, 2]}),
        ("x and y", {"x": [[1, 2]]}),
        ("epsilon", {"epsilon": -1}),
        ("rho", {"rho": 0}),
        ("cost", {"cost": "l7"}),
        ("backend", {"backend": "tpu"}),
        ("tolerance", {"tolerance": 0}),
        ("max_iterations", {"max_iterations": -3}),
        ("omega", {"omega": 2.5}),
        ("warmup", {"warmup": "off"}),
        ("warmup", {"warmup": None}),
        ("start", {"start": ([0], [0])}),
        ("start", {"start": 0}),
        ("x", {"x": sp.eye_array(2)}),
        ("cost: .* cost_matrix", {"cost": np.eye(2)}),
        ("epsilon", {"epsilon": True}),
        ("epsilon", {"epsilon": "0.1"}),
        ("safeguard", {"safeguard": "no"}),
        ("normalize", {"normalize": "false"}),
        ("grid", {"grid": (2, 2)}),
        ("progress", {"progress": "no"}),
        ("checkpoint", {"checkpoint": True}),
    ],
)
def test_bad_input_names_its_argument(name, arguments):
    with pytest.raises(ValueError, match=f"^{name}"):
        sw.solve(**{"x": [0.0, 1.0], "y": [2.0, 3.0]} | arguments)


def test_not_converging_is_a_warning_and_a_misspelt_option_an_error(random):
    x, y = random.random((2, 30, 2))
    with pytest.warns(sw.ConvergenceWarning, match="max_iterations") as caught:
        assert not sw.solve(x, y, epsilon=1e-3, max_iterations=2).converged
    assert caught[0].filename == __file__
    with pytest.raises(TypeError, match="epsilom"):
        sw.solve(x, y, epsilom=1)


@pytest.mark.parametrize(
    "given, meant", [("reg", "epsilon"), ("max_iter", "max_iterations"), ("tolerence", "tolerance")]
)
def test_another_spelling_gets_a_hint(given, meant):
    for function in (sw.solve, sw.divergence, sw.analyze, sw.barycenter):
        with pytest.raises(TypeError, match=f"'{given}'; did you mean '{meant}'"):
            function([0], [1], **{given: 1})
    with pytest.raises(TypeError, match="did you mean 'cost_matrix'"):
        sw.solve_batch([{"M": [[1]]}])


def test_a_warm_solve_goes_on_from_the_last(random, backend):
    x, y, warm = random.random((150, 2)), random.random((120, 2)), sw.Warm()
    for step in range(3):
        x = x + 1e-3 * random.normal(size=x.shape)
        options = {"epsilon": 2e-3, "backend": backend, "tolerance": 1e-4 * (1 + step)}
        found, cold = sw.solve(x, y, warm=warm, **options), sw.solve(x, y, **options)
        assert found.converged
        assert (found.iterations < cold.iterations) == (step > 0)
        assert_allclose(found.map(), cold.map(), atol=5e-3)
    assert isinstance(pickle.loads(pickle.dumps(warm)), sw.Warm)
    with pytest.raises(ValueError, match="^warm: expected a Warm"):
        sw.solve(x, y, warm=True)


def test_signatures_and_docstrings_name_everything():
    for name in sw.__all__:
        member = getattr(sw, name)
        if inspect.isfunction(member):
            parameters = inspect.signature(member).parameters.values()
            assert all(each.kind != each.VAR_KEYWORD for each in parameters), name
            assert typing.get_type_hints(member)["return"] is not typing.Any, name
        elif dataclasses.is_dataclass(member):
            fields = [each.name for each in dataclasses.fields(member) if each.name[0] != "_"]
            assert [each for each in fields if f" {each}: " not in member.__doc__] == [], name


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["f2", "f4"])
def test_totals_may_differ_by_the_rounding_of_their_type(random, kind):
    x, y = random.random((30, 2)), random.random((40, 2))
    a, b = np.full(30, 1 / 30, kind), np.full(40, 1 / 40, kind)
    expected = sw.solve(x, y, epsilon=0.1, tolerance=1e-9).transport_cost
    for weights in [(a, b), (a, None), (None, b)]:
        found = sw.solve(x, y, *weights, epsilon=0.1, tolerance=1e-9)
        assert found.transport_cost == pytest.approx(expected, rel=float(np.finfo(kind).eps))
    with pytest.raises(ValueError, match="^a and b"):
        sw.solve(x, y, a, b * np.array(1.01, kind))


def test_a_sparse_plan_keeps_its_shape():
    solution = sw.solve([0, 1, 2], [0, 1, 2], [1, 1, 0], [1, 1, 0], epsilon=0.01)
    assert_allclose(
        sp.coo_array(solution.sparse_plan(0.1)).toarray(), np.diag([1, 1, 0]), atol=1e-3
    )
    assert sp.coo_array(solution.sparse_plan(5)).shape == (3, 3)
    assert len(sw.solve([0, 1], [0, 1], epsilon=0.01).sparse_plan(0.1)[0]) == 2


def test_pickles_of_format_1_open():
    """All are of the points 0 and 1 against 2 and 3, at an epsilon of 1."""
    stored = pickle.loads(Path(__file__).with_name("format-1.pickle").read_bytes())
    share = 1 / (1 + np.exp(-1))
    plan = np.array([[share, 1 - share], [1 - share, share]]) / 2
    for solution in (stored["points"], stored["matrix"], stored["divergence"].solution):
        assert solution.converged and solution.transport_cost == pytest.approx(5 - share)
        assert_allclose(solution.plan(), plan)
        assert_allclose(pickle.loads(pickle.dumps(solution)).apply([1, 0]), plan[:, 0])
    assert_allclose(stored["points"].map([[0]]), [[3 - share]])
    assert_allclose(stored["grid"].plan()[:2, 2:], plan)
    assert stored["divergence"].value == pytest.approx(4)
    assert_allclose(stored["divergence"].gradients().x, [[-2], [-2]])
    assert_allclose(stored["barycenter"].points, [[2]], atol=1e-3)
    assert stored["analysis"].theta_squared == pytest.approx(np.tanh(0.5) ** 2, rel=1e-4)


def test_results_pickle(random, backend):
    x, y = random.random((2, 30, 2))
    matrix = costs(x, y)
    solutions = [
        sw.solve(x, y, rho=0.5, backend=backend),
        sw.solve(cost_matrix=matrix, backend=backend),
    ]
    divergence = sw.divergence(x, y, backend=backend)
    x += 1
    for solution in solutions:
        assert_allclose(pickle.loads(pickle.dumps(solution)).plan(), solution.plan(), rtol=1e-9)
    assert_allclose(pickle.loads(pickle.dumps(divergence)).gradients().x, divergence.gradients().x)
    matrix[3, 4] = 7
    with pytest.raises(ValueError, match="changed"):
        pickle.dumps(solutions[1])


def cost_of(seed):
    x, y = np.random.default_rng(seed).random((2, 700, 2))
    return sw.solve(x, y, backend="cpu").transport_cost


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork")
def test_threads_and_forks_give_what_the_main_thread_does():
    expected = [cost_of(seed) for seed in range(4)]
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(cost_of, range(4))) == expected
    with multiprocessing.get_context("fork").Pool(2) as processes:
        assert processes.map_async(cost_of, range(4)).get(timeout=60) == expected


def test_ctrl_c_stops_a_solve_while_other_threads_run(random, request):
    # A background job inherits an ignored SIGINT, and Python then installs no handler.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))
    x, y = random.random((2, 1500, 2))
    threading.Timer(0.2, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        sw.solve(x, y, epsilon=1e-3, omega=1e-6, max_iterations=10**9, backend="cpu")


def test_progress_is_shown(random, capsys):
    x, y = random.random((2, 30, 2))
    solution = sw.solve(x, y, tolerance=1e-6, progress=True)
    assert f"[{'#' * 20}] {solution.iterations} iterations" in capsys.readouterr().err


def test_the_examples_of_the_manual_run():
    page = (Path(__file__).parents[3] / "docs/python.md").read_text()
    examples = [
        code for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL) if "torch" not in code
    ]
    assert len(examples) > 2
    exec("\n".join(examples), {})


def test_a_shrunken_map_is_logged(caplog):
    x, y = np.random.default_rng(0).random((2, 200, 2))
    sw.solve(x, y, epsilon=1e-4).map()
    assert not caplog.records
    sw.solve(x, y).map()
    assert "has shrunk the map" in caplog.text


def test_a_stall_advises_only_what_would_help():
    x, y = np.random.default_rng(0).random((2, 20, 2))
    with pytest.warns(sw.ConvergenceWarning, match="raise tolerance or epsilon$"):
        sw.solve(x, y, tolerance=1e-30)
    blocks = [abs(np.arange(101) - centre) < 8 for centre in (25, 75)]
    with pytest.warns(sw.ConvergenceWarning, match="lower epsilon"):
        sw.barycenter(np.array(blocks, float), grid=True, epsilon=0.05)


def test_values_and_masses_are_pushed_and_pulled_dense_or_sparse(random, backend):
    x, y = random.random((30, 2)), random.random((20, 2))
    solution = sw.solve(x, y, np.r_[0, np.ones(29)], epsilon=0.05, rho=0.5, backend=backend)
    plan = solution.plan()
    sent, received = solution.marginals()
    assert_allclose(np.r_[sent, received], np.r_[plan.sum(1), plan.sum(0)], rtol=1e-4)
    counts = sp.random(30, 300, 0.05, "csr", random_state=0)
    assert_allclose(solution.push(counts), plan.T @ counts / received[:, None], atol=1e-5)
    assert_allclose(solution.pull(y), solution.map(), atol=1e-5)
    ancestors = solution.pull(y[:, 0] > 0.5, masses=True)
    assert_allclose(ancestors, plan @ ((y[:, 0] > 0.5) / received), atol=1e-4)
    assert solution.push(sent, masses=True) == pytest.approx(received, rel=1e-4)
    with pytest.raises(ValueError, match="point 0 has an amount, but no mass"):
        solution.push(np.ones(30), masses=True)
