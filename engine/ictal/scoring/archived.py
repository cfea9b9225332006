"""Time whose samples are gone, but which `--append` has to score again.

That is rare: a late file moves or joins time older than the last hours that were kept, a channel
is added, or the earlier run kept none. There, the earlier features and verdicts stand.
"""

from __future__ import annotations

import math
from collections.abc import Container, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ictal.errors import IctalError, warn
from ictal.intervals import DAY, HOUR, STATUS_SECONDS, Floats, Intervals, covered
from ictal.io.locations import Location
from ictal.io.recording import Recording
from ictal.quality.notes import Notes, take_notes
from ictal.results.blocks import BlockArray, block_key, load, read_group, save
from ictal.results.daily import dates_of
from ictal.results.quality import Fault
from ictal.scoring.extra_features import ExtraFeature
from ictal.scoring.features import Extractor, Features, feature_columns
from ictal.scoring.layout import log_powers
from ictal_kernels.backends import Backend

#: In the notes of an hour that was not computed from all of its samples.
CARRIED = "carried"
UNCHECKED = "not checked, as its file was archived"
_PROBED = "seizure-like"
_FROM_FEATURES = ("noise", "flat")  # the faults that features alone show


class Moves:
    """How far each earlier file now lies from where it lay on its subject's clock."""

    def __init__(self, before: Recording, now: Recording, *, unchanged: bool = False) -> None:
        """With `unchanged`, a file that has been written to since counts as another."""
        by_start = {(p.source.name, p.source.start or p.source.stamp): p for p in now.parts}
        by_path = {(p.source.name, p.source.stamp, p.source.path): p for p in now.parts}
        rows = []
        for old in before.parts:
            name, start, stamp = old.source.name, old.source.start, old.source.stamp
            new = by_start.get((name, start or stamp)) or by_path.get(
                (name, stamp, old.source.path)
            )
            if new and (new.source.stamp == stamp or not unchanged):
                rows.append((old.begin, old.end, round(new.at - old.at, 6)))
        self._begins, self._ends, self._shifts = np.reshape(rows, (-1, 3)).T

    def forward(self, times: Floats) -> Floats:
        """What to add to these earlier times; NaN where their files are no longer known."""
        return self._at(times, self._begins, self._ends)

    def backward(self, times: Floats) -> Floats:
        return -self._at(times, self._begins + self._shifts, self._ends + self._shifts)

    def _at(self, times: Floats, begins: Floats, ends: Floats) -> Floats:
        file = np.searchsorted(begins, times + 1e-3, side="right") - 1
        inside = times < np.append(ends, -np.inf)[file]
        return np.where(inside, np.append(self._shifts, np.nan)[file], np.nan)


@dataclass(frozen=True)
class Verdicts:
    """The earlier run's events on the present clock, for those that cannot be looked at again."""

    gone: Intervals
    seizures: Intervals
    near_misses: list[tuple[float, float, str]]
    doubts: list[Fault]  # those that only probes of the samples show
    rows: pd.DataFrame = field(default_factory=pd.DataFrame)  # the seizures' own

    @classmethod
    def of(
        cls,
        before: Recording,
        now: Recording,
        seizures: pd.DataFrame,
        near_misses: pd.DataFrame,
        quality: pd.DataFrame,
    ) -> Verdicts:
        moves = Moves(before, now)

        def moved(table: pd.DataFrame) -> tuple[Floats, Floats]:
            onsets, offsets = (table[edge].to_numpy(np.float64) for edge in ("onset", "offset"))
            shifts = moves.forward(onsets)
            return onsets + shifts, offsets + shifts

        gone = Intervals.of((part.begin, part.end) for part in now.parts if part.is_archived)
        aside = zip(*moved(near_misses), near_misses["reason"].astype(str), strict=True)
        probed = quality[quality["problem"] == _PROBED]
        rows = zip(probed["channel"], *moved(probed), strict=True)
        doubts = [Fault(*row, _PROBED, True) for row in rows]
        onsets, offsets = moved(seizures)
        own = seizures.assign(onset=onsets, offset=offsets)
        return cls(gone.join(1e-3), Intervals(onsets, offsets), list(aside), doubts, own)

    def shape(self, onset: float, offset: float, glimpse: Sequence[Any] | None) -> Sequence[Any]:
        """Any objection, and the margin. `glimpse` is the verdict on what samples there are."""
        if self.seizures.within(onset, offset):
            return "", math.inf
        seen = offset - onset - self.gone.overlap(onset, offset)
        if glimpse and seen >= min((offset - onset) / 2, 10):
            return glimpse
        reasons = (why for start, stop, why in self.near_misses if start < offset and stop > onset)
        return next(reasons, UNCHECKED), 0.0

    def edges(self, onset: float, offset: float, glimpse: Sequence[float] | None) -> list[float]:
        """An edge that lies in archived time, or at its border, stays where it was."""
        edges, known = list(glimpse or (onset, offset)), self.seizures
        known = known[(known.starts < offset) & (known.stops > onset)]
        if len(known):
            is_gone = self.gone.index([onset + 1e-3, offset - 1e-3]) >= 0
            edges = np.where(is_gone, [known.starts[0], known.stops[-1]], edges).tolist()
        return edges

    def status(self, unread: Intervals) -> Intervals:
        """The status epilepticus in time that could not be probed."""
        long = self.seizures[self.seizures.durations >= STATUS_SECONDS]
        return long[unread.overlap(long.starts, long.stops) > 0]


