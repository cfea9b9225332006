import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, PredefinedSplit
from sklearn.pipeline import make_pipeline

from ictal.execution.executor import Executor
from ictal.scoring.training.graph import spread_on
from ictal.scoring.training.method import auroc, calibrate, grouped_folds, search
from ictal.scoring.training.parameters import TuningGrid
from support.tables_of_features import labelled_rows


def searched(values, positive, folds, grid):
    with Executor(quiet=True) as executor:
        return search(values, positive, np.ones(len(values)), folds, grid, spread_on(executor))


def test_the_default_grid_is_the_papers_385_fits():
    grid = TuningGrid.of()
    assert len(grid.penalties) * len(grid.components) * grid.folds == 385
    assert (grid.penalties[-1], grid.components[-1]) == (1e-10, 95)
    assert grid.capped(32).components == (5, 20, 32)


def test_the_search_equals_grid_search_cv():
    values, positive, _ = labelled_rows(900, 20)
    folds, grid = np.arange(900) // 300, TuningGrid.of([1, 1e-2, 1e-5], [2, 8, 20], 3)
    settings = {
        "pca__n_components": grid.components,
        "logisticregression__C": [1 / (penalty * 600) for penalty in grid.penalties],
    }
    pipeline = make_pipeline(PCA(), LogisticRegression(solver="newton-cholesky", tol=1e-10))
    peer = GridSearchCV(pipeline, settings, scoring="roc_auc", cv=PredefinedSplit(folds))
    peer.fit(values.astype(float), positive)
    found = searched(values, positive, folds, grid)
    expected = peer.cv_results_["mean_test_score"].reshape(3, 3)
    np.testing.assert_allclose(found.aurocs.mean(axis=0), expected, atol=1e-4)
    assert found.best.components == peer.best_params_["pca__n_components"]
    assert roc_auc_score(positive[:300], found.held_out[:300]) == pytest.approx(
        found.fold_aurocs[0]
    )


def test_of_settings_that_tie_the_papers_is_kept():
    values, positive, _ = labelled_rows(300, 60, distance=100)
    best = searched(values, positive, np.arange(300) // 100, TuningGrid.of(folds=3)).best
    assert (best.penalty, best.components) == (0.01, 50)


@given(st.integers(0, 999), st.integers(2, 40))
def test_auroc_equals_scikit_learns_with_ties_and_weights(seed, levels):
    rng = np.random.default_rng(seed)
    positive, weights = np.r_[True, False, rng.random(60) < 0.3], rng.random(62)
    scores = rng.integers(0, levels, 62) + positive * rng.integers(-2, 9)
    expected = roc_auc_score(positive, scores, sample_weight=weights)
    assert auroc(scores, positive, weights) == pytest.approx(expected)


@given(st.integers(0, 999), st.integers(5, 9), st.integers(5, 30))
def test_folds_keep_groups_whole_and_all_hold_both_classes(seed, seizures, others):
    sizes = np.random.default_rng(seed).integers(1, 40, seizures + others)
    groups = np.repeat(np.arange(len(sizes)) * 3, sizes)
    ictal = groups < 3 * seizures
    folds = grouped_folds(groups, ictal, 5, seed)
    assert len(set(zip(groups, folds, strict=True))) == len(sizes)
    assert set(folds[ictal]) == set(folds[~ictal]) == set(range(5))


def test_calibration_recovers_true_log_odds_from_a_thinned_sample():
    rng = np.random.default_rng(0)
    true = rng.normal(-6, 2.5, 200_000)
    ictal = rng.random(len(true)) < expit(true)
    kept = ictal | (rng.random(len(true)) < 0.1)
    slope, offset = calibrate((true[kept] - 2) / 5, ictal[kept], np.where(ictal[kept], 1, 10.0))
    assert (slope, offset) == (pytest.approx(5, rel=0.05), pytest.approx(2, abs=0.3))
