"""What the page draws for a stretch of time, from no more of the recording than it shows."""

from __future__ import annotations

import base64
import math
import time
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from ictal.intervals import HOUR, Floats, Intervals
from ictal.io.recording import Recording, to_samples
from ictal.reporting.review.filters import Filters
from ictal.results.declaration import Curve
from ictal.results.folder import Results
from ictal.results.quality import ChannelHealth, read_health, shares, wording

#: Samples are read for a view of at most this many seconds, and this many values of all channels.
LONGEST_READ, MOST_VALUES = HOUR, 24_000_000
_BLOCK_VALUES, _BINS_A_BLOCK = 8_000_000, 600
_PATIENCE = 0.3  # seconds of work before an answer; the page asks again for the rest
_PIXELS_A_COLUMN = 2
_STRIP_COLUMNS = 500
WINDOW = 1.0  # seconds, of the spectrogram
_ROWS, _MOST_COLUMNS = 96, 400
_LOWEST, _HIGHEST = 1.0, 250.0  # Hz
_RANGE = 50.0  # dB
_UNFILTERED = Filters()


class Signals:
    def __init__(self, results: Results) -> None:
        page = results.declared.page
        self.curves = page.curves(results) if page.curves else {}
        self._overviews: dict[str, Overview] = {}
        self.onsets = page.maps(results) if page.maps else None
        self.faults = FaultShading(read_health(results))

    def probability(
        self, recording: Recording, start: float, stop: float, width: int, channel: int
    ) -> dict[str, Any] | None:
        """The highest in each column, so that no peak is lost in a wide view."""
        own = self.curves.get((recording.subject, recording.names[channel]))
        curve = own or self.curves.get((recording.subject, ""))
        if curve is None:
            return None
        starts, values = curve.read(start - curve.window, stop)
        shown = highest_by_column(starts, curve.window, values, np.linspace(start, stop, width + 1))
        return {"values": packed(shown), "threshold": curve.threshold}

    def traces(
        self,
        recording: Recording,
        start: float,
        stop: float,
        width: int,
        channel: int,
        reference: Sequence[int] = (),
        filters: Filters = _UNFILTERED,
    ) -> dict[str, Any]:
        """`extremes` is (channels, columns, 2), with columns `step` apart from `begin` on.

        Neither the spectrogram nor an outline is filtered.
        """
        rate = recording.rate
        if stop - start > min(LONGEST_READ, MOST_VALUES / (rate * len(recording.names))):
            return self._outline(recording, start, stop, width)
        first, end = math.floor(start * rate), math.ceil(stop * rate) + 1
        half = window_samples(rate) // 2
        margin = max(half, math.ceil(filters.settling * rate))
        samples = recording.read_samples(first - margin, end + margin)
        if len(reference):
            samples = less_median(samples, 0, list(reference))
        size = math.ceil((end - first) / (2 * width))
        return {
            "extremes": packed(extremes(filters.apply(samples, rate)[:, margin:-margin], size)),
            "begin": first / rate - start,
            "step": size / rate,
            "samples": size == 1,
            "referenced": bool(len(reference)),
            "filters": filters.words,
            "spectrogram": spectrogram(
                samples[channel, margin - half :][: end - first + 2 * half], rate
            ),
        }

    def _outline(
        self, recording: Recording, start: float, stop: float, width: int
    ) -> dict[str, Any]:
        subject = recording.subject
        if subject not in self._overviews:
            self._overviews[subject] = Overview(recording, self.curves.get((subject, "")))
        shown, until = self._overviews[subject].read(np.linspace(start, stop, width + 1))
        return {
            "extremes": packed(shown),
            "begin": 0,
            "step": (stop - start) / width,
            "outline": self._overviews[subject].meaning,
            "pending": until - start if until < stop else None,
        }


class _OutlineBlock(NamedTuple):
    starts: Floats
    length: float
    reach: np.ndarray  # (bins, channels, 2): minus the least, and the greatest


