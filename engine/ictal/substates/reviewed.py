"""The results of `states` after a review.

A seizure whose edges are the detector's keeps its rows. Any other is measured as the run would
have, from the stored posterior and the samples. No model is trained.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ictal.errors import IctalError, StorageFailure, collect_warnings, counted, warn
from ictal.execution.devices import choose_backends
from ictal.intervals import Intervals
from ictal.io.labels.grades import descriptions, most_severe
from ictal.io.locations import Location
from ictal.io.recording import Recording
from ictal.results.folder import Results, kept_folder
from ictal.results.following import ReviewedOutputs
from ictal.results.overlay import ReviewedEvent, overlapping
from ictal.results.review import Review
from ictal.substates import report as reporting
from ictal.substates.analyses import CappedTrace
from ictal.substates.channel import (
    ChannelWork,
    channel_row,
    numbered_rows,
    seizure_rows,
    seizure_tables,
    summed_comodulograms,
    warn_of_lost_current,
)
from ictal.substates.dropped import still_dropped, stored_dropped
from ictal.substates.method import EDGES, CouplingSurvey, Segmentation, event_table, no_events
from ictal.substates.options import GRID, StateSettings, current_channel
from ictal.substates.parameters import EVENTS, MAIN, MODEL
from ictal.substates.pools import conclude
from ictal.substates.results import (
    CHANNELS,
    REVIEWED_SEIZURES,
    SEIZURES,
    ChannelStates,
    NamedTables,
    TraceView,
    joined,
    named,
    read_series,
    stored_groups,
    together,
    trace_paths,
)
from ictal.substates.trace import FieldTrace, channel_traces
from ictal_kernels.backends import Backend

Value = TypeVar("Value")
Lane = tuple[str, str]  # a subject and a channel
Lanes = dict[Lane, list[ReviewedEvent]]
#: Of states.csv.
_COLUMNS = ["subject", "channel", *no_events(), "intensity", "start_time", "file", "file_onset"]
_MEASURED = ["proper_onset", "proper_offset", "interval", "power_ratio", "intensity"]
#: What a reviewer said, as it stands beside the columns of states.csv.
_SAID = [
    *("counted", "decision", "note", "grade", "seizure_type", "reviewer"),
    *("detector_onset", "detector_offset"),
]


def follow(results: Results, review: Review, out: ReviewedOutputs) -> None:
    lanes, own = _lanes(review), results.table(SEIZURES)
    if not any(event.revision for events in lanes.values() for event in events):
        _as_detected(results, lanes, own, out)
        return
    parameters, figures = results.record["parameters"], bool(results.record["figures"])
    settings, channels = StateSettings.recorded(parameters), results.table(CHANNELS)
    names = [name for name in (*seizure_tables(settings), "spikes") if results.holds(f"{name}.csv")]
    detected = {name: results.table(f"{name}.csv") for name in names}
    samples, groups = _samples(results, settings, channels), stored_groups(results)
    parts = [{name: rows[:0] for name, rows in detected.items()}]
    scored: dict[FieldTrace, ChannelStates] = {}
    listed, dropped = [], stored_dropped(results)
    for lane in dict.fromkeys([*samples, *lanes]):
        events = _decided(lane, lanes.get(lane, []), own, edited=SEIZURES in results.edited)
        found = _segmentation(samples[lane].trace, groups.get(lane)) if lane in samples else None
        events = _with_sub_states(lane, events, found)
        if signal := samples.get(lane):
            examined = signal.examine(events, comodulograms=figures)
            for place in events.index[~events["same"]].intersection(list(examined)):
                events.loc[place, "intensity"] = examined[place]["intensity"]
            seizures = events[events["counted"]].assign(**signal.trace.names)
            parts += signal.rows(seizures, examined, detected)
            drawn = figures and len(scored) < reporting.DRAWN
            scored[signal.trace] = ChannelStates(
                [{"states": seizures, "dropped": still_dropped(_of(lane, dropped), seizures)}],
                comodulograms=summed_comodulograms(
                    [examined[place] for place in seizures.index if place in examined]
                ),
                views=signal.views(found, seizures) if found and drawn else (),
            )
        events = seizure_rows(review.recordings[lane[0]], events, events["intensity"])
        listed.append(events.assign(subject=lane[0], channel=lane[1])[[*_COLUMNS, *_SAID]])

    table = joined(listed)
    seizures = table[table["counted"]]
    tables = together(parts) | {"states": seizures}
    tables["channels"] = _recounted(review, channels, seizures)
    if results.holds("variants.csv"):
        tables["variants"] = results.table("variants.csv")
    tables = conclude(out, parameters, tables, scored, figures=figures)
    # The variants are other models' events, which nobody reviewed.
    tables["fits"]["follows_review"] = tables["fits"]["variant"] == MAIN
    tables["tests"]["follows_review"] = tables["tests"]["analysis"] != "omission"
    files = {f"{name}.csv": rows for name, rows in tables.items()} | {REVIEWED_SEIZURES: table}
    out.write_tables({name: rows for name, rows in files.items() if results.follows(name)})
    out.methods += " " + reporting.REVIEWED_METHODS
    for entry in results.record["figures"]:
        if entry["file"] == "figures/roc":
            out.keep_figure(entry)


def _as_detected(results: Results, lanes: Lanes, own: pd.DataFrame, out: ReviewedOutputs) -> None:
    """Every decision has been taken back."""
    for name in filter(results.holds, results.declared.follows):
        out.keep(name)
    for entry in results.record["figures"]:
        out.keep_figure(entry)
    events = [event for lane in lanes.values() for event in lane]
    said = _said(events).set_axis([event.found.row for event in events])
    out.write_table(REVIEWED_SEIZURES, own.join(said))


def _lanes(review: Review) -> Lanes:
    """A decision that was made on another command's results may name no channel."""
    lanes = defaultdict(list)
    for subject, events in review.events.items():
        for event in events:
            if event.listed:
                channel = event.said.channel or event.found.blank.channel
                lanes[subject, channel or review.recordings[subject].names[0]].append(event)
    return dict(lanes)


