"""The recordings that may go into the built-in model: simulated ones, and five public sets."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from ictal.intervals import Intervals
from ictal.io.discovery import find_recordings
from ictal.simulation.cohort import subjects
from ictal.simulation.subjects import Design

_BONN_RATE, _BONN_SECONDS = 173.6, 20  # 173.61 Hz, rounded so that a segment is whole windows
_CHB_SECONDS = 40
_CHB_CHANNELS = 8


@dataclass(frozen=True, eq=False)
class Clip:
    """Labelled signal. One that is largely seizure names the period that is its `baseline`."""

    samples: np.ndarray  # (channels, samples)
    rate: float
    seizures: Intervals
    baseline: tuple[float, float] | None = None
    unsure: Intervals = field(default_factory=Intervals)  # learnt as neither class
    shapeless: Intervals = field(default_factory=Intervals)  # the same, for the check of shape only
    lookalikes: Intervals = field(default_factory=Intervals)  # and for the classifier only


def simulated(seeds: range) -> Iterator[Clip]:
    """An hour of one channel from an animal of each seed. Every third sleeps as real ones do."""
    for seed in seeds:
        [animal] = subjects(
            Design(1, hours=1, channels=1, rate=250, seed=seed, sleep=seed % 3 == 0)
        )
        others = animal.tables["look_alikes.csv"]
        # A window cannot tell a brief discharge from a long one: the minimum duration does that.
        brief = others[others["type"] == "spike-wave discharge"]
        yield Clip(
            animal.read(), animal.rate, intervals_of(animal.labels), unsure=intervals_of(brief)
        )


def mouse(data: Path) -> list[Clip]:
    samples, rate = read(data / "mouse-lfp/mouse.edf")
    return [Clip(samples, rate, intervals_of(pd.read_csv(data / "mouse-lfp/labels.csv")))]


def bonn(data: Path) -> list[Clip]:
    """Segments end to end: the healthy scalp sets, and the intracranial ones with E last."""
    with np.load(data / "bonn/segments.npz") as sets:
        cut = {name: sets[name][:, : round(_BONN_RATE * _BONN_SECONDS)] for name in "ABCDE"}

    def joined(names: str) -> np.ndarray:
        rows = np.concatenate([cut[name] for name in names]).astype(np.float32)
        return (rows - rows.mean(axis=1, keepdims=True)).reshape(1, -1)

    each = len(cut["E"]) * _BONN_SECONDS
    return [
        Clip(joined("AB"), _BONN_RATE, Intervals()),
        Clip(joined("CDE"), _BONN_RATE, Intervals(2 * each, 3 * each), baseline=(0, 2 * each)),
    ]


def chb01(data: Path) -> list[Clip]:
    """The baseline clip and then the seizure, on the leads where the seizure is largest."""
    before, rate = read(data / "human-scalp/chb01_03_baseline.edf")
    during, _ = read(data / "human-scalp/chb01_03_seizure.edf")
    length = round(_CHB_SECONDS * rate)
    before, during = before[:, :length], during[:, -length:]
    leads = np.argsort(during.std(axis=1) / before.std(axis=1))[-_CHB_CHANNELS:]
    seizure = Intervals(_CHB_SECONDS, 2 * _CHB_SECONDS)
    return [Clip(np.hstack([before, during])[leads], rate, seizure, baseline=(0, _CHB_SECONDS))]


def rodent_quiet(data: Path) -> list[Clip]:
    """Ten minutes of each long file, before and during its pulses; three leads of the others."""
    clips = []
    for path in sorted((data / "rodent-quiet").glob("*.edf")):
        samples, rate = read(path)
        first = round(300 * rate) if samples.shape[1] > 900 * rate else 0
        clips.append(Clip(samples[::4, first : first + round(600 * rate)], rate, Intervals()))
    return clips


def rig(data: Path) -> list[Clip]:
    """The rig being handled. The amplifier's noise that follows is no model's business."""
    samples, rate = read(data / "rig-unplugged/rig.edf")
    return [Clip(samples[:, : round(60 * rate)], rate, Intervals())]


def read(path: Path) -> tuple[np.ndarray, float]:
    [recording] = find_recordings(path).recordings
    return recording.read(0, recording.duration), recording.rate


def intervals_of(table: pd.DataFrame) -> Intervals:
    return Intervals(table["onset"], table["offset"])
