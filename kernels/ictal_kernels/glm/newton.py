"""Newton's method down a path of ridge penalties, for every component count together.

The loss and gradient always come from all the rows, so the optimum is exact; on large data only
the Hessian, which sets the speed of convergence, comes from a sample. The passes run on the
device. The small solves run on the host in float64, so the two meet once a pass, and again
if it renews a Hessian. The CUDA version keeps the solves on the device too.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ictal_kernels.backends import Array, Backend
from ictal_kernels.glm.terms import all_rows, hessian, influential_rows, logistic_terms, wide_sum

#: Rows that stand for all the others in a Hessian. A step's error falls as √(columns / rows).
HESSIAN_ROWS = 8192
#: A fit is done when a step promises less than this share of the objective. That step is taken.
TOLERANCE = {"float32": 1e-8, "float64": 1e-18}
#: A step that promises less than this share leaves the Hessian as good as it was.
SMALL_STEP = 1e-3
#: Unless its promise is over this share of the last one's: an outlier's curvature then went stale.
SLOW_FALL = 0.25
#: Shares of the objective and of the Hessian's diagonal that float32 sums cannot resolve.
LOSS_ROUNDING, HESSIAN_ROUNDING = 1e-5, 2e-6
MOST_PASSES = 200


@dataclass(frozen=True)
class Design:
    """One training set on the device. Column 0 of `scores` is the intercept's ones."""

    scores: Array  # (blocks, columns, rows)
    signs: Array  # (blocks, rows)
    weights: Array  # (blocks, rows), summing to 1; 0 on the rows that pad the last block
    leverage: Array  # (blocks, rows): squared length once each column has unit variance
    dtype: np.dtype
    prior: float  # the log odds of the positive class


def ridge_path(
    design: Design, penalties: Sequence[float], components: Sequence[int], backend: Backend
) -> tuple[np.ndarray, np.ndarray]:
    """Minimise mean log-loss + (λ/2)·‖w‖², intercept free, for every λ and leading block.

    Returns the coefficients (penalties, components, columns), intercept first, and whether each
    fit converged (penalties, components).
    """
    fits = _Fits(design, np.asarray(components) + 1, backend)
    coefficients = np.zeros((len(penalties), *fits.point.shape))
    converged = np.zeros(coefficients.shape[:2], dtype=bool)
    for index in np.argsort(penalties)[::-1]:
        coefficients[index], converged[index] = fits.minimise(penalties[index])
    return coefficients, converged


class _Fits:
    """Each fit's point, and the data's terms there, which hold for any penalty."""

    def __init__(self, design: Design, widths: np.ndarray, backend: Backend) -> None:
        self.design, self.widths, self.backend = design, widths, backend
        self.point = np.zeros((len(widths), design.scores.shape[1]))
        self.point[:, 0] = design.prior
        self.penalised = np.sign(np.arange(self.point.shape[1], dtype=float))
        self.hessians: dict[int, np.ndarray] = {}
        every = np.arange(len(widths))
        self.loss, self.gradient, curvature = self._evaluate(self.point, every)
        self._renew_hessians(curvature, every, np.ones(len(widths), dtype=bool))

    def minimise(self, penalty: float) -> tuple[np.ndarray, np.ndarray]:
        ridge, tolerance = penalty * self.penalised, TOLERANCE[self.design.dtype.name]
        step = np.zeros_like(self.point)
        promise = np.zeros(len(step))
        moved = np.arange(len(step))
        before = np.full(len(step), np.inf)
        for _ in range(MOST_PASSES):
            for fit in moved.tolist():
                step[fit], promise[fit] = self._newton_step(fit, ridge)
            objective = self.loss + self.point**2 @ ridge / 2
            active = np.flatnonzero(promise > tolerance * objective)
            if not len(active):
                break
            trial = self.point[active] + step[active]
            loss, gradient, curvature = self._evaluate(trial, active)
            better = loss + trial**2 @ ridge / 2 <= objective[active] * (1 + LOSS_ROUNDING)
            moved, overshot = active[better], active[~better]
            self.point[moved], self.loss[moved] = trial[better], loss[better]
            self.gradient[moved] = gradient[better]
            far = promise[active] > SMALL_STEP * objective[active]
            slow = promise[active] > SLOW_FALL * before[active]
            self._renew_hessians(curvature, active, better & (far | slow))
            before[moved] = promise[moved]
            step[overshot] /= 2
        done = promise <= tolerance * objective
        return self.point + step * done[:, None], done

    def _newton_step(self, fit: int, ridge: np.ndarray) -> tuple[np.ndarray, float]:
        """The step, and twice the fall in the objective that it promises."""
        width, curvature = self.widths[fit], self.hessians[fit]
        slope = (self.gradient[fit] + ridge * self.point[fit])[:width]
        diagonal = ridge[:width] + HESSIAN_ROUNDING * np.diag(curvature) + 1e-30
        step = np.zeros(len(ridge))
        step[:width] = -np.linalg.solve(curvature + np.diag(diagonal), slope)
        return step, abs(float(slope @ step[:width]))

    def _evaluate(
        self, points: np.ndarray, fits: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, Array]:
        design, backend = self.design, self.backend
        loss, gradient, curvature = backend.kernel(logistic_terms)(
            design.scores,
            design.signs,
            design.weights,
            backend.to_device(points.astype(design.dtype)),
            self.widths[fits],
        )
        loss, gradient = backend.all_to_host(wide_sum(loss), wide_sum(gradient))
        return loss.astype(np.float64), gradient.astype(np.float64), curvature

    @cached_property
    def _all_scores(self) -> Array:
        return all_rows(self.design.scores)

    def _renew_hessians(self, curvature: Array, fits: np.ndarray, wanted: np.ndarray) -> None:
        if not wanted.any():
            return
        design = self.design
        blocks, _, rows = design.scores.shape
        if blocks * rows > HESSIAN_ROWS:
            sample = self.backend.kernel(influential_rows)
            scores, curvature = sample(design.scores, curvature, design.leverage, HESSIAN_ROWS)
        else:
            scores, curvature = self._all_scores, all_rows(curvature)
        found = {
            fit: hessian(scores[: int(self.widths[fit]), :], curvature[place, :])
            for place, fit in enumerate(fits.tolist())
            if wanted[place]
        }
        for fit, own in zip(found, self.backend.all_to_host(*found.values()), strict=True):
            self.hessians[fit] = own.astype(np.float64)
