"""Subjects of a study, made without any samples."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd

import ictal
from ictal.intervals import HOUR, Intervals
from ictal.io.design import Design, StudyPeriod
from ictal.results.observed import Observed


def animal(
    name, onsets, scored, periods=(), *, group="", start=datetime(2025, 1, 6), zone="", **design
):
    """Every time is in hours, and each seizure lasts 30 s."""
    scored = Intervals.of(np.multiply(scored, HOUR))
    periods = tuple(StudyPeriod(each, first * HOUR, stop * HOUR) for each, first, stop in periods)
    recording = replace(
        ictal.open(np.zeros(10), sample_rate=1),
        subject=name,
        group=group,
        start=start,
        time_zone=zone,
        duration=scored.stops.max(initial=HOUR),
        design=Design(periods, **design),
    )
    onsets = np.sort(onsets) * float(HOUR)
    seizures = pd.DataFrame({"onset": onsets, "offset": onsets + 30, "duration": 30.0})
    return Observed(recording, scored, seizures)
