import numpy as np
import pytest
from scipy import signal, stats

from ictal.simulation.animals import SleepingBackground, draw_animal
from ictal.simulation.cohort import subjects
from ictal.simulation.subjects import Design

RATE, SECONDS = 100, 3 * 3600


@pytest.fixture(scope="module", params=range(3))
def states(request):
    """All of an animal's background in each state."""
    background = SleepingBackground(draw_animal(Design(1, 3, 1, RATE, request.param), 0), SECONDS)
    [samples] = background.brain(0, SECONDS * RATE)
    return {
        state: np.concatenate(
            [samples[row.onset * RATE : (row.offset - 1) * RATE] for row in rows.itertuples()]
        )
        for state, rows in background.bouts.groupby("state")
    }


def test_slow_wave_sleep_is_two_to_four_times_wake(states):
    assert states["wake"].std() == pytest.approx(1, 0.05)
    assert 2 < states["slow-wave sleep"].std() / states["wake"].std() < 4
    hz, power = signal.welch(states["slow-wave sleep"], RATE)
    assert hz[power.argmax()] < 4


def test_spindles_come_in_bursts_and_only_in_slow_wave_sleep(states):
    band = signal.butter(4, (10, 14), "bandpass", fs=RATE, output="sos")
    burstiness = {state: stats.kurtosis(signal.sosfilt(band, x)) for state, x in states.items()}
    assert burstiness["wake"] < 0.5 < 1.5 < burstiness["slow-wave sleep"]


@pytest.mark.parametrize("state", ["running", "REM sleep"])
def test_theta_is_strong_and_saw_toothed(states, state):
    hz, power = signal.welch(states[state], RATE)
    assert 5.5 < hz[power.argmax()] < 9.5
    assert states[state].std() > 1.15
    assert stats.skew(np.diff(states[state])) > 0.3


def test_bouts_fill_the_recording_and_leave_the_seizures_where_they_were():
    [plain], [asleep] = (subjects(Design(1, 48.01, 1, RATE, sleep=on)) for on in (False, True))
    bouts = asleep.tables["sleep.csv"]
    assert [*bouts.onset, asleep.seconds] == [0, *bouts.offset]
    lengths = (bouts.offset - bouts.onset)[:-1]
    assert 30 <= lengths.min() < 60 and 1200 < lengths.max() <= 1800
    assert asleep.labels.equals(plain.labels)
