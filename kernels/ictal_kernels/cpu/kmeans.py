"""Batched k-means, fused: each problem runs to its own end while its points are in cache."""

from __future__ import annotations

import numpy as np

from ictal_kernels.cpu.jit import helper, inline, kernel
from ictal_kernels.kmeans import MAX_ITERATIONS, Clusters, start_draws

# Runs that end alike differ by the rounding of their running sums, and the first is the one kept.
_BETTER = 1 - 1e-12


def kmeans(
    points: np.ndarray, sizes: np.ndarray, k: int, *, restarts: int = 10, seed: int = 0
) -> Clusters:
    """See `ictal_kernels.kmeans.kmeans`."""
    centres = np.zeros((len(sizes), k, points.shape[1]))
    return _solve(points, sizes, centres, start_draws(k, restarts, seed))


def lloyd(points: np.ndarray, sizes: np.ndarray, centres: np.ndarray) -> Clusters:
    """See `ictal_kernels.kmeans.lloyd`."""
    return _solve(points, sizes, np.array(centres, float, order="C"), np.empty((1, 0), np.float32))


def _solve(
    points: np.ndarray, sizes: np.ndarray, centres: np.ndarray, draws: np.ndarray
) -> Clusters:
    labels, inertia = np.empty(len(points), dtype=np.int64), np.empty(len(sizes))
    by_dimension = np.ascontiguousarray(points.T, dtype=np.float64)
    edges = np.r_[0, np.cumsum(sizes)]
    trial, sums = centres[0].copy(), np.empty((centres.shape[1], centres.shape[2] + 1))
    scratch = np.empty((2, sizes.max())), np.empty((2, sizes.max()), dtype=np.int64)
    _solve_each(by_dimension, edges, draws, trial, sums, *scratch, centres, labels, inertia)
    return Clusters(centres.astype(points.dtype), labels, inertia.astype(points.dtype))


@kernel(fastmath=True)
def _solve_each(
    points: np.ndarray,
    edges: np.ndarray,
    draws: np.ndarray,
    trial: np.ndarray,
    sums: np.ndarray,
    distances: np.ndarray,
    assigned: np.ndarray,
    centres: np.ndarray,
    labels: np.ndarray,
    inertia: np.ndarray,
) -> None:
    """Lloyd's iteration, from k-means++ starts or, without any `draws`, from the `centres`."""
    for problem in range(len(edges) - 1):
        # Unsigned, so that no index is tested for its sign and the loops over points vectorise.
        first, size = np.uint64(edges[problem]), np.uint64(edges[problem + 1] - edges[problem])
        for run in range(len(draws)):
            _copy(centres[problem], trial)
            for iteration in range(MAX_ITERATIONS + 1):
                for cluster in range(len(trial)):
                    if iteration == 0 and draws.shape[1]:
                        chosen = first + _drawn(distances, size, draws[run, cluster], cluster)
                        for dimension in range(len(points)):
                            trial[cluster, dimension] = points[dimension, chosen]
                    _offer(points, first, size, trial, cluster, distances, assigned)
                if iteration == MAX_ITERATIONS:
                    break
                if not _move_centres(points, first, size, assigned, iteration == 0, sums, trial):
                    break
            spread = 0.0
            for i in range(size):
                spread += distances[0, i]
            if run == 0 or spread < _BETTER * inertia[problem]:
                inertia[problem] = spread
                _copy(trial, centres[problem])
                for i in range(size):
                    labels[first + i] = assigned[0, i]


@inline(fastmath=True)
def _offer(
    points: np.ndarray,
    first: np.uint64,
    size: np.uint64,
    centres: np.ndarray,
    cluster: int,
    distances: np.ndarray,
    assigned: np.ndarray,
) -> None:
    """Give `cluster` the points that are nearer to it than to any earlier one."""
    for i in range(size):
        distances[1, i] = 0.0
    whole = len(points) // 4 * 4  # dimensions that go four at a time, which spares stores
    for j in range(0, whole, 4):
        a, b = centres[cluster, j], centres[cluster, j + 1]
        c, d = centres[cluster, j + 2], centres[cluster, j + 3]
        for i in range(size):
            at = first + i
            total = (points[j, at] - a) ** 2 + (points[j + 1, at] - b) ** 2
            distances[1, i] += total + (points[j + 2, at] - c) ** 2 + (points[j + 3, at] - d) ** 2
    for dimension in range(whole, len(points)):
        centre = centres[cluster, dimension]
        for i in range(size):
            distances[1, i] += (points[dimension, first + i] - centre) ** 2
    for i in range(size):
        nearer = (cluster == 0) | (distances[1, i] < distances[0, i])
        distances[0, i] = distances[1, i] if nearer else distances[0, i]
        assigned[0, i] = cluster if nearer else assigned[0, i]


@inline(fastmath=True)
def _drawn(distances: np.ndarray, size: np.uint64, draw: float, cluster: int) -> np.uint64:
    """A point, by its squared distance from the earlier centres. The first is any point."""
    total = running = 0.0
    for i in range(size):
        total += distances[0, i] if cluster else 1.0
    for i in range(size):
        running += distances[0, i] if cluster else 1.0
        if running > draw * total:
            return np.uint64(i)
    return np.uint64(0)


@helper
def _move_centres(
    points: np.ndarray,
    first: np.uint64,
    size: np.uint64,
    assigned: np.ndarray,
    afresh: bool,
    sums: np.ndarray,
    centres: np.ndarray,
) -> bool:
    """To the means of their points. Returns whether any point has changed its cluster.

    A row of `sums` is a cluster's total and then its count. Only the points that change touch it.
    """
    dimensions, changed = len(points), False
    for cluster in range(len(centres) if afresh else 0):
        for dimension in range(dimensions + 1):
            sums[cluster, dimension] = 0.0
    for i in range(size):
        new, old = np.uint64(assigned[0, i]), np.uint64(assigned[1, i])
        if afresh or new != old:
            for dimension in range(dimensions):
                sums[new, dimension] += points[dimension, first + i]
            sums[new, dimensions] += 1
            if not afresh:
                for dimension in range(dimensions):
                    sums[old, dimension] -= points[dimension, first + i]
                sums[old, dimensions] -= 1
            assigned[1, i], changed = new, True
    for cluster in range(len(centres)):
        for dimension in range(dimensions if sums[cluster, dimensions] else 0):
            centres[cluster, dimension] = sums[cluster, dimension] / sums[cluster, dimensions]
    return changed


@inline
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]
