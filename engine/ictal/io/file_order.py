"""Which of a subject's files follows which, by their headers alone."""

from __future__ import annotations

import math
import os
import re
from bisect import bisect_left
from collections import defaultdict
from dataclasses import replace
from datetime import date, datetime
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np

from ictal.errors import warn
from ictal.io.clocks import instant
from ictal.io.montages import eeg_keys
from ictal.io.source import Channel, Source

CLOCK_JITTER = 2.0  # seconds by which the computer's clock and the amplifier's may disagree
FOLLOWS_WITHIN = 60.0  # seconds that a system may take to begin its next file
SMALL_OVERLAP = 300.0  # seconds that are given up, if they are at most a quarter of a file
_WAYS_KEPT = 32


def natural_order(text: str) -> list[tuple[str, int]]:
    """A sort key that puts part2 before part10."""
    pieces = re.findall(r"([^0-9]*)([0-9]{0,18})", text.casefold())
    return [(word, int(number or -1)) for word, number in pieces]


def in_order(sources: list[Source]) -> list[Source]:
    """By their starts, and by name where those are the same."""
    if len({source.start for source in sources}) < len(sources):
        sources = sorted(sources, key=lambda source: natural_order(source.path))
    return sorted(sources, key=lambda source: source.start or 0)


def _by_name(source: Source) -> list[list[tuple[str, int]]]:
    """`a.edf` comes before `a-1.edf`."""
    return [natural_order(piece) for piece in os.path.splitext(source.path)]


def pause_between(earlier: Source, later: Source) -> float:
    """The seconds from the end of one file to the start of the next."""
    counted = counted_pause(earlier, later)
    return _by_the_clock(earlier, later) if counted is None else counted


def counted_pause(earlier: Source, later: Source) -> float | None:
    """The exact pause, where the rig's counter ran on from one file to the next."""
    if earlier.counter is None or later.counter is None:
        return None
    pause = round(later.counter - earlier.counter - earlier.duration, 7)
    pause = 0.0 if abs(pause) < 2e-4 else pause  # some rigs' times jitter by this much
    slack = max(earlier.resolution, later.resolution) + CLOCK_JITTER + 1e-4 * earlier.duration
    return pause if pause >= 0 and abs(pause - _by_the_clock(earlier, later)) <= slack else None


def _by_the_clock(earlier: Source, later: Source) -> float:
    if earlier.start is None or later.start is None:
        return 0.0
    return (later.start - earlier.start).total_seconds() - earlier.duration


def are_consecutive(sources: list[Source]) -> bool:
    """The same EEG channels, hardly overlapping, and mostly beginning where the last one ended."""
    if len(sources) == 1:
        return True
    montages = {eeg_keys(source.channels) for source in sources}
    if len(montages) > 1 or any(source.start is None for source in sources):
        return False
    pairs = list(pairwise(in_order(sources)))
    pauses = np.array([pause_between(*pair) for pair in pairs])
    is_apart = pauses.min() < -FOLLOWS_WITHIN or any(_clash(*pair) for pair in pairs)
    return bool(not is_apart and np.mean(pauses <= FOLLOWS_WITHIN) >= 0.5)


def first_overlap(sources: list[Source]) -> tuple[Source, Source] | None:
    """Two files with the same channels that claim the same time."""
    latest: dict[tuple[Channel, ...], Source] = {}
    for source in in_order([source for source in sources if source.start]):
        earlier = latest.get(source.channels)
        if earlier and _overlap(earlier, source):
            return earlier, source
        latest[source.channels] = source
    return None


def on_one_clock(sources: list[Source], zone: str) -> list[Source]:
    """With starts whose differences are the time that passed: in UTC, if there is a `zone`."""
    if zone:
        return _through_clock_changes(sources, zone)
    zoned = [source.start for source in sources if source.start and source.start.tzinfo]
    if not zoned:
        return sources
    first = min(zoned)
    if not first.utcoffset() or len({start.utcoffset() for start in zoned}) > 1:
        warn(
            f"Days and clock times are in {first.tzname()}, as the files give their starts; give "
            "--time-zone to have the lab's own."
        )
    return [
        replace(source, start=source.start.astimezone(first.tzinfo).replace(tzinfo=None))
        if source.start and source.start.tzinfo
        else source
        for source in sources
    ]


def _through_clock_changes(sources: list[Source], zone: str) -> list[Source]:
    settled = [source for source in sources if source.start is None]
    twice: dict[date, list[tuple[Source, Source]]] = defaultdict(list)  # that a clock showed
    for source in sources:
        if not (start := source.start):
            continue
        early, late = (instant(start.replace(fold=fold), zone) for fold in (0, 1))
        if early < late:
            twice[start.date()].append((replace(source, start=early), replace(source, start=late)))
            continue
        if late < early:
            warn(
                f"{source.path} starts at {start}, which the clocks of {zone} skipped; if the rig "
                "ignores daylight saving, leave out --time-zone."
            )
        settled.append(replace(source, start=early))
    for pairs in twice.values():
        settled += _in_the_repeated_hour(pairs, [each for each in settled if each.start])
    return settled


