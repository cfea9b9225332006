"""A drug trial with a known effect: a cohort in two groups, through three periods of equal length.

Every animal's seizures are drawn as if it were untreated. The drug then prevents each one by the
same chance, so `RATE_RATIO` is the true ratio whatever the rates, the clusters and the hour.
"""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from ictal.intervals import DAY, Intervals
from ictal.simulation import waveforms
from ictal.simulation.animals import Animal, draw_animal
from ictal.simulation.cohort import Life, as_subject, channel_name
from ictal.simulation.events import (
    CAGE_CHANGE,
    DROPOUT,
    POPS,
    SLOT_SECONDS,
    SimulatedSeizure,
    seizures_in_slots,
)
from ictal.simulation.faults import RigFault
from ictal.simulation.subjects import START, Design, Study, Subject

DEFAULTS = Design(animals=12, hours=36, channels=1, rate=100)
DRUG = "drug"
GROUPS = ("vehicle", DRUG)
BASELINE, TREATMENT, WASHOUT = PERIODS = ("baseline", "treatment", "washout")
RATE_RATIO = 0.25

# Far more than most models have, so that half a day holds as many seizures as weeks of theirs.
_SEIZURES_A_DAY = 60
# Standard deviations of the log rate: between animals, and from one hour to the next.
_ANIMAL_SPREAD, _HOURLY_SPREAD = 0.35, 0.6
_RISK_IN_LIGHT, _RISK_IN_DARK = 4 / 3, 2 / 3
# Six hours before the start, so that any period of 12 hours is half light and half dark.
_LIGHTS_ON = -6 * 3600
# Over a steeper background, a night's exploring is loud enough for `score` to warn of noise.
_STEEPEST = 1.9
_CAGE_CHANGE_SECONDS = 300
_LOOSE_LEAD_NOISE = 6.0
_RATE_STREAM, _TIMES_STREAM, _LOOSE_LEAD_STREAM = 11, 12, 13


def subjects(design: Design) -> list[Subject]:
    return [_subject(design, index) for index in range(design.animals)]


def study(design: Design) -> Study:
    periods = pd.DataFrame(
        {"period": name, "start": _clock(start), "end": _clock(stop)}
        for name, (start, stop) in _periods(design).items()
    )
    on, off = (START + timedelta(seconds=_LIGHTS_ON + after) for after in (0, DAY / 2))
    protocol = {name: f"{name}.csv" for name in ("subjects", "periods", "exclude")}
    protocol |= {"lights": f"{on:%H:%M}-{off:%H:%M}", "day_start": f"{START:%H:%M}"}
    effect = {"group": DRUG, "period": TREATMENT, "rate_ratio": RATE_RATIO}
    return Study({"periods.csv": periods}, protocol, {"effect": effect})


def _periods(design: Design) -> dict[str, tuple[int, int]]:
    thirds = [design.seconds * number // 3 for number in range(4)]
    return {name: (thirds[number], thirds[number + 1]) for number, name in enumerate(PERIODS)}


def _subject(design: Design, index: int) -> Subject:
    animal, cage_change = _animal(design, index), _cage_change(design, index)
    handled = Intervals(*cage_change)
    seizures = [s for s in _seizures(animal, design) if not handled.overlap(s.onset, s.offset)]
    life = Life(animal, design, seizures)
    # Lost signal is left to --faults, so that a plain trial is scored without a warning.
    events = life.look_alikes[~life.look_alikes["type"].isin([DROPOUT, POPS])]
    number = max(life.look_alikes.index, default=0) + 1  # which seeds its signal
    handling = pd.DataFrame([(*cage_change, CAGE_CHANGE)], [number], events.columns)
    life.look_alikes = pd.concat([events, handling]).sort_values("onset", kind="stable")
    excluded = [("", *map(_clock, cage_change), CAGE_CHANGE)]
    if index == 0 and design.channels > 1:
        # Not the focus, whose focal seizures no other lead would show.
        lead, washout = (animal.focus + 1) % design.channels, _periods(design)[WASHOUT]
        seed = int(np.random.default_rng([*animal.seed, _LOOSE_LEAD_STREAM]).integers(2**32))
        life.faults.insert(0, RigFault("noise", *washout, lead, _LOOSE_LEAD_NOISE, seed, life.rig))
        excluded.append((channel_name(lead), *map(_clock, washout), "loose lead"))
    subject = as_subject(life, design)
    tables = {
        "labels.csv": subject.tables["labels.csv"][["onset", "offset"]],
        "exclude.csv": pd.DataFrame(excluded, columns=["channel", "start", "end", "reason"]),
    }
    return replace(subject, tables={**subject.tables, **tables})


def _animal(design: Design, index: int) -> Animal:
    animal = draw_animal(design, index)
    random = np.random.default_rng([*animal.seed, _RATE_STREAM])
    return replace(
        animal,
        group=GROUPS[index % len(GROUPS)],
        seizures_a_day=_SEIZURES_A_DAY * random.lognormal(0, _ANIMAL_SPREAD),
        exponent=min(animal.exponent, _STEEPEST),
        lights_on=_LIGHTS_ON,
    )


def _cage_change(design: Design, index: int) -> tuple[int, int]:
    """One cage after another, in the treatment period: left in, it makes the drug look weaker."""
    start, stop = _periods(design)[TREATMENT]
    length = min(_CAGE_CHANGE_SECONDS, (stop - start) // 4)
    turns = (stop - start) // 2 // length
    onset = start + (stop - start) // 4 + index % turns * length
    return onset, onset + length


def _seizures(animal: Animal, design: Design) -> list[SimulatedSeizure]:
    random = np.random.default_rng([*animal.seed, _TIMES_STREAM])
    each_period = max(design.seconds // (len(PERIODS) * SLOT_SECONDS), 1)
    periods = np.repeat(PERIODS, each_period)
    slots, room = len(periods), design.seconds / len(periods)
    light = [animal.is_light(slot * room) for slot in range(slots)]
    risk = waveforms.course(random.lognormal(0, _HOURLY_SPREAD, 2 + design.seconds // 3600), slots)
    risk *= np.where(light, _RISK_IN_LIGHT, _RISK_IN_DARK) * animal.seizures_a_day * room / DAY
    seized = random.random(slots) < -np.expm1(-risk)
    # As in a real trial, an animal is enrolled only if it has a seizure at baseline.
    seized[0] |= not seized[periods == BASELINE].any()
    if animal.group == DRUG:
        seized &= (periods != TREATMENT) | (random.random(slots) < RATE_RATIO)
    return seizures_in_slots(random, animal, np.flatnonzero(seized), room)


def _clock(seconds: int) -> str:
    return f"{START + timedelta(seconds=seconds):%Y-%m-%d %H:%M:%S}"
