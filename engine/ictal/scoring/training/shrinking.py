"""Logistic regression that is shrunk toward an earlier model, and not toward zero.

This is the weighted tuning that Fumeaux et al. 2020 propose for a new laboratory's data: the
earlier model's log odds are an offset, and the ridge penalty is on the change of each weight.
"""

from __future__ import annotations

import numpy as np
from scipy.special import expit

_MOST_STEPS, _SETTLED = 50, 1e-7
_CHUNK_ROWS = 2**15


def fit_change(
    values: np.ndarray, ictal: np.ndarray, weights: np.ndarray, offset: np.ndarray, penalty: float
) -> tuple[np.ndarray, float]:
    """The change of slopes and of intercept that minimises mean log-loss + (penalty/2)·‖change‖².

    The intercept is penalised too, so that labels of one class alone still give an answer.
    """
    weights, change = weights / weights.sum(), np.zeros(values.shape[1] + 1)

    def log_odds(at: np.ndarray) -> np.ndarray:
        return offset + values @ at[:-1].astype(values.dtype) + at[-1]

    def objective(at: np.ndarray) -> float:
        return log_loss(log_odds(at), ictal, weights) + penalty / 2 * at @ at

    for _ in range(_MOST_STEPS):
        probability = expit(log_odds(change))
        slope, curve = weights * (probability - ictal), weights * probability * (1 - probability)
        gradient, hessian = penalty * change, penalty * np.eye(len(change))
        for first in range(0, len(values), _CHUNK_ROWS):
            rows = slice(first, first + _CHUNK_ROWS)
            design = np.c_[values[rows], np.ones(len(values[rows]))]
            gradient += slope[rows] @ design
            hessian += (design.T * curve[rows]) @ design
        step, before = np.linalg.solve(hessian, gradient), objective(change)
        while objective(change - step) > before and step @ gradient > _SETTLED:
            step /= 2
        change -= step
        if step @ gradient <= _SETTLED:
            break
    return change[:-1], float(change[-1])


def log_loss(log_odds: np.ndarray, ictal: np.ndarray, weights: np.ndarray) -> float:
    return float(np.average(np.logaddexp(0, np.where(ictal, -log_odds, log_odds)), weights=weights))
