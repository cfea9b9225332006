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

    A scikit-learn estimator. It minimises the weighted mean log-loss + (`penalty`/2)·‖w‖². Features
    must be standardised and finite, and there must be two classes. float32 features take the
    compiled path, which is the faster one.

    Parameters
    ----------
    penalty : float, default 0.01
        The ridge penalty.
    components : int, default 50
        How many principal components to keep, or all where there are fewer features.

    Attributes
    ----------
    coef_, intercept_ : numpy.ndarray
        After `fit`. They act on the features themselves.
    components_, explained_variance_ : numpy.ndarray
        As in scikit-learn's `PCA`.

    Examples
    --------
    >>> import ictal
    >>> rows = [[-1.0, 0.2], [-0.8, -0.1], [0.9, 0.1], [1.1, -0.2]]
    >>> ictal.SeizureClassifier(components=1).fit(rows, [0, 0, 1, 1]).predict([[-1, 0], [1, 0]])
    array([0, 1])
    """

    def __init__(self, penalty: float = PAPER_PENALTY, components: int = PAPER_COMPONENTS) -> None:
        self.penalty = penalty
        self.components = components

    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> SeizureClassifier:
        """Learn from rows of features.

        Parameters
        ----------
        X : array of shape (rows, features)
            Standardised and finite.
        y : array of shape (rows,)
            Two classes.
        sample_weight : array of shape (rows,), optional
            Only their ratios matter.

        Returns
        -------
        SeizureClassifier
            Itself.

        Examples
        --------
        >>> import ictal
        >>> ictal.SeizureClassifier().fit([[-1.0], [1.0]], [False, True]).classes_
        array([False,  True])
        """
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
        """The log odds of the second class.

        Parameters
        ----------
        X : array of shape (rows, features)
            As in `fit`.

        Returns
        -------
        numpy.ndarray of shape (rows,)

        Examples
        --------
        >>> import ictal
        >>> fitted = ictal.SeizureClassifier().fit([[-1.0], [1.0]], ["rest", "seizure"])
        >>> fitted.decision_function([[-1.0], [1.0]]).round(1)
        array([-3.4,  3.4])
        """
        check_is_fitted(self)
        values = validate_data(self, X, dtype=_FLOATS, reset=False)
        return values @ self.coef_[0] + self.intercept_[0]

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """The probability of each class, in the order of ``classes_``.

        Parameters
        ----------
        X : array of shape (rows, features)
            As in `fit`.

        Returns
        -------
        numpy.ndarray of shape (rows, 2)

        Examples
        --------
        >>> import ictal
        >>> fitted = ictal.SeizureClassifier().fit([[-1.0], [1.0]], ["rest", "seizure"])
        >>> fitted.predict_proba([[1.0]]).round(2)
        array([[0.03, 0.97]])
        """
        return expit(np.outer(self.decision_function(X), [-1, 1]))

    def predict(self, X: ArrayLike) -> np.ndarray:
        """The likelier class.

        Parameters
        ----------
        X : array of shape (rows, features)
            As in `fit`.

        Returns
        -------
        numpy.ndarray of shape (rows,)

        Examples
        --------
        >>> import ictal
        >>> fitted = ictal.SeizureClassifier().fit([[-1.0], [1.0]], ["rest", "seizure"])
        >>> fitted.predict([[-2.0], [0.5]]).tolist()
        ['rest', 'seizure']
        """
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
