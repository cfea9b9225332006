"""Users' names, as long as laboratories make them, are whole and apart in every figure."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ictal.intervals import HOUR, Intervals
from ictal.io.array import from_array
from ictal.reporting import cohort_figures, study_figures
from ictal.reporting.signal_quality import health_figure
from ictal.reporting.style import fitted, new_figure
from ictal.results.quality import PROBLEMS, ChannelHealth, FaultKind
from ictal.study.outcomes import hours_table, periods_table
from support.drawn_texts import drawn_texts, unreadable
from support.studies import animal

GROUPS = [
    "Vehicle (0.9% saline i.p.)",
    *(f"Levetiracetam {dose} mg/kg i.p., twice daily from day 14" for dose in range(50, 350, 50)),
    "_AAV9_hSyn_hM4Di_mCherry_plus_clozapine_N_oxide_$5$",
]
PERIODS = [f"Treatment week {week} (after the second injection)" for week in range(12)]
CHANNELS = [f"{side} dorsal hippocampus CA1, depth electrode" for side in ("Left", "Right")]


def subject_name(number):
    return f"{number}_KA-2025-cohort3_C57BL6J_female_transmitter_A3028"


def study_of(groups, periods):
    times = [(name, 4 * n, 4 * n + 4) for n, name in enumerate(PERIODS[:periods])]
    return [
        animal(subject_name(n), np.arange(0.5, 48, 1 + n), [(0, 10), (11, 48)], times, group=group)
        for n, group in enumerate(GROUPS[:groups])
    ]


@pytest.mark.parametrize(("groups", "periods"), [(2, 2), (8, 1), (8, 3), (2, 12)])
def test_a_studys_figures(groups, periods):
    subjects, names = study_of(groups, periods), PERIODS[:periods]
    both = GROUPS[:groups] + names
    assert unreadable(study_figures.rates_figure(periods_table(subjects)), both) == []
    raster = study_figures.raster_figure(subjects, names)
    assert unreadable(raster, [*both, *map(subject_name, range(groups))]) == []
    if periods < 12:
        clock = study_figures.time_of_day_figure(hours_table(subjects), names, (0, HOUR))
        assert unreadable(clock, both) == []


@pytest.mark.parametrize("groups", [2, 8])
def test_a_cohorts_figures(groups):
    names = [*map(subject_name, range(groups))]
    subjects = pd.DataFrame({"subject": names, "group": GROUPS[:groups], "hours_scored": 24.0})
    subjects = subjects.assign(seizures_a_day=3.0, burden_s_a_day=90.0, median_duration_s=30.0)
    seizures = pd.DataFrame({"subject": names, "onset": 60.0, "offset": 90.0, "duration": 30.0})
    daily = subjects.assign(date="day 1", seizures=3)
    scored = dict.fromkeys(names, Intervals(0, HOUR))
    for figure in (
        cohort_figures.calendar_figure(subjects, daily),
        cohort_figures.timeline_figure(subjects, seizures, scored, HOUR),
        cohort_figures.burden_figure(subjects, seizures),
    ):
        assert unreadable(figure, names + GROUPS[:groups]) == []
    assert unreadable(cohort_figures.group_figure(subjects), GROUPS[:groups]) == []


def test_the_figures_of_channels():
    faults = {FaultKind(problem, False): Intervals(0, 60) for problem in PROBLEMS}
    names = [*map(subject_name, range(4))]
    strips = [ChannelHealth(s, c, Intervals(0, HOUR), faults) for s in names for c in CHANNELS]
    assert unreadable(health_figure(strips, HOUR), names + CHANNELS) == []
    samples = np.random.default_rng(0).normal(size=(2, 10_000))
    recording = replace(from_array(samples, 100, names=CHANNELS), subject=names[0])
    events = pd.DataFrame({"subject": names[0], "onset": [30.0, 40.0], "offset": 60.0})
    events = events.assign(duration=400.0, confidence=0.9, channels="", start_time="2025-01-06")
    figure = cohort_figures.traces_figure(events, {names[0]: recording})
    assert unreadable(figure, [names[0], *CHANNELS]) == []


@pytest.mark.parametrize("name", [*GROUPS[::7], "W" * 60, "a  b\tc", "i" * 200])
def test_a_label_takes_the_room_that_it_asks_for(name):
    labels, figure = fitted([name], 1.2), new_figure(3, 3)
    figure.set_dpi(432)  # the page's SVG does not round each letter to whole pixels
    figure.text(0.1, 0.1, labels.texts[0])
    ((text, box),) = drawn_texts(figure)
    assert "".join(text.replace("\\", "").split()) == "".join(name.split())
    assert labels.width <= 1.2
    assert box.width / figure.dpi <= 1.1 * labels.width and box.height / figure.dpi <= labels.height


def test_the_check_sees_each_fault():
    figure = new_figure()
    for x, text in ((0.5, "one"), (0.51, "two"), (0.99, "three")):
        figure.text(x, 0.5, text)
    assert [fault[0] for fault in unreadable(figure, ["four"])] == [
        "overprint",
        "cut off",
        "missing",
    ]
