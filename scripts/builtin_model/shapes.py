"""The built-in check of shape: the mean of an additive model and of a few small networks.

On animals that neither was trained on, the two together make fewer mistakes than either.
"""

import warnings
from dataclasses import replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from ictal.scoring.long_recordings.shape import KNOTS, ShapeCheck
from ictal.scoring.training.method import fit

_PENALTY = 0.0002
_NETWORKS, _UNITS, _DECAY, _EPOCHS, _DRAWN = 3, 16, 0.1, 40, 60_000


def fit_check(rows: np.ndarray, ictal: np.ndarray, weights: np.ndarray) -> ShapeCheck:
    knots = rows.mean(axis=0)[:, None] + np.outer(rows.std(axis=0), KNOTS)
    blank = ShapeCheck(tuple(map(rounded, knots)), (), (), 0.0)
    lines = blank.terms(rows).astype(np.float32)
    additive = fit(lines, ictal, weights, _PENALTY, lines.shape[1])

    drawn = np.random.default_rng(0).choice(len(rows), _DRAWN, p=weights / weights.sum())
    settings = {"alpha": _DECAY, "max_iter": _EPOCHS, "learning_rate_init": 0.003}
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        networks = [
            MLPClassifier([_UNITS], "tanh", random_state=seed, **settings).fit(
                blank.standard(rows[drawn]), ictal[drawn]
            )
            for seed in range(_NETWORKS)
        ]
    units = np.vstack([np.c_[each.coefs_[0].T, each.intercepts_[0]] for each in networks])
    outputs = np.concatenate([each.coefs_[1][:, 0] for each in networks]) / _NETWORKS
    bias = np.mean([each.intercepts_[1] for each in networks])
    return replace(
        blank,
        units=tuple(map(rounded, units.round(4))),
        weights=rounded(np.r_[additive.weights, outputs] / 2),
        intercept=round(float(additive.intercept + bias) / 2, 5),
    )


def rounded(values: np.ndarray) -> tuple[float, ...]:
    return tuple(float(f"{value:.5g}") for value in values)
