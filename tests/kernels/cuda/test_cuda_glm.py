from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import LogisticRegression

from ictal import kernels
from ictal.errors import IctalError, IctalWarning
from ictal_kernels.backends import Backend
from ictal_kernels.glm import fit_grid, newton, terms
from support.tables_of_features import labelled_rows, objective, reference_fit

GPU = Backend("cupy", "cuda:0")


def fitted(backend, rows, penalties, components, folds=None):
    with backend.active():
        return fit_grid(*rows, folds, penalties, components, backend)


def assert_is_scikit_learns(backend, rows, penalties, components):
    (found,) = fitted(backend, rows, penalties, components)
    assert found.converged.all()
    for row, column in np.ndindex(found.converged.shape):
        ours, penalty = found.coefficients[row, column], penalties[row]
        expected, scores = reference_fit(*rows, penalty, components[column])
        assert not ours[len(expected) :].any()
        if penalty >= 1e-4:
            np.testing.assert_allclose(ours[: len(expected)], expected, atol=1e-3, rtol=0)
        reached = objective(ours[: len(expected)], scores, *rows[1:], penalty)
        assert reached <= objective(expected, scores, *rows[1:], penalty) * (1 + 1e-6)


@settings(max_examples=8)
@given(
    count=st.sampled_from([40, 255, 256, 257, 700]),
    components=st.lists(st.integers(1, 33), min_size=1, max_size=2),
    seed=st.integers(0, 99),
)
def test_is_scikit_learns_at_awkward_sizes(cuda, count, components, seed):
    rows = labelled_rows(count, max(components), seed=seed)
    assert_is_scikit_learns(cuda, rows, [1e-3, 0.1], components)


@pytest.mark.filterwarnings("ignore")  # scikit-learn's, of the weakest penalties
@pytest.mark.parametrize(
    ("rows", "penalties", "components"),
    [
        (labelled_rows(200, 4, distance=40), [1e-2, 1e-10], [4]),
        (labelled_rows(8300, 3, positives=1 / 300, distance=4), [1e-4], [1, 3]),
        (labelled_rows(90, 9), [0.01], range(1, 10)),
        (labelled_rows(200, 105), [1.0], [105]),
    ],
    ids=["separable", "a sample of 1:300", "nine fits", "beyond shared memory"],
)
def test_is_scikit_learns_in_hard_cases(cuda, rows, penalties, components):
    assert_is_scikit_learns(cuda, rows, penalties, components)


def test_constant_and_repeated_features_do_no_harm(cuda):
    values, *rest = labelled_rows(200, 3)
    padded = np.column_stack([values, values, np.full(200, 1000, np.float32)])
    (found,) = fitted(cuda, (padded, *rest), [1e-2, 1e-10], [7])
    assert found.converged.all()
    slopes, intercepts = found.linear()
    for row, penalty in enumerate([0.005, 5e-11]):  # two copies halve a weight's penalty
        expected, scores = reference_fit(values, *rest, penalty, 3)
        log_odds = padded @ slopes[row, 0] + intercepts[row, 0]
        np.testing.assert_allclose(log_odds, scores @ expected[1:] + expected[0], atol=1e-3)


def design_of(blocks, columns):
    random = np.random.default_rng(0)
    scores = random.standard_t(5, (blocks, columns, 256))
    scores[:, 0] = 1
    signs = np.sign(3 * scores[:, 1] - 4 + random.logistic(size=(blocks, 256)))
    weights = random.random((blocks, 256))
    arrays = scores, signs, weights / weights.sum(), (scores**2).sum(axis=1)
    return [each.astype(np.float32) for each in arrays]


def on_gpu(arrays, prior=-1.0):
    return newton.Design(*map(GPU.to_device, arrays), np.dtype("float32"), prior)


@pytest.mark.parametrize(("blocks", "widths", "error"), [(3, [70, 6], 1e-5), (41, [2, 5], 0.1)])
def test_a_round_has_the_definitions_terms(emulate, monkeypatch, blocks, widths, error):
    """A wrong Hessian would only slow a fit, so no test of the answers would see it."""
    emulate()
    from ictal_kernels.cuda import glm

    monkeypatch.setattr(glm, "_MOST_BLOCKS", 6 if blocks > 6 else 2)  # each takes several turns
    arrays, widths = design_of(blocks, max(widths)), np.array(widths)
    fits = glm.Fits(on_gpu(arrays), np.array([1e-3]), widths)
    fits.advance()
    fits.advance()
    point, step, gradient = fits.vectors.get().transpose(1, 0, 2)
    assert point[:, 1].all()
    scores, signs, weights, _ = (each.astype(float) for each in arrays)
    loss, slope, curvature = terms.logistic_terms(scores, signs, weights, point, widths)
    np.testing.assert_allclose(fits.levels.get()[:, 0], loss.sum(axis=0), rtol=1e-6)
    np.testing.assert_allclose(gradient, slope.sum(axis=0), atol=1e-7)
    for fit, width in enumerate(widths):
        whole = terms.hessian(terms.all_rows(scores)[:width], curvature[:, fit].ravel())
        upper = np.triu(fits.hessians.get()[fit, 0, :width, :width]).astype(float)
        ours = upper + np.triu(upper, 1).T
        np.testing.assert_allclose(np.linalg.eigvals(np.linalg.solve(whole, ours)), 1, atol=error)
        ridge = 1e-3 * (np.arange(width) > 0)
        system = ours + np.diag(ridge + newton.HESSIAN_ROUNDING * np.diag(ours))
        expected = -np.linalg.solve(system, gradient[fit, :width] + ridge * point[fit, :width])
        np.testing.assert_allclose(step[fit, :width], expected, atol=1e-9)


