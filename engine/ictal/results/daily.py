"""daily.csv: each subject's seizures by calendar day, beside how much of the day was scored."""

import math
from datetime import datetime, time, timedelta

import numpy as np
import pandas as pd

from ictal.errors import listed
from ictal.intervals import DAY, HOUR, Floats, Intervals
from ictal.io.recording import Recording
from ictal.results.decisions import UNREVIEWED, UNSURE
from ictal.results.declaration import CountTable

DAILY, BAD_CHANNELS = "daily.csv", "bad_channels.csv"


def calendar_days(recording: Recording) -> tuple[list[str], Floats]:
    """Each day's name, which is the date on which it begins, and the days' edges in seconds.

    They are cut to the recording. One without a date has "day 1", "day 2" and so on, counted from
    its start.
    """
    if recording.start is None:
        count = max(math.ceil(recording.duration / DAY - 1e-9), 1)
        names, edges = [f"day {day + 1}" for day in range(count)], np.arange(count + 1) * DAY
    else:
        # With days to spare, since the clocks may change in the very hour in which a day begins.
        first = datetime.combine(recording.start, time())
        first += timedelta(seconds=recording.design.day_start)
        begins = [first + timedelta(days=n) for n in range(-1, int(recording.duration // DAY) + 4)]
        edges = np.array([recording.seconds_at(moment) for moment in begins])
        low, high = edges.searchsorted([0, max(recording.duration - 1e-4, 0)], side="right")
        names = [moment.date().isoformat() for moment in begins[low - 1 : high]]
        edges = edges[low - 1 : high + 1]
    return names, np.clip(edges, 0, recording.duration)


def dates_of(recording: Recording, times: Intervals) -> str:
    """The days that these times touch, for a sentence."""
    names, edges = calendar_days(recording)
    runs = Intervals.where(times.overlap(edges[:-1], edges[1:]) > 0)
    ends = [(names[int(first)], names[int(stop) - 1]) for first, stop in runs]
    return listed((first if first == last else f"{first} to {last}" for first, last in ends), 4)


def daily_table(
    recording: Recording,
    scored: Intervals,
    seizures: pd.DataFrame,
    excluded: Intervals | None = None,
) -> pd.DataFrame:
    """One subject's days. A seizure and its seconds belong to the day on which it begins."""
    names, edges = calendar_days(recording)
    recorded = recording.segments.overlap(edges[:-1], edges[1:])
    usable = (scored & recording.segments).overlap(edges[:-1], edges[1:])
    left_out = (recording.segments - scored) & (excluded or Intervals())
    return pd.DataFrame(
        {
            "subject": recording.subject,
            "date": names,
            "hours_scored": hours(usable),
            "hours_not_scored": hours(recorded - usable),
            **_counts(edges, seizures),
            "hours_not_recorded": hours(np.diff(edges) - recorded),
            "hours_excluded": hours(left_out.overlap(edges[:-1], edges[1:])),
        }
    )


def recounted(
    recording: Recording, days: pd.DataFrame, seizures: pd.DataFrame, reviewed: pd.DataFrame
) -> pd.DataFrame:
    """One subject's days with the seizures that a review left, and how many events are open."""
    _, edges = calendar_days(recording)
    open_events = {
        word: _counts(edges, reviewed[reviewed["decision"] == word])["seizures"]
        for word in (UNREVIEWED, UNSURE)
    }
    days = days.assign(**_counts(edges, seizures), **open_events)
    # Release 0.1.0 lacked this column, so the others keep their places.
    return days[sorted(days.columns, key=lambda column: column == "hours_excluded")]


DAILY_COUNTS = CountTable(
    name=DAILY,
    fixed_columns=(
        "subject",
        "date",
        "hours_scored",
        "hours_not_scored",
        "hours_not_recorded",
        "hours_excluded",
    ),
    recount=recounted,
)


def bad_channel_table(recording: Recording, unscored: dict[str, Intervals]) -> pd.DataFrame:
    """A row for each day and channel with time that was not scored."""
    dates, edges = calendar_days(recording)
    seconds = np.stack([own.overlap(edges[:-1], edges[1:]) for own in unscored.values()], axis=1)
    days, channels = np.nonzero(seconds > 1e-3)
    return pd.DataFrame(
        {
            "subject": pd.Series([recording.subject] * len(days), dtype=str),
            "date": pd.Series([dates[each] for each in days], dtype=str),
            "channel": pd.Series([recording.names[each] for each in channels], dtype=str),
            "hours_not_scored": hours(seconds[days, channels]),
        }
    )


def _counts(edges: Floats, seizures: pd.DataFrame) -> dict[str, np.ndarray]:
    onsets, offsets = (seizures[name].to_numpy(np.float64) for name in ("onset", "offset"))
    seconds = np.asarray(seizures.get("duration", offsets - onsets), np.float64)
    day = np.searchsorted(edges[1:-1], onsets, side="right")
    return {
        "seizures": np.bincount(day, minlength=len(edges) - 1),
        "seizure_seconds": np.bincount(day, seconds, len(edges) - 1).round(3),
    }


def hours(seconds: Floats) -> Floats:
    return np.abs(seconds / HOUR).round(6)