def _said(events: list[ReviewedEvent]) -> pd.DataFrame:
    rows = []
    for event in events:
        said, found = event.said, event.found
        edges = (np.nan,) * 2 if found.row is None else (found.blank.onset, found.blank.offset)
        words = said.decision, said.notes, said.grade, said.seizure_type, said.reviewer
        rows.append((event.counted and not event.excluded, *words, *edges))
    return pd.DataFrame(rows, columns=_SAID).astype({"counted": bool, "grade": "Int64"})


def _decided(
    lane: Lane, events: list[ReviewedEvent], own: pd.DataFrame, *, edited: bool
) -> pd.DataFrame:
    """A channel's events and what was said. Those that are the `same` have the detector's values.

    A seizure keeps its number, so that a number means the same in every table of the folder. But
    in an `edited` states.csv, nothing is sure to go with the edges.
    """
    onset, offset = np.array([(e.said.onset, e.said.offset) for e in events]).reshape(-1, 2).T
    said = _said(events)
    counts = said["counted"].to_numpy(copy=True)
    places = np.flatnonzero(counts)
    for run in overlapping(onset[places], offset[places]):
        first, *others = parts = places[run]
        offset[first], counts[others] = offset[parts].max(), False
        whole = most_severe(descriptions(said.loc[parts]))
        said.loc[first, "grade"], said.loc[first, "seizure_type"] = whole
        for other in others:
            warn(
                f"In {' '.join(lane)}, the seizures at {onset[first]:g} and {onset[other]:g} s "
                "overlap, so they are counted and measured as one; move an edge if they are two."
            )
    own = _of(lane, own[:0] if edited else own).reindex(columns=_COLUMNS)
    places = pd.Series([event.found.row for event in events], dtype=float)
    rows = own.reindex(places.mask(places.duplicated())).reset_index(drop=True)
    same = (onset == said["detector_onset"]) & (offset == said["detector_offset"])
    is_new = rows["seizure"].isna()
    numbers = rows["seizure"].mask(is_new, max(own["seizure"], default=0) + is_new.cumsum())
    rows = rows.where(same).astype(dict.fromkeys(_MEASURED, float))
    rows = rows.assign(seizure=numbers.astype(int), onset=onset, offset=offset)
    return rows.join(said).assign(counted=counts, same=same & ~is_new)


