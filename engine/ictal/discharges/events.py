"""The detector from end to end: three passes over the samples, then the classes."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ictal.discharges import light
from ictal.discharges.classes import ARTIFACT, IIS
from ictal.discharges.classification import FEATURES, FLAGS, with_classes
from ictal.discharges.features import TONIC_COLUMNS
from ictal.discharges.levels import Levels, find_levels
from ictal.discharges.parameters import SEARCH
from ictal.discharges.search import Groups, find_groups
from ictal.discharges.sweep import Sweep, Trace
from ictal.intervals import Floats
from ictal.io.recording import Recording
from ictal.results.events import clock_time

_MEASURES = [name for name in FEATURES if name != "duration_s"]
COLUMNS = (
    *("subject", "channel", "onset", "offset", "duration_s", "class"),
    *(*_MEASURES, *TONIC_COLUMNS, *FLAGS),
    *("spikes", "light_triggered", "pulse_delay_s", "pulse_interval_s", "unitless_floor"),
    *("start_time", "file", "file_onset"),
)
_WHOLE = dict.fromkeys(["tonic_code", "tonic_min_rate_hz", "spikes", "light_triggered"], "Int64")


class Findings(NamedTuple):
    """All that is known of one trace."""

    trace: Trace
    levels: Levels | None  # None without any live signal
    spikes: Floats  # seconds
    pulses: Floats | None  # None without a stimulus channel
    events: pd.DataFrame
    thresholds: dict[str, float]  # empty without an event


def find_events(
    sweep: Sweep, pulses: dict[Recording, Floats]
) -> tuple[pd.DataFrame, list[Findings]]:
    """The table of every discharge, and the findings trace by trace."""
    levels = find_levels(sweep)
    groups = find_groups(sweep, levels, pulses)
    tables = [
        _trace_table(t, levels[t], each, pulses.get(t.recording)) for t, each in groups.items()
    ]
    fixed = sweep.settings.fixed_thresholds
    table = with_classes(_stacked(tables), fixed).astype(_WHOLE)
    return table, _by_trace(table, sweep, levels, groups, pulses)


def _timed(firsts: np.ndarray, stops: np.ndarray, rate: float, kind: str) -> pd.DataFrame:
    times = {"onset": firsts / rate, "offset": stops / rate, "duration_s": (stops - firsts) / rate}
    return pd.DataFrame({**times, "class": kind})


def _group_rows(trace: Trace, groups: Groups, pulses: Floats | None) -> pd.DataFrame:
    rows = _timed(groups.edges[:, 0], groups.edges[:, 1], trace.rate, IIS)
    rows = rows.join(pd.DataFrame.from_dict(groups.features, orient="index"))
    rows["spikes"] = np.diff(np.searchsorted(groups.found.spikes, groups.found.groups))[:, 0] + 1
    if pulses is not None:
        onsets, _, peaks = groups.edges.T / trace.rate
        rows["light_triggered"] = light.is_triggered(onsets, peaks, pulses).astype(int)
        rows["pulse_delay_s"] = light.since_pulse(peaks, pulses).round(6)
        intervals = light.pulse_interval(peaks, pulses, trace.recording.duration)
        rows["pulse_interval_s"] = intervals.round(6)
    return rows


def _trace_table(
    trace: Trace, levels: Levels, groups: Groups, pulses: Floats | None
) -> pd.DataFrame:
    power = levels.mean**2 + levels.deviation**2
    floor = np.nan if trace.unit else SEARCH.unitless_floor * SEARCH.intensity_scale * power
    artifacts = _timed(
        groups.found.artifacts.starts, groups.found.artifacts.stops, trace.rate, ARTIFACT
    )
    rows = _stacked([_group_rows(trace, groups, pulses), artifacts]).sort_values(
        "onset", kind="stable"
    )
    places = [trace.recording.locate(onset) for onset in rows["onset"]]
    return rows.assign(
        subject=trace.recording.subject,
        channel=trace.channel,
        unitless_floor=floor,
        start_time=[clock_time(trace.recording, onset) for onset in rows["onset"]],
        file=[name for name, _ in places],
        file_onset=[round(seconds, 6) for _, seconds in places],
    )


def _stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    filled = [table for table in tables if len(table)] or [pd.DataFrame()]
    return pd.concat(filled, ignore_index=True).reindex(columns=COLUMNS)


def _by_trace(
    table: pd.DataFrame,
    sweep: Sweep,
    levels: dict[Trace, Levels],
    groups: dict[Trace, Groups],
    pulses: dict[Recording, Floats],
) -> list[Findings]:
    listed = table.attrs.pop("thresholds")
    thresholds = {(each.pop("subject"), each.pop("channel")): each for each in listed}
    rows = table.groupby(["subject", "channel"]).indices
    findings = []
    for trace in sweep.traces:
        key = (trace.recording.subject, trace.channel)
        spikes = groups[trace].found.spikes / trace.rate if trace in groups else np.empty(0)
        events, learned = table.iloc[rows.get(key, [])], thresholds.get(key, {})
        lights = pulses.get(trace.recording)
        findings.append(Findings(trace, levels.get(trace), spikes, lights, events, learned))
    return findings
