"""The training set: every source's windows, with their features and classes."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from builtin_model import sources
from builtin_model.amplifiers import rerecorded, retimed
from builtin_model.sources import Clip
from builtin_model.troubles import troubled
from ictal.io.array import from_array
from ictal.io.recording import Recording
from ictal.quality.mains import mains_of
from ictal.results.windows import FeatureSettings, Windows
from ictal.scoring.excerpts import Excerpt
from ictal.scoring.features import Extractor, Features, feature_columns
from ictal.scoring.long_recordings import shape
from ictal.scoring.usable import Usable
from ictal_kernels.backends import Backend

#: Two windows make the shortest seizure, so one brief artifact cannot.
SETTINGS = FeatureSettings(window=5, step=5, rate=100, pairs="none")
REAL = {
    "bonn": sources.bonn,
    "mouse-lfp": sources.mouse,
    "chb01": sources.chb01,
    "rodent-quiet": sources.rodent_quiet,
    "rig-unplugged": sources.rig,
}
_FIRST_SEED = 1000
_LOUD, _QUIET_LOOKS = 1.6, 60
_EDGE_SECONDS = 5  # a label's edges are not trusted to less than this


@dataclass(frozen=True, eq=False)
class Examples:
    """One clip's windows."""

    windows: Windows
    baseline: tuple[float, float] | None
    ictal: np.ndarray  # (windows,) wholly inside a seizure
    clear: np.ndarray  # (windows,) well away from any
    shapes: np.ndarray  # (looks, inputs) for the check of shape
    shaped: np.ndarray  # (looks,) whether each is of a seizure
    places: tuple[np.ndarray, np.ndarray]  # each look's channel, and the time of its middle


Corpus = dict[str, list[Examples]]


def gather(data: Path, animals: int = 100, copies: int = 8) -> Corpus:
    """`animals` simulated hours of each kind, and each real clip with `copies` altered ones."""
    random = np.random.default_rng(_FIRST_SEED)
    seeds = range(_FIRST_SEED, _FIRST_SEED + 2 * animals)

    def altered(clips: Iterable[Clip]) -> Iterator[Examples]:
        for clip in clips:
            yield examples_of(retimed(rerecorded(clip, random), random))

    plain, rest = seeds[: animals // 3], seeds[animals // 3 : animals]
    corpus = {
        "simulated": [
            *map(examples_of, sources.simulated(plain)),
            *altered(sources.simulated(rest)),
        ],
        "troubles": [*altered(troubled(c, random) for c in sources.simulated(seeds[animals:]))],
    }
    for name, read in REAL.items():
        clips = read(data)
        corpus[name] = [*map(examples_of, clips), *altered(clips * copies)]
    return corpus


@dataclass(eq=False)
class HeldWindows(Windows):
    """A clip's features, in memory."""

    by_hour: dict[int, Features]

    @classmethod
    def of(cls, recording: Recording) -> "HeldWindows":
        mains = mains_of(recording, SETTINGS.mains, {})
        extractor = Extractor(recording, SETTINGS, mains["frequency"])
        hours = {hour: extractor.hour(hour, Backend()) for hour in SETTINGS.hours(recording)}
        return cls(recording, SETTINGS, feature_columns(recording, SETTINGS), hours, mains=mains)

    def notes(self, hour: int) -> dict:
        return self.by_hour[hour].notes

    def read(self, start: float = 0.0, stop: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
        time = SETTINGS.times(self.recording)
        rows = slice(*time.searchsorted([start, stop]))
        return time[rows], np.concatenate([own.values for own in self.by_hour.values()])[rows]


def examples_of(clip: Clip) -> Examples:
    windows = Usable.of(HeldWindows.of(from_array(clip.samples, clip.rate)))
    start = windows.read()[0]
    stop = start + SETTINGS.window
    doubtful = clip.seizures.widen(_EDGE_SECONDS, _EDGE_SECONDS) | clip.unsure | clip.lookalikes
    ictal = clip.seizures.overlap(start, stop) > 0.99 * SETTINGS.window
    return Examples(
        windows, clip.baseline, ictal, doubtful.overlap(start, stop) == 0, *_shapes(clip, windows)
    )


def _shapes(clip: Clip, windows: Windows) -> tuple:
    """The seizures' windows, every other that is loud enough to be a candidate, and some rest."""
    duration, channels = windows.recording.duration, range(len(clip.samples))
    signal = shape.band_limited(Excerpt.of(windows, channels, 0, duration).read(Backend()))
    start = np.arange(0, int(duration) - shape.WINDOW + 1, shape.STEP)
    cut = signal[:, shape.RATE * start[:, None] + np.arange(shape.RATE * shape.WINDOW)]
    stop, size = start + shape.WINDOW, np.diff(cut).std(axis=-1)
    ictal = (clip.seizures - clip.shapeless).overlap(start, stop) > 0.99 * shape.WINDOW
    clear = (clip.seizures.widen(10, 10) | clip.unsure).overlap(start, stop) == 0
    loud = size > _LOUD * np.quantile(size, 0.25, axis=1, keepdims=True)
    sampled = np.arange(len(start)) % max(len(start) // _QUIET_LOOKS, 1) == 0
    used = ictal | (clear & (loud | sampled))
    channel, look = np.nonzero(used)
    return shape.describe(cut[used])[0], ictal[look], (channel, start[look] + shape.WINDOW / 2)
