"""From each channel's trains to a subject's discharges, on arrays.

A table of trains has `channel` and the fields of `method.Train`.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import logit

from ictal.intervals import Floats, Intervals, covered
from ictal.scoring.absence.parameters import SEARCH
from ictal.scoring.method import (
    Classifier,
    Detections,
    Findings,
    Scores,
    combine_channels,
    logistic,
)

UNSURE = "just under the threshold"
_ROUNDING = 1e-6


def window_probabilities(
    trains: pd.DataFrame, time: Floats, window: float, live: np.ndarray
) -> np.ndarray:
    """(windows, channels): the highest confidence of a train in each, and NaN where not `live`."""
    first = np.searchsorted(time + window, trains["onset"], side="right")
    counts = (np.searchsorted(time, trains["offset"]) - first).clip(0)
    train = np.repeat(np.arange(len(trains)), counts)
    place = first[train] + np.arange(len(train)) - np.searchsorted(train, train)
    highest = np.zeros(live.shape, np.float32)
    channel, confidence = (trains[name].to_numpy()[train] for name in ("channel", "confidence"))
    np.maximum.at(highest, (place, channel), confidence)
    return np.where(live, highest, np.float32(np.nan))


def over_channels(by_channel: np.ndarray, model: Classifier) -> np.ndarray:
    """Probabilities (n, channels), NaN where dead, to (n,) by the model's rule."""
    log_odds = logit(by_channel.astype(np.float64).clip(1e-3, 1 - 1e-5))
    return logistic(combine_channels(log_odds, model.channel_rule))


def find_discharges(trains: pd.DataFrame, scores: Scores, model: Classifier) -> Findings:
    """Nothing is joined across unscored time, since discharges come seconds apart."""
    window = model.settings.window
    live = [covered(scores.time[own], window) for own in ~np.isnan(scores.by_channel).T]
    trains = _in_live_time(trains[trains["confidence"] >= model.rule.release_level], live)
    passed = _events(trains[trains["objection"] == ""], live, model)
    seizures = passed.only(passed.confidence >= model.rule.threshold)
    aside = trains[seizures.events.overlap(trains["onset"], trains["offset"]) == 0]
    near_misses = _events(aside, live, model)
    reasons = aside["objection"].groupby(_owners(near_misses.events, aside)).max()
    reasons = reasons.drop(-1, errors="ignore").replace("", UNSURE)
    return Findings(seizures, near_misses, reasons.to_numpy(object))


def _in_live_time(trains: pd.DataFrame, live: list[Intervals]) -> pd.DataFrame:
    """Each from its first scored moment to its last. A fault in its middle does not split it."""
    onset, offset = (trains[edge].to_numpy().copy() for edge in ("onset", "offset"))
    for channel, times in enumerate(live):
        own = (trains["channel"] == channel).to_numpy()
        next_start = np.append(times.starts, np.inf)[times.stops.searchsorted(onset[own], "right")]
        last_stop = np.append(-np.inf, times.stops)[times.starts.searchsorted(offset[own])]
        onset[own], offset[own] = (
            np.maximum(onset[own], next_start),
            np.minimum(offset[own], last_stop),
        )
    return trains.assign(onset=onset, offset=offset)[onset < offset]


def _events(trains: pd.DataFrame, live: list[Intervals], model: Classifier) -> Detections:
    rule = model.rule
    events = _agreed(trains).join(rule.join - _ROUNDING)
    events = events[events.durations >= rule.min_duration - _ROUNDING]
    owner = _owners(events, trains)
    trains, owner = trains[owner >= 0], owner[owner >= 0]
    by_channel = np.zeros((len(events), len(live)))
    np.maximum.at(
        by_channel, (owner, trains["channel"].to_numpy()), trains["confidence"].to_numpy()
    )
    by_channel[np.column_stack([own.overlap(events.starts, events.stops) for own in live]) == 0] = (
        np.nan
    )
    confidence = over_channels(by_channel, model).astype(np.float64).round(4)
    found = Detections(
        events,
        confidence,
        np.nan_to_num(by_channel, nan=-1),
        _frequencies(trains, owner, len(events)),
    )
    return found.only(confidence >= rule.release_level)


def _agreed(trains: pd.DataFrame) -> Intervals:
    """The time on which enough of the channels that show an event agree. Otherwise the more
    channels there were, the longer every discharge would be."""
    whole = Intervals(trains["onset"], trains["offset"])
    showing = trains["channel"].groupby(whole.index(trains["onset"])).nunique().to_numpy()
    edges = np.unique(trains[["onset", "offset"]])
    begun, ended = (
        np.sort(trains[e]).searchsorted(edges[:-1], "right") for e in ("onset", "offset")
    )
    enough = begun - ended >= SEARCH.agreeing * showing[whole.index(edges[:-1])]
    return Intervals(edges[:-1][enough], edges[1:][enough])


def _owners(events: Intervals, trains: pd.DataFrame) -> np.ndarray:
    """For each train, the event that holds its middle or else the first that it reaches; or -1."""
    onset, offset = trains["onset"].to_numpy(), trains["offset"].to_numpy()
    middle, first = events.index((onset + offset) / 2), events.stops.searchsorted(onset, "right")
    reaches = np.append(events.starts, np.inf)[first] < offset
    return np.where(middle >= 0, middle, np.where(reaches, first, -1))


def _frequencies(trains: pd.DataFrame, owner: np.ndarray, count: int) -> Floats:
    """The mean over each event's time, of the trains that are near its longest one's."""
    seconds, hertz = (trains["offset"] - trains["onset"]).to_numpy(), trains["frequency"].to_numpy()
    order, longest = np.argsort(seconds, kind="stable"), np.zeros(count)
    longest[owner[order]] = hertz[order]
    weights = seconds * (np.abs(hertz - longest[owner]) < SEARCH.alike * longest[owner])
    with np.errstate(invalid="ignore"):
        return np.bincount(owner, weights * hertz, count) / np.bincount(owner, weights, count)