@dataclass(frozen=True)
class Earlier:
    """A subject as the last complete run left it, where some of its files are archived."""

    recording: Recording
    verdicts: Verdicts
    aside: Location  # for the blocks that this run replaces, until it is complete

    @cached_property
    def _key(self) -> str:
        return block_key(self.recording.identity(0, self.recording.duration))

    def description(self, stored: Location) -> dict[str, Any]:
        """The attributes of its stored windows, which a run that was stopped may have replaced."""
        if (found := load(self.aside / "attributes", self._key)) is None:
            if not (found := read_group(stored)):
                raise IctalError(
                    f"{stored} is missing, and holds all that is left of the archived files; "
                    "restore it, or bring those files back."
                )
            save(self.aside / "attributes", self._key, found)
        return dict(found)

    def set_aside(self, stored: Location, now: Extractor, same_days: Container[int]) -> None:
        """Before anything is written: the blocks that no longer fit are the only copy."""
        about = self.description(stored)
        extra = tuple(ExtraFeature(*named) for named in about.get("extra_features", {}).items())
        then = Extractor(self.recording, now.settings, about["mains"]["frequency"], True, extra)
        unpatched, saved = replace(then, patch=False), self.aside.entries()
        for hour in now.settings.hours(self.recording):
            times = hour * HOUR, (hour + 1) * HOUR
            if times[0] // DAY in same_days or str(hour) in saved:
                continue
            if then.key(*times) != now.key(*times):
                with suppress(IctalError):  # it is damaged, which `carried` reports
                    block = BlockArray.open(stored / "features").block(hour)
                    if block.key in (then.key(*times), unpatched.key(*times)):
                        content = [block.values, block.notes, about["columns"]]
                        save(self.aside / str(hour), self._key, content)

    def carried(self, hour: int, now: Extractor, backend: Backend) -> Features:
        """Each window from its nearest earlier one, or else from what samples there are."""
        recording, settings = now.recording, now.settings
        times = settings.times(recording, hour * HOUR, (hour + 1) * HOUR)
        values, fresh = replace(now, without_archived=True).hour(hour, backend)
        columns = feature_columns(recording, settings, now.extra)
        moves = Moves(
            self.recording,
            recording.between(*now.reach(hour * HOUR, (hour + 1) * HOUR)),
            unchanged=True,
        )
        former = times + moves.backward(times + settings.window / 2)
        wanted = former[~np.isnan(former)]
        near = np.concatenate([wanted - settings.step / 2, wanted + settings.step / 2])
        sources = [_Rows(np.ones(len(times), bool), np.arange(len(times)), times, fresh)]
        for old in np.unique(near // HOUR).astype(int).tolist():
            if (content := load(self.aside / str(old), self._key)) is None:
                continue
            stored, notes, names = content
            own = settings.times(self.recording, old * HOUR, (old + 1) * HOUR)
            rows = np.searchsorted((own[:-1] + own[1:]) / 2, former)
            taken = sources[0].taken & (np.abs(own[rows] - former) <= settings.step / 2 + 1e-6)
            table = pd.DataFrame(stored[rows[taken]], columns=names)
            values[taken] = table.reindex(columns=columns).to_numpy()
            sources[0].taken[taken] = False
            sources.append(_Rows(taken, rows, own, notes or {}))
        lost = covered(times[sources[0].taken], settings.window) & self.verdicts.gone
        if lost.total > 2 * settings.window:
            warn(
                f"{recording.subject}: the stored features of some archived time on "
                f"{dates_of(recording, lost)} are missing or damaged, so it is no longer scored; "
                "bring its files back, and give them to --append."
            )
        warn(
            f"{recording.subject}: the new files bear on archived time whose samples were not "
            "kept, so its earlier features and seizures stand, and may differ a little from a run "
            "on all the files; to have that exactly, give --append those files again."
        )
        powers = log_powers(values, columns, tuple(recording.names))
        notes = dict(
            zip(recording.names, take_notes(times, settings.window, powers, None), strict=True)
        )
        for name, own in notes.items():
            own |= {CARRIED: True, **_from_samples(name, own, times, settings.window, sources)}
        return Features(values, notes)


@dataclass(frozen=True)
class _Rows:
    """Which of an hour's windows are taken from some block, and which row of it each is."""

    taken: np.ndarray
    rows: np.ndarray
    times: Floats  # of the block's own windows
    notes: dict[str, Notes]


def _from_samples(
    channel: str, notes: Notes, times: Floats, window: float, sources: Iterable[_Rows]
) -> Notes:
    """The notes that features alone do not show, from wherever each window came."""
    faults, clipped = list(notes["faults"]), np.full(len(times), "0")
    for source in sources:
        if not (source.taken.any() and (own := source.notes.get(channel))):
            continue
        rows, here = source.rows[source.taken], times[source.taken]
        for onset, offset, problem, scored in own["faults"]:
            shift = np.interp(onset, source.times[rows], here - source.times[rows])
            pieces = covered(here, window).within(onset + shift, offset + shift)
            faults += [
                [*piece, problem, scored] for piece in pieces if problem not in _FROM_FEATURES
            ]
        if "clipped" in own:
            clipped[source.taken] = np.array(list(own["clipped"]))[rows]
    return {"faults": faults} | ({"clipped": "".join(clipped)} if (clipped != "0").any() else {})
