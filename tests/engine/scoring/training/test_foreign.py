"""A scikit-learn classifier of the user's own, held to scikit-learn used directly."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.ensemble import RandomForestClassifier, StackingClassifier, VotingClassifier
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, PredefinedSplit
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

import ictal
from ictal import IctalError, Model
from ictal.results.window_store import open_windows
from ictal.scoring.training import foreign
from support.labelled_signals import cohort, recording
from support.scoring import assert_same_run, record

pytestmark = pytest.mark.filterwarnings("ignore::ictal.IctalWarning")
QUICK = {"report": False, "quiet": True}
(FIRST, SECOND), LABELS = cohort(subjects=2, seconds=1700, red=True)
# Of unequal lengths, so that the weights matter; and with a false label, so that the folds do.
RECORDINGS = [FIRST, recording(SECOND.read(0, 1300), "rat2")]
LABELS = LABELS[:7]
NOISY = pd.concat([LABELS, pd.DataFrame({"subject": ["rat1"], "onset": 400, "offset": 440})])
TRAINING = {"labels": LABELS, "folds": 3, "shape_check": False, "quiet": True}


class NearerMean(ClassifierMixin, BaseEstimator):
    """It has only `predict`, and writes into its rows."""

    def fit(self, X, y):
        self.means_ = np.array([X[y == side].mean(axis=0) for side in (0, 1)])
        X[:] = 0
        return self

    def predict(self, X):
        nearer = np.linalg.norm(X[:, None] - self.means_, axis=2).argmin(axis=1)
        X[:] = 0
        return nearer


def forest(**options):
    return RandomForestClassifier(5, **options)


def test_the_fit_and_its_calibration_are_scikit_learns(monkeypatch, tmp_path):
    seen, fit = [], foreign.fit_foreign
    monkeypatch.setattr(foreign, "fit_foreign", lambda *given: seen.extend(given) or fit(*given))
    given = LogisticRegression(C=0.01, tol=1e-7, max_iter=500)
    model = ictal.train(RECORDINGS, classifier=given, **TRAINING | {"labels": NOISY})
    assert not hasattr(given, "coef_") and given.random_state is None
    _, rows, folds, _ = seen
    assert pd.Series(folds).groupby(rows.stretch).nunique().max() == 1

    weights, scores = rows.weights / rows.weights.mean(), np.empty(len(folds))
    for train, test in PredefinedSplit(folds).split():
        own = weights[train] / weights[train].mean()
        fitted = clone(given).fit(rows.values[train], rows.ictal[train], own)
        scores[test] = fitted.decision_function(rows.values[test])
    parts = ((rows.ictal[folds == f], scores[folds == f], weights[folds == f]) for f in range(3))
    aurocs = [roc_auc_score(truth, found, sample_weight=own) for truth, found, own in parts]
    assert model.training["fold_aurocs"] == pytest.approx(aurocs) and min(aurocs) < 0.99

    ictal_count, others = rows.ictal.sum(), (~rows.ictal).sum()
    target = np.where(rows.ictal, (ictal_count + 1) / (ictal_count + 2), 1 / (others + 2))
    platt = LogisticRegression(C=1e12, tol=1e-10).fit(
        np.tile(scores, 2)[:, None], np.repeat([1, 0], len(scores)), np.r_[target, 1 - target]
    )
    whole = clone(given).fit(rows.values, rows.ictal, weights).decision_function(rows.values)
    ictal.score(RECORDINGS[0], tmp_path, model=model, **QUICK)
    time, probability = open_windows(tmp_path)[0].probabilities()
    expected = platt.predict_proba(whole[rows.subject == 0, None])[:, 1]
    np.testing.assert_allclose(
        probability[np.isin(time, rows.time[rows.subject == 0])], expected, atol=1e-4
    )


def test_a_channels_evidence_in_a_montage_is_that_of_the_same_weights():
    model = ictal.train(RECORDINGS, classifier=LogisticRegression(), **TRAINING)
    fitted, slope = model.foreign.estimator.value, model.foreign.slope
    intercept = slope * fitted.intercept_[0] + model.foreign.offset
    linear = Model(
        model.settings, model.layout, model.standardisation, slope * fitted.coef_[0], intercept
    )
    table = ictal.features(FIRST, quiet=True)
    columns, values = list(table.columns[2:]), table.iloc[:, 2:].to_numpy(copy=True)
    values[:9, ["EEG2" in name for name in columns]] = np.nan
    time = table["time"].to_numpy()
    baseline = linear.baseline_of(time, values, columns, ictal.intervals.Intervals(), None)
    found, expected = (each.predict(time, values, columns, baseline) for each in (model, linear))
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, atol=1e-4)


@pytest.mark.parametrize(
    "classifier",
    [
        DecisionTreeClassifier(),
        SVC(),
        make_pipeline(StandardScaler(copy=False), KNeighborsClassifier(3)),
        GridSearchCV(make_pipeline(SVC()), {"svc__C": [1]}, cv=GroupKFold(2)),
        StackingClassifier([("tree", DecisionTreeClassifier())], cv=2),
        NearerMean(),
    ],
    ids=lambda each: type(each).__name__,
)
def test_any_classifier_finds_the_seizures(classifier, tmp_path):
    montage = not isinstance(classifier, SVC)
    model = ictal.train(RECORDINGS, classifier=classifier, montage=montage, **TRAINING)
    found = ictal.score(RECORDINGS, tmp_path, model=model, **QUICK)
    np.testing.assert_allclose(found[["onset", "offset"]], LABELS[["onset", "offset"]], atol=3)


@pytest.mark.parametrize(
    ("classifier", "keyword"),
    [
        (make_pipeline(StandardScaler(), make_pipeline(SVC())), "pipeline__svc__sample_weight"),
        (GridSearchCV(make_pipeline(SVC()), {"svc__C": [1]}, cv=2), "svc__sample_weight"),
        (GridSearchCV(Pipeline([("a", SVC())]), {"a": [KNeighborsClassifier()]}, cv=2), None),
        (VotingClassifier([("a", SVC()), ("b", forest())]), "sample_weight"),
        (VotingClassifier([("a", SVC()), ("b", make_pipeline(SVC()))]), None),
    ],
)
def test_weights_go_wherever_they_are_taken(classifier, keyword):
    assert foreign._weight_keyword(classifier) == keyword
    weights = {keyword: np.ones(20)} if keyword else {}
    clone(classifier).fit(np.arange(20.0)[:, None], np.arange(20) % 2, **weights)


def test_the_seed_fills_only_what_is_unset_and_only_in_a_copy():
    steps = {"a": [forest(), forest(random_state=5)]}
    given = GridSearchCV(Pipeline([("a", SVC())]), steps, cv=KFold(shuffle=True))
    before, seeded = repr(given), foreign.template(given, 7)
    parts = [seeded.cv, seeded.estimator[0], *seeded.param_grid["a"]]
    assert [part.random_state for part in parts] == [7, 7, 7, 5] and repr(given) == before


def test_our_own_estimator_is_our_own_model(tmp_path):
    own = ictal.SeizureClassifier(0.1, 7)
    ictal.train(RECORDINGS, tmp_path / "m.json", classifier=own, **TRAINING)
    assert Model.load(tmp_path / "m.json") == ictal.train(
        RECORDINGS, **TRAINING, **own.get_params()
    )


class Undecided(NearerMean):
    def predict(self, X):
        return np.full(len(X), np.nan)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"classifier": Ridge()}, r"Ridge\(\), which is not a scikit-learn classifier"),
        ({"classifier": SVC}, "the class SVC, which is not"),
        ({"classifier": "forest"}, "'forest', which is not"),
        ({"classifier": SVC(), "penalty": 1}, "penalty= is for ictal's own"),
        ({"classifier": SVC(), "components": 5}, "components= is for ictal's own"),
        ({"classifier": SVC(), "start_from": "built-in"}, "start_from= is for ictal's own"),
        ({"classifier": SVC(), "output": "m.json", "inputs": "absent"}, "SVC cannot be saved"),
        ({"classifier": SVC(C=-1)}, r"SVC failed to fit \(InvalidParameterError"),
        ({"classifier": Undecided()}, "Undecided failed to score"),
    ],
)
def test_a_mistake_gets_one_sentence(options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(IctalError, match=message) as caught:
        ictal.train(**{"inputs": RECORDINGS} | TRAINING | options)
    assert "\n" not in str(caught.value) and not list(tmp_path.iterdir())


@pytest.fixture(scope="module")
def scored(tmp_path_factory):
    model = ictal.train(RECORDINGS, classifier=forest(), **TRAINING | {"labels": NOISY})
    folder = tmp_path_factory.mktemp("forest")
    ictal.score(RECORDINGS, folder, model=model, **QUICK)
    return model, folder


def test_results_say_what_scored_them_and_belong_to_that_fit(scored, tmp_path):
    model, folder = scored
    used = json.loads((folder / "model-used.json").read_text())
    assert used["format_version"] == 3 and "weights" not in used
    assert used["classifier"]["kind"].endswith(".RandomForestClassifier")
    methods = record(folder)["methods"]
    assert "RandomForestClassifier(n_estimators=5, random_state=0)" in methods
    assert " ridge" not in methods and "regression" not in methods

    options = TRAINING | {"labels": NOISY, "classifier": forest()}
    ictal.score(RECORDINGS, folder, model=ictal.train(RECORDINGS, **options), **QUICK)
    other = ictal.train(RECORDINGS, **options | {"labels": LABELS})
    with pytest.raises(IctalError, match=r"other settings \(model"):
        ictal.score(RECORDINGS, folder, model=other, **QUICK)
    with pytest.raises(IctalError, match="cannot be saved"):
        model.save(tmp_path / "model.json")
    with pytest.raises(IctalError, match="has none; train afresh"):
        ictal.train(RECORDINGS, start_from=model, **TRAINING)


def test_stored_probabilities_stand_in_for_the_estimator(scored, tmp_path):
    model, folder = scored
    assert ictal.evaluate(folder, labels=LABELS, thresholds=False)["sensitivity"] == 1
    ictal.score(folder, tmp_path / "without", min_duration=45, **QUICK)
    ictal.score(folder, tmp_path / "with", model=model, min_duration=45, **QUICK)
    assert_same_run(tmp_path / "without", tmp_path / "with")
    for options in ({"baseline": (0, 200)}, {"model": folder / "model-used.json"}):
        with pytest.raises(IctalError, match="RandomForestClassifier, which results describe"):
            ictal.score(folder, tmp_path / "no", **options, **QUICK)
    assert not (tmp_path / "no").exists()


def test_validation_fits_no_held_out_window(tmp_path):
    """One neighbour would know every false label that it had been shown."""
    rows = [("rat1", onset, onset + 40) for onset in range(100, 1600, 200)]
    labels = pd.DataFrame(rows, columns=["subject", "onset", "offset"])
    quiet = recording(cohort(1, 1700, seed=2000, red=True)[0][0].read(), "rat1")
    options = TRAINING | {"labels": labels, "classifier": KNeighborsClassifier(1), "report": False}
    metrics = ictal.validate(
        quiet, tmp_path, extra_features={"peak": lambda w, _: w.max(axis=1)}, **options
    )
    assert metrics["auroc"] < 0.8
    assert metrics["models"][0]["classifier"] == "KNeighborsClassifier(n_neighbors=1)"
    loadings = pd.read_csv(tmp_path / "loadings.csv")
    assert loadings["weight"].isna().all() and (loadings["class"] == "your own").sum() == 2
    assert "penalty" not in record(tmp_path)["methods"]