class Overview:
    """A subject's traces over hours or months, outlined a block at a time and kept.

    It comes from the stored windows where the run has them, and otherwise from the samples.
    """

    def __init__(self, recording: Recording, curve: Curve | None) -> None:
        self._recording, self._curve = recording, curve
        stored = curve is not None and curve.rms is not None
        self._blocks: dict[int, _OutlineBlock] = {}
        values_a_second = recording.rate * len(recording.names)
        self._length = HOUR if stored else min(HOUR, math.ceil(_BLOCK_VALUES / values_a_second))
        self.meaning = "± the RMS of each window" if stored else "the range of the samples"

    def read(self, edges: Floats) -> tuple[np.ndarray, float]:
        """(channels, columns, 2) extremes, and the time up to which they are complete."""
        shown = np.full((len(edges) - 1, len(self._recording.names), 2), np.nan, np.float32)
        first, stop = np.clip(edges[[0, -1]], 0, self._recording.duration) / self._length
        deadline, until, blocks = time.monotonic() + _PATIENCE, float(edges[-1]), []
        for number in range(int(first), math.ceil(stop)):
            if number not in self._blocks:
                if time.monotonic() > deadline:
                    until = number * self._length
                    break
                self._blocks[number] = self._block(number * self._length)
            blocks.append(self._blocks[number])
        if blocks:
            starts = np.concatenate([block.starts for block in blocks])
            reach = np.concatenate([block.reach for block in blocks])
            shown = highest_by_column(starts, blocks[0].length, reach, edges)
        return (shown * [-1, 1]).transpose(1, 0, 2), until

    def _block(self, start: float) -> _OutlineBlock:
        recording, curve = self._recording, self._curve
        if curve and curve.rms:
            starts, rms = curve.rms(start, start + self._length)
            return _OutlineBlock(starts, curve.window, np.stack([rms, rms], axis=2))
        first, stop = to_samples([start, start + self._length], recording.rate).tolist()
        size = math.ceil(self._length * recording.rate / _BINS_A_BLOCK)
        reach = extremes(recording.read_samples(first, stop), size).transpose(1, 0, 2)
        reach[..., 0] *= -1
        starts = np.arange(first, stop, size) / recording.rate
        return _OutlineBlock(starts, size / recording.rate, reach)


class FaultShading:
    """The stretches that were not scored, or are in doubt, as the page shades them."""

    def __init__(self, health: dict[str, list[ChannelHealth]]) -> None:
        self._health = health
        self._strips: dict[str, dict[str, str]] = {}

    def in_view(
        self, subject: str, start: float, stop: float, width: int, origin: float
    ) -> list[dict[str, Any]]:
        """Each channel's faults by kind. They go by its row and by the track's clock, and end with
        the view, so they say nothing that blinding hides."""
        column = _PIXELS_A_COLUMN * (stop - start) / width
        return [
            {"row": row, "problem": wording(kind.problem), "scored": kind.scored, "spans": spans}
            for row, channel in enumerate(self._health.get(subject, []))
            for kind, times in channel.faults.items()
            if (spans := _spans(_between(times, start, stop), column, origin))
        ]

    def strip(self, subject: str, duration: float) -> dict[str, str] | None:
        """The share of the channels' time, in each column of the whole recording."""
        if subject in self._health and subject not in self._strips:
            channels, edges = self._health[subject], np.linspace(0, duration, _STRIP_COLUMNS + 1)
            self._strips[subject] = {
                "not_scored": packed(np.mean([shares(c.not_scored, edges) for c in channels], 0)),
                "in_doubt": packed(np.mean([shares(c.in_doubt, edges) for c in channels], 0)),
            }
        return self._strips.get(subject)


def _between(times: Intervals, start: float, stop: float) -> Intervals:
    near = times[np.searchsorted(times.stops, start) : np.searchsorted(times.starts, stop)]
    return Intervals(np.maximum(near.starts, start), np.minimum(near.stops, stop))


