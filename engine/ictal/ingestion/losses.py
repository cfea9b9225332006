"""What a run would take from a store, which may be the only copy left."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

from ictal.errors import IctalError, counted, listed
from ictal.ingestion.appending import repeats
from ictal.ingestion.layout import lacking
from ictal.intervals import HOUR
from ictal.io.formats.store import as_recorded
from ictal.io.montages import keys
from ictal.io.recording import ABSENT, Part, Recording
from ictal.io.source import Source, lasting_stamp

_APPEND = "add --append to keep it, or choose another output"


class Loss(NamedTuple):
    subject: str
    cause: str  # the first thing that would go, as the store "holds" it
    remedy: str = _APPEND
    seconds: float = 0.0
    files: int = 0
    other: str = ""  # what goes besides those files

    @classmethod
    def undescribed(cls, subject: str) -> Loss:
        cause = f"samples of {subject} whose record, files/zarr.json, is missing or damaged"
        remedy = "restore that, or give exactly the files that were stored"
        return cls(subject, cause, remedy, other=f"the undescribed samples of {subject}")

    def in_unsound_store(self) -> Loss:
        return self._replace(
            remedy=f"an earlier ictal was stopped while it wrote {self.subject}, so give all of "
            "its files once more"
        )


def refusal(store: object, losses: list[Loss], *, appending: bool = False) -> IctalError:
    first = f"{store} holds {losses[0].cause}; {losses[0].remedy}"
    return IctalError(
        f"{first}." if appending else f"{first} (--overwrite would delete {amount(losses)})."
    )


def amount(losses: list[Loss]) -> str:
    things = [loss.other for loss in losses if loss.other]
    if files := sum(loss.files for loss in losses):
        seconds = sum(loss.seconds for loss in losses)
        length = f"{seconds / HOUR:,.2f} h" if seconds >= 360 else f"{seconds:.3g} s"
        whose = listed((loss.subject for loss in losses if loss.files), 3)
        things.insert(0, f"{length} in {counted(files, 'file')} of {whose}")
    return listed(things, 4)


def loss_of(before: Recording, now: Recording | None) -> Loss | None:
    """If the store were made from these inputs alone."""
    name = before.subject
    if now is None:
        cause = f"{name}, which is not among the inputs"
        return Loss(name, cause, _APPEND, before.segments.total, len(before.parts))
    lost = _without(before, now, _is_or_continues)
    present = {key for part in now.parts for key in _held(part, now)}
    gone = {part.source for part in lost}
    channels = {
        f"{channel.name} of {name} at {channel.rate:g} Hz": None
        for part in {p.source.channels: p for p in before.parts if p.source not in gone}.values()
        for key, channel in zip(keys(part.source.channels), part.source.channels, strict=True)
        if key not in present
    }
    if not lost and not channels:
        return None
    if not lost:
        cause = f"{next(iter(channels))}, but the inputs do not"
    elif (first := lost[0].source.name) in now.files:
        cause = f"{first} of {name} as it was before that file changed"
    else:
        cause = f"{first} of {name}, which is not among the inputs"
    seconds = sum(float(part.source.stretches[:, 1].sum()) - part.skip for part in lost)
    return Loss(name, cause, _APPEND, seconds, len(lost), listed(channels, 3))


def loss_in_appending(before: Recording, now: Recording) -> Loss | None:
    """The last check of all. A stored file gives way only to one that repeats its samples."""
    name, remedy = before.subject, "check the new files' starts, and whose they are"
    for part in now.parts:
        if part.skip < lacking(part.source) - 1 / min(c.rate for c in now.channels):
            cause = f"{part.source.name} of {name} without its start, which would now be needed"
            return Loss(name, cause, "give that file again")
    for part in _without(before, now, _is_as_long):
        old = as_recorded(part.source)
        if not any(repeats(old, as_recorded(other.source)) for other in now.parts):
            return Loss(name, f"{part.source.name} of {name}, which others would displace", remedy)
    return None


def _held(part: Part, recording: Recording) -> list[str]:
    every = keys(part.source.channels)
    return [every[part.columns[i]] for i in recording.chosen if part.columns[i] != ABSENT]


def _without(
    before: Recording, now: Recording, stands_for: Callable[[Source, Source], bool]
) -> list[Part]:
    """The earlier files for which no file of the same name stands now."""
    files = defaultdict(list)
    for part in now.parts:
        files[part.source.name].append(part.source)
    lost = []
    for part in before.parts:
        namesakes = files[part.source.name]
        if heir := next((new for new in namesakes if stands_for(part.source, new)), None):
            namesakes.remove(heir)
        else:
            lost.append(part)
    return lost


def _is_or_continues(old: Source, new: Source) -> bool:
    stamps = {lasting_stamp(old.stamp), old.layout.get("seen")}
    is_same = lasting_stamp(new.stamp) in stamps and new.duration > old.duration - 1e-6
    return is_same or (new.start == old.start and new.duration > old.duration)


def _is_as_long(old: Source, new: Source) -> bool:
    """Their samples have been compared. A time zone that is given later changes the starts."""
    is_zoned_alike = old.start and new.start and old.start.tzinfo == new.start.tzinfo
    return new.duration > old.duration - 1e-6 and (old.start == new.start or not is_zoned_alike)
