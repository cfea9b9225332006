"""A subject's files, put on one clock by their start times."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ictal.errors import IctalError, warn
from ictal.io.channels import folded
from ictal.io.recording import ABSENT, Part, Recording
from ictal.io.source import MAX_SECONDS, Channel, Source

CLOCK_JITTER = 2.0  # seconds by which the computer's clock and the amplifier's may disagree
FOLLOWS_WITHIN = 60.0  # seconds that a system may take to begin its next file
LONG_GAP = 90  # days, beyond which a gap is more likely a clock that was reset
_COMPARED_SAMPLES = 4096


def natural_order(text: str) -> list[tuple[str, int]]:
    """A sort key that puts part2 before part10."""
    pieces = re.findall(r"([^0-9]*)([0-9]{0,18})", text.casefold())
    return [(word, int(number or -1)) for word, number in pieces]


def are_consecutive(sources: list[Source]) -> bool:
    """The same channels, never overlapping, and mostly beginning where the last one ended."""
    if len(sources) == 1:
        return True
    montages = {frozenset((folded(c.name), c.rate) for c in each.channels) for each in sources}
    if len(montages) > 1 or any(source.start is None for source in sources):
        return False
    pauses = np.array([_pause(*pair) for pair in pairwise(_in_order(sources))])
    return bool(pauses.min() >= -CLOCK_JITTER and np.mean(pauses <= FOLLOWS_WITHIN) >= 0.5)


def first_overlap(sources: list[Source]) -> tuple[Source, Source] | None:
    """Two files with the same channels that claim the same time."""
    latest: dict[tuple[Channel, ...], Source] = {}
    for source in _in_order([source for source in sources if source.start]):
        earlier = latest.get(source.channels)
        if earlier and _pause(earlier, source) < -CLOCK_JITTER:
            return earlier, source
        latest[source.channels] = source
    return None


def assemble(
    subject: str, sources: list[Source], failures: list[str], overlap: str = "refuse"
) -> Recording:
    """One Recording. A file that does not fit is left out, with a sentence in `failures`."""
    sources = _in_order(_of_one_clock(subject, sources, failures))
    sources = _of_usual_rates(subject, sources, failures)
    channels, columns = _merge_channels(sources)
    timeline = _Timeline(subject, channels, overlap)
    for source in sources:
        try:
            timeline.add(source, columns[source.channels])
        except IctalError as error:
            failures.append(str(error))
    return timeline.finish()


def _in_order(sources: list[Source]) -> list[Source]:
    """By their starts, and by name where those are the same."""
    if len({source.start for source in sources}) < len(sources):
        sources = sorted(sources, key=lambda source: natural_order(source.path))
    return sorted(sources, key=lambda source: source.start or 0)


def _pause(earlier: Source, later: Source) -> float:
    """By their headers, the seconds from the end of one file to the start of the next."""
    if earlier.start is None or later.start is None:
        return 0.0
    return (later.start - earlier.start).total_seconds() - earlier.duration


def _of_one_clock(subject: str, sources: list[Source], failures: list[str]) -> list[Source]:
    dated = [source for source in sources if source.start]
    if not dated and len(sources) > 1:
        warn(
            f"The {len(sources)} files of {subject} have no start date, so they are joined end to "
            "end in the order of their names; if they are separate recordings, use --subjects."
        )
    failures += [
        f"{source.path} has no start date, so it cannot be placed among the files of {subject} "
        "and is left out; give it a subject of its own with --subjects."
        for source in sources
        if dated and not source.start
    ]
    return dated or sources


def _of_usual_rates(subject: str, sources: list[Source], failures: list[str]) -> list[Source]:
    """Where files differ in a channel's rate, those of the rate with the most hours."""
    seconds: dict[tuple[Channel, ...], float] = defaultdict(float)
    for source in sources:
        seconds[source.channels] += sum(source.stretches[:, 1].tolist())
    at_rate: dict[str, dict[float, float]] = defaultdict(lambda: defaultdict(float))
    for montage, total in seconds.items():
        for channel in montage:
            at_rate[folded(channel.name)][channel.rate] += total

    def lead(montage: tuple[Channel, ...]) -> float:
        """1 if each channel is at its usual rate, and less the rarer one of its rates is."""
        times = [(at_rate[folded(channel.name)], channel.rate) for channel in montage]
        return min(each[rate] / (max(each.values()) or 1) for each, rate in times)

    rates: dict[str, float] = {}
    misfits: dict[tuple[Channel, ...], Channel] = {}
    for montage in sorted(seconds, key=lead, reverse=True):
        if odd := [
            each for each in montage if rates.get(folded(each.name), each.rate) != each.rate
        ]:
            misfits[montage] = odd[0]
        else:
            rates |= {folded(each.name): each.rate for each in montage}
    failures += [
        f"{source.path} has {misfit.name} at {misfit.rate:g} Hz where most of {subject} has "
        f"{rates[folded(misfit.name)]:g} Hz, so it is left out; give it a subject of its own with "
        "--subjects."
        for source in sources
        if (misfit := misfits.get(source.channels))
    ]
    return [source for source in sources if source.channels not in misfits]


