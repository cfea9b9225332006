"""A cohort of epileptic rodents under continuous EEG, made to be hard to score."""

from __future__ import annotations

from itertools import compress

import numpy as np
import pandas as pd

from ictal.intervals import Intervals
from ictal.simulation.animals import Animal, Background, SleepingBackground, draw_animal
from ictal.simulation.events import (
    DROPOUT,
    SUPPRESSION_SECONDS,
    SimulatedSeizure,
    interictal_spikes,
    look_alike_signal,
    schedule_look_alikes,
    schedule_seizures,
    seizure_signal,
    status_signal,
    with_status,
)
from ictal.simulation.faults import (
    MARGIN_SECONDS,
    STATUS,
    Rig,
    apply_faults,
    dead_time,
    schedule_faults,
    schedule_status,
)
from ictal.simulation.subjects import Design, Samples, Subject
from ictal.simulation.waveforms import add_piece

DEFAULTS = Design(animals=4, hours=6, channels=3, rate=500)


def subjects(design: Design) -> list[Subject]:
    return [as_subject(life, design) for life in lives(design)]


def lives(design: Design) -> list[Life]:
    animals = [draw_animal(design, index) for index in range(design.animals)]
    return [Life(animal, design, schedule_seizures(animal, design.seconds)) for animal in animals]


def as_subject(life: Life, design: Design) -> Subject:
    animal = life.animal
    names = tuple(map(channel_name, range(design.channels)))
    labels = pd.DataFrame(
        {
            "onset": seizure.onset,
            "offset": seizure.offset,
            "pattern": STATUS if seizure.status else seizure.pattern,
            "size": seizure.size,
            "faint": seizure.faint,
            "focal": seizure.focal,
            "focus": names[animal.focus],
        }
        for seizure in life.seizures
    )
    labels = labels[[life.shows(seizure) for seizure in life.seizures]].reset_index(drop=True)
    tables = {"labels.csv": labels, "look_alikes.csv": life.look_alikes}
    if isinstance(life.background, SleepingBackground):
        tables["sleep.csv"] = life.background.bouts
    if design.faults:
        tables["faults.csv"] = _fault_table(life, names)
    return Subject(
        name=f"rat{animal.index + 1:02}",
        channels=names,
        rate=design.rate,
        seconds=design.seconds,
        samples=life.samples,
        tables=tables,
        group=animal.group,
    )


def channel_name(channel: int) -> str:
    return f"EEG{channel + 1}"


class Life:
    """Everything that happens to one animal, and the signal that it makes."""

    def __init__(self, animal: Animal, design: Design, seizures: list[SimulatedSeizure]) -> None:
        self.animal, seconds = animal, design.seconds
        self.background = (SleepingBackground if design.sleep else Background)(animal, seconds)
        self.seizures = seizures
        if STATUS in design.faults:
            times = schedule_status(animal.seed, seconds)
            self.seizures = with_status(animal, self.seizures, *times)
        self._ictal = Intervals.of((seizure.onset, seizure.offset) for seizure in self.seizures)
        # Pairs take turns, so that each group has some with the artifact and some without.
        licking = design.rhythmic_artifact and animal.index % 4 < 2
        self.look_alikes = schedule_look_alikes(animal, seconds, self._ictal, licking=licking)
        self.rig = Rig(animal.rate, seconds, tuple(np.abs(animal.gains)), animal.mains_hz)
        self.faults = schedule_faults(design.faults, animal.seed, self.rig, self._ictal)
        self._all_dead = dead_time(self.faults, range(animal.channels))
        self._focus_dead = dead_time(self.faults, [animal.focus])

    def shows(self, seizure: SimulatedSeizure) -> bool:
        """Whether any lead that the seizure reaches is alive."""
        dead = self._focus_dead if seizure.focal else self._all_dead
        return bool(dead.index(seizure.onset) < 0)

    def spikes(self) -> pd.DataFrame:
        """Every interictal spike that was drawn, also those that a fault then erased."""
        return interictal_spikes(self.animal, self.look_alikes)

    def samples(self, first: int, stop: int) -> Samples:
        if not self.faults:
            return self._faultless(first, stop)
        rate = self.rig.rate
        low = max(first - MARGIN_SECONDS * rate, 0)
        samples = self._faultless(low, min(stop + MARGIN_SECONDS * rate, self.rig.seconds * rate))
        apply_faults(samples, self.faults, low)
        return samples[:, first - low : stop - low]

    def _faultless(self, first: int, stop: int) -> Samples:
        animal, rate = self.animal, self.animal.rate
        start, end = first / rate - 1, stop / rate + 1
        samples = self.background.brain(first, stop)
        near = (self._ictal.starts < end) & (self._ictal.stops + SUPPRESSION_SECONDS > start)
        for seizure in compress(self.seizures, near):
            at = round(seizure.onset * rate)
            if seizure.status:
                skipped = max(first - at, 0)
                wanted = max(stop - at, skipped)
                discharge, suppression = status_signal(animal, seizure, skipped, wanted)
                at += skipped
            else:
                discharge, suppression = seizure_signal(animal, seizure)
            factor = np.ones_like(samples)
            add_piece(factor, first, suppression - 1, round(seizure.offset * rate))
            samples *= factor
            add_piece(samples, first, discharge, at)
        samples += self.background.mains(first, stop)
        events = self.look_alikes
        events = events[(events["onset"] < end) & (events["offset"] > start)]
        for number, onset, offset, name in events.itertuples():
            signal = look_alike_signal(animal, name, number, offset - onset)
            if signal is not None:
                add_piece(samples, first, signal, round(onset * rate))
        for _, onset, offset, _ in events[events["type"] == DROPOUT].itertuples():
            samples[
                :, max(round(onset * rate) - first, 0) : max(round(offset * rate) - first, 0)
            ] = 0
        samples *= animal.gains[:, None].astype(np.float32)
        return samples


def _fault_table(life: Life, names: tuple[str, ...]) -> pd.DataFrame:
    rows = [
        (f.onset, f.offset, f.type, "all" if f.lead is None else names[f.lead], f.size)
        for f in life.faults
    ]
    rows += [(s.onset, s.offset, STATUS, "all", s.size) for s in life.seizures if s.status]
    return pd.DataFrame(sorted(rows), columns=["onset", "offset", "type", "channel", "size"])