def _segmentation(trace: FieldTrace, group: Location | None) -> Segmentation | None:
    if group is None:
        warn(
            f"The posterior of {trace.label} is no longer in states.zarr, so its trace cannot "
            "be drawn again; restore that folder, or run `ictal states` again."
        )
        return None
    # Where an earlier release kept no variance, its guard went by the wavelets' power.
    guarded = "variance" if (group / "variance/zarr.json").exists() else "power"
    time, power, posterior = read_series(group, "time", guarded, "posterior")
    return Segmentation(
        CouplingSurvey(time, np.empty(0), power, power, trace.plan, np.empty(0)), posterior
    )


def _with_sub_states(lane: Lane, events: pd.DataFrame, found: Segmentation | None) -> pd.DataFrame:
    """An interval is from the last seizure that counts."""
    edges, counts = events[EDGES].to_numpy(float), events["counted"].to_numpy()
    ratio, scored = events["power_ratio"].to_numpy(), Intervals()
    if found:
        edges = found.edges(edges[:, [0, -1]].tolist())
        ratio, scored = found.power_ratios(edges[:, 1:3]), found.survey.scored
    table = event_table(edges, ratio, scored).drop(columns="seizure")
    among = event_table(edges[counts], ratio[counts], scored).set_axis(events.index[counts])
    table["interval"] = among["interval"]
    if not found:  # then only the detector's rows tell where the breaks are
        gaps = (among["onset"] - among["offset"].shift()).round(3).reindex(events.index)
        table["interval"] = gaps.where(gaps == events["interval"])
        table["truncated"] = events["truncated"]
    if without := int((counts & np.isnan(edges[:, 1])).sum()):
        cause = f"does not stay at {EVENTS.certain:g} for {EVENTS.shortest:g} s within the edges"
        warn(
            f"In {' '.join(lane)}, the review gave {counted(without, 'seizure')} without "
            f"sub-states, since the posterior {cause if found else 'is not there'}; such a seizure "
            "counts, but has no power ratio and is in no analysis by sub-state."
        )
    return events.assign(**dict(table))


