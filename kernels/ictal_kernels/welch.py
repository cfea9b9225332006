"""Welch's (1967) spectrum, in sums of a few segments, so that some can be left out afterwards."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from array_api_compat import array_namespace

from ictal_kernels.backends import Array
from ictal_kernels.bands import Periodogram
from ictal_kernels.samples import centred
from ictal_kernels.shim import constant, cut, rfft, squared_size, table

#: The segments in one sum, and the start that fills a batch with fewer.
BATCH, NO_SEGMENT = 16, -1
_SAMPLES_AT_ONCE = 2**23


@dataclass(frozen=True)
class Hann(Periodogram):
    """With the periodic Hann taper, as in `scipy.signal.welch`."""

    def taper(self) -> np.ndarray:
        taper = np.hanning(self.length + 1)[:-1]
        return taper / np.sqrt(self.length * np.sum(taper**2))

    def sides(self) -> np.ndarray:
        """(length // 2 + 1,): how often each squared bin counts."""
        bins = np.arange(self.length // 2 + 1)
        return np.where((bins == 0) | (2 * bins == self.length), 1.0, 2.0)


def batches(starts: np.ndarray, group: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Starts as `welch_sums` takes them, and each one's flat place there.

    A batch holds the segments of only one `group`, whose members must be neighbours.
    """
    group = np.zeros(len(starts), np.intp) if group is None else group
    first = np.flatnonzero(np.diff(group, prepend=group[:1] - 1))
    sizes = np.diff(first, append=len(starts))
    room = -(-sizes // BATCH) * BATCH
    places = np.arange(len(starts)) + np.repeat(np.cumsum(room) - room - first, sizes)
    filled = np.full(room.sum(), NO_SEGMENT, np.int64)
    filled[places] = starts
    return filled.reshape(-1, BATCH), places


def welch_sums(samples: Array, starts: np.ndarray, periodogram: Hann) -> tuple[Array, Array]:
    """Each batch's summed power in each bin, and each of its segments' power in each band.

    `samples` is (n,) finite floats. `starts` is (batches, BATCH), with each row's segments first
    and in order. The results are (batches, length // 2 + 1) and (batches, BATCH, bands), in the
    samples' unit squared, and `NO_SEGMENT` has no power. The fused version works in float32.
    """
    xp, length = array_namespace(samples), periodogram.length
    taper, sides, weights = (
        table(of, periodogram, like=samples) for of in (Hann.taper, Hann.sides, Hann.weights)
    )
    sums, powers, step = [], [], max(_SAMPLES_AT_ONCE // (BATCH * length), 1)
    for first in range(0, len(starts), step):
        some = starts[first : first + step].ravel()
        frames = centred(cut(samples, some, length)) * taper
        frames = xp.where(constant(some[:, None] != NO_SEGMENT, samples), frames, 0.0)
        squares = xp.reshape(squared_size(rfft(frames)), (-1, BATCH, length // 2 + 1))
        sums.append(xp.sum(squares, axis=1) * sides)
        powers.append(squares[..., : weights.shape[0]] @ weights)
    return xp.concat(sums), xp.concat(powers)
