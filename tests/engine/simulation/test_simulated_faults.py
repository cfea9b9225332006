import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from ictal.intervals import Intervals
from ictal.simulation.cohort import subjects
from ictal.simulation.faults import (
    EFFECTS,
    FAULTS,
    Rig,
    RigFault,
    apply_faults,
    dead_time,
    fault_names,
    schedule_faults,
    status_epilepticus,
)
from ictal.simulation.subjects import Design

RATE = 200
RIG = Rig(RATE, 100, levels=(10.0, 30.0), mains_hz=50)
CLEAN = np.random.default_rng(0).normal(0, [[10], [30]], (2, 100 * RATE)).astype(np.float32)
INSIDE = slice(20 * RATE, 80 * RATE)
BEFORE = CLEAN[1, INSIDE]


def spoiled(name, size=4.0, seed=1):
    """The second lead during a fault that lasts from 20 to 80 s; nothing else may change."""
    samples = CLEAN.copy()
    apply_faults(samples, [RigFault(name, 20, 80, 1, size, seed, RIG)])
    after = samples[1, INSIDE].copy()
    samples[1, INSIDE] = BEFORE
    np.testing.assert_array_equal(samples, CLEAN)
    return after


def changed(after):
    runs = Intervals.where(after != BEFORE)
    assert len(runs) > 10 and runs.durations.max() < RATE
    return [(int(start), int(stop)) for start, stop in runs]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("gain-up", BEFORE * 2),
        ("gain-down", BEFORE / 2),
        ("fading", BEFORE * 0.5 ** np.linspace(0, 1, len(BEFORE), endpoint=False)),
        ("dc-offset", BEFORE + 60),
        ("clipping", BEFORE.clip(-60, 60)),
        ("quantisation", 60 * np.round(BEFORE / 60)),
    ],
)
def test_a_lasting_fault_has_its_closed_form(name, expected):
    np.testing.assert_allclose(spoiled(name, 2), expected, rtol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_gaps_are_under_a_second_and_filled_as_named(seed):
    for name, value in [("dropouts-rail", -120), ("dropouts-zero", 0), ("dropouts-held", None)]:
        after = spoiled(name, seed=seed)
        for start, stop in changed(after):
            assert set(after[start:stop]) == {BEFORE[start - 1] if value is None else value}
    after = spoiled("packet-loss", seed=seed)
    for start, stop in changed(after):
        line = np.linspace(BEFORE[start - 1], BEFORE[stop], stop - start + 2)
        np.testing.assert_allclose(after[start - 1 : stop + 1], line, atol=1e-4)


@pytest.mark.parametrize("name", ["noise", "hum"])
def test_what_is_added_has_the_rms_asked_for(name):
    assert (spoiled(name) - BEFORE).std() == pytest.approx(120, 0.1)


def test_hum_is_at_the_mains_rate():
    hz, power = signal.welch(spoiled("hum"), RATE, nperseg=RATE)
    assert hz[power.argmax()] == 50


def test_knocks_are_steps_that_return_exponentially():
    added = spoiled("knocks", 20) - BEFORE
    assert abs(added[0]) == pytest.approx(600, 1e-4)
    large = np.abs(added[:-1]) > 30
    ratios = added[1:][large] / added[:-1][large]
    assert 0.9 < np.median(ratios) < 1
    assert np.mean(np.abs(ratios - np.median(ratios)) < 1e-3) > 0.9


def test_a_dead_lead_keeps_nothing_of_the_signal():
    after = spoiled("dead-lead", 0.1)
    assert after.std() == pytest.approx(3, 0.1)
    assert abs(np.corrcoef(after, BEFORE)[0, 1]) < 0.05


@pytest.mark.parametrize("name", EFFECTS)
def test_a_fault_is_the_same_in_a_stretch_as_in_the_whole(name):
    first, fault = 33 * RATE + 7, RigFault(name, 20, 80, None, 4, 1, RIG)
    whole, part = CLEAN.copy(), CLEAN[:, first : first + 20 * RATE].copy()
    apply_faults(whole, [fault])
    apply_faults(part, [fault], first)
    assert not np.array_equal(whole, CLEAN)
    np.testing.assert_array_equal(part[:, RATE:-RATE], whole[:, first + RATE : first + 19 * RATE])


def test_status_keeps_the_power_of_its_seizures_through_every_join():
    noise = np.random.default_rng(0).standard_normal((3, 1, 60 * RATE), dtype=np.float32)
    status = status_epilepticus(list(noise), 0, 3000 * RATE, rate=RATE, seed=[0])
    np.testing.assert_allclose(status.reshape(-1, 15, RATE).var(axis=(0, 2)), 1, rtol=0.05)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([36, 600]), st.lists(st.floats(0, 1), max_size=8))
