"""Post-ictal suppression of a known depth and length, and none."""

import numpy as np
import pandas as pd
import pytest

import ictal
from ictal.intervals import HOUR
from ictal.spectral.suppression import suppression
from support import cage
from support.scoring import signal, table
from support.spectra import measured

ONSETS = np.array([1503, 3500, 6007])  # the second's suppression passes into the next hour


def after(x, folder, onsets=ONSETS, seconds=40):
    labels = pd.DataFrame({"subject": "rat", "onset": onsets, "offset": np.add(onsets, seconds)})
    measured(cage.opened(x), folder, labels=labels)
    return table(folder, "postictal.csv")


def suppressed(share, seconds, onsets=ONSETS):
    x = signal(2 * HOUR, [(onset, onset + 40) for onset in onsets])
    for onset in onsets:
        x[:, cage.at(onset + 40, onset + 40 + seconds)] *= share
    return x


@pytest.mark.parametrize(("share", "seconds"), [(0.2, 15), (0.4, 90), (0.1, 700)])
def test_its_length_and_depth(share, seconds, tmp_path):
    rows = after(suppressed(share, seconds), tmp_path)
    np.testing.assert_allclose(rows.suppression_seconds, seconds, atol=3)
    np.testing.assert_allclose(rows.depth_db, -20 * np.log10(share), atol=1.2)
    assert not rows.censored.any()


def test_suppression_down_to_the_amplifiers_noise_is_no_dead_lead(tmp_path):
    x = suppressed(0, 200) + np.random.default_rng(0).normal(0, 0.5, (1, 2 * HOUR * cage.RATE))
    rows = after(x, tmp_path)
    assert "no signal" in set(table(tmp_path, "quality.csv").problem)
    np.testing.assert_allclose(rows.suppression_seconds, 200, atol=3)


def test_there_is_none_where_the_animal_only_sleeps_and_wakes(tmp_path):
    rows = after(cage.samples(), tmp_path, cage.SEIZURES.starts)
    assert len(rows) == 12 and not rows.suppression_seconds.any()


def test_a_length_that_is_not_seen_to_end_is_censored(tmp_path):
    onsets = [10, 1000, 1100, 3000, 5000, 6000, 7100]
    x = suppressed(0.2, 80, onsets)
    x[:, cage.at(3080, 3300)] = x[:, cage.at(6040, 6200)] = 0
    x[:, cage.at(5040, 5120)] *= 5
    rows = after(x, tmp_path, onsets)
    causes = ["no baseline", "seizure", "", "artifact", "", "artifact", "gap"]
    assert rows.cut_short_by.fillna("").tolist() == causes
    assert rows.censored.tolist() == [*map(bool, causes)]
    lengths = [np.nan, 60, 80, 40, 0, np.nan, 60]
    np.testing.assert_allclose(rows.suppression_seconds, lengths, atol=3)


def test_a_gradual_recovery_ends_at_half_the_baseline():
    since = np.arange(2.0, 600, 2)
    share = 1 - 0.9 * np.exp(-since / 100)
    share[10], share[150] = 5, 0.01  # neither a spike nor a lull moves it
    assert suppression(since, share, 4).seconds == pytest.approx(100 * np.log(1.8), abs=1)


def test_a_real_mouse_is_suppressed_after_its_seizures(data, tmp_path):
    folder = data / "mouse-lfp"
    measured(ictal.open(folder / "mouse.edf"), tmp_path, labels=folder / "labels.csv")
    assert (table(tmp_path, "postictal.csv").suppression_seconds.iloc[[0, 2]] > 10).all()
