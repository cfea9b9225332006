"""seizures.csv: the table of events that every count is made from."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ictal.intervals import Intervals
from ictal.io.recording import Recording

CHANNEL_SEPARATOR = ";"
#: A seizure that lasts this many seconds is status epilepticus (Trinka et al. 2015, Epilepsia 56).
STATUS_SECONDS = 300.0


def seizure_table(
    recording: Recording,
    events: Intervals,
    confidence: ArrayLike,
    channels: Sequence[Sequence[str]],
) -> pd.DataFrame:
    """One subject's events, each with a confidence and the names of the channels that show it."""
    onsets, offsets = events.starts.round(3), events.stops.round(3)
    places = [recording.locate(onset) for onset in events.starts.tolist()]
    return pd.DataFrame(
        {
            "subject": pd.Series([recording.subject] * len(events), dtype=str),
            "onset": onsets,
            "offset": offsets,
            "duration": (offsets - onsets).round(3),
            "start_time": pd.Series([clock_time(recording, t) for t in onsets.tolist()], dtype=str),
            "confidence": np.asarray(confidence, dtype=np.float64).round(4),
            "channels": pd.Series([CHANNEL_SEPARATOR.join(c) for c in channels], dtype=str),
            "file": pd.Series([name for name, _ in places], dtype=str),
            "file_onset": np.array([seconds for _, seconds in places], dtype=np.float64).round(3),
            "status_epilepticus": (offsets - onsets).round(3) >= STATUS_SECONDS,
        }
    )


def clock_time(recording: Recording, seconds: float) -> str:
    """Empty where the recording has no date, since none is invented."""
    if recording.start is None:
        return ""
    return (recording.start + timedelta(seconds=seconds)).isoformat(timespec="milliseconds")
