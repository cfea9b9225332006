"""audit.json: what was drawn, from which run, and with what probabilities.

The answers are not here. They are decisions like any other, in decisions.jsonl.
"""

from __future__ import annotations

import secrets
from collections import Counter
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from ictal.audit.method import STRATA
from ictal.errors import Absent, IctalError
from ictal.intervals import Floats, Intervals
from ictal.io.locations import Location
from ictal.io.recording import Recording
from ictal.results.decisions import Decision, Entry
from ictal.results.declaration import StoredFormat
from ictal.results.overlay import AUDIT_MARK

SAMPLE, SAMPLE_FORMAT = "audit.json", StoredFormat("audit", 1)
#: In place of a stratum.
DETECTION = -1
#: One detection is shown for this many undetected stretches, but at least the fewest.
STRETCHES_A_DETECTION, FEWEST_DETECTIONS = 3, 10
#: In windows. A seizure that comes this near a detection is taken to be the detected one.
NEAR = 6


class Stretch(NamedTuple):
    subject: str
    start: float
    stop: float
    stratum: int
    #: Of a detection: its place among the subject's, the id of its decision, and its channels.
    row: int = -1
    decision: str = ""
    channels: str = ""


@dataclass(frozen=True)
class Audited:
    """One subject as the run had it."""

    #: A recorded moment, by which times follow the subject's clock as decisions do.
    anchor: Entry
    recorded: Intervals
    hours: float  # that the sample stands for
    detections: Floats  # (n, 2) in order
    undecided: np.ndarray  # (n,) flags for those that the sample was drawn from
    settled: Intervals  # the time that a reviewer had decided already

    def shift_to(self, recording: Recording) -> float | None:
        now = self.anchor.on(recording)
        return None if now is None else round(now.found_onset - self.anchor.content.onset, 3)

    def shifted(self, seconds: float) -> Audited:
        return replace(
            self,
            recorded=self.recorded.widen(-seconds, seconds),
            detections=(self.detections + seconds).round(3),
            settled=self.settled.widen(-seconds, seconds),
        )


@dataclass(frozen=True)
class Sample:
    name: str
    drawn: str  # when
    seed: int
    detector: dict[str, Any]  # the run's command and parameters
    window: float  # seconds, which its lengths are counted in
    subjects: dict[str, Audited]
    sizes: tuple[int, ...]  # of the strata, in stretches
    hours: tuple[float, ...]
    shown: tuple[Stretch, ...]  # in the order in which they are
    #: The next in the draw. A larger audit goes on with them, and so is still one sample.
    spare: tuple[Stretch, ...]

    @classmethod
    def new(cls, **fields: Any) -> Sample:
        now = datetime.now(UTC).isoformat(timespec="seconds")
        return cls(name=secrets.token_hex(4), drawn=now, shown=(), **fields)

    @property
    def size(self) -> int:
        """The undetected stretches that are shown."""
        return sum(each.stratum != DETECTION for each in self.shown)

    @property
    def near(self) -> float:
        return NEAR * self.window

    def id_of(self, place: int) -> str:
        """The page lists events by their ids."""
        return f"{place + 1:06d}{AUDIT_MARK}{self.name}"

    def decision_id(self, place: int) -> str:
        """A detection has one decision, whether it is made in the audit or in a review."""
        return self.shown[place].decision or self.id_of(place)

    def reaches(self, size: int) -> bool:
        spare = sum(each.stratum != DETECTION for each in self.spare)
        return self.size + spare >= min(size, sum(self.sizes))

    def extended(self, size: int) -> Sample:
        """With that many undetected stretches, and detections among them. None is taken away."""
        wanted = {False: size - self.size}
        wanted[True] = detections_for(size) - (len(self.shown) - self.size)
        more, spare = [], []
        for stretch in self.spare:
            wanted[kind := stretch.stratum == DETECTION] -= 1
            if wanted[kind] >= 0:
                more.append(stretch)
            else:
                spare.append(stretch)
        order = np.random.default_rng([self.seed, len(self.shown)]).permutation(len(more))
        return replace(self, shown=(*self.shown, *(more[i] for i in order)), spare=tuple(spare))

    def shifted(self, seconds: dict[str, float]) -> Sample:
        """For use, and not for storing: the anchors stay as they were."""

        def moved(each: Stretch) -> Stretch:
            by = seconds[each.subject]
            return each._replace(start=round(each.start + by, 3), stop=round(each.stop + by, 3))

        return replace(
            self,
            subjects={name: each.shifted(seconds[name]) for name, each in self.subjects.items()},
            shown=tuple(map(moved, self.shown)),
            spare=tuple(map(moved, self.spare)),
        )


