"""A subject's files, put on one clock by their start times."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from ictal.errors import Archived, IctalError, noting, warn
from ictal.io.clocks import is_explained_by_a_zone, on_the_wall
from ictal.io.file_order import (
    CLOCK_JITTER,
    as_if_set_back,
    counted_pause,
    first_overlap,
    in_order,
    is_small_overlap,
    natural_order,
    on_one_clock,
    pause_between,
)
from ictal.io.montages import at_one_rate, merged
from ictal.io.recording import ABSENT, Part, Recording
from ictal.io.source import MAX_SECONDS, Channel, Source
from ictal.io.starts import is_undated

LONG_GAP = 90  # days, beyond which a gap is more likely a clock that was reset
_SOUGHT_SAMPLES, _SOUGHT_CHANNELS = 64, 4  # by which a copy's exact place is found
_COMPARED_SAMPLES = 4096


def assemble(
    subject: str,
    sources: list[Source],
    failures: list[str],
    overlap: str = "refuse",
    zone: str = "",
    before: Recording | None = None,
) -> Recording:
    """One Recording. A file that does not fit is left out, with a sentence in `failures`.

    What was decided `before` about any of these files stands, since they may have been archived.
    """
    parts, given = before.parts if before else (), set(sources)
    is_settled = any(
        p.source in given and (p.is_archived or p.source.format != "store") for p in parts
    )
    settled = before.all_channels if before and is_settled else ()
    skips = {(_key(a.source), _key(b.source)): b.skip for a, b in pairwise(parts)}
    sources = in_order(on_one_clock(_all_dated_or_none(subject, sources, failures), zone))
    if overlap == "shift":
        sources = as_if_set_back(sources)
    sources = at_one_rate(subject, sources, settled)
    channels, columns = merged(sources)
    timeline = _Timeline(subject, channels, overlap, zone, skips)
    for source in sources:
        with noting(failures):
            timeline.add(source, columns[source.channels])
    return timeline.finish()


def _key(source: Source) -> tuple[str, str]:
    return source.name, source.stamp


def _all_dated_or_none(subject: str, sources: list[Source], failures: list[str]) -> list[Source]:
    if _have_false_dates(sources):
        sources = [replace(each, start=None) if is_undated(each) else each for each in sources]
    dated = [source for source in sources if source.start]
    if not dated and len(sources) > 1:
        warn(
            f"The {len(sources)} files of {subject} have no start date, so they are joined end to "
            "end in the order of their names; give their starts with --start-pattern, or if they "
            "are separate recordings, use --subjects."
        )
    failures += [
        f"{source.path} has no start date, so it cannot be placed among the files of {subject} "
        "and is left out; give its start with --start-pattern, or a start or a subject of its own "
        "with --subjects."
        for source in sources
        if dated and not source.start
    ]
    return dated or sources


def _have_false_dates(sources: list[Source]) -> bool:
    """Whether EDF's earliest date, which hides the true one, would misplace the files."""
    hidden = [source for source in sources if source.start and is_undated(source)]
    if not hidden or any(source.start and source.start.year > 1985 for source in sources):
        return bool(hidden)
    by_name = sorted(hidden := on_one_clock(hidden, ""), key=lambda each: natural_order(each.path))
    is_mixed_up = in_order(hidden) != by_name or first_overlap(hidden) is not None
    return is_mixed_up and all(map(is_undated, sources))


