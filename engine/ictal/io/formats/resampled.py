"""A file read at the rate of its subject's other files, where a study changed rates midway."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from ictal.intervals import to_samples
from ictal.io.formats import reader
from ictal.io.source import Annotation, Channel, Source

_REACH = 16  # of the filter to either side, in samples of the slower rate
_FINEST = 10_000  # steps of a ratio of rates, which is then right to 1 part in 20,000
_BLOCK = 2**20  # values that are filtered at once


def at_rates(source: Source, channels: tuple[Channel, ...]) -> Source:
    """`channels` are the file's own, some with another rate."""
    original = {
        "format": source.format,
        "dtype": source.dtype,
        "rates": [channel.rate for channel in source.channels],
    }
    return replace(
        source,
        format="resampled",
        channels=channels,
        dtype="float64" if source.dtype == "float64" else "float32",
        layout=source.layout | {"original": original},
    )


def without_resampling(source: Source) -> Source:
    was = source.layout["original"]
    rates = zip(source.channels, was["rates"], strict=True)
    channels = tuple(channel._replace(rate=rate) for channel, rate in rates)
    return replace(source, format=was["format"], dtype=was["dtype"], channels=channels)


def read_annotations(source: Source) -> list[Annotation]:
    original = without_resampling(source)
    return list(reader(original.format).read_annotations(original))


def read_into(source: Source, columns: Sequence[int], first: int, out: Sequence[Any]) -> None:
    original = without_resampling(source)
    places = [source.signals.index(each) if source.signals else each for each in columns]
    new = source.channels[places[0]].rate
    for old in {original.channels[place].rate for place in places}:
        own = [i for i, place in enumerate(places) if original.channels[place].rate == old]
        signals, rows = [columns[i] for i in own], [out[i] for i in own]
        if old == new:
            reader(original.format).read_into(original, signals, first, rows)
        else:
            _resample(original, signals, old, new, first, rows)


def _resample(
    source: Source, signals: list[int], old: float, new: float, first: int, out: list[Any]
) -> None:
    """Each stretch alone, so that nothing is filtered across a pause."""
    from scipy.signal import resample_poly  # which is slow to import

    ratio = Fraction(min(old, new) / max(old, new)).limit_denominator(_FINEST) or Fraction(
        1, _FINEST
    )
    up, down = ratio.as_integer_ratio()[:: 1 if new < old else -1]
    margin = -(-_REACH * max(up, down) // (up * down)) + 1  # in rounds of `down` in and `up` out
    stored, edges = (
        np.cumsum([0, *to_samples(source.stretches[:, 1], rate)]).tolist() for rate in (old, new)
    )
    at, stop = first, first + len(out[0])
    while at < stop:
        stretch = int(np.searchsorted(edges, at, side="right")) - 1
        end = min(stop, edges[stretch + 1], at + max(_BLOCK * up // (down * len(out)), 1))
        low, high = at - edges[stretch], end - edges[stretch]
        rounds = range(low // up - margin, -(-high // up) + margin)
        wanted = np.arange(rounds.start * down, rounds.stop * down) + stored[stretch]
        wanted = wanted.clip(stored[stretch], max(stored[stretch + 1] - 1, stored[stretch]))
        samples = np.empty((len(out), wanted[-1] - wanted[0] + 1), source.dtype)
        reader(source.format).read_into(source, signals, int(wanted[0]), list(samples))
        samples = samples[:, wanted - wanted[0]].astype(np.float64)
        samples = resample_poly(samples, up, down, axis=1, window=_low_pass(up, down))
        for row, values in zip(out, samples[:, low - rounds.start * up :], strict=True):
            row[at - first : end - first] = values[: end - at]
        at = end


@lru_cache(maxsize=8)
def _low_pass(up: int, down: int) -> np.ndarray:
    """Each phase sums to the same, or an offset would come out as a tone."""
    from scipy.signal import firwin

    steps = max(up, down)
    if steps == 1:
        return np.ones(1)
    taps = firwin(2 * _REACH * steps + 1, 1 / steps, window=("kaiser", 8.0))
    phases = np.arange(len(taps)) % up
    return taps / (up * np.bincount(phases, taps)[phases])
