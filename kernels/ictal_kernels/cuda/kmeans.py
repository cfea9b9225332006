"""Batched k-means on a CUDA GPU.

Small problems run to their ends in one launch. Larger ones take two launches an iteration, in which
a run that has settled does nothing, so the host need only ask now and then whether all have.
The work is in the points' own precision, and most GPUs are slow in float64.
"""

from __future__ import annotations

import cupy
import numpy as np

from ictal_kernels.backends import Array
from ictal_kernels.cuda.launch import WARPS, Program, blocks_for, upload
from ictal_kernels.kmeans import MAX_ITERATIONS, Clusters, start_draws

_TILE = 512  # points for one warp
_POINTS_A_CLUSTER = 16  # in a tile at least, so that its sums are much smaller than it is
_MOST_TILES = 2048  # in a problem: enough to fill a GPU, and few enough for a warp to add up
_CHECKS = (16, 32, 64, 128, 256)  # the iterations after which the host waits

SINGLE = Program("kmeans", real="float", MAX_ITERATIONS=MAX_ITERATIONS)
DOUBLE = Program("kmeans", real="double", MAX_ITERATIONS=MAX_ITERATIONS)


def kmeans(
    points: Array, sizes: np.ndarray, k: int, *, restarts: int = 10, seed: int = 0
) -> Clusters:
    """As `ictal_kernels.kmeans.kmeans`."""
    centres = cupy.empty((len(sizes), restarts, k, points.shape[1]), dtype=points.dtype)
    return _Runs(points, sizes, centres).solve(start_draws(k, restarts, seed))


def lloyd(points: Array, sizes: np.ndarray, centres: Array) -> Clusters:
    """As `ictal_kernels.kmeans.lloyd`."""
    starts = centres.astype(points.dtype, order="C")[:, None]
    return _Runs(points, sizes, starts).solve(np.empty((1, 0)))


def _tiles(sizes: np.ndarray, k: int) -> np.ndarray:
    """(tiles, 5): the first point, the size, the problem, the place in it, and its tile count."""
    each = np.maximum(max(_TILE, _POINTS_A_CLUSTER * k), -(-sizes // _MOST_TILES))
    counts = -(-sizes // each)
    problem = np.repeat(np.arange(len(sizes)), counts)
    place = np.arange(len(problem)) - (np.cumsum(counts) - counts)[problem]
    before = place * each[problem]
    first = (np.cumsum(sizes) - sizes)[problem] + before
    size = np.minimum(each[problem], sizes[problem] - before)
    return np.column_stack([first, size, problem, place, counts[problem]])


class _Runs:
    """Every start of every problem. `centres` is (problems, restarts, k, dimensions)."""

    def __init__(self, points: Array, sizes: np.ndarray, centres: Array) -> None:
        self.program = DOUBLE if points.dtype == np.float64 else SINGLE
        self.problems, self.restarts, self.k, self.d = centres.shape
        self.centres, self.total = centres, len(points)
        self.points = (cupy.ascontiguousarray(points.T), *points.shape)
        tiles = _tiles(sizes.astype(np.int64), self.k)
        self.tiles, self.heads = upload(tiles, np.int64), np.flatnonzero(tiles[:, 3] == 0)
        self.labels = cupy.full((self.restarts, self.total), -1, dtype=np.int32)
        self.spreads = self._empty(len(tiles), self.restarts)

    def solve(self, draws: np.ndarray) -> Clusters:
        """From k-means++ starts, or from the centres as they are if `draws` has no columns."""
        count, drawn = len(self.tiles), draws.shape[1]
        by_tile = (self.tiles, count, self.restarts, self.centres, self.k)
        starts = (upload(draws, np.float32), drawn, self._empty(self.restarts, self.total))
        if count == self.problems:
            state = (self.labels, self.spreads)
            self._launch("whole_runs", self.spreads.size, *self.points, *by_tile, *starts, *state)
        else:
            heads = upload(self.heads, np.int64)
            by_run = (self.tiles, heads, self.problems, self.restarts, self.centres, self.k)
            self._plus_plus(by_tile, by_run, *starts)
            self._settle(by_tile, by_run)
        best = Clusters(
            self._empty(self.problems, self.k, self.d),
            cupy.empty(self.total, dtype=np.int64),
            self._empty(self.problems),
        )
        self._launch(
            "keep_best", count, self.total, self.d, *by_tile, self.labels, self.spreads, *best
        )
        return best

    def _plus_plus(
        self, by_tile: Array, by_run: Array, draws: Array, drawn: int, nearest: Array
    ) -> None:
        runs, far = self.problems * self.restarts, (nearest, self.spreads)
        for centre in range(drawn):
            if centre:
                self._launch(
                    "offer_centre", self.spreads.size, *self.points, *by_tile, centre - 1, *far
                )
            self._launch("draw_centre", runs, *self.points, *by_run, centre, draws, *far)

    def _settle(self, by_tile: Array, by_run: Array) -> None:
        moves = cupy.zeros(self.problems * self.restarts, dtype=np.int32)
        sums = self._empty(self.spreads.size, self.k, self.d + 1)
        for iteration in range(MAX_ITERATIONS + 1):
            state = (iteration, moves, self.labels, self.spreads, sums)
            self._launch("assign_tiles", self.spreads.size, *self.points, *by_tile, *state)
            if iteration == MAX_ITERATIONS or (
                iteration in _CHECKS and moves.get().max() <= iteration
            ):
                return
            self._launch("move_centres", self.centres.size, self.d, *by_run, iteration, moves, sums)

    def _launch(self, kernel: str, warps: int, *arguments: Array) -> None:
        self.program.launch(kernel, blocks_for(warps, WARPS), *arguments)

    def _empty(self, *shape: int) -> Array:
        return cupy.empty(shape, dtype=self.centres.dtype)
