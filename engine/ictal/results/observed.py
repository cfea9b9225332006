"""What was seen of each subject, after the review and the exclusions: all that a study counts."""

from __future__ import annotations

from typing import NamedTuple

import pandas as pd

from ictal.intervals import Intervals
from ictal.io.recording import Recording


class Observed(NamedTuple):
    recording: Recording  # for its group, clock and design; its samples may be gone
    scored: Intervals  # the time in which a seizure would have been counted
    #: The counted ones in order, with the columns of reviewed.csv. Each belongs to the moment of
    #: its `onset`, and its `duration` leaves out any excluded time.
    seizures: pd.DataFrame
