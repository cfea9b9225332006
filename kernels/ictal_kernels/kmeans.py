"""k-means for many independent problems of unequal size in one call.

scikit-learn solves one problem a call, on the host, and most of a small call is overhead.
Lloyd's iteration runs until no label changes. A cluster that empties keeps its centre.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from array_api_compat import array_namespace, device

from ictal_kernels.backends import Array
from ictal_kernels.shim import clip, constant

MAX_ITERATIONS = 300
_ITERATIONS_A_CHECK = 4  # asking whether all have settled makes a device wait


class Clusters(NamedTuple):
    centres: Array  # (problems, k, dimensions)
    labels: Array  # (points,) int64, in the order of the points
    inertia: Array  # (problems,) the sum of squared distances to the nearest centre


def kmeans(
    points: Array, sizes: np.ndarray, k: int, *, restarts: int = 10, seed: int = 0
) -> Clusters:
    """The best of `restarts` runs from k-means++ starts (Arthur and Vassilvitskii 2007).

    `points` is (Σ sizes, dimensions), one problem after another, and each size is at least 1.
    A problem's result does not depend on the others in the call.
    """
    batch = _pad(points, sizes)
    draws = constant(start_draws(k, restarts, seed), points)
    return _best(batch, _settle(batch, _plus_plus(batch, draws)))


def lloyd(points: Array, sizes: np.ndarray, centres: Array) -> Clusters:
    """One run for each problem, from its (problems, k, dimensions) starting centres."""
    batch = _pad(points, sizes)
    return _best(batch, _settle(batch, (centres - batch.origin)[:, None, ...]))


def start_draws(k: int, restarts: int, seed: int) -> np.ndarray:
    """The (restarts, k) uniform numbers from which every back end picks the same starts."""
    return np.random.default_rng(seed).random((restarts, k), dtype=np.float32)


class _Batch(NamedTuple):
    points: Array  # (problems, 1, largest size, dimensions) about the origin; 0 as padding
    present: Array  # (problems, 1, largest size): 1, or 0 for padding
    origin: Array  # (problems, 1, dimensions): the mean, taken out so that float32 is enough
    kept: Array  # where the real points lie among the padded ones


def _pad(points: Array, sizes: np.ndarray) -> _Batch:
    xp = array_namespace(points)
    places = np.arange(sizes.max())
    real = places < sizes[:, None]
    rows = ((np.cumsum(sizes) - sizes)[:, None] + places) * real
    padded = xp.take(points, constant(rows.ravel(), points), axis=0)
    present = constant(real.astype(float), points)[..., None]
    padded = xp.reshape(padded, (*real.shape, -1)) * present
    origin = xp.sum(padded, axis=1, keepdims=True) / xp.sum(present, axis=1, keepdims=True)
    kept = constant(np.flatnonzero(real), points)
    return _Batch(((padded - origin) * present)[:, None, ...], present[:, None, :, 0], origin, kept)


def _plus_plus(batch: _Batch, draws: Array) -> Array:
    """Each centre is a point drawn in proportion to its squared distance from those so far."""
    xp = array_namespace(draws)
    places = xp.arange(batch.present.shape[-1], device=device(draws))
    chance, nearest, centres = batch.present, xp.full_like(batch.present, math.inf), []
    for i in range(draws.shape[1]):
        running = xp.cumulative_sum(chance, axis=-1)
        passed = running > draws[:, i : i + 1] * running[..., -1:]
        chosen = xp.argmax(xp.astype(passed, xp.int32), axis=-1, keepdims=True)
        centres.append(xp.astype(places == chosen, draws.dtype)[..., None, :] @ batch.points)
        nearest = xp.minimum(nearest, xp.sum((batch.points - centres[-1]) ** 2, axis=-1))
        chance = nearest * batch.present
    return xp.concat(centres, axis=-2)


def _members(batch: _Batch, centres: Array) -> Array:
    """(problems, runs, k, size): 1 for each point's nearest centre."""
    xp = array_namespace(centres)
    farness = xp.sum(centres**2, axis=-1, keepdims=True) - 2 * (
        centres @ xp.matrix_transpose(batch.points)
    )
    each = xp.arange(centres.shape[-2], device=device(centres))[:, None]
    nearest = xp.argmin(farness, axis=-2, keepdims=True) == each
    return xp.astype(nearest, centres.dtype) * batch.present[..., None, :]


def _settle(batch: _Batch, centres: Array) -> Array:
    xp = array_namespace(centres)
    for iteration in range(1, MAX_ITERATIONS + 1):
        members, previous = _members(batch, centres), centres
        counts = xp.sum(members, axis=-1, keepdims=True)
        centres = xp.where(counts > 0, members @ batch.points / clip(counts, min=1.0), centres)
        if iteration % _ITERATIONS_A_CHECK == 0 and bool(xp.all(centres == previous)):
            break
    return centres


def _best(batch: _Batch, centres: Array) -> Clusters:
    xp, where = array_namespace(centres), device(centres)
    members = _members(batch, centres)
    inertia = xp.sum((batch.points - xp.matrix_transpose(members) @ centres) ** 2, axis=(-2, -1))
    problems, runs = inertia.shape
    best = xp.arange(problems, device=where) * runs + xp.argmin(inertia, axis=1)

    def of_best(values: Array) -> Array:
        return xp.take(xp.reshape(values, (problems * runs, *values.shape[2:])), best, axis=0)

    labels = xp.reshape(xp.argmax(of_best(members), axis=1), (-1,))
    return Clusters(of_best(centres) + batch.origin, xp.take(labels, batch.kept), of_best(inertia))
