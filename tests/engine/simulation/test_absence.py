import numpy as np
import pandas as pd
import pytest
import scipy.signal

import ictal
from ictal.intervals import Intervals
from ictal.simulation.absence import subjects
from ictal.simulation.subjects import Design

DESIGN = Design(animals=4, hours=0.5, channels=1, rate=200, seed=3)


@pytest.mark.parametrize("animal", subjects(DESIGN), ids=lambda animal: animal.name)
def test_the_labels_are_of_the_signal(animal):
    labels, others = animal.labels, animal.tables["look_alikes.csv"]
    assert (labels.offset - labels.onset).min() > 0.99
    assert (labels.onset - labels.offset.shift()).min() > 0.98
    assert not Intervals(labels.onset, labels.offset).overlap(others.onset, others.offset).any()
    longest = labels.loc[(labels.offset - labels.onset).idxmax()]
    samples = animal.read()[0, round(200 * longest.onset) : round(200 * longest.offset)]
    hertz, power = scipy.signal.periodogram(samples, 200, "hann", 2**16)
    cycles = hertz[hertz > 4.5][power[hertz > 4.5].argmax()] / longest.frequency_hz
    assert cycles / round(cycles) == pytest.approx(1, abs=0.08)


def test_any_stretch_can_be_drawn_by_itself():
    animal = subjects(DESIGN)[0]
    first = round(200 * animal.labels.onset[0]) + 50
    whole, part = animal.samples(0, first + 9000), animal.samples(first, first + 5000)
    np.testing.assert_allclose(part, whole[:, first : first + 5000], atol=1e-2)


def test_the_command_writes_labels_that_evaluate_reads(run, tmp_path):
    sizes = ("--animals", 1, "--hours", 0.25, "--rate", 100)
    assert run("simulate", "--kind", "absence", "-o", tmp_path / "rats", *sizes).status == 0
    ictal.score(tmp_path / "rats", tmp_path / "out", model="absence", report=False, quiet=True)
    finished = run("evaluate", tmp_path / "out", "--labels", tmp_path / "rats/labels.csv")
    assert finished.status == 0 and "Warning" not in finished.stderr
    assert pd.read_csv(tmp_path / "rats/labels.csv")["frequency_hz"].between(4, 14).all()
