"""The options that several commands share: each is parsed, and refused, in one place."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple, TypedDict, TypeVar, cast

import numpy as np

from ictal.errors import IctalError, warn
from ictal.io.channels import ChannelChoice
from ictal.io.clocks import checked_zone
from ictal.io.formats import PLAIN, PlainOptions, suffix_of
from ictal.io.locations import PathLike
from ictal.io.recording import Recording
from ictal.io.source import MAX_RATE, Source
from ictal.io.starts import StartPattern

if TYPE_CHECKING:
    import pandas as pd

Options = TypeVar("Options")


class ReadOptions(TypedDict, total=False):
    """How to find subjects and channels. `ictal.open` describes each."""

    channels: ChannelChoice | None
    subjects: PathLike | pd.DataFrame | None
    subject_pattern: str | None
    start_pattern: str | None
    time_zone: str | None
    overlap: str
    sample_rate: float | None
    channel_count: int | None
    sample_type: str | None


class ClockOptions(NamedTuple):
    """How a subject's files are put on one clock."""

    start_pattern: StartPattern | None
    zone: str
    overlap: str

    @classmethod
    def of(cls, options: ReadOptions) -> ClockOptions:
        pattern, zone = options.get("start_pattern"), options.get("time_zone")
        if (overlap := options.get("overlap", "refuse")) not in ("refuse", "shift"):
            raise IctalError(f"--overlap is {overlap!r}; give refuse or shift.")
        return cls(
            None if pattern is None else StartPattern(pattern),
            "" if zone is None else checked_zone(zone),
            overlap,
        )


def plain_options(options: ReadOptions) -> PlainOptions:
    rate = options.get("sample_rate")
    rate = None if rate is None else check_rate(rate)
    return PlainOptions(rate, options.get("channel_count"), options.get("sample_type"))


def picked(group: type[Options], arguments: Mapping[str, Any]) -> Options:
    """A TypedDict's options, out of the `locals()` of a function that spells them all out."""
    return cast(Options, {name: arguments[name] for name in group.__annotations__})


def check_rate(rate: Any) -> float:
    if isinstance(rate, bool) or not isinstance(rate, Real) or not 0 < float(rate) <= MAX_RATE:
        raise IctalError(f"The sample rate is {rate!r}; give a number of Hz above 0, up to 10 MHz.")
    return float(rate)


def parse_mains(given: object, *, auto: bool = True, option: str = "--mains") -> str | int:
    """50, 60 or "none"; or "auto", for a command that can look for the hum itself."""
    words = ("auto", "none") if auto else ("none",)
    word = str(given).strip().lower()
    if word in words:
        return word
    with suppress(TypeError, ValueError):
        hertz = np.asarray(given, dtype=float).item()
        if hertz in (50, 60):
            return int(hertz)
    cause = ", but this command does not look for hum itself" if word == "auto" else ""
    raise IctalError(f"{option} is {given!r}{cause}; give {', '.join(words)}, 50 or 60.")


# An option that cannot apply to the inputs must not seem to have been applied.


def check_plain_options(
    plain: PlainOptions, paths: Iterable[str], files: Collection[Source], whole: list[Recording]
) -> None:
    """`paths` are all the files that were found, and `files` those that could be read."""
    if plain == PlainOptions():
        return
    if not files and not whole:
        return  # why nothing could be read matters more
    suffixes = {suffix_of(path) for path in paths} & PLAIN.keys()
    raw = {"--channel-count": plain.channel_count, "--sample-type": plain.sample_type}
    for flag, value in raw.items():
        if value is not None and not suffixes - {".npy", ".csv"}:
            raise IctalError(
                f"{flag} describes raw binary files, and no input is one; leave it out."
            )
    if (rate := plain.sample_rate) is None:
        return
    stated = [(file.path, file.channels) for file in files]
    stated += [(recording.subject, recording.all_channels) for recording in whole]
    for name, channels in stated:
        if channels and not any(math.isclose(channel.rate, rate) for channel in channels):
            cause = (
                f"{name} states its own rate ({max(each.rate for each in channels):g} Hz), so "
                f"--sample-rate {rate:g} does not apply to it"
            )
            if not suffixes:
                raise IctalError(f"{cause}; leave that out, as it does not resample.")
            warn(f"{cause}, but only to the .npy, .csv and raw binary files.")
            return


def check_clock_options(clock: ClockOptions, whole: list[Recording], has_files: bool) -> None:
    zoned = [each for each in whole if with_zone(each, clock.zone).time_zone != clock.zone]
    for flag, recordings in (
        ("--overlap shift", whole if clock.overlap == "shift" else []),
        ("--start-pattern", whole if clock.start_pattern else []),
        ("--time-zone", zoned if clock.zone else []),
    ):
        if not recordings:
            continue
        cause = (
            f"{flag} cannot apply to {recordings[0].subject}, whose files are already on one "
            "clock in a store, a results folder or a Recording"
        )
        if not has_files:
            raise IctalError(f"{cause}; give it with the original files, or leave it out.")
        warn(f"{cause}; it applies only to the files among the inputs.")


def with_zone(recording: Recording, zone: str) -> Recording:
    """An array takes the lab's zone, as no files have to be put in order by it."""
    is_array = recording.parts[0].source.format == "memory"
    return replace(recording, time_zone=zone) if zone and is_array else recording
