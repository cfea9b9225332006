"""The events that `states` did not count, and why a channel has no seizure, in words."""

from __future__ import annotations

import pandas as pd

from ictal.errors import counted
from ictal.intervals import Intervals
from ictal.results.folder import Results
from ictal.substates.method import DROPPED_COLUMNS, WEAK
from ictal.substates.parameters import EVENTS
from ictal.substates.results import DROPPED, OTHERS

_NAMES = ["subject", "channel"]
_SHOWN = 20  # channels


def stored_dropped(results: Results) -> pd.DataFrame:
    """An earlier release listed none."""
    if results.holds(DROPPED):
        return results.table(DROPPED)
    return pd.DataFrame(columns=[*_NAMES, *DROPPED_COLUMNS])


def still_dropped(dropped: pd.DataFrame, seizures: pd.DataFrame) -> pd.DataFrame:
    """Those that no seizure of their channel overlaps, as one may after a review."""
    taken = pd.Series(False, dropped.index)
    for (subject, channel), own in dropped.groupby(_NAMES):
        counts = seizures[(seizures["subject"] == subject) & (seizures["channel"] == channel)]
        times = Intervals(counts["onset"], counts["offset"])
        taken[own.index] = times.overlap(own["onset"], own["offset"]) > 0
    return dropped[~taken]


def tally(dropped: pd.DataFrame) -> str:
    """How many had each reason."""
    parts = []
    for reason, ratios in dropped.groupby("reason", sort=False)["power_ratio"]:
        parts.append(f"{counted(len(ratios), 'event')} with {reason}")
        if reason == WEAK:
            parts[-1] += (
                f" (at most {ratios.max():g} times the baseline's, where "
                f"{EVENTS.power_ratio:g} is needed)"
            )
    return ", ".join([*parts[:-2], " and ".join(parts[-2:])])


def dropped_sentence(dropped: pd.DataFrame) -> str:
    if dropped.empty:
        return ""
    return (
        f"The detector dropped {tally(dropped)}; see {DROPPED}, and accept any seizure among the "
        f"{OTHERS.lower()} of `ictal review`."
    )


def why_no_seizure(results: Results, channels: pd.DataFrame) -> list[str]:
    """A sentence for each channel that has none, given channels.csv after any review."""
    dropped, sentences = stored_dropped(results), []
    without = channels[channels["seizures"] == 0]
    for row in without.head(_SHOWN).to_dict("records"):
        own = dropped[
            (dropped["subject"] == row["subject"]) & (dropped["channel"] == row["channel"])
        ]
        if not row["hours_scored"]:
            why = "has too little usable signal, so it was not scored"
        elif row.get("detector_seizures"):
            why = "has no seizure, since the review left none"
        elif len(own):
            why = f"has no seizure, since the detector dropped {tally(own)}"
        elif row["dropped_by_guard"]:
            why = "has no seizure, since its events had too little power"
        else:
            why = (
                f"has no seizure, since the posterior never stayed at {EVENTS.certain:g} for "
                f"{EVENTS.shortest:g} s"
            )
        sentences.append(f"{row['subject']} {row['channel']} {why}.")
    if len(without) > _SHOWN:
        sentences.append(f"For the other {len(without) - _SHOWN}, see channels.csv and {DROPPED}.")
    return sentences
