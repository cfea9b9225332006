"""What `coupling` and `states` leave in their folders, and what their tasks hand back for it."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ictal.intervals import Floats, Intervals
from ictal.io.locations import Location, safe_name
from ictal.results.blocks import read_group, write_group
from ictal.results.decisions import Decision
from ictal.results.declaration import Curve, Declaration, EventTable, ReviewPage, StoredFormat
from ictal.results.events import Candidate
from ictal.results.folder import Results
from ictal.results.stores import keep_only
from ictal.substates.parameters import EVENTS, MODEL

if TYPE_CHECKING:
    from ictal.results.following import ReviewedOutputs
    from ictal.results.review import Review
    from ictal.substates.sections import Page
    from ictal.substates.trace import FieldTrace

#: Tables by their files' stems.
NamedTables = dict[str, pd.DataFrame]
SEIZURES, CHANNELS, COMODULOGRAM = "states.csv", "channels.csv", "comodulogram.csv"
REVIEWED_SEIZURES, DROPPED, PEAKS = "reviewed_states.csv", "dropped.csv", "peaks.csv"
STATES_STORE, COUPLING_STORE = "states.zarr", "coupling.zarr"
STATES_FORMAT, COUPLING_FORMAT = StoredFormat("states", 1), StoredFormat("coupling", 2)
OTHERS = "Dropped events"  # the review page's list of them


class ChannelCoupling(NamedTuple):
    """One channel of `coupling`. The windows themselves stay in the store."""

    rows: pd.DataFrame  # of comodulogram.csv with `p_corrected`; none if nothing was measured
    seconds: float  # measured
    mains: float | None
    course: np.ndarray  # (phases, columns): the windows' index above chance, in equal parts of time
    kept: int  # blocks that an earlier run had finished


class TraceView(NamedTuple):
    """Some time of a trace, reduced to what a figure can show."""

    title: str
    start: float
    stop: float
    #: (columns, 2): the least and greatest sample, or NaN; None if they can no longer be read.
    outline: np.ndarray | None
    unscored: Intervals
    time: Floats
    posterior: np.ndarray  # (times,), or (times, 2) like the outline


class ChannelStates(NamedTuple):
    """One channel of `states`. One that could not be scored has only its first rows."""

    rows: list[NamedTables]  # from the model itself, and then from each analysis
    model: dict[str, Any] | None = None  # as it is saved
    #: (periods, phases, amplitudes) summed over the seizures, and how many of them had each.
    comodulograms: tuple[np.ndarray, np.ndarray] | None = None
    views: Sequence[TraceView] = ()


class TraceStore:
    """A Zarr store with a group for each subject and channel, which plain xarray can open.

    Its attribute `complete` is false from now until `finish`. Each group is filled by its tasks.
    """

    def __init__(
        self,
        location: Location,
        kind: StoredFormat,
        traces: Sequence[FieldTrace],
        **attributes: Any,
    ) -> None:
        self._location, self._attributes = location, kind.stamp | attributes
        self.paths = trace_paths(traces)
        self._write(traces, complete=False)
        subjects: dict[str, set[str]] = {}
        for path in self.paths.values():
            subject, channel = path.split("/")
            subjects.setdefault(subject, {"zarr.json"}).add(channel)
        keep_only(location, {"zarr.json", *subjects})
        for subject, names in subjects.items():
            keep_only(location / subject, names)
            write_group(location / subject, {})

    def group(self, trace: FieldTrace) -> Location:
        return self._location / self.paths[trace]

    def name(self, trace: FieldTrace) -> str:
        """The trace's own, among its subject's."""
        return self.paths[trace].split("/")[1]

    def finish(self, traces: Collection[FieldTrace]) -> None:
        """List the traces that were done. The blocks of a subject that failed wait for a rerun."""
        self._write(traces, complete=True)

    def _write(self, traces: Collection[FieldTrace], *, complete: bool) -> None:
        listed = [trace.names | {"path": self.paths[trace]} for trace in traces]
        write_group(self._location, self._attributes | {"complete": complete, "traces": listed})


def trace_paths(traces: Sequence[FieldTrace]) -> dict[FieldTrace, str]:
    """`subject/channel` as harmless names, which differ even where a file system ignores case."""
    given: dict[tuple[str, str], str] = {}
    taken: set[tuple[str, str]] = set()

    def name(parent: str, text: str) -> str:
        if (parent, text) not in given:
            twin = (parent, safe_name(text).lower()) in taken
            given[parent, text] = safe_name(f"{text} " if twin else text)
            taken.add((parent, given[parent, text].lower()))
        return given[parent, text]

    paths = {}
    for trace in traces:
        subject = name("", trace.names["subject"])
        paths[trace] = f"{subject}/{name(subject, trace.names['channel'])}"
    return paths


def describe_group(group: Location, trace: FieldTrace, window: float, step: float) -> None:
    start = trace.recording.start
    facts = {
        "start": start.isoformat() if start else None,
        "rate": trace.rate,
        "mains": trace.mains,
    }
    write_group(group, trace.names | facts | {"window": window, "step": step})


def read_series(group: Location, *names: str) -> list[np.ndarray]:
    import zarr  # which also reads the plain chunks of earlier releases

    with group.explained("read"):
        stores = ((group / name).zarr_store(read_only=True) for name in names)
        return [np.asarray(zarr.open_array(store, mode="r")[:]) for store in stores]


def stored_groups(results: Results) -> dict[tuple[str, str], Location]:
    """By subject and channel, the groups of states.zarr that hold a posterior."""
    traces = results.store(STATES_STORE).get("traces", [])
    store = results.location / STATES_STORE
    groups = {(each["subject"], each["channel"]): store / each["path"] for each in traces}
    return {names: group for names, group in groups.items() if read_group(group)}


def named(trace: FieldTrace, table: pd.DataFrame) -> pd.DataFrame:
    """The table, with the trace's subject and channel before its own columns."""
    return table.assign(**trace.names)[[*trace.names, *table.columns]]