@dataclass(frozen=True)
class _Samples:
    """What needs a channel's recordings, which may be gone. What the run kept of them is used."""

    work: ChannelWork
    trace: FieldTrace
    current: Recording | None
    backend: Backend

    def examine(self, events: pd.DataFrame, *, comodulograms: bool) -> dict[int, dict[str, Any]]:
        """By their places: the events with new edges, and the others if a figure needs them."""
        trace, every, examined = self.trace, events[EDGES].to_numpy(), {}
        for place in events.index[~events["same"] | (events["counted"] & comodulograms)]:
            edges = every[place]
            ends = np.array([edges[0], edges[-1] - MODEL.step]) * trace.rate
            if not trace.segments.overlap(ends, ends + MODEL.step * trace.rate).all():
                warn(
                    f"In {trace.label}, the seizure at {edges[0]:g} s begins or ends where nothing "
                    "was recorded, so it has no intensity or analyses; move that edge."
                )
                continue
            given = trace, events["seizure"][place], edges, self.current, self.backend
            if found := self._if_there(partial(self.work.examined, *given)):
                examined[place] = found
        return examined

    def rows(
        self, seizures: pd.DataFrame, examined: dict[int, dict[str, Any]], detected: NamedTables
    ) -> Iterator[NamedTables]:
        """Each seizure's rows of the tables that are `detected`."""
        trace, anew = self.trace, []
        own = {name: _of(tuple(trace.names.values()), table) for name, table in detected.items()}
        columns = seizures[["seizure", "onset", "offset", "same"]]
        for place, number, onset, offset, same in columns.itertuples():
            if same:
                yield {name: table[table["seizure"] == number] for name, table in own.items()}
            elif place in examined:
                anew.append(examined[place])
                tables = numbered_rows(number, examined[place])
                if "spikes" in detected:
                    spikes = self._spikes(number, onset, offset)
                    tables["spikes"] = spikes.reindex(columns=detected["spikes"].columns[2:])
                yield {name: named(trace, table) for name, table in tables.items()}
        warn_of_lost_current(self.work.settings, trace, anew)

    def views(self, found: Segmentation, seizures: pd.DataFrame) -> list[TraceView]:
        def outlined(*view: Any) -> np.ndarray | None:
            return self._if_there(partial(self.work.outline, self.trace.recording, *view))

        return reporting.views(self.trace, found, seizures, outlined)

    def _spikes(self, seizure: int, onset: float, offset: float) -> pd.DataFrame:
        warn(
            "In spikes.csv, a moved or drawn seizure has only its number of spikes, since the "
            "changes need a model that is not trained again after a review."
        )
        trace = CappedTrace(**vars(self.trace))
        spikes = self._if_there(partial(trace.spikes, onset, offset, self.backend))
        return pd.DataFrame(
            [{"seizure": seizure, "spikes_removed": np.nan if spikes is None else spikes}]
        )

    def _if_there(self, read: Callable[[], Value]) -> Value | None:
        try:
            return read()
        except (IctalError, StorageFailure):
            warn(
                f"The recordings of {self.trace.label} cannot be read, so its moved or drawn "
                "seizures may have no intensity or analyses, and its figures may lack seizures or "
                "signal; put them back, and run `ictal report` again."
            )
            return None


def _samples(
    results: Results, settings: StateSettings, channels: pd.DataFrame
) -> dict[Lane, _Samples]:
    """Of the channels that were scored, with the notches that the run chose."""
    recordings, traces = {each.subject: each for each in results.recordings}, []
    for row in channels[channels["hours_scored"] > 0].to_dict("records"):
        recording = recordings[row["subject"]]
        with collect_warnings(held_back=True):  # the run has given these
            (trace,) = channel_traces(recording.take([recording.names.index(row["channel"])]), GRID)
        traces.append(replace(trace, mains=None if pd.isna(row["mains"]) else float(row["mains"])))
    backend, samples = choose_backends("cpu").backends[0], {}
    for trace, path in trace_paths(traces).items():
        subject, channel = trace.names.values()
        kept = kept_folder(results.location, results.command, subject)
        work = ChannelWork(settings, kept / path.split("/")[1])
        current = current_channel(settings, trace.recording)
        samples[subject, channel] = _Samples(work, trace, current, backend)
    return samples


def _recounted(review: Review, channels: pd.DataFrame, seizures: pd.DataFrame) -> pd.DataFrame:
    """A seizure may have been drawn on a channel that the run did not have, which gains a row."""
    keys = ["subject", "channel"]
    counts, table = seizures.groupby(keys, sort=False).size(), channels.set_index(keys)
    for subject, channel in counts.index.difference(table.index):
        row = channel_row(review.recordings[subject]).assign(subject=subject, channel=channel)
        table = pd.concat([table, row.set_index(keys)])
    recounted = counts.reindex(table.index, fill_value=0)
    return table.assign(seizures=recounted, detector_seizures=table["seizures"]).reset_index()


def _of(lane: tuple[str, ...], table: pd.DataFrame) -> pd.DataFrame:
    return table[(table["subject"] == lane[0]) & (table["channel"] == lane[1])]
