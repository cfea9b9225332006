"""What was seen of each subject, after the review and the exclusions: all that a study counts."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache, reduce
from operator import and_
from typing import NamedTuple

import numpy as np
import pandas as pd

from ictal.errors import IctalError
from ictal.intervals import Intervals, covered, covered_only_by
from ictal.io.recording import Recording
from ictal.io.waiting import each
from ictal.results.daily import BAD_CHANNELS
from ictal.results.exclusions import is_excluded
from ictal.results.folder import Results
from ictal.results.quality import EXCLUDED, QUALITY, read_faults, unscored_time
from ictal.results.review import Review, open_review
from ictal.results.window_store import WINDOWS, StoredWindows, open_windows
from ictal.results.windows import FeatureSettings

_ROUNDING = 1.1e-3  # seconds; quality.csv has milliseconds


class Observed(NamedTuple):
    recording: Recording  # for its group, clock and design; its samples may be gone
    scored: Intervals  # the time in which a seizure would have been counted
    #: The counted ones in order, with the columns of reviewed.csv. Each belongs to the moment of
    #: its `onset`, and its `duration` leaves out any excluded time.
    seizures: pd.DataFrame
    unsure: Sequence[float] = ()  # the onsets of the events that a reviewer left in doubt


class Coverage(NamedTuple):
    """One subject's time, under the folder's present design."""

    scored: Intervals
    unscored: dict[str, Intervals]  # by channel, with what is excluded
    excluded: Intervals  # on every channel


def observed(results: Results, review: Review | None) -> list[Observed]:
    """Each subject that is not excluded altogether."""
    review, times = review or open_review(results), coverage(results)
    return [
        Observed(
            recording,
            times[recording.subject].scored,
            review.seizures_of(recording.subject),
            review.unsure_of(recording.subject),
        )
        for recording in results.recordings
        if not is_excluded(recording)
    ]


@lru_cache(maxsize=1)  # the study's tables are made again at every decision of a review
def coverage(results: Results) -> dict[str, Coverage]:
    """By subject, from what the run could not score and from the exclusions as they are now."""
    lost: dict[tuple[str, str], Intervals] = {}
    masked: dict[tuple[str, str], Intervals] = {}
    if results.holds(QUALITY):
        for place, faults in read_faults(results).items():
            lost[place] = unscored_time(faults).join(_ROUNDING)
            masked[place] = faults.get(EXCLUDED, Intervals())
    elif results.holds(BAD_CHANNELS) and len(results.table(BAD_CHANNELS)):
        lost = _lost_in_windows(results)
    parameters, found = results.record["parameters"], {}
    settings = FeatureSettings(**{k: parameters[k] for k in ("window", "step") if k in parameters})
    for recording in results.recordings:
        windowed, unscored, excluded = _under_windows(recording, settings), {}, []
        for name in recording.names:
            place, own = (recording.subject, name), recording.design.excluded(name)
            unscored[name] = (lost.get(place, Intervals()) | own) & windowed
            excluded.append(masked.get(place, Intervals()) | own)
        scored = windowed - reduce(and_, unscored.values())
        scored = scored[scored.durations > _ROUNDING]
        found[recording.subject] = Coverage(scored, unscored, reduce(and_, excluded))
    return found


def _under_windows(recording: Recording, settings: FeatureSettings) -> Intervals:
    """Each segment up to the end of its last window, without listing months of windows."""
    window, step = settings.window, settings.step
    if step > window:
        return covered(settings.times(recording), window)
    firsts, ends = recording.sample_ranges.T
    steps = np.floor(((ends - firsts + 0.499) / recording.rate - window) / step)
    starts = (firsts / recording.rate)[steps >= 0]
    return Intervals(starts.round(6), (starts + steps[steps >= 0] * step).round(6) + window)


def _lost_in_windows(results: Results) -> dict[tuple[str, str], Intervals]:
    """Release 0.1.0 wrote no quality.csv, so only its probabilities say when a channel was bad."""
    if not (results.location / WINDOWS).exists():
        raise IctalError(
            f"{results.location} has neither {QUALITY} nor {WINDOWS}, so it does not say which "
            f"time was scored; restore {WINDOWS}, or score the recordings again."
        )
    stored = open_windows(results.location / WINDOWS)
    found = each(_bad_times, stored, at_once=results.location.is_remote)
    return {place: times for own in found for place, times in own.items()}


def _bad_times(windows: StoredWindows) -> dict[tuple[str, str], Intervals]:
    time, by_channel = windows.channel_probabilities()
    return {
        (windows.recording.subject, name): covered_only_by(bad, time, windows.settings.window)
        for name, bad in zip(windows.recording.names, np.isnan(by_channel).T, strict=True)
    }