def joined(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Tables without rows are left out, since their columns have no types."""
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


def together(parts: Sequence[NamedTables]) -> NamedTables:
    names = dict.fromkeys(name for part in parts for name in part)
    return {name: joined([part[name] for part in parts if name in part]) for name in names}


def _candidate(blank: Decision, row: Mapping[str, Any]) -> Candidate:
    ratio, proper = row["power_ratio"], (row["proper_onset"], row["proper_offset"])
    label = f"power × {ratio:.3g}"
    return Candidate(
        blank,
        certainty=ratio,
        channels=blank.channel,
        label=label,
        proper=None if np.isnan(proper[0]) else proper,
    )


def _hours_scored(results: Results) -> pd.Series:
    return results.table(CHANNELS).groupby("subject")["hours_scored"].max()


def _posterior_curves(results: Results) -> dict[tuple[str, str], Curve]:
    """Each subject's and channel's posterior of the seizure state."""
    return {
        names: Curve(partial(_between, cache(partial(_posterior, at))), MODEL.step, EVENTS.possible)
        for names, at in stored_groups(results).items()
    }


def _posterior(group: Location) -> tuple[Floats, np.ndarray]:
    """A window stands for the step about its centre."""
    centres, posterior = read_series(group, "time", "posterior")
    return centres - MODEL.step / 2, posterior


def _between(
    whole: Callable[[], tuple[Floats, np.ndarray]], start: float, stop: float
) -> tuple[Floats, np.ndarray]:
    time, values = whole()
    rows = slice(*np.searchsorted(time, [start, stop]))
    return time[rows], values[rows]


def _coupling_page(results: Results, _: Review | None) -> Page:
    from ictal.substates.sections import coupling_page  # these import what this module declares

    return coupling_page(results)


def _states_page(results: Results, _: Review | None) -> Page:
    from ictal.substates.sections import states_page

    return states_page(results)


def _follow(results: Results, review: Review, out: ReviewedOutputs) -> None:
    from ictal.substates.reviewed import follow

    follow(results, review, out)


COUPLING = Declaration(
    command="coupling",
    title="Cross-frequency coupling",
    files=(COMODULOGRAM, PEAKS, COUPLING_STORE),
    formats={COUPLING_STORE: COUPLING_FORMAT},
    report=_coupling_page,
)
_FOLLOWING = (
    REVIEWED_SEIZURES,
    CHANNELS,
    "surrogates.csv",
    "power.csv",
    "charge.csv",
    "locking.csv",
    "spikes.csv",
    "fits.csv",
    "tests.csv",
)
STATES = Declaration(
    command="states",
    title="Seizure sub-states",
    files=(
        *(SEIZURES, DROPPED, STATES_STORE, "model.json", "models", "roc.csv", "variants.csv"),
        *_FOLLOWING,
    ),
    follows=_FOLLOWING,
    follow=_follow,
    report=_states_page,
    editable=(SEIZURES, REVIEWED_SEIZURES),
    formats={STATES_STORE: STATES_FORMAT},
    fingerprints=("labels",),
    events=EventTable(
        name=SEIZURES,
        by_channel=True,
        candidate=_candidate,
        set_aside=DROPPED,
        hours_scored=_hours_scored,
    ),
    page=ReviewPage(
        curves=_posterior_curves, curve_name="Posterior", others=OTHERS, other="dropped event"
    ),
)
DECLARATIONS = (COUPLING, STATES)
