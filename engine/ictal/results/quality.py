"""quality.csv: the stretches of each channel that were not scored, or are in doubt."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ictal.intervals import Intervals
from ictal.io.recording import Recording
from ictal.results.events import clock_time

QUALITY = "quality.csv"
#: Each problem, as a sentence would name it.
PROBLEMS = {
    "flat": "flat or missing signal",
    "dropouts": "brief dropouts",
    "steps": "large, sudden steps",
    "no signal": "only amplifier noise or hum",
    "no baseline": "nothing usable in its baseline",
    "clipping": "hard clipping",
    "faint": "a fall to under a fifth of its size",
    "new level": "a change of size that this baseline does not follow",
    "noise": "unexplained loud signal",
    "seizure-like": "signal that seems to be largely seizure",
}


class Fault(NamedTuple):
    """One channel's stretch with one of the `PROBLEMS`."""

    channel: str
    onset: float
    offset: float
    problem: str
    scored: bool


def times_of(faults: Iterable[Fault]) -> Intervals:
    return Intervals.of((fault.onset, fault.offset) for fault in faults)


def quality_table(recording: Recording, faults: Iterable[Fault]) -> pd.DataFrame:
    """One subject's rows, in order of time."""
    kinds = {"channel": str, "onset": np.float64, "offset": np.float64, "problem": str}
    table = pd.DataFrame(faults, columns=Fault._fields).astype(kinds | {"scored": bool}).round(3)
    table = table.sort_values(["onset", "channel", "problem"], ignore_index=True)
    clock = [clock_time(recording, onset) for onset in table["onset"].tolist()]
    table.insert(3, "start_time", pd.Series(clock, dtype=str))
    table.insert(0, "subject", pd.Series([recording.subject] * len(table), dtype=str))
    return table
