"""What is left out leaves an hour near its clean power, and what is the brain's stays."""

from functools import cache

import numpy as np
import pytest
import scipy.signal

import ictal
from ictal.intervals import HOUR, Intervals
from ictal.simulation.animals import SleepingBackground, draw_animal
from ictal.simulation.events import SimulatedSeizure, seizure_signal
from ictal.simulation.subjects import Design
from support.scoring import record
from support.spectra import BANDS, left_out, measured, powers, welch

RATE = 200
ANIMAL = draw_animal(Design(1, 2, 1, RATE, seed=4100), 0)
TIME = np.arange(2 * HOUR * RATE) / RATE
ONSETS = np.arange(207.3, 2 * HOUR, 611)


@cache
def _clean():
    return SleepingBackground(ANIMAL, 2 * HOUR).brain(0, len(TIME))[0].astype(float)


def during(seconds, onsets=ONSETS):
    return Intervals(onsets, np.add(onsets, seconds)).index(TIME) >= 0


def noise(low, high):
    shape = scipy.signal.butter(4, [low, high], "band", fs=RATE, output="sos")
    x = scipy.signal.sosfilt(shape, np.random.default_rng(1).standard_normal(len(TIME)))
    return x / x.std()


def pops():
    return 100 * scipy.signal.lfilter([1], [1, -0.99], np.diff(during(1.7), prepend=False))


def hourly(x):
    return np.ravel([powers(*welch([hour], RATE)) for hour in x.reshape(2, -1)])


def found(x, folder, **options):
    return measured(ictal.open(x[None], sample_rate=RATE, subject="rat"), folder, **options)


ARTIFACTS = {
    "steps": lambda x: x + 200 * during(300),
    "pops": lambda x: x + pops(),
    "dropouts": lambda x: np.where(during(20) & (TIME % 1 < 0.2), -80, x),
    "sparse dropouts all day": lambda x: np.where(TIME % 5.3 < 0.05, -80, x),
    "clipping": lambda x: np.where(during(8), (1e3 * noise(1, 3)).clip(-40, 40), x),
    "movement": lambda x: x + 20 * noise(0.3, 2) * during(15),
    "minutes of handling": lambda x: x + 30 * noise(0.3, 3) * during(170, [1500, 5000]),
    "chewing": lambda x: x + 6 * noise(35, 90) * during(20),
    "noise": lambda x: x + 15 * noise(0.5, 95) * during(12),
}


@pytest.mark.parametrize("name", ARTIFACTS)
def test_an_artifact_leaves_the_power_near_the_clean_one(name, tmp_path):
    x, expected = ARTIFACTS[name](_clean()), hourly(_clean())
    assert (hourly(x) / expected).max() > 1.5
    rows = found(x, tmp_path)
    np.testing.assert_allclose(rows.power, expected, rtol=0.08)
    assert rows.seconds_used.min() > 0.93 * HOUR
    listed = left_out(tmp_path)  # at either end of which up to a step is left over
    assert 0 <= 2 * HOUR - listed.total - rows.seconds_used.sum() / len(BANDS) <= 4 * len(listed)


def test_a_dead_lead_is_empty_and_its_hum_does_not_leak(tmp_path):
    x, dead = _clean().copy(), TIME > 2997
    amplifier = 0.05 * np.random.default_rng(0).standard_normal(len(x))
    x[dead] = (amplifier + 20 * np.sin(2 * np.pi * 50 * TIME))[dead]
    rows = found(x, tmp_path, bands=(bands := BANDS | {"gamma": (30, 80)}))
    np.testing.assert_allclose(rows.power[:4], powers(*welch([x[~dead]], RATE), bands), rtol=0.02)
    assert rows.power[4:].isna().all()


def with_seizures(x):
    x = x.copy()
    for n, pattern in enumerate(["spiking", "fast", "rhythmic", "spike-wave"]):
        discharge = seizure_signal(ANIMAL, SimulatedSeizure(n, 0, 40, pattern, 9, False))[0][0]
        x[RATE * (900 + 1700 * n) :][: len(discharge)] += discharge
    return x


GENUINE = {
    "sleep": lambda x: x,
    "a minute of slow waves": lambda x: (
        noise(0.5, 90) / 3 + noise(0.5, 8) + 4 * noise(1, 4) * during(60)
    ),
    "a rise just before the hour ends": lambda x: x * np.where(TIME > 3570, 8, 1),
    "a fall": lambda x: x * np.where(TIME > 2000, 0.25, 1),
    "seizures": with_seizures,
}


@pytest.mark.parametrize("name", GENUINE)
def test_what_is_the_brains_stays(name, tmp_path):
    x = GENUINE[name](_clean())
    np.testing.assert_allclose(found(x, tmp_path).power, hourly(x), rtol=1e-4)


def test_a_huge_rhythm_goes_once_it_is_known_not_to_be_a_seizure(tmp_path):
    x = _clean() + 40 * np.sin(2 * np.pi * 7 * TIME) * during(30, [1000])
    found(x, tmp_path)
    assert not left_out(tmp_path)
    (tmp_path / "labels.csv").write_text("subject,onset,offset\nrat,5000,5020\n")
    found(x, tmp_path / "out", labels=tmp_path / "labels.csv")
    assert not Intervals(1000, 1030) - left_out(tmp_path / "out", "artifact")


@pytest.mark.parametrize("gain", [-1e-6, 3e3])
def test_no_unit_polarity_or_offset_changes_what_is_left_out(gain, tmp_path):
    x = ARTIFACTS["movement"](ARTIFACTS["pops"](with_seizures(_clean())))
    plain, scaled = found(x, tmp_path / "a"), found(gain * (x + 100), tmp_path / "b")
    assert left_out(tmp_path / "a") == left_out(tmp_path / "b")
    np.testing.assert_allclose(scaled.power, gain**2 * plain.power, rtol=1e-4)


def test_white_noise_is_no_brain_but_can_be_asked_for(tmp_path):
    x = np.random.default_rng(0).standard_normal(len(TIME))
    assert found(x, tmp_path).power.isna().all()
    assert "give --keep-artifacts" in " ".join(record(tmp_path)["warnings"])
    widths = np.tile([high - low for low, high in BANDS.values()], 2)
    rows = found(x, tmp_path, keep_artifacts=True)
    np.testing.assert_allclose(rows.power, widths / (RATE / 2), rtol=0.03)


@pytest.mark.parametrize("name", ["rodent-quiet/sleep-mouse.edf", "rat-absence/rat.edf"])
def test_real_sleep_and_spike_waves_stay(name, data, tmp_path):
    recording = ictal.open(data / name).take([0])
    expected = powers(*welch(recording.read(0, recording.duration), recording.rate))
    np.testing.assert_allclose(measured(recording, tmp_path).power, expected, rtol=1e-4)
