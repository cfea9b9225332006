"""Samples hold a study's own numbers, and their times add up to a known cost of the whole."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import ictal
from ictal.diagnostics import extrapolation, opening
from ictal.diagnostics.extrapolation import Extrapolation, SampleRun
from ictal.diagnostics.sampling import Sampler, Size, cut, work_of
from ictal.intervals import HOUR, Intervals
from ictal.io.formats import describe
from ictal.results.windows import FeatureSettings
from support.scoring import signal, write_edf

pytestmark = pytest.mark.filterwarnings("ignore::ictal.IctalWarning")


@pytest.fixture(autouse=True)
def seeded(monkeypatch):
    random = np.random.default_rng(0)
    monkeypatch.setattr(np.random, "default_rng", lambda *_: random)


@pytest.mark.parametrize("kind", ["files", "store", "pauses"])
def test_a_cut_has_the_recordings_samples_in_its_times_and_no_others(kind, tmp_path):
    for at, seconds in [(0, 100), (100, 50), (200, 100)]:
        write_edf(tmp_path / f"rat/{at}.edf", signal(seconds, [], channels=2), at)
    if kind == "store":
        ictal.ingest(tmp_path / "rat", tmp_path / "store.zarr", quiet=True)
    whole = ictal.open(tmp_path / ("store.zarr" if kind == "store" else "rat"))
    if kind == "pauses":
        part = whole.parts[0]
        source = replace(part.source, stretches=np.array([[0, 15.0], [18, 35], [95, 50]]))
        whole = replace(whole, parts=(part._replace(source=source),))
    times = Intervals([10, 40, 90, 160], [20, 60, 120, 230])
    sample = cut(whole, times)
    assert sample.segments == times & whole.segments
    inside = times.index(np.arange(300 * 100) / 100) >= 0
    np.testing.assert_array_equal(sample.read(), np.where(inside, whole.read(), np.nan))


def subjects(count, hours, channels, rate):
    """Only their headers are looked at."""
    recording = ictal.open(np.zeros((channels, 300), np.int16), sample_rate=rate)
    source = replace(recording.parts[0].source, stretches=np.array([[0, hours * HOUR]]))
    return [type(recording).of(source, f"{rate} Hz {number}") for number in range(count)]


def cost(sample):
    """Wider recordings are cheaper for their size than a sample's `work` supposes."""
    hours = np.array([each.segments.total / HOUR for each in sample])
    sizes = np.array([len(each.channels) * each.rate for each in sample])
    return 0.2 + 0.06 * len(sample) + hours @ (0.004 + 2e-5 * sizes)


STUDIES = {
    "a cohort for months": lambda: subjects(96, 2000, 3, 1000),
    "one animal": lambda: subjects(1, 3000, 1, 250),
    "many brief subjects": lambda: subjects(3000, 0.02, 2, 500),
    "many short subjects": lambda: subjects(800, 0.3, 4, 1000),
    "a hundred channels": lambda: subjects(20, 30, 100, 2000),
    "mixed": lambda: subjects(30, 900, 1, 250) + subjects(4, 200, 16, 2000),
}


@pytest.mark.parametrize("study", STUDIES)
def test_a_bounded_sample_gives_the_cost_of_the_whole(study):
    whole, spent = STUDIES[study](), []

    def run(draw):
        spent.append(cost(sample := draw()))
        return SampleRun(sample, spent[-1], spent[-1] / 2, None)

    found = Extrapolation(Sampler(whole, FeatureSettings()), run, 0.5)
    assert cost(whole) > 25
    assert found.seconds(Size.of(whole)) == pytest.approx(cost(whole), rel=0.1)
    assert found.idle(Size.of(whole)) == pytest.approx(cost(whole) / 2, rel=0.1)
    assert sum(spent) < 3 * extrapolation.MOST_SECONDS
    assert work_of(found.largest.sample) < 0.4 * work_of(whole)


def test_a_study_of_a_second_is_scored_whole_and_more_seconds_take_more():
    def largest(whole, seconds):
        def run(draw):
            return SampleRun(sample := draw(), cost(sample), 0, None)

        return Extrapolation(Sampler(whole, FeatureSettings()), run, seconds).largest

    assert largest(small := subjects(2, 5, 3, 1000), 0.5).sample == small
    assert 40 < largest(subjects(10, 1000, 3, 1000), 60).seconds < 80


def test_samples_differ_and_leave_no_time_out():
    sampler = Sampler(subjects(1, 48, 1, 250), FeatureSettings())
    samples = [sampler.draw(0.25)[0].segments for _ in range(40)]
    assert samples[0] != samples[1]
    assert {each.total / HOUR for each in samples} == {12}
    assert Intervals.of(times for each in samples for times in each).total == 48 * HOUR


@pytest.mark.parametrize(("animals", "files"), [(2, 300), (600, 1)])
def test_slow_headers_are_sampled_too(animals, files, tmp_path, monkeypatch):
    np.save(first := tmp_path / "first.npy", np.zeros(6000, np.int16))
    for animal, file in np.ndindex(animals, files):
        (tmp_path / f"study/rat{animal}").mkdir(parents=True, exist_ok=True)
        (tmp_path / f"study/rat{animal}/{file}.npy").hardlink_to(first)
    read = []
    monkeypatch.setattr("ictal.io.headers.describe", lambda *a: read.append(a) or describe(*a))
    monkeypatch.setattr(opening, "time", SimpleNamespace(perf_counter=lambda: 0.1 * len(read)))
    options = {"sample_rate": 100, "device": "cpu", "backend": "numpy", "quiet": True}
    with opening.Opening(tmp_path / "study", options) as found:
        assert 0.1 * len(read) == pytest.approx(opening.MOST_SECONDS, rel=0.2)
        assert 0.1 * len(read) + found.headers.seconds_left == pytest.approx(60)
        assert (found.hours, found.size.subjects) == pytest.approx((10, animals))
        assert found.size.work == pytest.approx(work_of(subjects(1, 10, 1, 100)))
