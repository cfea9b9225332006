"""Long recordings, stitched from minutes of real signal and the same animal's real seizures.

A repeated minute is no new evidence: quote counts and `Source.minutes`, never false alarms a day.
Seizures' times are those of each set's labels.csv. All other times here are model-labelled from a
plot.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

import ictal
from harness import public_data
from ictal.intervals import Intervals
from ictal.simulation.faults import schedule_status, status_epilepticus
from ictal.simulation.subjects import Samples
from ictal.simulation.waveforms import fade_in

FADE_SECONDS = 1
CUT_SECONDS = (8, 60)
RUN_IN_SECONDS = 10  # of its own signal before each seizure
APART_SECONDS = 120  # of background, at least, on either side of a seizure and its aftermath


@dataclass(frozen=True)
class Origin:
    path: str
    background: list[tuple[float, float]]  # free of seizures and of what follows them
    recovered: list[float]  # when each labelled seizure's aftermath ends; later ones are not used
    leads: tuple[int, ...] = (0,)
    note: str = ""


ORIGINS = {
    "mouse": Origin(
        "mouse-lfp/mouse.edf", [(0, 93), (190, 350), (430, 593), (680, 745)], [190, 430, 680]
    ),
    # Nine episodes have no label, and each is followed by a minute or two of periodic discharges.
    # The file ends during the third labelled seizure, which therefore has no end to put in.
    "human": Origin(
        "human-cluster/patient",
        [
            *[(415, 485), (600, 685), (822, 886), (1020, 1088), (1225, 1289)],
            *[(1450, 1528), (1672, 1742), (1895, 1966), (2105, 2172), (2358, 2415)],
        ],
        [1020, 1450],
    ),
    # The source has clips of seizures and clips far from any, so what follows a seizure is not its
    # aftermath. The slow waves at 2365 s are not a seizure, and stay in.
    "dog": Origin(
        "dog/dog.edf",
        [(0, 594), (644, 1228), (1287, 1871), (1929, 2400)],
        [644, 1287, 1929],
        leads=(0, 5, 10, 15),
        note="4 of 16 leads; no real aftermath",
    ),
    "rat": Origin(
        "rat-telemetry/rat8.edf",
        [(0, 11), (73, 100)],
        [100],
        note="most of the background is aftermath",
    ),
}


@dataclass(frozen=True, eq=False)
class Excerpt:
    """A seizure, from sample `onset` to `offset`, with its own run-in and aftermath."""

    samples: Samples
    onset: int
    offset: int


@dataclass(frozen=True, eq=False)
class Source:
    rate: int
    background: list[Samples]
    seizures: list[Excerpt]

    @property
    def minutes(self) -> float:
        """Of distinct background."""
        return sum(stretch.shape[1] for stretch in self.background) / self.rate / 60

    @property
    def levels(self) -> tuple[float, ...]:
        """Each lead's resting rms, from its median size so that spikes do not count."""
        return tuple((np.median(np.abs(np.hstack(self.background)), axis=1) / 0.6745).tolist())


@cache
def load(name: str) -> Source:
    origin = ORIGINS[name]
    path = public_data() / origin.path
    recording = ictal.open(path)
    rate = round(recording.rate)
    samples = recording.read(0, recording.duration)[list(origin.leads)].astype(np.float32)
    stretches = [slice(round(a * rate), round(b * rate)) for a, b in origin.background]
    samples -= np.hstack([samples[:, s] for s in stretches]).mean(axis=1, keepdims=True)
    labels = pd.read_csv(path.parent / "labels.csv")
    seizures = []
    for *times, end in zip(labels["onset"], labels["offset"], origin.recovered, strict=False):
        onset, offset = (round(time * rate) for time in times)
        first = onset - RUN_IN_SECONDS * rate
        seizures.append(
            Excerpt(samples[:, first : round(end * rate)], onset - first, offset - first)
        )
    return Source(rate, [samples[:, stretch] for stretch in stretches], seizures)


def stitch(
    source: Source, seed: int, hours: float, *, status: bool = False
) -> tuple[Samples, Intervals]:
    """Samples (leads, n) and their seizures: one an hour, and with `status` a very long one too."""
    random, rate = np.random.default_rng(seed), source.rate
    seconds, fade = round(hours * 3600), FADE_SECONDS * rate
    samples = _background(source, random, seconds * rate)
    excerpts = [source.seizures[n % len(source.seizures)] for n in range(max(round(hours), 1))]
    if status:
        onset, offset = schedule_status([seed], seconds)
        excerpts.append(_status(source, seed, round((offset - onset) * rate)))
    apart = APART_SECONDS * rate
    spare = seconds * rate - apart - sum(each.samples.shape[1] + apart for each in excerpts)
    if spare < 0:
        raise ValueError(f"{hours} h has no room for the seizures; ask for more hours.")
    gaps = apart + (spare * random.dirichlet(np.ones(len(excerpts) + 1))).astype(int)
    times, at = [], 0
    for number, gap in zip(random.permutation(len(excerpts)), gaps, strict=False):
        excerpt = excerpts[number]
        at += gap
        _put_in(samples, excerpt.samples, at, fade)
        times.append(((at + excerpt.onset) / rate, (at + excerpt.offset) / rate))
        at += excerpt.samples.shape[1]
    return samples, Intervals.of(times)


def _background(source: Source, random: np.random.Generator, length: int) -> Samples:
    lengths = np.array([stretch.shape[1] for stretch in source.background])
    cuts, done, fade = [], 0, FADE_SECONDS * source.rate
    while done < length:
        stretch = source.background[random.choice(len(lengths), p=lengths / lengths.sum())]
        size = min(round(random.uniform(*CUT_SECONDS) * source.rate), stretch.shape[1])
        at = random.integers(stretch.shape[1] - size + 1)
        cuts.append(stretch[:, at : at + size])
        done += size - fade
    return _joined(cuts, fade)[:, :length]


def _status(source: Source, seed: int, length: int) -> Excerpt:
    """It begins as one of the seizures begins, and ends as that one ends, with its aftermath."""
    rate, fade = source.rate, FADE_SECONDS * source.rate
    ictal_parts = [each.samples[:, each.onset : each.offset] for each in source.seizures]
    ends = source.seizures[seed % len(source.seizures)]
    middle = (ends.onset + ends.offset) // 2
    added = length - (ends.offset - ends.onset)
    body = status_epilepticus(ictal_parts, 0, added + 2 * fade, rate=rate, seed=[seed, 1])
    samples = _joined([ends.samples[:, :middle], body, ends.samples[:, middle:]], fade)
    return Excerpt(samples, ends.onset, ends.offset + added)


def _joined(pieces: list[Samples], fade: int) -> Samples:
    """End to end, overlapping by `fade` samples at constant power."""
    length = fade + sum(piece.shape[1] - fade for piece in pieces)
    samples, rise = np.empty((len(pieces[0]), length), np.float32), fade_in(fade)
    at = pieces[0].shape[1]
    samples[:, :at] = pieces[0]
    for piece in pieces[1:]:
        shared = samples[:, at - fade : at]
        shared[:] = shared * rise[::-1] + piece[:, :fade] * rise
        samples[:, at : at + piece.shape[1] - fade] = piece[:, fade:]
        at += piece.shape[1] - fade
    return samples


def _put_in(samples: Samples, piece: Samples, at: int, fade: int) -> None:
    covered = samples[:, at : at + piece.shape[1]]
    covered[:] = _joined([covered[:, :fade], piece, covered[:, -fade:]], fade)
