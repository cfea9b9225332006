"""One set of channels for a subject whose files differ in their names, order or rates."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from functools import lru_cache
from typing import TypeAlias

from ictal.errors import listed, warn
from ictal.io.channels import bare, eeg_like, folded
from ictal.io.formats import reader
from ictal.io.recording import ABSENT
from ictal.io.source import Channel, Source

Montage: TypeAlias = tuple[Channel, ...]


@lru_cache(maxsize=256)
def keys(montage: Montage) -> tuple[str, ...]:
    """Names that are only spelled differently are one channel, unless one file has both."""
    uses = Counter(bare(channel.name) for channel in montage)
    return tuple((bare if uses[bare(name)] == 1 else folded)(name) for name, *_ in montage)


@lru_cache(maxsize=256)
def eeg_keys(montage: Montage) -> frozenset[str]:
    return frozenset(keys(montage)[index] for index in eeg_like(montage) or range(len(montage)))


def at_one_rate(subject: str, sources: list[Source], settled: Montage = ()) -> list[Source]:
    """Each channel, and any new one like EEG, at the rate of the files with the most hours.

    Channels whose samples are no longer all there are `settled`, and keep their rates.
    """
    seconds: dict[Montage, float] = defaultdict(float, {settled: math.inf} if settled else {})
    for source in sources:
        seconds[source.channels] += sum(source.stretches[:, 1].tolist())
    rates: dict[str, float] = {}
    usual, changed = None, {}
    for montage in sorted(seconds, key=seconds.__getitem__, reverse=True):
        eeg = eeg_like(montage)
        usual = usual or (montage[eeg[0]].rate if eeg else None)
        wanted = tuple(
            channel._replace(rate=rates.setdefault(key, (index in eeg and usual) or channel.rate))
            for index, (key, channel) in enumerate(zip(keys(montage), montage, strict=True))
        )
        if wanted != montage:
            changed[montage] = wanted
            old, new = next(
                pair for pair in zip(montage, wanted, strict=True) if pair[0] != pair[1]
            )
            files = [source.path for source in sources if source.channels == montage]
            warn(
                f"{old.name} is at {old.rate:.9g} Hz in {listed(files, 1)}, and is resampled to "
                f"the {new.rate:.9g} Hz of most of {subject}; if that is another animal, use "
                "--subjects."
            )
    return [
        reader("resampled").at_rates(source, changed[source.channels])
        if source.channels in changed
        else source
        for source in sources
    ]


def merged(sources: list[Source]) -> tuple[Montage, dict[Montage, tuple[int, ...]]]:
    """The subject's channels by name, and where each montage keeps each."""
    every: dict[str, Channel] = {}
    places: dict[Montage, dict[str, int]] = {}
    for source in sources:
        if source.channels in places:
            continue
        own = dict(zip(keys(source.channels), source.channels, strict=True))
        if every and (odd := [(every | own)[key].name for key in sorted(own.keys() ^ every)]):
            warn(
                f"{source.path} and {sources[0].path} differ in their channels "
                f"({', '.join(odd[:8])}); each counts as not recorded where a file lacks it."
            )
        every |= {key: channel for key, channel in own.items() if key not in every}
        places[source.channels] = {key: index for index, key in enumerate(own)}
    return tuple(every.values()), {
        montage: tuple(own.get(key, ABSENT) for key in every) for montage, own in places.items()
    }
