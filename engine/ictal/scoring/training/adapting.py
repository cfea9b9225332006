"""`--start-from`: an existing classifier, moved only as far as a laboratory's labels demand."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ictal.scoring.model import Model
from ictal.scoring.training.examples import Rows
from ictal.scoring.training.shrinking import fit_change, log_loss

#: The strongest penalty is kept whose held-out loss is within this much of the best.
_AS_GOOD = 0.02
#: The weights of the rejected detections and of all other time, for each unit of seizure.
_REJECTED, _REST = 0.5, 4.0


class Adapted(NamedTuple):
    weights: np.ndarray
    intercept: float
    penalty: float
    held_out: np.ndarray  # (rows,): log odds from the fit without that row


def adapt(
    start: Model, rows: Rows, rejected: np.ndarray, folds: np.ndarray, penalties: Sequence[float]
) -> Adapted:
    """`rejected` says which rows are of detections that a review found to be false."""
    prior = rows.values @ np.array(start.weights, np.float32) + np.float64(start.intercept)
    centre, scale = rows.values.mean(axis=0), rows.values.std(axis=0) + 1e-6
    values, weights = (rows.values - centre) / scale, np.zeros(len(prior))
    for members, share in (
        (rows.ictal, 1),
        (rejected, _REJECTED),
        (~rows.ictal & ~rejected, _REST),
    ):
        weights[members] = share * rows.weights[members] / rows.weights[members].sum()

    def fitted(used: np.ndarray, penalty: float) -> tuple[np.ndarray, float]:
        own = values[used], rows.ictal[used], weights[used], prior[used]
        slopes, intercept = fit_change(*own, penalty)
        # A review holds the seizures that were found and few that were missed, so it cannot show
        # what a stricter model would lose. The fainter half must therefore lose nothing.
        ictal = used & rows.ictal
        fainter = values[ictal & (prior <= np.median(prior[ictal]))]
        return slopes, max(intercept, -float(np.mean(fainter @ slopes)))

    held_out = np.empty((len(penalties), len(prior)))
    for log_odds, penalty in zip(held_out, penalties, strict=True):
        for fold in np.unique(folds):
            slopes, intercept = fitted(folds != fold, penalty)
            log_odds[folds == fold] = (prior + values @ slopes + intercept)[folds == fold]
    losses = np.array([log_loss(each, rows.ictal, weights) for each in held_out])
    best = int(np.argmax(np.where(losses <= losses.min() + _AS_GOOD, penalties, 0)))
    slopes, intercept = fitted(np.ones(len(prior), bool), penalties[best])
    intercept += start.intercept - float(centre / scale @ slopes)
    return Adapted(start.weights + slopes / scale, intercept, penalties[best], held_out[best])
