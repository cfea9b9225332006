"""The columns of features: what each is called, which are computed together, and which a model
reads."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ictal.errors import IctalError
from ictal.quality.sizes import BANDS, logarithm
from ictal_kernels.features.parameters import CHANNEL_FEATURES, PAIR_FEATURES

Pairs = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Layout:
    """A model's inputs.

    A one-channel model (`channels` is None) reads `features` from every channel, each as a row of
    its own. A montage model reads one row: `features` channel by channel, then `pair_features`
    pair by pair.
    """

    features: tuple[str, ...]
    channels: tuple[str, ...] | None = None
    pair_features: tuple[str, ...] = ()
    pairs: Pairs = ()

    @property
    def extra(self) -> tuple[str, ...]:
        """The features that are the user's own."""
        return tuple(name for name in self.features if name not in CHANNEL_FEATURES)

    @property
    def kinds(self) -> tuple[str, ...]:
        """The feature that each input is, without its channel."""
        count = 1 if self.channels is None else len(self.channels)
        return self.features * count + self.pair_features * len(self.pairs)

    @property
    def names(self) -> tuple[str, ...]:
        """Each input's name: its column's for a montage, its feature's for one channel."""
        if self.channels is None:
            return self.features
        pairs = [f"{self.channels[a]}~{self.channels[b]}" for a, b in self.pairs]
        return tuple(
            [f"{channel}:{feature}" for channel in self.channels for feature in self.features]
            + [f"{pair}:{feature}" for pair in pairs for feature in self.pair_features]
        )

    def gather(self, values: np.ndarray, columns: Sequence[str]) -> np.ndarray:
        """Stored (windows, columns) as (windows, rows, inputs)."""
        return values.take(_positions(self, tuple(columns)), axis=1)

    def split(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A montage's (..., inputs) as (..., channels, features) and (..., pairs, features)."""
        count, lead = len(self.channels or ()), inputs.shape[:-1]
        border = count * len(self.features)
        return (
            inputs[..., :border].reshape(*lead, count, len(self.features)),
            inputs[..., border:].reshape(*lead, len(self.pairs), len(self.pair_features)),
        )

    def fill(self, standard: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Standardised (windows, rows, inputs) made finite, and the live (windows, channels).

        In a montage a dead channel takes the mean of the live ones, and so does a dead pair, so
        that losing a lead does not take away a share of the evidence for every seizure.
        """
        missing = np.isnan(standard)
        if self.channels is None:
            live = ~missing.all(axis=2)
        else:
            live = ~self.split(missing[:, 0])[0].all(axis=2)
        if not missing.any():
            return standard, live
        filled = np.where(missing, np.float32(0), standard)
        if self.channels is not None:
            parts = zip(self.split(filled[:, 0]), self.split(missing[:, 0]), strict=True)
            means = [_mean_where_missing(part, absent) for part, absent in parts]
            filled += np.concatenate(means, axis=1)[:, None]
        return filled, live


def channels_of(columns: Sequence[str]) -> list[str]:
    """The channels that stored feature columns come from."""
    return [column.removesuffix(":rms") for column in columns if column.endswith(":rms")]


def log_powers(
    values: np.ndarray, columns: Sequence[str], channels: tuple[str, ...] | None = None
) -> np.ndarray:
    """(windows, channels, bands) from stored features: of these channels, or of all."""
    powers = Layout(tuple(f"power_{band}" for band in BANDS), channels).gather(values, columns)
    count = powers.shape[1] * powers.shape[2] // len(BANDS)
    return logarithm(powers).reshape(len(values), count, len(BANDS))


def _mean_where_missing(zeroed: np.ndarray, missing: np.ndarray) -> np.ndarray:
    present = np.maximum((~missing).sum(axis=1, keepdims=True, dtype=np.float32), 1)
    means = missing * (zeroed.sum(axis=1, keepdims=True) / present)
    return means.reshape(len(zeroed), zeroed.shape[1] * zeroed.shape[2])


@lru_cache(maxsize=256)
def _positions(layout: Layout, columns: tuple[str, ...]) -> np.ndarray:
    place = {column.casefold(): index for index, column in enumerate(columns)}
    place |= {column: index for index, column in enumerate(columns)}

    def find(feature: str, *sources: str) -> int:
        for source in sources:
            for column in (f"{source}:{feature}", f"{source}:{feature}".casefold()):
                if column in place:
                    return place[column]
        raise IctalError(
            f"The stored features have no column {sources[0]}:{feature}, which the model needs; "
            "give the recordings instead, so that it can be computed."
        )

    channels = layout.channels or channels_of(columns)
    rows = [[find(feature, channel) for feature in layout.features] for channel in channels]
    if layout.channels is None:
        return np.array(rows)
    # Every pair feature is symmetric, so the order in which a pair was stored does not matter.
    rows += [
        [
            find(feature, f"{channels[a]}~{channels[b]}", f"{channels[b]}~{channels[a]}")
            for feature in layout.pair_features
        ]
        for a, b in layout.pairs
    ]
    return np.array([[index for row in rows for index in row]])


def column_names(names: Sequence[str], pairs: Pairs, extra: Collection[str] = ()) -> list[str]:
    """Each channel's features, each pair's, and then each channel's `extra` ones."""
    return [
        *(f"{name}:{feature}" for name in names for feature in CHANNEL_FEATURES),
        *(f"{names[a]}~{names[b]}:{feature}" for a, b in pairs for feature in PAIR_FEATURES),
        *(f"{name}:{feature}" for name in names for feature in extra),
    ]


def columns_of(names: Sequence[str], columns: Sequence[str]) -> dict[str, list[int]]:
    """For each channel, the places of the columns that depend on it: its own and its pairs'."""
    places: dict[str, list[int]] = {name: [] for name in names}
    for place, column in enumerate(columns):
        source, _, feature = column.rpartition(":")
        cuts = (at for at, letter in enumerate(source) if letter == "~")
        pairs = ([source[:at], source[at + 1 :]] for at in cuts)
        own = [] if feature in PAIR_FEATURES else [source]
        for name in own or next((pair for pair in pairs if set(pair) <= places.keys()), []):
            places.get(name, []).append(place)
    return places


class ChannelGroup(NamedTuple):
    """Channels that are computed together."""

    channels: tuple[int, ...]
    pairs: Pairs  # by their places in `channels`
    columns: list[int]  # where each of the group's features goes among the recording's


def channel_groups(count: int, pairs: Pairs, width: int, extra: int = 0) -> list[ChannelGroup]:
    """Groups of at most `width` channels (two, for a pair) that cover every channel and pair."""
    built_in = count * len(CHANNEL_FEATURES) + len(pairs) * len(PAIR_FEATURES)
    alone = sorted(set(range(count)).difference(*pairs))
    needs: list[tuple[int, ...]] = sorted([*pairs, *((channel,) for channel in alone)])
    place = {pair: number for number, pair in enumerate(pairs)}
    groups = []
    for batch in _batches(needs, width):
        channels = tuple(sorted(set().union(*batch)))
        own = sorted((pair for pair in place.keys() & batch), key=place.__getitem__)
        columns = [
            channel * len(CHANNEL_FEATURES) + feature
            for channel in channels
            for feature in range(len(CHANNEL_FEATURES))
        ] + [
            count * len(CHANNEL_FEATURES) + place[pair] * len(PAIR_FEATURES) + feature
            for pair in own
            for feature in range(len(PAIR_FEATURES))
        ]
        columns += [built_in + channel * extra + at for channel in channels for at in range(extra)]
        local = tuple((channels.index(a), channels.index(b)) for a, b in own)
        groups.append(ChannelGroup(channels, local, columns))
    return groups


def _batches(needs: list[tuple[int, ...]], width: int) -> Iterator[list[tuple[int, ...]]]:
    batch: list[tuple[int, ...]] = []
    channels: set[int] = set()
    for need in needs:
        if batch and len(channels.union(need)) > width:
            yield batch
            batch, channels = [], set()
        batch.append(need)
        channels.update(need)
    yield batch