class _Timeline:
    def __init__(
        self,
        subject: str,
        channels: tuple[Channel, ...],
        overlap: str,
        zone: str,
        skips: dict[Any, float],
    ) -> None:
        every = tuple(range(len(channels)))
        self.empty = Recording(subject, None, 0.0, (), channels, every, time_zone=zone)
        self.overlap = overlap
        self.skips = skips  # for two files that followed each other before, the seconds they shared
        self.parts: list[Part] = []
        self.clock_change = 0.0
        self.nudged: list[tuple[Source, Source, float]] = []
        self.trimmed: list[tuple[Source, Source, float]] = []

    def add(self, source: Source, columns: tuple[int, ...]) -> None:
        if not self.parts:
            self.parts.append(Part(source, 0.0, columns))
            return
        first, last = self.parts[0].source, self.parts[-1]
        if source.start is None or first.start is None:
            self.parts.append(Part(source, last.end, columns))
            return
        at = (source.start - first.start).total_seconds() + self.clock_change
        if at > MAX_SECONDS:
            raise IctalError(
                f"{source.path} starts more than 30 years after {first.path}, so it is left out; "
                "correct its date, or give it a subject of its own with --subjects."
            )
        end = last.end
        if (pause := counted_pause(last.source, source)) is not None:
            self.parts.append(Part(source, end + pause, columns))
        elif abs(at - end) < _rounding(last.source, source):
            self.parts.append(Part(source, end, columns))
        elif at > end:
            self._warn_of_odd_gap(last.source, source, at - end)
            self.parts.append(Part(source, at, columns))
        else:
            self._add_overlapping(last, Part(source, at, columns))

    def _warn_of_odd_gap(self, earlier: Source, later: Source, seconds: float) -> None:
        assert earlier.start and later.start
        if (days := seconds / 86400) > LONG_GAP:
            warn(
                f"{later.path} starts {days:,.0f} days after {earlier.path} ends; if one has a "
                f"wrong date or is not of {self.empty.subject}, move it or use --subjects."
            )
        pause = pause_between(earlier, later)
        if not self.empty.time_zone and is_explained_by_a_zone(earlier.start, later.start, pause):
            warn(
                f"{later.path} starts an hour after {earlier.path} ends, on a night when clocks "
                "went forward; if yours did, give --time-zone, or the hour counts as not recorded."
            )

    def _add_overlapping(self, last: Part, part: Part) -> None:
        earlier, later = last.source, part.source
        pause = pause_between(earlier, later)
        as_headed = part._replace(at=last.end + pause)
        if skip := self.skips.get(pair := (_key(earlier), _key(later))):
            self.parts.append(part._replace(at=last.end - skip, skip=skip))
            return
        if pause < 0 and pair not in self.skips and (copy := self._as_a_copy(last, as_headed)):
            shared = last.end - copy.at
            warn(
                f"{later.path} overlaps {earlier.path} by {min(shared, later.duration):g} s with "
                "the same samples, which are counted once."
            )
            if copy.end > last.end + 1e-6:
                self.parts.append(copy._replace(skip=shared))
            return
        both = f"{later.path} overlaps {earlier.path} by {min(-pause, later.duration):g} s"
        if pause >= -max(CLOCK_JITTER, _rounding(earlier, later)) and later.start != earlier.start:
            self.nudged.append((earlier, later, last.end - part.at))
        elif self.overlap == "shift":
            warn(f"{both}, so it and the files after it are moved {last.end - part.at:g} s later.")
            self.clock_change += last.end - part.at
        elif is_small_overlap(earlier, later):
            self.trimmed.append((earlier, later, -pause))
            self.parts.append(as_headed._replace(skip=-pause))
            return
        else:
            zone = (
                "leave out --time-zone if the rig ignores daylight saving"
                if self.empty.time_zone
                else "give --time-zone if daylight saving ended"
            )
            raise IctalError(
                f"{both} with different samples, so it is left out of {self.empty.subject}; tell "
                f"two animals apart with --subjects or --subject-pattern, {zone}, or give "
                "--overlap shift if the clock was set back by hand."
            )
        self.parts.append(part._replace(at=last.end))

    def _as_a_copy(self, earlier: Part, later: Part) -> Part | None:
        """`later` where it repeats `earlier`, which a rounded start may put a little off."""
        try:
            return self._by_its_samples(earlier, later)
        except Archived:  # so only its start, size and time of writing can tell
            one, other = earlier.source, later.source
            return later if (one.start, one.stamp) == (other.start, other.stamp) else None

    def _by_its_samples(self, earlier: Part, later: Part) -> Part | None:
        if self._same_samples(earlier, later):
            return later
        slack = max(CLOCK_JITTER, _rounding(earlier.source, later.source))
        for index in self._shared(earlier, later)[:_SOUGHT_CHANNELS]:
            one, other = (self._alone(part, index) for part in (earlier, later))
            sought = other.read(later.at, later.at + _SOUGHT_SAMPLES / other.rate)[0]
            low, high = (round((later.at + each) * one.rate) for each in (-slack, slack))
            around = one.read_samples(low, high + len(sought))[0]
            lags, tolerance = np.arange(high - low), self._tolerance(earlier, later, index)
            for number, value in enumerate(sought):
                lags = lags[np.isclose(around[lags + number], value, rtol=1e-6, atol=tolerance)]
            if len(lags) == 1:
                moved = later._replace(at=(low + lags.item()) / one.rate)
                return moved if self._same_samples(earlier, moved) else None
        return None

    def _shared(self, earlier: Part, later: Part) -> list[int]:
        return [
            i for i in self.empty.chosen if ABSENT not in (earlier.columns[i], later.columns[i])
        ]

    def _alone(self, part: Part, index: int) -> Recording:
        whole = part._replace(skip=0.0)
        return replace(self.empty, duration=part.end, parts=(whole,), chosen=(index,))

    def _tolerance(self, earlier: Part, later: Part, index: int) -> float:
        """A step of each file's integers."""
        steps = (abs(self._alone(part, index).scale(part)[0][0]) for part in (earlier, later))
        return float(sum(steps)) if earlier.source.dtype.startswith("int") else 0.0

    def _same_samples(self, earlier: Part, later: Part) -> bool:
        """Whether both files hold the same signal at each end of the time that they share."""
        shared, varies = self._shared(earlier, later), False
        for index in shared:
            one, other = (self._alone(part, index) for part in (earlier, later))
            begin, end = later.at, min(earlier.end, later.end)
            seconds = min(_COMPARED_SAMPLES / one.rate, end - begin)
            tolerance = self._tolerance(earlier, later, index)
            for start in np.linspace(begin, end - seconds, 3).tolist():
                these, those = (each.read(start, start + seconds) for each in (one, other))
                if not np.allclose(these, those, rtol=1e-6, atol=tolerance, equal_nan=True):
                    return False
                varies |= bool((np.abs(these - these[:, :1]) > 2 * tolerance).any())
        # Flat signal proves nothing, unless the files also cover exactly the same time.
        return varies or (bool(shared) and (earlier.at, earlier.end) == (later.at, later.end))

    def finish(self) -> Recording:
        if self.nudged:
            earlier, later, _ = self.nudged[0]
            warn(
                f"{later.path} starts just before {earlier.path} ends, as when a clock drifts; "
                f"{len(self.nudged)} such file(s) are joined end to end, which makes clock times "
                f"up to {max(late for *_, late in self.nudged):.3g} s late."
            )
        if self.trimmed:
            earlier, later, seconds = self.trimmed[0]
            warn(
                f"{later.path} overlaps {earlier.path} by {seconds:g} s with different samples; "
                f"the overlap is given up at the start of {len(self.trimmed)} such file(s), "
                f"{sum(lost for *_, lost in self.trimmed):g} s in all, which --overlap shift keeps."
            )
        start, zone = self.parts[0].source.start, self.empty.time_zone
        start = on_the_wall(start, zone) if start and zone else start
        return replace(
            self.empty, start=start, duration=self.parts[-1].end, parts=tuple(self.parts)
        )


def _rounding(earlier: Source, later: Source) -> float:
    """Start times are rounded, so files that follow without a break seem not quite to."""
    finest = min(earlier.resolution, later.resolution)
    return min(2 * finest, 60.0 if finest > 1 else 1.0) - 1e-6
