"""Principal components and ridge fits for every fold, penalty and component count."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from array_api_compat import array_namespace, device

from ictal_kernels.backends import Array, Backend
from ictal_kernels.glm.newton import Design, ridge_path

BLOCK_ROWS = 256
CHUNK_ROWS = 16 * BLOCK_ROWS

Task = Callable[[Any, Backend], Any]


@dataclass(frozen=True)
class FoldFit:
    """All the fits of one training set."""

    mean: np.ndarray  # (features,)
    axes: np.ndarray  # (features, largest component count), by falling variance
    variance: np.ndarray  # (features,), along every principal axis
    coefficients: np.ndarray  # (penalties, components, 1 + largest count), intercept first
    converged: np.ndarray  # (penalties, components)

    def linear(self) -> tuple[np.ndarray, np.ndarray]:
        """Weights (penalties, components, features) and intercepts that act on raw features."""
        weights = self.coefficients[..., 1:] @ self.axes.T
        return weights, self.coefficients[..., 0] - weights @ self.mean


def fit_grid(
    values: np.ndarray,
    positive: np.ndarray,
    weights: np.ndarray,
    folds: np.ndarray | None,
    penalties: Sequence[float],
    components: Sequence[int],
    backend: Backend,
    spread: Callable[[Task, Sequence[Any]], list[Any]] | None = None,
) -> list[FoldFit]:
    """Fit every (penalty, component count) with each fold left out in turn.

    `values` (windows, features) must be finite, `positive` (windows,) is boolean and `weights`
    are the windows' own, on any scale. `folds` numbers each window's fold from 0; with None there
    is one fit of everything. Every training set must hold both classes. `spread(task, items)`
    may run `task(item, backend)` on several cores. The objective is that of Fumeaux et al. 2020:
    weighted mean log-loss + (penalty/2)·‖w‖² on the leading, unweighted principal components.
    The passes are in float32, except that the NumPy back end keeps float64 values as they are.
    """
    if backend.name != "numpy" or values.dtype != np.float64:
        values = values.astype(np.float32, copy=False)
    run = spread or (lambda task, items: [task(item, backend) for item in items])
    fold_of = np.zeros(len(values), dtype=np.intp) if folds is None else folds
    members = [np.flatnonzero(fold_of == fold) for fold in range(fold_of.max() + 1)]
    moments = run(partial(_moments, values), members)
    if folds is None:
        training = [(members[0], moments)]
    else:
        training = [
            (np.flatnonzero(folds != fold), moments[:fold] + moments[fold + 1 :])
            for fold in range(len(members))
        ]
    return run(partial(_fit_fold, values, positive, weights, penalties, components), training)


def fit_weightings(
    values: np.ndarray,
    positive: np.ndarray,
    weights: np.ndarray,
    penalties: Sequence[float],
    spread: Callable[[Task, Sequence[Any]], list[Any]],
) -> list[FoldFit]:
    """As `fit_grid`, on every component of float32 values, for each row of (fits, windows) weights.

    All the components together are only a rotation, which leaves the objective as it is on the
    values themselves. A window that has no weight in a fit costs it nothing.
    """
    # A window that is left out may be an artifact, whose size would spoil that fit's axes.
    shared = []
    if len(weights) and ((weights > 0) == (weights[0] > 0)).all():
        rows = np.flatnonzero(weights[0])
        parts = np.array_split(rows, -(-len(rows) // (16 * CHUNK_ROWS)))
        shared = spread(partial(_moments, values), parts)

    def fit(own: np.ndarray, backend: Backend) -> FoldFit:
        rows = np.flatnonzero(own)
        training = rows, shared or [_moments(values, rows, backend)]
        return _fit_fold(values, positive, own, penalties, [values.shape[1]], training, backend)

    return spread(fit, list(weights))


#: A set of windows' count, mean, and sum of products about that mean.
Moments = tuple[int, np.ndarray, np.ndarray]


def _centred_chunks(
    values: np.ndarray, rows: np.ndarray, centre: np.ndarray
) -> Iterator[np.ndarray]:
    for first in range(0, len(rows), CHUNK_ROWS):
        chunk = values.take(rows[first : first + CHUNK_ROWS], axis=0)
        chunk -= centre.astype(chunk.dtype)
        yield chunk


def _moments(values: np.ndarray, rows: np.ndarray, backend: Backend) -> Moments:
    centre = values[rows[:: len(rows) // CHUNK_ROWS + 1]].mean(axis=0)
    total, products = np.zeros(len(centre)), np.zeros((len(centre), len(centre)))
    for chunk in _centred_chunks(values, rows, centre):
        centred = backend.to_device(chunk)
        with np.errstate(over="ignore", invalid="ignore"):  # `_principal_axes` refuses it
            total += backend.to_host(array_namespace(centred).sum(centred, axis=0))
            products += backend.to_host(centred.mT @ centred)
    shift = total / len(rows)
    return len(rows), centre + shift, products - np.outer(shift, total)


def _principal_axes(parts: list[Moments]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    count = sum(n for n, _, _ in parts)
    mean = np.sum([n * centre for n, centre, _ in parts], axis=0) / count
    scatter = np.sum([own + n * np.outer(at - mean, at - mean) for n, at, own in parts], axis=0)
    if not np.isfinite(scatter).all():
        raise OverflowError("The values are too large to square.")
    variance, axes = np.linalg.eigh(scatter / (count - 1))
    # An axis has no sign of its own; its largest loading is made positive, as in scikit-learn.
    axes *= np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(len(mean))])
    return mean, axes[:, ::-1], np.maximum(variance[::-1], 0.0)


def _fit_fold(
    values: np.ndarray,
    positive: np.ndarray,
    weights: np.ndarray,
    penalties: Sequence[float],
    components: Sequence[int],
    training: tuple[np.ndarray, list[Moments]],
    backend: Backend,
) -> FoldFit:
    rows, parts = training
    mean, axes, variance = _principal_axes(parts)
    axes = axes[:, : max(components)]
    scores, leverage = _project(values, rows, mean, axes, variance, backend)
    share, is_positive = weights[rows] / weights[rows].sum(), positive[rows]
    design = Design(
        scores=scores,
        signs=backend.to_device(_in_blocks(np.where(is_positive, 1, -1).astype(values.dtype))),
        weights=backend.to_device(_in_blocks(share.astype(values.dtype))),
        leverage=leverage,
        dtype=values.dtype,
        prior=float(np.log(share[is_positive].sum() / share[~is_positive].sum())),
    )
    return FoldFit(mean, axes, variance, *ridge_path(design, penalties, components, backend))


def _project(
    values: np.ndarray,
    rows: np.ndarray,
    mean: np.ndarray,
    axes: np.ndarray,
    variance: np.ndarray,
    backend: Backend,
) -> tuple[Array, Array]:
    """The rows' component scores, under a row of ones, and their leverage."""
    count = axes.shape[1]
    onto = backend.to_device(np.ascontiguousarray(axes.T, dtype=values.dtype))
    precision = 1 / np.r_[1.0, variance[:count] + 1e-6 * variance[0] + 1e-30]
    whiten = backend.to_device(precision.astype(values.dtype))
    xp = array_namespace(onto)
    shape = (-(-len(rows) // BLOCK_ROWS), 1 + count, BLOCK_ROWS)
    scores = xp.empty(shape, dtype=onto.dtype, device=device(onto))
    leverage = xp.empty(shape[::2], dtype=onto.dtype, device=device(onto))
    scores[:, 0, :] = 1.0
    first = 0
    for chunk in _centred_chunks(values, rows, mean):
        blocks = backend.to_device(_in_blocks(chunk))
        stop = first + blocks.shape[0]
        scores[first:stop, 1:, :] = onto @ blocks.mT
        leverage[first:stop, :] = whiten @ scores[first:stop, ...] ** 2
        first = stop
    return scores, leverage


def _in_blocks(rows: np.ndarray) -> np.ndarray:
    """(rows, ...) as (blocks, BLOCK_ROWS, ...), padded with zeros."""
    if spare := -len(rows) % BLOCK_ROWS:
        rows = np.concatenate([rows, np.zeros((spare, *rows.shape[1:]), rows.dtype)])
    return rows.reshape(-1, BLOCK_ROWS, *rows.shape[1:])
