"""What takes a second look at one channel's samples: for the run, and again after a review."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ictal.errors import warn
from ictal.io.locations import Location
from ictal.io.recording import Recording
from ictal.results.blocks import block_key, kept
from ictal.results.events import clock_time
from ictal.substates import analyses as checks
from ictal.substates.currents import CHARGE_COLUMNS, LOCKING_COLUMNS, SynapticCurrent
from ictal.substates.options import StateSettings
from ictal.substates.parameters import DEFINITION, EVENTS
from ictal.substates.report import outline
from ictal.substates.results import NamedTables
from ictal.substates.trace import FieldTrace
from ictal_kernels.backends import Backend


@dataclass(frozen=True)
class ChannelWork:
    settings: StateSettings
    folder: Location  # of what is kept for a rerun

    def kept(self, name: str, facts: Sequence[object], compute: Callable[[], Any]) -> Any:
        return kept(self.folder / name, block_key(DEFINITION, *facts), compute)

    def examined(
        self,
        trace: FieldTrace,
        seizure: int,
        edges: np.ndarray,
        current: Recording | None,
        backend: Backend,
    ) -> dict[str, Any]:
        """Its `intensity`, its comodulograms as `means`, and its rows of `tables`, packed."""
        settings = self.settings
        asked = list(seizure_tables(settings)), settings.current_type, asdict(settings.surrogates)
        reach = 2 * EVENTS.baseline + edges[-1] - edges[0]  # of its baseline and its charge bins
        start, stop = edges[0] - reach, edges[-1] + reach
        samples = trace.facts(start * trace.rate, stop * trace.rate)
        facts = edges.tolist(), asked, samples, current.identity(start, stop) if current else None
        compute = partial(_examine, settings, trace, edges, current, backend)
        found: dict[str, Any] = self.kept(f"seizure-{seizure - 1}", facts, compute)
        return found

    def outline(self, recording: Recording, view: int, start: float, stop: float) -> np.ndarray:
        facts = [start, stop], recording.identity(start, stop)
        return np.asarray(
            self.kept(f"view-{view}", facts, partial(outline, recording, start, stop))
        )


def seizure_tables(settings: StateSettings) -> dict[str, list[str]]:
    """The tables that are made from each seizure's samples, with their columns."""
    columns = {"surrogates": checks.SURROGATE_COLUMNS, "power": checks.POWER_COLUMNS}
    wanted = {name: own for name, own in columns.items() if name in settings.analyses}
    if settings.current is not None:
        wanted |= {"charge": CHARGE_COLUMNS, "locking": LOCKING_COLUMNS}
    return wanted


def _examine(
    settings: StateSettings,
    trace: FieldTrace,
    edges: np.ndarray,
    channel: Recording | None,
    backend: Backend,
) -> dict[str, Any]:
    """The intensity is ∫V² dt / duration. It is all that a seizure without sub-states has."""
    intensity = trace.seconds(edges[0], edges[-1], backend).var(dtype=np.float64)
    if np.isnan(edges).any():
        return {"intensity": intensity, "means": None, "tables": {}}
    times, tables = checks.periods(edges), {}
    course = checks.SeizureCourse(trace, times, backend)
    if {"surrogates", "power"} & set(settings.analyses):
        scores = checks.transition_scores(trace, times, settings.surrogates, course.empty, backend)
        if "surrogates" in settings.analyses:
            tables["surrogates"] = checks.surrogate_table(trace, scores)
        if "power" in settings.analyses:
            tables["power"] = course.power_control(scores)
    if channel and (current := SynapticCurrent(channel, times, settings.current_type)).usable:
        tables |= {"charge": current.charge(), "locking": current.locking(trace, backend)}
    return {"intensity": intensity, "means": course.comodulograms(), "tables": packed(tables)}


def numbered_rows(seizure: int, examined: dict[str, Any]) -> NamedTables:
    tables = unpacked(examined["tables"])
    for table in tables.values():
        table.insert(0, "seizure", seizure)
    return tables


def warn_of_lost_current(
    settings: StateSettings, trace: FieldTrace, examined: Sequence[dict[str, Any]]
) -> None:
    without = sum(each["means"] is not None and "charge" not in each["tables"] for each in examined)
    if settings.current is not None and without:
        warn(
            f"The current is flat or missing just before {without} of the seizures of "
            f"{trace.label}, so they have no charge or locking."
        )


def summed_comodulograms(
    examined: Sequence[dict[str, Any]],
) -> tuple[np.ndarray, np.ndarray] | None:
    """For `ChannelStates`."""
    means = np.array([each["means"] for each in examined if each["means"] is not None])
    return (np.nansum(means, axis=0), np.isfinite(means).sum(axis=0)) if len(means) else None


def channel_row(
    recording: Recording,
    mains: float | None = None,
    scored: float = 0.0,
    seizures: int = 0,
    dropped: int = 0,
    rises: int = 0,
) -> pd.DataFrame:
    row = {
        "group": recording.group,
        "hours_scored": round(scored / 3600, 4),
        "hours_not_scored": round((recording.duration - scored) / 3600, 4),
        "seizures": seizures,
        "dropped_by_guard": dropped,
        "power_rises": rises,
        "mains": mains or np.nan,
    }
    return pd.DataFrame([row])


def seizure_rows(recording: Recording, events: pd.DataFrame, intensity: ArrayLike) -> pd.DataFrame:
    """With the rest of the columns of states.csv."""
    return placed(recording, events.assign(intensity=np.array(intensity)))


def placed(recording: Recording, events: pd.DataFrame) -> pd.DataFrame:
    """With each onset by the clock, and in its file."""
    onsets = events["onset"].tolist()
    places = [recording.locate(onset) for onset in onsets]
    return events.assign(
        start_time=[clock_time(recording, onset) for onset in onsets],
        file=[name for name, _ in places],
        file_onset=np.round([seconds for _, seconds in places], 3),
    )


def packed(tables: NamedTables) -> dict[str, Any]:
    """As a block can hold them. Numbers stay arrays, and so keep their types."""

    def column(values: pd.Series) -> Any:
        return values.to_numpy() if values.dtype.kind in "biuf" else values.tolist()

    return {name: {c: column(table[c]) for c in table} for name, table in tables.items()}


def unpacked(tables: dict[str, Any]) -> NamedTables:
    return {name: pd.DataFrame(columns) for name, columns in tables.items()}
