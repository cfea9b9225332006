"""`ictal.detect`: from recordings to a folder of discharges, their workbook and their figures."""

from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Unpack

import pandas as pd

from ictal.discharges import summary
from ictal.discharges.classes import CODES
from ictal.discharges.events import find_events
from ictal.discharges.light import find_pulses
from ictal.discharges.parameters import SEARCH, Settings
from ictal.discharges.sweep import Sweep
from ictal.discharges.workbook import sheets
from ictal.errors import IctalError, warn
from ictal.intervals import Floats
from ictal.io.discovery import Inputs
from ictal.io.locations import PathLike
from ictal.io.options import parse_mains
from ictal.io.recording import Recording
from ictal.run import Run, RunOptions

_SLOWEST = 20.0  # Hz
_TRACE = ("subject", "channel")
_SHOWN = ("onset", "offset", "class", "spike_rate_hz", "intensity", "amplitude_mv", "tonic_code")


def detect(
    inputs: Inputs,
    output: PathLike,
    *,
    spike_multiple: float | None = None,
    artifact_multiple: float = SEARCH.artifact_multiple,
    join: float = SEARCH.join,
    mains: str | int = "none",
    stimulus: str | int | None = None,
    fixed_thresholds: bool = False,
    event_figures: int = 36,
    report: bool = True,
    **options: Unpack[RunOptions],
) -> pd.DataFrame:
    """Find, time and classify every discharge of each channel, and return the table of events.

    A spike lies `spike_multiple` baseline SDs above the baseline's mean: by default 3.9, or more
    where plain noise would reach that. Spikes up to `join` seconds apart are one event. A `mains`
    of 50 or 60 removes hum first, and `stimulus` names the channel of light pulses.
    `fixed_thresholds` classifies without learning thresholds from the recording. At most
    `event_figures` events are drawn one by one, and without `report` nothing is drawn.
    """
    named = None if stimulus is None else str(stimulus)
    settings = Settings(
        spike_multiple,
        artifact_multiple,
        join,
        parse_mains(mains, auto=False),
        named,
        bool(fixed_thresholds),
    )
    if not isinstance(event_figures, Integral) or event_figures < 0:
        raise IctalError(f"--event-figures is {event_figures}; give a whole number, 0 or more.")
    with Run("detect", inputs, output, settings, options, partial(_searchable, named)) as run:
        sweep = Sweep(run.recordings, settings, run.executor)
        events, findings = find_events(sweep, _pulses(run.recordings, sweep))
        remarks = [summary.notes(each) for each in findings]
        for warning in summary.warnings(findings, remarks):
            warn(warning)
        channels = summary.channel_table(findings, remarks)
        run.write_table("events.csv", events)
        run.write_table("channels.csv", channels)
        run.write_workbook("events.xlsx", sheets(events, channels, settings))
        run.show_table("channels.csv", "Each channel's counts", [*_TRACE, "hours_scored", *CODES])
        run.show_table("events.csv", "Every discharge", [*_TRACE, *_SHOWN])
        run.summary.update({kind: int(channels[kind].sum()) for kind in CODES})
        run.methods = summary.methods(settings)
        if report:
            from ictal.discharges.figures import add_figures

            add_figures(run, sweep, findings, event_figures)
        for failure in sweep.failures.values():
            run.fail(failure)
    return run.end(events, report=report)


def _searchable(stimulus: str | None, recording: Recording) -> Recording:
    """The recording without its stimulus channel, which often looks like any other voltage."""
    if stimulus is not None:
        light = _stimulus(recording, stimulus).chosen
        recording = replace(recording, chosen=tuple(i for i in recording.chosen if i not in light))
        if not recording.chosen:
            raise IctalError(
                f"{recording.subject} has no channel to search besides the stimulus; name one "
                "with --channels."
            )
    if recording.rate < _SLOWEST:
        raise IctalError(
            f"{recording.subject} is sampled at {recording.rate:g} Hz, too slowly to show spikes; "
            f"choose channels of {_SLOWEST:g} Hz or more with --channels."
        )
    return recording


def _stimulus(recording: Recording, stimulus: str) -> Recording:
    every = recording.with_all_channels()
    try:
        chosen = every.select([stimulus])
    except IctalError:
        chosen = every.take([])
    if len(chosen.channels) != 1:
        raise IctalError(
            f"--stimulus {stimulus} is not one channel of {recording.subject}; give the name, or "
            f"the number from 1, of one of: {', '.join(every.names)}."
        )
    return chosen


def _pulses(recordings: list[Recording], sweep: Sweep) -> dict[Recording, Floats]:
    pulses = {}
    if (stimulus := sweep.settings.stimulus) is not None:
        for recording in recordings:
            try:
                channel = _stimulus(recording, stimulus)
                pulses[recording] = find_pulses(channel, sweep.executor)
            except IctalError as error:
                sweep.failures[recording] = str(error)
    return pulses
