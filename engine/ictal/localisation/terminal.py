"""What `ictal onset` prints when it is done."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pandas as pd

from ictal.errors import counted, listed
from ictal.localisation.faults import with_reasons
from ictal.localisation.names import MARKED_AGREEMENT, METHOD_CONSENSUS, SUMMARY, when
from ictal.localisation.page import consensus_by_subject
from ictal.reporting.numbers import shown
from ictal.results.events import CHANNEL_SEPARATOR
from ictal.results.folder import Results
from ictal.results.quality import QUALITY

_LISTED_SEIZURES = 20
_LISTED_CHANNELS = 12
_SEIZURE = ["subject", "seizure"]


def lines(onsets: pd.DataFrame, results: Results) -> Iterator[str]:
    summary, faults = results.table(SUMMARY), results.table(QUALITY)
    votes = results.table(METHOD_CONSENSUS) if results.holds(METHOD_CONSENSUS) else summary[:0]
    seizures = list(onsets.groupby(_SEIZURE, sort=False))
    for key, rows in seizures[:_LISTED_SEIZURES]:
        yield f"{key[0]}, seizure {key[1]}"
        for answer in _of(summary, key).to_dict("records"):
            named = rows[(rows["method"] == answer["method"]) & rows["is_onset"]]
            found = "no onset found"
            if len(named):
                times = when(answer["latency"], named["latency"].min())
                found = f"{listed(named['channel'], _LISTED_CHANNELS)} ({times})"
            yield f"  {answer['method']:8}{found}" + (
                f"; {answer['note']}" if answer["note"] else ""
            )
        for vote in _of(votes, key).to_dict("records"):
            names = listed(vote["channels"].split(CHANNEL_SEPARATOR), _LISTED_CHANNELS) or "none"
            yield f"  consensus: {names}" + (f" ({vote['note']})" if vote["note"] else "")
        for scored, own in _of(faults, key).groupby("scored"):
            reasons = with_reasons(zip(own["channel"], own["problem"], strict=True))
            yield f"  {'in doubt' if scored else 'left out'}: {reasons}"
    for row in consensus_by_subject(results).to_dict("records") if len(votes) else []:
        if row["seizures"] > 1:
            yield (
                f"{row['subject']}, consensus across seizures ({row['voted']} of "
                f"{row['seizures']} had a vote): {row['channels']}"
            )
    if results.holds(MARKED_AGREEMENT):
        groups = results.table(MARKED_AGREEMENT).groupby(["subject", "marking"], sort=False)
        for (subject, marking), rows in groups:
            yield f"{subject}, agreement with {marking!r}"
            yield from (f"  {r['method']:10}{_agreement(r)}" for r in rows.to_dict("records"))
    yield f"Seizures localised: {len(seizures)}, in {results.location / 'onset.csv'}"


def _of(table: pd.DataFrame, seizure: tuple[Any, ...]) -> pd.DataFrame:
    return table[(table["subject"] == seizure[0]) & (table["seizure"] == seizure[1])]


def _agreement(row: dict[Any, Any]) -> str:
    if not row["analysed"]:
        return "not judged"
    unseen = f"; {row['not_judged']} more marked but not judged" if row["not_judged"] else ""
    kappa = "" if pd.isna(row["kappa"]) else f" (kappa {shown(row['kappa'])})"
    others = counted(row["named"] - row["shared"], "other")
    return f"{row['shared']} of {row['marked']} marked, and {others}{kappa}{unseen}"
