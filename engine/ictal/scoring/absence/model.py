"""The absence model. Its windows only say which time can be scored; it searches the samples."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ictal.errors import IctalError, warn
from ictal.intervals import DAY, HOUR, Floats
from ictal.io.recording import Recording
from ictal.results.windows import FeatureSettings
from ictal.scoring.absence.counting import find_discharges, over_channels, window_probabilities
from ictal.scoring.absence.graph import trains_of
from ictal.scoring.absence.method import CEASELESS, SLOW, Network, input_count
from ictal.scoring.absence.parameters import (
    DEFINITION,
    DETAIL,
    FRAME,
    LOWEST_RATE,
    MATCHING,
    RATE,
    SEARCH,
)
from ictal.scoring.excerpts import Samples
from ictal.scoring.layout import Layout
from ictal.scoring.method import Findings, Scores
from ictal.scoring.model import ABSENCE, Model, ScoredDay
from ictal.scoring.parameters import RATE_SLACK, ChannelRule, EventRule, Period
from ictal.scoring.standardisation import Baseline, Standardisation

#: What was set aside gets a warning from this long, and this share of the discharges' time.
_NOTABLE_SECONDS, _NOTABLE_SHARE = 20.0, 0.1


@dataclass(frozen=True, kw_only=True)
class AbsenceModel(Model):
    """What `Model.load("absence")` gives."""

    network: Network = field(repr=False)
    layout: Layout = field(default=Layout(("rms",)), repr=False)
    standardisation: Standardisation = field(default=Standardisation("following"), repr=False)
    weights: tuple[float, ...] = field(default=(), repr=False)
    intercept: float = field(default=0.0, repr=False)

    detail: ClassVar[float | None] = DETAIL
    matching: ClassVar[dict[str, float]] = MATCHING

    @classmethod
    def built(cls, stored: dict[str, Any]) -> AbsenceModel:
        """From what `description` gave. Raises ValueError if that is damaged."""
        layers = [np.array(layer, np.float64) for layer in stored["search"]["network"]]
        widths = [input_count(), *(layer.shape[1] for layer in layers)]
        if stored["search"]["definition"] != DEFINITION:
            raise ValueError("its search is unknown")
        if [len(layer) - 1 for layer in layers] + [1] != widths:
            raise ValueError("its network does not match its inputs")
        if not all(np.isfinite(layer).all() for layer in layers):
            raise ValueError("a number in it is not finite")
        return cls(
            settings=FeatureSettings(**stored["features"]),
            network=Network.of(layers),
            rule=EventRule(**stored["event_rule"]),
            channel_rule=ChannelRule(**stored["channel_rule"]),
            training=dict(stored.get("training", {})),
        )

    def description(self) -> dict[str, Any]:
        return {
            "features": asdict(self.settings),
            "channel_rule": asdict(self.channel_rule),
            "event_rule": asdict(self.rule),
            "search": {"definition": DEFINITION, "network": self.network.layers},
        }

    def check(self, recording: Recording) -> Recording:
        if recording.rate < LOWEST_RATE * (1 - RATE_SLACK):
            raise IctalError(
                f"{recording.subject} is sampled at {recording.rate:g} Hz, which does not show a "
                f"discharge's spikes; give the {ABSENCE} model {LOWEST_RATE:g} Hz or more."
            )
        return recording

    def needs_weights(self, option: str, remedy: str) -> None:
        raise IctalError(
            f"The {ABSENCE} model searches the samples and weighs no features, so {option} cannot "
            f"apply to it; {remedy}."
        )

    def score_day(
        self, day: int, period: Period | None, named: Callable[[], Baseline], samples: Samples
    ) -> ScoredDay:
        windows = samples.windows
        time, values = windows.read(day * DAY, (day + 1) * DAY)
        live = ~np.isnan(self.layout.gather(values, windows.columns)[:, :, 0])
        trains = self._trains(time, samples)
        by_channel = window_probabilities(trains, time, self.settings.window, live)
        return time, over_channels(by_channel, self), by_channel, None

    def find(self, scores: Scores, samples: Samples) -> Findings:
        return find_discharges(self._trains(scores.time, samples), scores, self)

    def warn_of(self, found: Findings, subject: str) -> None:
        seconds = pd.Series(found.near_misses.events.durations).groupby(found.reasons)
        for reason, own in seconds:
            if own.sum() >= max(_NOTABLE_SECONDS, _NOTABLE_SHARE * found.seizures.events.total):
                warn(
                    f"{subject}: {own.sum():,.0f} s of trains {reason} were not counted; they are "
                    "in near_misses.csv, and count if you accept them in `ictal review`."
                )

    def own_method(self) -> Iterator[str]:
        wide, sharp, rule = SEARCH.wide, SEARCH.sharp, self.rule
        yield (
            f"Each channel was filtered at {RATE} Hz into bands of {wide[0]:g}–{wide[1]:g} and "
            f"{sharp[0]:g}–{sharp[1]:g} Hz, and each band was divided by its running level."
        )
        yield (
            "Every 0.1 s in which both were raised was given a probability by a small neural "
            f"network (model {self.identity}), from the size, skewness, kurtosis, "
            "autocorrelation and harmonics of the signal around it."
        )
        yield (
            f"A discharge was a run of probabilities of {SEARCH.inside:g} or more whose mean over "
            f"0.9 s reached {rule.threshold:g}. It went on over a dip of up to "
            f"{SEARCH.dip * FRAME / RATE:g} s in which the upper band kept {SEARCH.going_on:.0%} "
            "of its size. Its frequency came from the autocorrelation."
        )
        yield (
            f"Trains {SLOW} were not counted, nor were those as regular as a stimulator if they "
            f"had no wave or lasted {SEARCH.endless:g} s or more, nor those {CEASELESS}."
        )
        if rule.join:
            yield f"Events less than {rule.join:g} s apart were joined."
        if rule.min_duration:
            yield f"Events shorter than {rule.min_duration:g} s were dropped."

    def _trains(self, time: Floats, samples: Samples) -> pd.DataFrame:
        """Those of the hours that these windows reach."""
        ends = time + self.settings.window - 1e-3
        hours = np.union1d(time // HOUR, ends // HOUR).astype(int).tolist()
        return trains_of(samples, hours, self.network, self.identity)
