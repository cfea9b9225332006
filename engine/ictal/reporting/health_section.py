"""The report's section on signal quality."""

import math

import pandas as pd

from ictal.intervals import Intervals
from ictal.io.locations import Location
from ictal.reporting.health import Health, problems_of
from ictal.reporting.health_figure import COLUMNS, health_figure
from ictal.reporting.sections import Picture, Section, Table, shown, span
from ictal.results.quality import QUALITY
from ictal.results.windows import HOUR

TITLE = "Signal quality"
WORST = 10  # channels in the table
STRIPS_A_FIGURE, MOST_FIGURES = 48, 8  # a figure fits a printed page


def health_section(folder: Location, channels: list[Health], length: float) -> Section:
    """`length` is the longest recording's, in seconds."""
    ranked = sorted(channels, key=lambda each: (-_affected(each), -each.not_scored.total))
    worst = [channel for channel in ranked if channel.faults]
    if not worst:
        return Section(TITLE, "No fault was found on any channel.")
    recorded = sum(channel.recorded.total for channel in channels)
    lost = sum(channel.not_scored.total for channel in channels)
    doubted = sum(channel.in_doubt.total for channel in channels)
    text = (
        f"Channels with a fault: {len(worst):,} of {len(channels):,}. Of all the channels' "
        f"recorded time, {_percent(lost / recorded)} was not scored, and "
        f"{_percent(doubted / recorded)} was scored but is in doubt. {QUALITY} lists every stretch."
    )
    room = STRIPS_A_FIGURE * MOST_FIGURES
    if len(channels) > room:
        drawn = {(each.subject, each.channel) for each in worst[:room]}
        channels = [each for each in channels if (each.subject, each.channel) in drawn]
        text += f" Only the {len(channels):,} most affected are drawn."
    caption = (
        "The most affected channels, in hours. A stretch with two problems counts under each, "
        "but once in the totals."
    )
    table = Table.of(hours_by_problem(worst[:WORST]), caption)
    return Section(TITLE, text, [table], _pictures(folder, channels, length))


def hours_by_problem(channels: list[Health]) -> pd.DataFrame:
    problems = problems_of(channels)
    rows = [
        [each.recorded, each.not_scored, each.in_doubt, *map(each.having, problems)]
        for each in channels
    ]
    hours = pd.DataFrame(
        [[_hours(times) for times in row] for row in rows],
        columns=["recorded", "not_scored", "in_doubt", *problems],
    )
    names = pd.DataFrame([(c.subject, c.channel) for c in channels], columns=["subject", "channel"])
    return pd.concat([names, hours], axis=1)


def _hours(times: Intervals) -> float:
    """The briefest fault is not rounded to none."""
    return max(round(times.total / HOUR, 3), 0.001) if len(times) else 0.0


def _percent(share: float) -> str:
    return "under 0.01%" if 0 < share < 1e-4 else f"{shown(100 * share)}%"


def _affected(channel: Health) -> float:
    return channel.not_scored.total + channel.in_doubt.total


def _pictures(folder: Location, channels: list[Health], length: float) -> list[Picture]:
    caption = (
        "Each channel's faults: above its line the time that was not scored, and below it the time "
        f"that was scored but is in doubt. A bar spans {span(length / COLUMNS)}, and its height is "
        "the share of that time; the briefest fault still leaves a low tick."
    )
    size = math.ceil(len(channels) / math.ceil(len(channels) / STRIPS_A_FIGURE))
    pictures = []
    for number, first in enumerate(range(0, len(channels), size), 1):
        figure = health_figure(channels[first : first + size], length)
        name = "signal-quality" if number == 1 else f"signal-quality-{number}"
        pictures.append(Picture.drawn(folder, name, figure, caption))
        caption = "Each channel's faults, continued."
    return pictures
