"""What `onset` leaves in its folder.

scores.zarr has each method's channel × time scores, and its onset at every scanned threshold: all
that a viewer needs to show the methods on the traces and to move their thresholds.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import zarr

from ictal.io.locations import Location
from ictal.io.recording import Recording
from ictal.localisation.names import (
    MARKED_AGREEMENT,
    MARKED_BY_SEIZURE,
    METHOD_CONSENSUS,
    SCALES,
    SCORES,
    SHORT_NAMES,
    SUBJECT_CONSENSUS,
    SUMMARY,
)
from ictal.results.blocks import BlockArray, read_group, write_group
from ictal.results.decisions import Decision
from ictal.results.declaration import Declaration, EventTable, ReviewPage, StoredFormat
from ictal.results.events import CHANNEL_SEPARATOR, Candidate
from ictal.results.folder import Results
from ictal.results.quality import QUALITY

if TYPE_CHECKING:  # Any command may read the declaration, and should not wait for the science.
    from ictal.localisation.method import Localisation
    from ictal.localisation.parameters import Parameters
    from ictal.localisation.planning import MarkedSeizure

SCORES_FORMAT = StoredFormat("scores", 1)


def write_scores(group: Location, found: Localisation, parameters: Parameters) -> None:
    """One seizure's group of scores.zarr."""
    preprocessing = parameters.preprocessing
    attributes = {
        "channels": found.channels,
        "methods": list(found.onsets),
        "reference": "median" if preprocessing.references(len(found.channels)) else "recorded",
        "band": preprocessing.band,
    }
    write_group(group, attributes)
    for name, scan in found.scans.items():
        write_group(
            group / name, {**SCALES[name]._asdict(), "threshold": parameters.threshold(name)}
        )
        arrays = {
            "time": (found.maps[name].times, ["time"]),
            "score": (found.maps[name].scores, ["channel", "time"]),
            "thresholds": (np.array(parameters.scan(name)), ["thresholds"]),
            "onsets": (np.array([onset.times for onset in scan]), ["thresholds", "channel"]),
        }
        for label, (values, dimensions) in arrays.items():
            whole = BlockArray(group / name / label, values.shape, len(values), values.dtype.name)
            whole.create(dimensions).write(0, "", values)


def write_seizure_list(store: Location, groups: list[tuple[str, MarkedSeizure]]) -> None:
    """The head of scores.zarr, which says whose each group is."""
    seizures = [
        {"group": name, **seizure.key, "onset": seizure.onset, "offset": seizure.offset}
        for name, seizure in groups
    ]
    write_group(store, SCORES_FORMAT.stamp | {"seizures": seizures})


def _seizures(summary: pd.DataFrame) -> pd.DataFrame:
    """A row a seizure, with the channels that any method named."""
    seizures = summary.groupby(["subject", "seizure", "onset", "offset"], sort=False)
    return seizures["channels"].agg(_union).reset_index()


def _union(lists: pd.Series) -> str:
    names = (name for listed in lists for name in listed.split(CHANNEL_SEPARATOR) if name)
    return CHANNEL_SEPARATOR.join(dict.fromkeys(names))


def _candidate(blank: Decision, row: Mapping[str, Any]) -> Candidate:
    return Candidate(blank, channels=row["channels"], label=f"seizure {row['seizure']}")


class OnsetMaps:
    """What was stored about each seizure: the methods' scores, and onsets by threshold."""

    def __init__(self, results: Results) -> None:
        self._store = results.location / SCORES
        self._groups = {
            (each["subject"], round(each["onset"], 3)): each
            for each in results.store(SCORES).get("seizures", [])
        }

    def reference(self, recording: Recording, onset: float) -> list[int]:
        """The channels whose median the methods took from each; none if they took nothing."""
        _, attributes = self._seizure(recording, onset)
        referenced = attributes.get("reference") == "median"
        return _rows(recording, attributes["channels"]) if referenced else []

    def methods(self, recording: Recording, onset: float) -> dict[str, Any]:
        """Times are from the marked onset, and `rows` are the recording's analysed channels."""
        group, attributes = self._seizure(recording, onset)
        return {
            "rows": _rows(recording, attributes.get("channels", [])),
            "methods": [_method(group / name) for name in attributes.get("methods", [])],
        }

    def _seizure(self, recording: Recording, onset: float) -> tuple[Location, dict[str, Any]]:
        seizure = self._groups.get((recording.subject, onset))
        if seizure is None:
            return self._store, {}
        group = self._store / str(int(seizure["group"]))
        return group, read_group(group) or {}


def _rows(recording: Recording, names: list[str]) -> list[int]:
    return [recording.names.index(name) for name in names]


def _method(group: Location) -> dict[str, Any]:
    with group.explained("read"):
        arrays = {
            name: np.asarray(zarr.open_array((group / name).zarr_store(True), mode="r")[:])
            for name in ("time", "score", "thresholds", "onsets")
        }
    return {
        **(read_group(group) or {}),
        "name": SHORT_NAMES.get(group.name, group.name),
        "thresholds": arrays.pop("thresholds").tolist(),
        **arrays,
    }


def _report(results: Results, _: object) -> tuple[dict[str, Any], list[Any]]:
    from ictal.localisation.page import page

    return page(results)


ONSET = Declaration(
    command="onset",
    title="Seizure onset channels",
    files=(
        "onset.csv",
        SUMMARY,
        SCORES,
        QUALITY,
        "consensus.csv",
        METHOD_CONSENSUS,
        SUBJECT_CONSENSUS,
        MARKED_AGREEMENT,
        MARKED_BY_SEIZURE,
        "threshold_scan.csv",
        "sizes.csv",
        "overlap.csv",
        "agreement.csv",
        "concordance.csv",
        "decision_points.csv",
        "statistics.csv",
        "region_onset.csv",
        "region_consensus.csv",
    ),
    formats={SCORES: SCORES_FORMAT},
    fingerprints=("labels", "regions", "channel_table", "marked"),
    events=EventTable(name=SUMMARY, detected=False, gather=_seizures, candidate=_candidate),
    page=ReviewPage(maps=OnsetMaps, labels_identify=True),  # they number the subject's seizures
    report=_report,
)
DECLARATIONS = (ONSET,)
