"""The columns of a recording's features: which pairs are taken, and what each is called."""

from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise
from typing import NamedTuple

from ictal.errors import IctalError
from ictal.io.channels import choose
from ictal.io.recording import Recording
from ictal_kernels.features import CHANNEL_FEATURES, PAIR_FEATURES

Pairs = tuple[tuple[int, int], ...]
ALL_PAIRS_UP_TO = 8  # channels; pairs grow with the square


def choose_pairs(recording: Recording, wanted: str | Sequence[str]) -> Pairs:
    count = len(recording.names)
    if wanted == "none":
        return ()
    if wanted == "all" or (wanted == "auto" and count <= ALL_PAIRS_UP_TO):
        return tuple(combinations(range(count), 2))
    if isinstance(wanted, str):
        return tuple(pairwise(range(count)))
    return tuple(dict.fromkeys(_named_pair(recording, text) for text in wanted))


def column_names(names: Sequence[str], pairs: Pairs) -> list[str]:
    return [f"{name}:{feature}" for name in names for feature in CHANNEL_FEATURES] + [
        f"{names[a]}~{names[b]}:{feature}" for a, b in pairs for feature in PAIR_FEATURES
    ]


def columns_of(names: Sequence[str], columns: Sequence[str]) -> dict[str, list[int]]:
    """For each channel, the places of the columns that depend on it: its own and its pairs'."""
    places: dict[str, list[int]] = {name: [] for name in names}
    for place, column in enumerate(columns):
        source, _, feature = column.rpartition(":")
        cuts = (at for at, letter in enumerate(source) if letter == "~")
        pairs = ([source[:at], source[at + 1 :]] for at in cuts)
        own = [source] if feature in CHANNEL_FEATURES else []
        for name in own or next((pair for pair in pairs if set(pair) <= places.keys()), []):
            places.get(name, []).append(place)
    return places


class ChannelGroup(NamedTuple):
    """Channels that are computed together."""

    channels: tuple[int, ...]
    pairs: Pairs  # by their places in `channels`
    columns: list[int]  # where each of the group's features goes among the recording's


def channel_groups(count: int, pairs: Pairs, width: int) -> list[ChannelGroup]:
    """Groups of at most `width` channels (two, for a pair) that cover every channel and pair."""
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


def _named_pair(recording: Recording, text: str) -> tuple[int, int]:
    names = recording.names
    # A channel's own name may hold the separator, so exact names are tried at every one.
    for at in (index for index, letter in enumerate(text) if letter == "~"):
        if text[:at] in names and text[at + 1 :] in names and text[:at] != text[at + 1 :]:
            return names.index(text[:at]), names.index(text[at + 1 :])
    sides = text.split("~")
    found = choose(names, sides, recording.subject, "--pairs") if len(sides) == 2 else []
    if len(found) != 2:
        raise IctalError(
            f"--pairs has {text!r}, which is not two channels of {recording.subject}; give all, "
            "neighbours, none, or pairs such as 1~2,1~3."
        )
    return found[0], found[1]
