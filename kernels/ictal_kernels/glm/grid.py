"""Principal components and ridge fits for every fold, penalty and component count."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from array_api_compat import array_namespace, device

from ictal_kernels.backends import Array, Backend
from ictal_kernels.glm.newton import Design, ridge_path
from ictal_kernels.glm.terms import wide_sum
from ictal_kernels.shim import constant

BLOCK_ROWS = 256
CHUNK_ROWS = 16 * BLOCK_ROWS
_DEVICE_CHUNK = 2**25  # values that are already on a device, and are worked on at once
#: The most of a GPU's memory that the values may take. Their component scores take as much again.
_RESIDENT_SHARE = 0.25

#: `spread(step, items)` gives `step(item, backend)` for each item, and may use many cores for it.
#: `fit_grid`'s steps are partials, which the executor takes apart to send the values only once.
Spread = Callable[[Any, Sequence[Any]], list[Any]]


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
    spread: Spread | None = None,
) -> list[FoldFit]:
    """Fit every (penalty, component count) with each fold left out in turn.

    `values` (windows, features) must be finite, `positive` (windows,) is boolean and `weights`
    are the windows' own, on any scale. `folds` numbers each window's fold from 0; with None there
    is one fit of everything. Every training set must hold both classes. The objective is that
    of Fumeaux et al. 2020: weighted mean log-loss + (penalty/2)·‖w‖² on the leading, unweighted
    principal components.
    The passes are in float32, except that the NumPy back end keeps float64 values as they are.
    """
    if backend.name != "numpy" or values.dtype != np.float64:
        values = values.astype(np.float32, copy=False)
    run = spread or partial(_in_turn, backend)
    problem = (positive, weights, folds, penalties, components)
    # Only a task knows its device. A GPU would take longer to be sent each fold than to fit it.
    if run(partial(_has_room), [values.nbytes])[0]:
        return run(partial(_on_one_gpu, values), [problem])[0]
    return _fit_folds(values, *problem, run)


def _in_turn(backend: Backend, step: Callable[..., Any], items: Sequence[Any]) -> list[Any]:
    return [step(item, backend) for item in items]


def _has_room(nbytes: int, backend: Backend) -> bool:
    return backend.device.startswith("cuda") and nbytes <= _RESIDENT_SHARE * backend.memory


def _on_one_gpu(values: np.ndarray, problem: Any, backend: Backend) -> list[FoldFit]:
    positive, weights, folds, penalties, components = problem
    run = partial(_in_turn, backend)
    return _fit_folds(
        backend.to_device(values), positive, weights, folds, penalties, components, run
    )


def _fit_folds(
    values: Array,
    positive: np.ndarray,
    weights: np.ndarray,
    folds: np.ndarray | None,
    penalties: Sequence[float],
    components: Sequence[int],
    run: Spread,
) -> list[FoldFit]:
    fold_of = np.zeros(len(positive), dtype=np.intp) if folds is None else folds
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
    values: Array,
    positive: np.ndarray,
    weights: np.ndarray,
    penalties: Sequence[float],
    spread: Spread,
) -> list[FoldFit]:
    """As `fit_grid`, on every component of float32 values, for each row of (fits, windows) weights.

    All the components together are only a rotation, which leaves the objective as it is on the
    values themselves. A window that has no weight in a fit costs it nothing. The values may
    be on the host, or on the device of the back end that `spread` gives.
    """
    # A window that is left out may be an artifact, whose size would spoil that fit's axes.
    shared = []
    if len(weights) and ((weights > 0) == (weights[0] > 0)).all():
        rows = np.flatnonzero(weights[0])
        parts = -(-len(rows) // (16 * CHUNK_ROWS)) if isinstance(values, np.ndarray) else 1
        shared = spread(partial(_moments, values), np.array_split(rows, parts))

    def fit(own: np.ndarray, backend: Backend) -> FoldFit:
        rows = np.flatnonzero(own)
        training = rows, shared or [_moments(values, rows, backend)]
        return _fit_fold(values, positive, own, penalties, [values.shape[1]], training, backend)

    return spread(fit, list(weights))


#: A set of windows' count, mean, and sum of products about that mean.
Moments = tuple[int, np.ndarray, np.ndarray]


def _rows_of(values: Array, rows: np.ndarray) -> Array:
    if isinstance(values, np.ndarray):
        return values.take(rows, axis=0)
    return array_namespace(values).take(values, constant(rows, values), axis=0)


def _centred_chunks(
    values: Array, rows: np.ndarray, centre: Array, backend: Backend
) -> Iterator[Array]:
    """The rows on the device. A chunk is a whole number of CHUNK_ROWS, or the few left over."""
    on_host = isinstance(values, np.ndarray)
    size = CHUNK_ROWS * (1 if on_host else max(_DEVICE_CHUNK // (CHUNK_ROWS * values.shape[1]), 1))
    whole = len(rows) - len(rows) % CHUNK_ROWS
    for first, stop in pairwise(sorted({*range(0, whole, size), whole, len(rows)})):
        chunk = _rows_of(values, rows[first:stop])
        chunk -= centre
        yield backend.to_device(chunk) if on_host else chunk


def _moments(values: Array, rows: np.ndarray, backend: Backend) -> Moments:
    probed = _rows_of(values, rows[:: len(rows) // CHUNK_ROWS + 1])
    centre = array_namespace(values).mean(probed, axis=0)
    total: Array = 0.0
    products: Array = 0.0
    for chunk in _centred_chunks(values, rows, centre, backend):
        xp = array_namespace(chunk)
        groups = xp.reshape(chunk, (-1, min(chunk.shape[0], CHUNK_ROWS), chunk.shape[1]))
        with np.errstate(over="ignore", invalid="ignore"):  # `_principal_axes` refuses it
            total = total + wide_sum(xp.sum(groups, axis=1))
            products = products + wide_sum(groups.mT @ groups)
    if isinstance(centre, np.ndarray):
        centre = backend.to_device(centre)
    found = backend.all_to_host(xp.astype(centre, total.dtype), total, products)
    centre, total, products = (each.astype(np.float64) for each in found)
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
    values: Array,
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
    dtype = _precision(values)
    design = Design(
        scores=scores,
        signs=backend.to_device(_in_blocks(np.where(is_positive, 1, -1).astype(dtype))),
        weights=backend.to_device(_in_blocks(share.astype(dtype))),
        leverage=leverage,
        dtype=dtype,
        prior=float(np.log(share[is_positive].sum() / share[~is_positive].sum())),
    )
    found = backend.kernel(ridge_path)(design, penalties, components, backend)
    return FoldFit(mean, axes, variance, *found)


def _precision(values: Array) -> np.dtype:
    return values.dtype if isinstance(values, np.ndarray) else np.dtype(np.float32)


def _project(
    values: Array,
    rows: np.ndarray,
    mean: np.ndarray,
    axes: np.ndarray,
    variance: np.ndarray,
    backend: Backend,
) -> tuple[Array, Array]:
    """The rows' component scores, under a row of ones, and their leverage."""
    count, dtype = axes.shape[1], _precision(values)
    onto = backend.to_device(np.ascontiguousarray(axes.T, dtype=dtype))
    precision = 1 / np.r_[1.0, variance[:count] + 1e-6 * variance[0] + 1e-30]
    whiten = backend.to_device(precision.astype(dtype))
    xp = array_namespace(onto)
    shape = (-(-len(rows) // BLOCK_ROWS), 1 + count, BLOCK_ROWS)
    scores = xp.empty(shape, dtype=onto.dtype, device=device(onto))
    leverage = xp.empty(shape[::2], dtype=onto.dtype, device=device(onto))
    scores[:, 0, :] = 1.0
    first = 0
    for chunk in _centred_chunks(values, rows, constant(mean, values), backend):
        blocks = _in_blocks(chunk)
        stop = first + blocks.shape[0]
        scores[first:stop, 1:, :] = onto @ blocks.mT
        leverage[first:stop, :] = whiten @ scores[first:stop, ...] ** 2
        first = stop
    return scores, leverage


def _in_blocks(rows: Array) -> Array:
    """(rows, ...) as (blocks, BLOCK_ROWS, ...), padded with zeros."""
    xp, (count, *rest) = array_namespace(rows), rows.shape
    if spare := -count % BLOCK_ROWS:
        rows = xp.concat([rows, xp.zeros((spare, *rest), dtype=rows.dtype, device=device(rows))])
    return xp.reshape(rows, (-1, BLOCK_ROWS, *rest))
