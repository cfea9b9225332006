"""The classifier as a scikit-learn estimator, for those who bring their own pipeline."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags, check_array
from sklearn.utils.multiclass import check_classification_targets, type_of_target
from sklearn.utils.validation import check_is_fitted, validate_data

from ictal.errors import IctalError
from ictal.scoring.training.method import fit
from ictal.scoring.training.parameters import PAPER_COMPONENTS, PAPER_PENALTY, TuningGrid
from ictal_kernels.backends import Backend

_FLOATS = [np.float64, np.float32]


class SeizureClassifier(ClassifierMixin, BaseEstimator):
    """Principal components, then ridge logistic regression (Fumeaux et al. 2020).

    Minimises the weighted mean log-loss + (`penalty`/2)·‖w‖² on the first `components` components,
    or on all where there are fewer features. Features must be standardised and finite, and there
    must be two classes. float32 features take the compiled path, which is the faster one.

    After `fit`, `coef_` and `intercept_` act on the features themselves, and `components_` and
    `explained_variance_` are as in scikit-learn's `PCA`.
    """

    def __init__(self, penalty: float = PAPER_PENALTY, components: int = PAPER_COMPONENTS) -> None:
        self.penalty = penalty
        self.components = components

    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> SeizureClassifier:
        try:
            TuningGrid.of([self.penalty], [self.components])
        except IctalError as error:  # scikit-learn's callers expect its kind of error
            raise ValueError(str(error).removeprefix("--")) from None
        values, labels = validate_data(self, X, y, dtype=_FLOATS, order="C")
        check_classification_targets(labels)
        if (kind := type_of_target(labels, input_name="y")) != "binary":
            raise ValueError(f"Only binary classification is supported, but y is {kind}.")
        self.classes_, classes = np.unique(labels, return_inverse=True)
        weights = _checked_weights(sample_weight, len(values))
        if len(np.unique(classes[weights > 0])) < 2:
            raise ValueError("Two classes are needed, and y has only one class with any weight.")
        backend = Backend("numpy" if values.dtype == np.float64 else "numba")
        found = fit(values, classes == 1, weights, self.penalty, int(self.components), backend)
        self.coef_, self.intercept_ = found.weights[None, :], np.array([found.intercept])
        self.components_ = found.decomposition.axes.T
        self.explained_variance_ = found.decomposition.variance[: found.components]
        return self

    def decision_function(self, X: ArrayLike) -> np.ndarray:
        """The log odds of the second class."""
        check_is_fitted(self)
        values = validate_data(self, X, dtype=_FLOATS, reset=False)
        return values @ self.coef_[0] + self.intercept_[0]

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        return expit(np.outer(self.decision_function(X), [-1, 1]))

    def predict(self, X: ArrayLike) -> np.ndarray:
        is_second = self.decision_function(X) > 0
        return self.classes_[is_second.astype(np.intp)]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


def _checked_weights(given: ArrayLike | None, count: int) -> np.ndarray:
    if given is None:
        return np.ones(count)
    weights = check_array(given, ensure_2d=False, dtype=np.float64, input_name="sample_weight")
    if weights.shape != (count,) or (weights < 0).any() or not weights.any():
        raise ValueError(f"sample_weight must be {count} weights, none negative and not all zero.")
    return weights
