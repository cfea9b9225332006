"""What the page draws for a stretch of time, from no more of the recording than it shows."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ictal.intervals import Intervals
from ictal.io.recording import Recording
from ictal.reporting.health import read_health
from ictal.reporting.review import curves
from ictal.reporting.review.columns import extremes, highest_by_column, less_median, packed
from ictal.reporting.review.faults import Faults
from ictal.reporting.review.overview import Overview
from ictal.reporting.review.spectrogram import spectrogram, window_samples
from ictal.results.events import Candidate
from ictal.results.folder import Results
from ictal.results.windows import HOUR

#: Samples are read for a view of at most this many seconds, and this many values of all channels.
LONGEST_READ, MOST_VALUES = HOUR, 24_000_000


class Signals:
    def __init__(self, results: Results) -> None:
        page = results.declared.page
        self._curves = page.curves(results) if page.curves else {}
        self._overviews: dict[str, Overview] = {}
        self.onsets = page.maps(results) if page.maps else None
        self.faults = Faults(read_health(results))

    @property
    def has_probability(self) -> bool:
        return bool(self._curves)

    def near_misses(
        self, recordings: dict[str, Recording], found: list[Candidate]
    ) -> Iterator[Candidate]:
        for (subject, channel), curve in self._curves.items():
            own = [c for c in found if (c.blank.subject, c.blank.channel) == (subject, channel)]
            detections = Intervals.of((c.blank.onset, c.blank.offset) for c in own if not c.reason)
            aside = Intervals.of((c.blank.onset, c.blank.offset) for c in own if c.reason)
            yield from curves.near_misses(recordings[subject], channel, curve, detections, aside)

    def probability(
        self, recording: Recording, start: float, stop: float, width: int, channel: int
    ) -> dict[str, Any] | None:
        """The highest in each column, so that no peak is lost in a wide view."""
        own = self._curves.get((recording.subject, recording.names[channel]))
        curve = own or self._curves.get((recording.subject, ""))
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
    ) -> dict[str, Any]:
        """`extremes` is (channels, columns, 2), with columns `step` apart from `begin` on."""
        rate = recording.rate
        if stop - start > min(LONGEST_READ, MOST_VALUES / (rate * len(recording.names))):
            return self._outline(recording, start, stop, width)
        first, end = math.floor(start * rate), math.ceil(stop * rate) + 1
        margin = window_samples(rate) // 2
        samples = recording.read_samples(first - margin, end + margin)
        if len(reference):
            samples = less_median(samples, 0, list(reference))
        size = math.ceil((end - first) / (2 * width))
        return {
            "extremes": packed(extremes(samples[:, margin:-margin], size)),
            "begin": first / rate - start,
            "step": size / rate,
            "samples": size == 1,
            "referenced": bool(len(reference)),
            "spectrogram": spectrogram(samples[channel], rate),
        }

    def _outline(
        self, recording: Recording, start: float, stop: float, width: int
    ) -> dict[str, Any]:
        subject = recording.subject
        if subject not in self._overviews:
            self._overviews[subject] = Overview(recording, self._curves.get((subject, "")))
        shown, until = self._overviews[subject].read(np.linspace(start, stop, width + 1))
        return {
            "extremes": packed(shown),
            "begin": 0,
            "step": (stop - start) / width,
            "outline": self._overviews[subject].meaning,
            "pending": until - start if until < stop else None,
        }
