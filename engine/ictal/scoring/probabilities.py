"""Stored features to stored probabilities, a day at a time, skipping the days that still stand."""

import math
from collections.abc import Mapping

from ictal.errors import warn
from ictal.intervals import DAY, HOUR, Intervals
from ictal.io.recording import Recording
from ictal.results.blocks import Memo, block_key
from ictal.results.daily import dates_of
from ictal.results.window_store import StoredWindows
from ictal.scoring.model import Model
from ictal.scoring.usable import Usable

Period = tuple[float, float]


def score_days(stored: StoredWindows, usable: Usable, model: Model, period: Period | None) -> None:
    """A day is scored again when its features, its baseline's or the model have changed."""
    memo, doubts = Memo(stored.probability.location / "doubts.json"), {}
    arrays, baseline = (stored.probability, stored.channel_probability), None
    for day in stored.days:
        own = day * DAY, (day + 1) * DAY
        source = model.baseline_range(stored.recording.duration, day, period)
        depends = [_facts(stored, usable, *times) for times in (own, source)]
        key = block_key(model.identity, period, depends)
        if key not in memo or not all(array.finished(day, key) for array in arrays):
            if period:  # one baseline serves every day
                baseline = baseline or model.baseline(usable, day, period)
                time, features = usable.read(*own)
            else:
                time, features = usable.read(min(own[0], source[0]), max(own[1], source[1]))
                rows, today = (slice(*time.searchsorted(times)) for times in (source, own))
                baseline = model.baseline_of(time[rows], features[rows], usable, None)
                time, features = time[today], features[today]
            values = model.predict(time, features, usable.columns, baseline)
            for array, value in zip(arrays, values, strict=True):
                stored.write_day(array, day, key, value)
            memo[key] = baseline.doubt
        doubts[day] = memo[key]
    memo.save()
    warn_of_baselines(stored.recording, doubts)


def warn_of_baselines(recording: Recording, doubts: Mapping[int, str | None]) -> None:
    """One sentence for each doubt, with the dates of the days that have it."""
    for doubt in dict.fromkeys(filter(None, doubts.values())):
        days = Intervals.of((d * DAY, (d + 1) * DAY) for d, own in doubts.items() if own == doubt)
        warn(
            f"{recording.subject}: the baseline {doubt}, so the counts for "
            f"{dates_of(recording, days)} may be wrong; give a longer recording, or name a "
            "seizure-free period with --baseline."
        )


def _facts(stored: StoredWindows, usable: Usable, start: float, stop: float) -> list[object]:
    stop = min(stop, stored.recording.duration)
    hours, time = range(int(start // HOUR), math.ceil(stop / HOUR)), Intervals(start, stop)
    unscored = {name: list(own & time) for name, own in usable.unscored.items()}
    masks = {name: times for name, times in unscored.items() if times}, list(usable.status & time)
    return [start, stop, masks, *(stored.features.block(h).key for h in hours if h in stored.hours)]
