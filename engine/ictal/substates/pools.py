"""From each channel's seizures to the fits, tests, figures and summary of them all.

The run and its review both end here.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from ictal.errors import warn
from ictal.results.outputs import Outputs
from ictal.substates import report as reporting
from ictal.substates.analyses import SPIKE_VARIANTS
from ictal.substates.channel import seizure_tables
from ictal.substates.options import StateSettings
from ictal.substates.parameters import ONE_POOL, phase_set_name
from ictal.substates.results import ChannelStates, NamedTables, together
from ictal.substates.statistics import gamma_fits, statistical_tests
from ictal.substates.trace import FieldTrace

Channels = Mapping[FieldTrace, ChannelStates]


def conclude(
    out: Outputs,
    parameters: Mapping[str, Any],
    tables: NamedTables,
    scored: Channels,
    *,
    figures: bool,
) -> NamedTables:
    """Draw and summarise the seizures of `tables`. Returns those, with the fits and tests."""
    settings, tables = StateSettings.recorded(parameters), dict(tables)
    for name, columns in seizure_tables(settings).items():  # they are there without seizures too
        tables.setdefault(name, pd.DataFrame(columns=["subject", "channel", "seizure", *columns]))
    pools, pooled = _pools(scored), []
    if figures:
        reporting.draw_traces(out, scored)
        if len(pools) > reporting.DRAWN:
            warn(f"Only the first {reporting.DRAWN} pools are drawn; the tables have them all.")
    for number, (pool, channels) in enumerate(pools.items(), 1):
        own = {name: _rows_of(table, channels) for name, table in tables.items()}
        fits = gamma_fits(own, list(_variants(settings)) if channels else [])
        both = {
            "fits": fits,
            "tests": statistical_tests(own, fits, settings.omitted if channels else ()),
        }
        pooled.append({name: t.assign(pool=pool)[["pool", *t.columns]] for name, t in both.items()})
        if figures and number <= reporting.DRAWN:
            reporting.draw_pool(out, f"{number}-{pool}", pool, own | both, channels)
    tables |= together(pooled)
    out.summary = _summary(tables["channels"])
    out.methods = reporting.states_methods(parameters, list(scored), tables)
    return tables


def _summary(channels: pd.DataFrame) -> dict[str, Any]:
    """Where nothing was scored, the number of seizures is unknown and not 0."""
    scored, seizures = int((channels["hours_scored"] > 0).sum()), channels["seizures"].sum()
    summary = {"channels": scored, "seizures": seizures if scored or seizures else None}
    for name in channels.columns.intersection(["detector_seizures", "dropped_by_guard"]):
        summary[name] = channels[name].sum()
    for name in ("hours_scored", "hours_not_scored"):
        summary[f"channel_{name}"] = round(channels[name].sum(), 4)
    return summary | ({"channels_not_scored": n} if (n := len(channels) - scored) else {})


def _pools(scored: Channels) -> dict[str, dict[FieldTrace, ChannelStates]]:
    """By group; and by channel if a subject has several, lest one seizure count twice."""
    several = len({trace.recording.subject for trace in scored}) < len(scored)
    pools: dict[str, dict[FieldTrace, ChannelStates]] = {}
    for trace, each in scored.items():
        parts = trace.recording.group, trace.names["channel"] if several else ""
        pools.setdefault(", ".join(filter(None, parts)) or ONE_POOL, {})[trace] = each
    return pools or {ONE_POOL: {}}


def _rows_of(table: pd.DataFrame, traces: Channels) -> pd.DataFrame:
    wanted = {tuple(trace.names.values()) for trace in traces}
    keys = zip(table["subject"], table["channel"], strict=True)
    return table.loc[[key in wanted for key in keys]]


def _variants(settings: StateSettings) -> Iterator[str]:
    """The names of the other ways in which seizures are found."""
    yield from map(phase_set_name, settings.omitted)
    if "spikes" in settings.analyses:
        yield from SPIKE_VARIANTS
