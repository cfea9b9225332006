import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from ictal.intervals import Intervals
from ictal.simulation.cohort import subjects
from ictal.simulation.subjects import Design
from ictal.simulation.waveforms import pink_noise

RATE = 200


@pytest.fixture(scope="module")
def cohort():
    return subjects(Design(animals=8, hours=24, channels=3, rate=RATE, seed=3))


def seizures_of(cohort):
    return [(subject, row) for subject in cohort for row in subject.labels.itertuples()]


def on_focus(subject, row, start, stop):
    return subject.read(start, stop)[subject.channels.index(row.focus)]


def peak_hz(samples):
    hz, power = signal.welch(samples, RATE, nperseg=2 * RATE)
    return hz[np.argmax(power)]


@pytest.mark.parametrize("exponent", [1.0, 2.0])
def test_noise_has_unit_variance_and_the_slope_asked_for(exponent):
    noise = pink_noise([1], 0, 1500 * RATE, channels=2, rate=RATE, exponent=exponent)
    hz, power = signal.welch(noise[0], RATE, nperseg=1024)
    band = (hz > 20) & (hz < 90)
    assert np.polyfit(np.log(hz[band]), np.log(power[band]), 1)[0] == pytest.approx(-exponent, 0.05)
    assert noise.var() == pytest.approx(1, 0.05)
    assert abs(np.corrcoef(noise)[0, 1]) < 0.05


def test_noise_keeps_its_power_where_blocks_meet():
    noise = pink_noise([1], 0, 6000 * RATE, channels=1, rate=RATE, exponent=0.0)
    by_half_second = noise.reshape(-1, 30, RATE // 2).var(axis=(0, 2))
    np.testing.assert_allclose(by_half_second, 1, rtol=0.04)


@settings(max_examples=15)
@given(st.integers(0, 50), st.integers(0, 599 * RATE), st.integers(1, 40 * RATE))
def test_a_stretch_is_the_same_however_it_is_cut(seed, first, length):
    [subject] = subjects(Design(1, 600 / 3600, 2, RATE, seed))
    whole, stop = subject.read(), min(first + length, 600 * RATE)
    np.testing.assert_allclose(subject.samples(first, stop), whole[:, first:stop], atol=1e-3)


@given(st.integers(0, 10**6), st.floats(0.01, 3), st.integers(1, 4))
def test_every_run_holds_whole_seizures_clear_of_everything_else(seed, hours, channels):
    [subject] = subjects(Design(1, hours, channels, RATE, seed, rhythmic_artifact=True))
    labels, others = subject.labels, subject.tables["look_alikes.csv"]
    seizures = Intervals(labels.onset, labels.offset)
    assert len(seizures) == len(labels) >= (3 if hours >= 1 else 1)
    assert seizures.starts[0] > 0 and seizures.stops[-1] < subject.seconds
    assert seizures.durations.min() > 11.9
    assert not labels.faint.all()
    assert not seizures.overlap(others.onset, others.offset).any()


def test_seizures_stand_out_slow_down_and_end_in_suppression(cohort):
    rows = []
    for subject, row in seizures_of(cohort)[::2]:
        before, during, after = (
            on_focus(subject, row, *times)
            for times in [
                (row.onset - 12, row.onset),
                (row.onset, row.offset),
                (row.offset, row.offset + 8),
            ]
        )
        early, *_, late = np.array_split(during, 4)
        rows.append(
            {
                "faint": row.faint,
                "rise": during.std() / before.std(),
                "fall": after.std() / before.std(),
                "slowing": peak_hz(late) / peak_hz(early),
            }
        )
    table = pd.DataFrame(rows)
    assert 1.2 < table.rise[table.faint].median() < 2.3 < 3.5 < table.rise[~table.faint].median()
    assert table.fall.median() < 0.7
    assert table.slowing.median() < 0.7


def test_a_focal_seizure_shows_on_one_lead(cohort):
    focal = [(s, row) for s, row in seizures_of(cohort) if row.focal and not row.faint]
    assert len(focal) > 10
    for subject, row in focal:
        before = subject.read(row.onset - 14, row.onset).std(axis=1)
        rise = subject.read(row.onset, row.offset).std(axis=1) / before
        assert subject.channels[np.argmax(rise)] == row.focus
        assert np.sort(rise)[-1] > 1.4 * np.sort(rise)[-2]


def test_the_background_sleeps_and_wakes_and_hums(cohort):
    hz, _, power = signal.spectrogram(cohort[0].read(0, 3600)[0], RATE, nperseg=15 * RATE)
    ratio = power[(hz > 1) & (hz < 4)].sum(axis=0) / power[(hz > 6) & (hz < 10)].sum(axis=0)
    assert np.quantile(ratio, 0.1) < 1 < 4 < np.quantile(ratio, 0.9)
    assert hz[hz > 30][np.argmax(power.mean(axis=1)[hz > 30])] == pytest.approx(50)


def test_each_look_alike_is_in_the_signal_where_its_row_says(cohort):
    subject = cohort[0]
    table = subject.tables["look_alikes.csv"]
    assert table.type.nunique() == 7
    for name, rows in table.groupby("type"):
        rises = [
            np.max(
                np.ptp(subject.read(row.onset + 0.01, row.offset - 0.01), axis=1)
                / np.ptp(subject.read(row.onset - 5, row.onset), axis=1)
            )
            for row in rows.tail(7).itertuples()
        ]
        assert np.median(rises) == 0 if name == "dropout" else np.median(rises) > 1.4, name


def test_the_rhythmic_artifact_comes_in_both_groups_and_changes_nothing_else():
    plain, troubled = (subjects(Design(4, 4, 1, RATE, 0, flag)) for flag in (False, True))
    licking = [(s.tables["look_alikes.csv"].type == "licking").any() for s in plain + troubled]
    assert licking == [False] * 4 + [True, True, False, False]
    assert [s.group for s in troubled] == ["vehicle", "treated"] * 2
    row = troubled[0].tables["look_alikes.csv"].query("type == 'licking'").iloc[0]
    added = troubled[0].read(0, row.offset) - plain[0].read(0, row.offset)
    assert not added[:, : round(row.onset * RATE)].any()
    assert 6 <= peak_hz(added[0, round(row.onset * RATE) :]) <= 7.5


def test_the_treated_group_has_fewer_seizures(cohort):
    counts = pd.Series([len(s.labels) for s in cohort]).groupby([s.group for s in cohort]).sum()
    assert counts["treated"] < 0.7 * counts["vehicle"]