def _spans(times: Intervals, column: float, origin: float) -> list[list[float]]:
    """Rows of start, stop and the share of a column that is filled.

    Stretches that are too brief to tell apart are pooled, so months make no more than minutes do.
    """
    brief = times.durations < column
    long, short = times[~brief], times[brief]
    rows = np.stack([long.starts - origin, long.stops - origin, np.ones(len(long))], axis=1)
    if len(short):
        _, firsts = np.unique((short.starts - origin) // column, return_index=True)
        stops = np.maximum.reduceat(short.stops, firsts)
        filled = np.minimum(np.add.reduceat(short.durations, firsts) / column, 1)
        pooled = np.stack([short.starts[firsts] - origin, stops - origin, filled], axis=1)
        rows = np.concatenate([rows, pooled])
    return list(rows.round(3).tolist())


def spectrogram(samples: np.ndarray, rate: float) -> dict[str, Any]:
    """One channel's power by time and frequency, as a small image.

    `samples` reach half a window past either end. Rows run down, evenly in log frequency.
    A pixel is 1 to 255 over the range in dB, and 0 where the signal is flat or missing.
    """
    length = window_samples(rate)
    places = len(samples) - length + 1
    columns = int(np.clip(16 * places // length, 1, _MOST_COLUMNS))
    # Each column averages enough windows to leave no sample out.
    each = -(-places // (columns * length))
    starts = ((np.arange(columns * each) + 0.5) * places / (columns * each)).astype(int)
    windows = np.lib.stride_tricks.sliding_window_view(samples, length)[starts]
    taper = np.hanning(length + 2)[1:-1].astype(np.float32)
    flat = np.ptp(windows, axis=1) == 0
    spectra = scipy.fft.rfft((windows - windows.mean(axis=1, keepdims=True)) * taper)
    power = 2 * np.abs(spectra) ** 2 / (rate * np.sum(taper**2))
    power[flat] = 0
    power = power.reshape(columns, each, -1).mean(axis=1)

    highest = min(_HIGHEST, rate / 2)
    lowest = min(_LOWEST, highest / 4)
    bins = np.geomspace(lowest, highest, _ROWS + 1) * length / rate
    power = np.maximum.reduceat(power[:, : round(bins[-1]) + 1], np.round(bins[:-1]).astype(int), 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        level = 10 * np.log10(power.T[::-1])
    known = np.isfinite(level)
    top = float(np.ceil(np.quantile(level[known], 0.998))) if known.any() else 0.0
    shades = np.where(known, np.clip(255 + 254 * (level - top) / _RANGE, 1, 255), 0)
    return {
        "pixels": packed(shades, "u1"),
        "columns": columns,
        "hertz": [lowest, highest],
        "decibels": [top - _RANGE, top],
    }


def window_samples(rate: float) -> int:
    return max(round(WINDOW * rate), 4)


def extremes(samples: np.ndarray, size: int) -> np.ndarray:
    """(channels, columns, 2): the least and greatest of each `size` samples, whatever is NaN."""
    edges = np.arange(0, samples.shape[1], size)
    return np.stack([how.reduceat(samples, edges, axis=1) for how in (np.fmin, np.fmax)], axis=2)


def highest_by_column(
    starts: Floats, length: float, values: np.ndarray, edges: Floats
) -> np.ndarray:
    """The highest of the values, one a row, that last into each column; NaN where none does."""
    first = np.searchsorted(starts, edges[:-1] - length + 1e-6)
    stop = np.searchsorted(starts, edges[1:] - 1e-6)
    padded = np.concatenate([values, np.full((1, *values.shape[1:]), np.nan, values.dtype)])
    highest = np.fmax.reduceat(padded, np.stack([first, stop], axis=1).ravel())[::2]
    highest[stop <= first] = np.nan
    return highest


def less_median(values: np.ndarray, axis: int, among: Any = slice(None)) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):  # where nothing was recorded
        return np.asarray(values - np.nanmedian(values[among], axis=axis, keepdims=True))


def packed(values: np.ndarray, dtype: str = "<f4") -> str:
    return base64.b64encode(np.ascontiguousarray(values, dtype).data).decode()