def _in_the_repeated_hour(pairs: list[tuple[Source, Source]], others: list[Source]) -> list[Source]:
    """Each file the first time round or the second. `pairs` have it at both."""
    others = in_order(others)
    place = bisect_left(others, _moment(pairs[0][0]), key=_moment)
    before, after = others[:place][-1:], others[place:][:1]

    # Names that count on show where the clock stepped back.
    pairs = sorted(pairs, key=lambda pair: _by_name(pair[0]))
    back = [n for n in range(1, len(pairs)) if _moment(pairs[n][0]) < _moment(pairs[n - 1][0])]
    if len(back) == 1:
        named = [pair[number >= back[0]] for number, pair in enumerate(pairs)]
        chain = [*before, *named, *after]
        if chain == sorted(chain, key=_by_name) and not any(map(_clash, chain, chain[1:])):
            return named

    # Otherwise the pauses should be as like the subject's usual one as they can be.
    near = (*pairwise(others[:place][-20:]), *pairwise(others[place:][:20]))
    usual = median([pause_between(*pair) for pair in near] or [0.0])

    def oddness(files: list[Source]) -> float:
        return sum(
            math.log1p(abs(pause_between(*pair) - usual)) + (1000 if _clash(*pair) else 0)
            for pair in pairwise(files)
        )

    ways = [_Way(0.0, (), [], [])]
    for early, late in sorted(pairs, key=lambda pair: _moment(pair[0])):
        grown = []
        for odd, rounds, first, second in ways:
            more = oddness([*(first or before)[-1:], early]), oddness([*second[-1:], late])
            grown.append(_Way(round(odd + more[0], 6), (*rounds, 0), [*first, early], second))
            grown.append(_Way(round(odd + more[1], 6), (*rounds, 1), first, [*second, late]))
        # Of files with one start, the first by name is in the first round.
        best = {way.ends: way for way in sorted(grown, reverse=True)}
        ways = sorted(best.values())[:_WAYS_KEPT]
    ranked = sorted((oddness([*before, *w.first, *w.second, *after]), w) for w in ways)
    if ranked[1][0] - ranked[0][0] < 1:
        warn(
            f"{pairs[0][0].path} starts in an hour that the clocks showed twice, and the pauses do "
            "not say in which; check that night's order with `ictal info`, and number the files."
        )
    return [*ranked[0][1].first, *ranked[0][1].second]


class _Way(NamedTuple):
    """Some files of the repeated hour, dealt to its two rounds."""

    oddness: float
    rounds: tuple[int, ...]
    first: list[Source]
    second: list[Source]

    @property
    def ends(self) -> tuple[object, ...]:
        """All that matters to the files that are still to be dealt."""
        files = self.first[-1:], self.second[:1], self.second[-1:]
        return tuple((each[0].start, each[0].duration) if each else None for each in files)


def is_small_overlap(earlier: Source, later: Source) -> bool:
    """Whether it is a clock's error, and no sign of a second animal or of a clock change."""
    longer = max(earlier.duration, later.duration)
    return (
        -pause_between(earlier, later)
        < min(SMALL_OVERLAP, longer / 4, later.duration - 1e-3) + 1e-6
    )


def _overlap(earlier: Source, later: Source) -> bool:
    return pause_between(earlier, later) < -CLOCK_JITTER


def _clash(earlier: Source, later: Source) -> bool:
    return _overlap(earlier, later) and not is_small_overlap(earlier, later)


def _moment(source: Source) -> datetime:
    assert source.start
    return source.start


def as_if_set_back(sources: list[Source]) -> list[Source]:
    """Short files from before and after a clock was set back lie among each other by their starts.

    `sources` are in order of start. Only their names can then say which came first.
    """

    def steps_back(files: list[Source]) -> list[tuple[Source, Source]]:
        return [pair for pair in pairwise(files) if _overlap(*pair)]

    by_start, by_name = steps_back(sources), sorted(sources, key=_by_name)
    back = steps_back(by_name)
    if len(back) < len(by_start) and all(_is_recent(*pair) for pair in back):
        return by_name
    for (one, other), (_, third) in pairwise(by_start):
        if _overlap(one, third):
            warn(
                f"{one.path}, {other.path} and {third.path} all overlap, so --overlap shift may "
                "put them in the wrong order; if daylight saving ended, give --time-zone instead."
            )
            break
    return sources


def _is_recent(earlier: Source, later: Source) -> bool:
    """A step back of more than a day is rather a name that does not sort by time."""
    return pause_between(earlier, later) > -86400
