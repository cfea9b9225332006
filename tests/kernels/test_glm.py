import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.decomposition import PCA
from sklearn.metrics import roc_auc_score

from ictal_kernels.backends import Backend
from ictal_kernels.glm import fit_grid, terms
from support.gpu.strict import BACKENDS, on_every_backend
from support.tables_of_features import labelled_rows, objective, reference_fit

PENALTIES = [10.0**-power for power in range(11)]
CASES = {
    "overlapping": {"rows": 700},
    "separable": {"rows": 700, "distance": 40},
    "fewer rows than features": {"rows": 20},
    "1:300": {"rows": 12_000, "positives": 1 / 300, "distance": 4},
    "1:300 and separable": {"rows": 12_000, "positives": 1 / 300, "distance": 60},
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    rows = labelled_rows(features=24, **CASES[request.param])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fits = {
            (row, column): reference_fit(*rows, PENALTIES[row], count)
            for row in (0, 2, 4, 7, 10)
            for column, count in enumerate((5, 18))
        }
    return rows, fits


@on_every_backend
def test_grid_agrees_with_scikit_learn(case, backend):
    (values, positive, weights), references = case
    (found,) = fit_grid(values, positive, weights, None, PENALTIES, [5, 18], backend)
    assert found.converged.all()
    slopes, _ = found.linear()
    for (row, column), (expected, scores) in references.items():
        ours, penalty = found.coefficients[row, column], PENALTIES[row]
        assert not ours[len(expected) :].any()
        if penalty >= 1e-4:
            np.testing.assert_allclose(ours[: len(expected)], expected, atol=1e-3, rtol=0)
        reached = objective(ours[: len(expected)], scores, positive, weights, penalty)
        assert reached <= objective(expected, scores, positive, weights, penalty) * (1 + 1e-6)
        assert roc_auc_score(positive, values @ slopes[row, column]) == pytest.approx(
            roc_auc_score(positive, scores @ expected[1:]), abs=1e-5
        )


def test_each_fold_is_fitted_without_its_own_rows():
    values, positive, weights = labelled_rows(900, 12)
    folds = np.random.default_rng(0).integers(0, 3, 900)
    values[folds == 1] += 5  # which would move the components, if they saw that fold
    fits = fit_grid(values, positive, weights, folds, [1e-3, 0.1], [6], Backend())
    for fold, found in enumerate(fits):
        rest = folds != fold
        pca = PCA(6).fit(values[rest].astype(float))
        np.testing.assert_allclose(found.axes.T, pca.components_, atol=1e-4)
        np.testing.assert_allclose(found.variance[:6], pca.explained_variance_, rtol=1e-4)
        expected, scores = reference_fit(values[rest], positive[rest], weights[rest], 1e-3, 6)
        slopes, intercepts = found.linear()
        log_odds = values[rest] @ slopes[0, 0] + intercepts[0, 0]
        np.testing.assert_allclose(log_odds, scores @ expected[1:] + expected[0], atol=1e-3)


def test_constant_and_repeated_features_do_no_harm():
    values, positive, weights = labelled_rows(500, 4)
    padded = np.column_stack([values, values, np.full(500, 1000, np.float32)])
    (found,) = fit_grid(padded, positive, weights, None, PENALTIES, [9], Backend())
    assert found.converged.all()
    # Splitting a weight over two copies halves its penalty.
    expected, scores = reference_fit(values, positive, weights, 0.005, 4)
    slopes, intercepts = found.linear()
    log_odds = padded @ slopes[2, 0] + intercepts[2, 0]
    np.testing.assert_allclose(log_odds, scores @ expected[1:] + expected[0], atol=1e-3)


def _blocks(seed, blocks, columns, rows, scale):
    rng = np.random.default_rng(seed)
    widths = rng.integers(1, columns + 1, 3)
    coefficients = rng.normal(size=(3, columns)) * scale * (np.arange(columns) < widths[:, None])
    arrays = (
        rng.normal(size=(blocks, columns, rows)),
        rng.choice([-1, 1], (blocks, rows)),
        rng.random((blocks, rows)),
        coefficients,
    )
    return [array.astype(np.float32) for array in arrays], widths


@given(st.integers(0, 99), st.integers(1, 11), st.integers(1, 70), st.sampled_from([0, 1, 100]))
def test_fused_terms_equal_the_definition(seed, columns, rows, scale):
    arrays, widths = _blocks(seed, 2, columns, rows, scale)
    expected = terms.logistic_terms(*(array.astype(float) for array in arrays), widths)
    fused = Backend().kernel(terms.logistic_terms)
    assert fused is not terms.logistic_terms
    for ours, theirs in zip(fused(*arrays, widths), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=2e-5)


@pytest.mark.parametrize("backend", BACKENDS[:2], ids=lambda backend: backend.name)
def test_a_sample_of_rows_gives_nearly_the_whole_hessian(backend):
    arrays, widths = _blocks(0, 200, 6, 256, 3)
    curvature = terms.logistic_terms(*arrays, widths)[2]
    leverage = (arrays[0] ** 2).sum(axis=1)
    scores, drawn = backend.kernel(terms.influential_rows)(arrays[0], curvature, leverage, 8192)
    for fit in range(3):
        whole = np.einsum("bir,br,bjr->ij", arrays[0], curvature[:, fit], arrays[0])
        ratios = np.linalg.eigvals(np.linalg.solve(whole, terms.hessian(scores, drawn[fit])))
        np.testing.assert_allclose(ratios.real, 1, atol=0.15)
