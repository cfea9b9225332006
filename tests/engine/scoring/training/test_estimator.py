import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from ictal import SeizureClassifier
from support.tables_of_features import labelled_rows


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_it_passes_scikit_learns_checks():
    statuses = [result["status"] for result in check_estimator(SeizureClassifier())]
    assert statuses.count("passed") > 50


@pytest.mark.parametrize(("dtype", "error"), [(np.float32, 1e-4), (np.float64, 1e-8)])
def test_it_is_pca_and_ridge_logistic_regression(dtype, error):
    values, positive, _ = labelled_rows(400, 12)
    labels = np.where(positive, "seizure", "rest")
    ridge = LogisticRegression(C=1 / (0.02 * 400), solver="newton-cholesky", tol=1e-13)
    expected = make_pipeline(PCA(7), ridge).fit(values.astype(float), labels)
    ours = SeizureClassifier(penalty=0.02, components=7).fit(values.astype(dtype), labels)
    np.testing.assert_allclose(
        ours.predict_proba(values), expected.predict_proba(values.astype(float)), atol=error
    )
    assert list(ours.predict(values)) == list(expected.predict(values))


@pytest.mark.parametrize("options", [{"penalty": 0}, {"components": 0}, {"components": 2.5}])
def test_a_bad_parameter_is_a_value_error(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        SeizureClassifier(**options).fit(*labelled_rows(40, 3)[:2])