def test_a_step_that_overshoots_is_halved(emulate):
    emulate()
    arrays = design_of(1, 3)
    found, converged = GPU.kernel(newton.ridge_path)(on_gpu(arrays, prior=9.0), [1e-3], [2], GPU)
    scores, signs, weights, _ = (each[0].astype(float) for each in arrays)
    peer = LogisticRegression(C=1e3, tol=1e-10).fit(scores[1:].T, signs, weights)
    assert converged.all()
    np.testing.assert_allclose(found[0, 0], np.r_[peer.intercept_, peer.coef_[0]], atol=1e-4)


def test_a_fit_that_cannot_converge_says_so(machine):
    arrays = design_of(1, 2)
    arrays[0][0, 1, 7] = np.nan
    assert not GPU.kernel(newton.ridge_path)(on_gpu(arrays), [1.0], [1], GPU)[1].any()


def test_a_very_wide_fit_is_left_to_the_definition(machine, monkeypatch):
    monkeypatch.setattr("ictal_kernels.cuda.glm._WIDEST", 4)
    assert_is_scikit_learns(GPU, labelled_rows(300, 4), [0.01], [4])
    assert not machine.launches


@pytest.mark.parametrize("room", [True, False])
def test_the_folds_of_a_grid_share_one_upload_if_there_is_room(machine, room):
    rows, folds = labelled_rows(900, 40), np.arange(900) % 3
    machine.total_memory = rows[0].nbytes * (4 if room else 3)
    tasks = []

    def spread(task, items):
        tasks.append(len(items))
        return [task(item, GPU) for item in items]

    with machine.counting() as cost:
        found = fit_grid(*rows, folds, [1.0, 0.1, 0.01], [2, 6], Backend(), spread)
    cpu = fitted(Backend(), rows, [1.0, 0.1, 0.01], [2, 6], folds)
    for ours, expected in zip(found, cpu, strict=True):
        np.testing.assert_allclose(ours.coefficients, expected.coefficients, atol=1e-4)
    assert (max(tasks), int(cost.bytes_up / rows[0].nbytes)) == ((1, 1) if room else (3, 3))
    assert cost.waits == 3 + 3  # each fold's moments, and each fold's path
    assert cost.launches <= 3 * 75


def test_ridge_glm_leaves_its_rows_on_the_gpu(machine, monkeypatch):
    monkeypatch.setattr("ictal_kernels.glm.grid._DEVICE_CHUNK", 1)
    values, positive, _ = labelled_rows(8200, 12)
    X = GPU.to_device(values)
    with machine.counting() as cost:
        found = kernels.ridge_glm(X, positive, penalties=[0.1, 0.01])
    expected = kernels.ridge_glm(values, positive, penalties=[0.1, 0.01])
    np.testing.assert_allclose(found.coef.get(), expected.coef, atol=1e-4)
    assert cost.waits == 4  # which rows are finite, a few whole rows, the moments, and the path
    assert cost.launches <= 100
    # Up go the rows' numbers, classes and weights, and down comes a flag for each.
    assert cost.bytes_up < 28 * len(values)
    assert cost.bytes_down < len(values) + 2000 + values[:256].nbytes


@pytest.mark.parametrize("library", ["cupy", "torch"])
@pytest.mark.parametrize(("dtype", "offset"), [("f8", 1e9), ("i4", 2e9), ("i2", 0), ("f4", 0)])
def test_ridge_glm_on_a_device_treats_any_rows_as_the_cpu(
    machine, monkeypatch, library, dtype, offset
):
    values, positive, _ = labelled_rows(150, 3)
    values, weights = (10 * values.astype(float) + offset).astype(dtype), np.ones((2, 150))
    weights[1, 5] = 0
    fit = partial(kernels.ridge_glm, y=positive, penalties=0.1, weights=weights)
    expected = fit(values).coef
    if library == "torch":  # as it would be on a GPU
        monkeypatch.setattr("ictal.kernels.fitting.computable", lambda values: values)
    backend = GPU if library == "cupy" else Backend("torch")
    X = backend.to_device(values.T).T
    np.testing.assert_allclose(backend.to_host(fit(X).coef), expected, atol=1e-5)
    if values.dtype.kind == "f":
        X[5, 1] = np.inf
        with pytest.warns(IctalWarning, match="not finite in 1 row"):
            found = backend.to_host(fit(X).coef)
        np.testing.assert_allclose(found, expected * [[[np.nan]], [[1]]], atol=1e-5)
        X[5, 1] = 1e30
        with pytest.raises(IctalError, match="too large"):
            fit(X)


def test_the_definitions_wait_at_most_twice_a_pass(machine, monkeypatch):
    """PyTorch runs them, with the solves on the host."""
    asked = []
    monkeypatch.setattr(Backend, "kernel", lambda _, kernel: asked.append(kernel) or kernel)
    with machine.counting() as cost:
        fitted(GPU, labelled_rows(9000, 8), [0.1, 0.01], [2, 4, 8])
    assert cost.waits_at.pop("glm/newton.py:_evaluate") == asked.count(terms.logistic_terms)
    assert cost.waits_at == {
        "glm/grid.py:_moments": 1,
        "glm/newton.py:_renew_hessians": asked.count(terms.influential_rows),
    }