def _merge_channels(
    sources: list[Source],
) -> tuple[tuple[Channel, ...], dict[tuple[Channel, ...], tuple[int, ...]]]:
    """The subject's channels by name, and where each montage keeps each."""
    merged: dict[str, Channel] = {}
    montages: dict[tuple[Channel, ...], dict[str, int]] = {}
    for source in sources:
        if source.channels in montages:
            continue
        own = {folded(channel.name): channel for channel in source.channels}
        if merged and (odd := [(merged | own)[key].name for key in sorted(own.keys() ^ merged)]):
            warn(
                f"{source.path} and {sources[0].path} differ in their channels "
                f"({', '.join(odd[:8])}); each counts as not recorded where a file lacks it."
            )
        merged |= {key: channel for key, channel in own.items() if key not in merged}
        montages[source.channels] = {folded(c.name): i for i, c in enumerate(source.channels)}
    return tuple(merged.values()), {
        montage: tuple(places.get(key, ABSENT) for key in merged)
        for montage, places in montages.items()
    }


class _Timeline:
    def __init__(self, subject: str, channels: tuple[Channel, ...], overlap: str) -> None:
        self.empty = Recording(subject, None, 0.0, (), channels, tuple(range(len(channels))))
        self.overlap = overlap
        self.parts: list[Part] = []
        self.clock_change = 0.0
        self.nudged: list[tuple[Source, Source, float]] = []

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
        # Start times are rounded, so files that follow without a break seem not quite to.
        rounding = min(source.resolution, last.source.resolution) * 2
        end = last.end
        if abs(at - end) < min(rounding, 1 - 1e-6):
            self.parts.append(Part(source, end, columns))
        elif at > end:
            if (days := (at - end) / 86400) > LONG_GAP:
                warn(
                    f"{source.path} starts {days:,.0f} days after {last.source.path} ends; if one "
                    f"has a wrong date or is not of {self.empty.subject}, move it or use "
                    "--subjects."
                )
            self.parts.append(Part(source, at, columns))
        else:
            self._add_overlapping(last, Part(source, at, columns))

    def _add_overlapping(self, last: Part, part: Part) -> None:
        earlier, later = last.source, part.source
        pause = _pause(earlier, later)
        both = f"{later.path} overlaps {earlier.path} by {min(-pause, later.duration):g} s"
        as_headed = part._replace(at=last.end + pause)
        if pause < 0 and self._same_samples(last, as_headed):
            warn(f"{both} with the same samples, which are counted once.")
            if as_headed.end > last.end + 1e-6:
                self.parts.append(as_headed._replace(skip=-pause))
            return
        if pause >= -CLOCK_JITTER and later.start != earlier.start:
            self.nudged.append((earlier, later, last.end - part.at))
        elif self.overlap == "shift":
            warn(f"{both}, so it and the files after it are moved {last.end - part.at:g} s later.")
            self.clock_change += last.end - part.at
        else:
            raise IctalError(
                f"{both} with different samples, so it is left out of {self.empty.subject}; tell "
                "two animals apart with --subjects or --subject-pattern, or give --overlap shift "
                "if the clock was set back."
            )
        self.parts.append(part._replace(at=last.end))

    def _same_samples(self, earlier: Part, later: Part) -> bool:
        """Whether both files hold the same signal at each end of the time that they share."""
        shared = [
            i for i in self.empty.chosen if ABSENT not in (earlier.columns[i], later.columns[i])
        ]
        varies = False
        for index in shared:
            one, other = (
                replace(
                    self.empty, duration=part.end, parts=(part._replace(skip=0.0),), chosen=(index,)
                )
                for part in (earlier, later)
            )
            begin, end = later.at, min(earlier.end, later.end)
            seconds = min(_COMPARED_SAMPLES / one.rate, end - begin)
            step = abs(one.scale(earlier)[0][0]) + abs(other.scale(later)[0][0])
            tolerance = step if earlier.source.dtype.startswith("int") else 0.0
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
        start, duration = self.parts[0].source.start, self.parts[-1].end
        return replace(self.empty, start=start, duration=duration, parts=tuple(self.parts))
