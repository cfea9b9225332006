"""What `detect` leaves in its folder."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ictal.discharges.classes import ARTIFACT, IIE, IIS, QUESTIONABLE, REVIEW, SLE
from ictal.results.decisions import Decision
from ictal.results.declaration import Declaration, EventTable, ReviewPage
from ictal.results.events import Candidate
from ictal.results.folder import Results

EVENTS, WORKBOOK, CHANNELS = "events.csv", "events.xlsx", "channels.csv"
#: From the least like a seizure. The last three are put to a reviewer as seizures.
_RANKED = (ARTIFACT, IIS, IIE, REVIEW, QUESTIONABLE, SLE)


def _candidate(blank: Decision, row: Mapping[str, Any]) -> Candidate:
    rank = _RANKED.index(row["class"])
    detected = rank >= _RANKED.index(REVIEW)
    return Candidate(blank, detected, certainty=rank, channels=blank.channel, label=row["class"])


def _hours_scored(results: Results) -> pd.Series:
    return results.table(CHANNELS).groupby("subject")["hours_scored"].max()


DETECT = Declaration(
    command="detect",
    title="Epileptiform events",
    files=(EVENTS, WORKBOOK, CHANNELS),
    editable=(EVENTS, WORKBOOK),
    events=EventTable(
        name=EVENTS,
        by_channel=True,
        classes=_RANKED,
        seizure_classes=(SLE,),
        candidate=_candidate,
        hours_scored=_hours_scored,
    ),
    page=ReviewPage(others="Other discharges", other="not a seizure", labels_on_traces=True),
)
DECLARATIONS = (DETECT,)
