"""The signal around a few detections, so that a reader can see what was counted."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ictal.io.recording import Recording
from ictal.reporting.sections import span
from ictal.reporting.style import COLOURS, new_figure, plain
from ictal.results.events import CHANNEL_SEPARATOR, STATUS_SECONDS

CONTEXT, LONGEST = 20.0, 180.0  # seconds shown on either side of an event, and of the event itself
MOST_CHANNELS, COLUMNS = 4, 1100


def traces_figure(events: pd.DataFrame, recordings: Mapping[str, Recording]) -> Figure:
    shown = [_channels(recordings[event.subject], event.channels) for event in events.itertuples()]
    heights = [0.75 + 0.32 * len(recording.names) for recording in shown]
    figure = new_figure(9, sum(heights) + 0.2)
    panels = figure.subplots(len(shown), 1, squeeze=False, height_ratios=heights)[:, 0]
    for axes, event, recording in zip(panels, events.itertuples(), shown, strict=True):
        _draw(axes, event, recording)
    panels[-1].set_xlabel("Seconds from the onset")
    return figure


def _channels(recording: Recording, listed: str) -> Recording:
    """Those that show the event come first, when there is no room for all."""
    named = listed.split(CHANNEL_SEPARATOR)
    order = sorted(range(len(recording.names)), key=lambda i: recording.names[i] not in named)
    return recording.take(sorted(order[:MOST_CHANNELS]))


def _draw(axes: Axes, event: Any, recording: Recording) -> None:
    start, stop = event.onset - CONTEXT, min(event.offset, event.onset + LONGEST) + CONTEXT
    samples = np.ma.masked_invalid(recording.read(start, stop))
    samples -= np.ma.median(samples, axis=1, keepdims=True)
    size = max(samples.shape[1] // COLUMNS, 1)
    columns = samples[:, : samples.shape[1] // size * size].reshape(len(samples), -1, size)
    envelope = np.ma.stack([columns.min(axis=2), columns.max(axis=2)], axis=2)
    time = np.repeat(np.arange(columns.shape[1]) * size / recording.rate - CONTEXT, 2)
    spacing = 2 * float(np.quantile(np.abs(envelope).filled(0).max(axis=(0, 2)), 0.99)) or 1.0
    axes.axvspan(0, event.offset - event.onset, color=COLOURS["sky"], alpha=0.22, linewidth=0)
    for row, trace in enumerate(envelope):
        axes.plot(time, trace.ravel() / spacing - row, color=COLOURS["ink"], linewidth=0.4)
    axes.set_yticks(-np.arange(len(samples)), [plain(name) for name in recording.names])
    axes.set(xlim=(time[0], time[-1]), ylim=(0.35 - len(samples), 0.65))
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    _scale_bar(axes, spacing, recording)
    when = event.start_time[:19].replace("T", " ") if isinstance(event.start_time, str) else ""
    lasts = f"{event.duration:.0f} s"
    if event.duration >= STATUS_SECONDS:
        lasts = f"status epilepticus, {span(event.duration)} (its start is shown)"
    axes.set_title(
        plain(f"{event.subject}, {when or f'at {event.onset:.0f} s'}: ")
        + f"{lasts}, confidence {event.confidence:.2f}",
        size=9,
    )


def _scale_bar(axes: Axes, spacing: float, recording: Recording) -> None:
    power = 10 ** math.floor(math.log10(spacing))
    height = max(step * power for step in (1, 2, 5) if step * power <= spacing * 1.000001)
    units = {channel.unit for channel in recording.channels}
    unit = units.pop().replace("uV", "µV") if len(units) == 1 else ""
    beside = axes.get_yaxis_transform()
    ends = [-height / spacing / 2, height / spacing / 2]
    axes.plot([1.01, 1.01], ends, color=COLOURS["ink"], transform=beside, clip_on=False)
    axes.text(1.02, 0, plain(f"{height:g} {unit or 'units'}"), va="center", transform=beside)