def test_a_faulty_sleeping_animal_is_the_same_however_it_is_cut(seed, seconds, cuts):
    [subject] = subjects(Design(1, seconds / 3600, 2, 100, seed, sleep=True, faults=FAULTS))
    bouts = subject.tables["faults.csv"].query("type in ('packet-loss', 'dropouts-held')")
    times = [0, seconds, *(seconds * cut for cut in cuts), *(bouts.onset + 3), *(bouts.onset + 4)]
    edges = np.unique(np.round(np.array(times) * 100).astype(int)).tolist()
    pieces = list(map(subject.samples, edges, edges[1:]))
    np.testing.assert_allclose(np.hstack(pieces), subject.read(), rtol=1e-4, atol=1e-2)


@pytest.mark.parametrize("name", [name for name in FAULTS if name != "status"])
def test_the_table_says_where_the_signal_was_changed(name):
    [plain], [faulty] = (subjects(Design(1, 0.25, 2, 100, 4, faults=f)) for f in [(), (name,)])
    table, differs = faulty.tables["faults.csv"], plain.read() != faulty.read()
    assert name in set(table.type)
    for row in table.itertuples():
        leads = slice(None) if row.channel == "all" else plain.channels.index(row.channel)
        assert differs[leads, round(row.onset * 100) : round(row.offset * 100)].any()
    for lead, channel in enumerate(plain.channels):
        rows = table[table.channel.isin(["all", channel])]
        listed = Intervals(rows.onset, rows.offset).widen(0.001, 0)
        assert not len(Intervals.where(differs[lead] & (listed.index(np.arange(90_000) / 100) < 0)))


def test_status_is_one_long_loud_row():
    [subject] = subjects(Design(1, 12, 1, 100, 2, faults=("status",)))
    [row] = subject.labels.query("pattern == 'status'").itertuples()
    assert 1200 <= row.offset - row.onset <= 3 * 3600
    assert len(Intervals(subject.labels.onset, subject.labels.offset)) == len(subject.labels) > 1
    assert subject.tables["faults.csv"].onset.tolist() == [row.onset]
    resting = np.median(subject.read(0, 600).reshape(-1, 1000).std(axis=1))
    during = subject.read(row.onset, row.onset + 1200).reshape(-1, 1000).std(axis=1)
    assert during.min() > 1.2 * resting


@given(st.integers(0, 10**6))
def test_a_seizure_is_lost_whole_or_not_at_all_and_status_never(seed):
    starts = np.arange(100, 3000, 200)
    seizures = Intervals(starts, starts + 60) | Intervals(4000, 5300)
    faults = schedule_faults("all", [seed], Rig(RATE, 7200, (1.0,)), seizures)
    lost = dead_time(faults, [0]).overlap(seizures.starts, seizures.stops)
    assert set(lost.round(6)) <= {0, 60} and lost[-1] == 0


def test_seizures_of_a_dead_day_leave_the_labels():
    [plain], [faulty] = (subjects(Design(1, 72, 2, 100, faults=f)) for f in [(), ("dead-day",)])
    [day] = faulty.tables["faults.csv"].itertuples()
    assert day.offset - day.onset == pytest.approx(86_400, abs=300)
    kept = plain.labels.onset[~plain.labels.onset.between(day.onset, day.offset)]
    assert faulty.labels.onset.tolist() == kept.tolist() != plain.labels.onset.tolist()


def test_one_fault_does_not_move_another():
    alone, among = (schedule_faults(names, [3], RIG, Intervals()) for names in ("knocks", "all"))
    assert alone == [fault for fault in among if fault.type == "knocks"]


def test_names_may_be_text_or_a_list_in_any_order():
    assert fault_names("hum, fading,hum") == fault_names(["fading", "hum"]) == ("fading", "hum")
    assert fault_names("all") == FAULTS