def detections_for(size: int) -> int:
    return max(-(-size // STRETCHES_A_DETECTION), min(size, FEWEST_DETECTIONS))


def write_sample(folder: Location, sample: Sample) -> None:
    drawn = Counter(each.stratum for each in sample.shown)
    content = {
        **SAMPLE_FORMAT.stamp,
        "name": sample.name,
        "drawn": sample.drawn,
        "seed": sample.seed,
        "detector": sample.detector,
        "window": sample.window,
        "strata": [
            {"stretches": size, "hours": hours, "probability": drawn[stratum] / max(size, 1)}
            for stratum, (size, hours) in enumerate(zip(sample.sizes, sample.hours, strict=True))
        ],
        "shown": list(map(_stored_stretch, sample.shown)),
        "spare": list(map(_stored_stretch, sample.spare)),
        "subjects": {name: _stored_subject(each) for name, each in sample.subjects.items()},
    }
    (folder / SAMPLE).write_json(content, compact=True)


def read_sample(folder: Location) -> Sample | None:
    file = folder / SAMPLE
    try:
        saved = file.read_json()
    except Absent:
        return None
    try:
        SAMPLE_FORMAT.check(file, saved)
        subjects = {name: _read_subject(name, each) for name, each in saved["subjects"].items()}
        shown, spare = (
            tuple(_read_stretch(each, subjects) for each in saved[key])
            for key in ("shown", "spare")
        )
        sizes, hours = zip(
            *((int(each["stretches"]), float(each["hours"])) for each in saved["strata"]),
            strict=True,
        )
        if len(sizes) != STRATA:
            raise ValueError
        facts = str(saved["name"]), str(saved["drawn"]), int(saved["seed"]), dict(saved["detector"])
        return Sample(*facts, float(saved["window"]), subjects, sizes, hours, shown, spare)
    except (KeyError, TypeError, ValueError, AttributeError):
        raise IctalError(
            f"{file} is damaged; restore it, or delete it and draw a new sample with --audit."
        ) from None


def keep_earlier(folder: Location) -> Location:
    """Copy the sample before a new one takes its place."""
    places = (folder / f"audit-earlier-{number}.json" for number in count(1))
    place = next(each for each in places if not each.exists())
    place.write_bytes((folder / SAMPLE).read_bytes())
    return place


def _stored_stretch(each: Stretch) -> dict[str, Any]:
    place = {"subject": each.subject, "start": each.start, "stop": each.stop}
    if each.stratum != DETECTION:
        return place | {"stratum": each.stratum}
    return place | {"detection": each.row, "id": each.decision, "channels": each.channels}


def _read_stretch(saved: dict[str, Any], subjects: dict[str, Audited]) -> Stretch:
    place = saved["subject"], float(saved["start"]), float(saved["stop"])
    rows = range(len(subjects[saved["subject"]].detections))
    if "stratum" in saved:
        return Stretch(*place, range(STRATA).index(saved["stratum"]))
    return Stretch(
        *place, DETECTION, rows.index(saved["detection"]), saved["id"], saved["channels"]
    )


def _stored_subject(each: Audited) -> dict[str, Any]:
    anchor = each.anchor
    return {
        "start": anchor.start,
        "anchor": [anchor.content.onset, anchor.file, anchor.file_onset],
        "recorded": list(each.recorded),
        "hours": each.hours,
        "detections": each.detections.tolist(),
        "undecided": each.undecided.astype(int).tolist(),
        "settled": list(each.settled),
    }


def _read_subject(name: str, saved: dict[str, Any]) -> Audited:
    time, file, file_onset = saved["anchor"]
    time = float(time)
    moment = Decision("", name, "", time, time, time, time)
    detections = np.array(saved["detections"], np.float64).reshape(-1, 2)
    return Audited(
        Entry(moment, False, "", saved["start"], file, float(file_onset)),
        Intervals.of(saved["recorded"]),
        float(saved["hours"]),
        detections,
        np.array(saved["undecided"], bool).reshape(len(detections)),
        Intervals.of(saved["settled"]),
    )
