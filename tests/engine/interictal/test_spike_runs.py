"""`ictal.spikes` as a whole: its tables, its report, and the same answer however it is run."""

import math
from datetime import datetime
from functools import partial

import numpy as np
import pandas as pd
import pytest

import ictal
from ictal.chronic import graph
from ictal.errors import IctalError
from ictal.interictal.report import hourly_figure
from ictal.interictal.results import TABLES
from ictal.io.array import from_array
from ictal.results.events import clock_time, clock_times
from support import spike_signals as signals
from support.scoring import START, record, table, write_edf, write_files

pytestmark = pytest.mark.filterwarnings("ignore::ictal.errors.IctalWarning")
QUIET = {"report": False, "quiet": True}
#: The recordings begin at 22:00. Spikes are this many seconds apart.
APART = {"a": 10, "b": 30, "c": 60}
STUDY = {
    "subjects": pd.DataFrame(
        {"file": [f"{name}/*" for name in APART], "subject": [*APART], "group": ["x", "x", "<y>"]}
    ),
    "periods": pd.DataFrame(
        {"period": ["before", "after"], "start": [0, 1800], "end": [1800, 7200]}
    ),
    "labels": pd.DataFrame({"subject": ["a"], "onset": [600.0], "offset": [900.0]}),
    "exclude": pd.DataFrame({"subject": ["b"], "start": [3600], "end": [7200]}),
    "lights": "11:00-23:00",
}


def samples(apart, seconds=7200, channels=2, rate=100):
    """The first channel has a spike of -1500 µV in the middle of each `apart` seconds."""
    random = np.random.default_rng(apart)
    x = np.stack([signals.noise(random, seconds, rate, 1.5) for _ in range(channels)])
    signals.add_spikes(x[0], rate, np.arange(apart / 2, seconds, apart), -15, "bell", 0.08)
    return np.round(100 * x)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    for name, apart in APART.items():
        write_files(folder / "in" / name, samples(apart), [0, 7200])
    ictal.spikes(folder / "in", folder / "out", threshold=7, quiet=True, **STUDY)
    return folder


def test_rates_are_over_scored_time_and_animals_are_the_unit(study):
    hourly = table(study / "out", "hourly.csv")
    np.testing.assert_array_equal(hourly.spikes, [330, 360, 120, np.nan, 60, 60])
    np.testing.assert_allclose(hourly.hours_scored, [11 / 12, 1, 1, 0, 1, 1], atol=1e-6)
    np.testing.assert_array_equal(hourly.spikes_per_hour, [360, 360, 120, np.nan, 60, 60])
    assert (
        len(table(study / "out", "spikes.csv")) == record(study / "out")["summary"]["spikes"] == 930
    )

    periods = table(study / "out", "period_rates.csv").set_index(["subject", "period", "phase"])
    np.testing.assert_array_equal(periods.spikes["a"], [150, 150, np.nan, 540, 180, 360])
    np.testing.assert_array_equal(periods.hours_scored["b"], [0.5, 0.5, 0, 0.5, 0.5, 0])
    groups = table(study / "out", "group_rates.csv").set_index(["group", "period", "phase"])
    assert list(groups.loc["x", "after", "all"]) == [2, 240, 120]
    assert list(groups.loc["x", "after", "dark"][:2]) == [1, 360]
    clock = table(study / "out", "time_of_day.csv").query("subject == 'c'").dropna()
    assert clock[["hour", "spikes"]].to_numpy().tolist() == [[22, 30], [22, 30], [23, 60]]
    channels = table(study / "out", "channel_rates.csv").query("subject == 'c' and phase == 'all'")
    assert list(channels.spikes_per_hour) == [60, 60, 0, 0]


def test_the_mean_waveform_is_the_spike_that_was_added(study):
    wave = table(study / "out", "waveforms.csv").query("subject == 'a'")
    assert set(zip(wave.channel, wave.polarity, wave.spikes, strict=True)) == {
        ("A", "negative", 690)
    }
    np.testing.assert_allclose(
        wave["mean"], -1500 * signals.SHAPES["bell"](wave.time, 0.08), atol=40
    )
    assert wave.sd.median() == pytest.approx(100, rel=0.25)


def test_the_report_says_what_ran_and_keeps_names_as_text(study):
    page = (study / "out" / "report.html").read_text()
    assert "exceeded 7 robust" in page and "Seizures from the labels" in page
    assert "&lt;y&gt;" in page and "<y>" not in page
    drawn = {file.stem.removeprefix("report-") for file in (study / "out" / "figures").iterdir()}
    assert {"rates", "waveforms-1", "hourly", "time-of-day"} <= drawn
    strips = hourly_figure(table(study / "out", "hourly.csv")).axes[0].images
    assert strips[1].get_array().tolist() == [[120, None]]


def test_a_report_sends_back_to_the_command_only_for_an_option_that_it_has(study):
    with pytest.raises(ictal.IctalError, match=r"for lights=; run that command again"):
        ictal.report(study / "out", lights="08:00-20:00")
    with pytest.raises(ictal.IctalError, match=r"day_start= does not apply"):
        ictal.report(study / "out", day_start="08:00")


def test_cut_files_one_worker_and_a_resumed_run_give_the_same_tables(study, tmp_path, monkeypatch):
    for name, apart in APART.items():
        write_files(tmp_path / "in" / name, samples(apart), [0, 905, 3601, 5000, 7200])
    options = {"threshold": 7, "workers": 1} | QUIET | STUDY
    run = partial(ictal.spikes, tmp_path / "in", tmp_path / "out", **options)
    reads, read = [], graph.read_hour

    def stopping(*arguments):
        reads.append(None)
        if len(reads) == 4:
            raise KeyboardInterrupt
        return read(*arguments)

    monkeypatch.setattr(graph, "read_hour", stopping)
    with pytest.raises(KeyboardInterrupt):
        run()
    run()
    assert len(reads) == 7
    for name in (*TABLES, "quality.csv"):
        assert (tmp_path / "out" / name).read_bytes() == (study / "out" / name).read_bytes()


@pytest.mark.parametrize("backend", ["numpy", "torch"])
def test_other_back_ends_find_the_same_spikes(backend):
    pytest.importorskip(backend)
    x = samples(7, 300, rate=250)
    ours, theirs = (
        signals.search(x, 250, backend=each, device="cpu") for each in ("numba", backend)
    )
    assert signals.matched(ours.spikes.time, np.arange(3.5, 300, 7))[1].all()
    pd.testing.assert_frame_equal(ours.spikes, theirs.spikes, rtol=0.01)


def test_channels_that_are_read_apart_give_the_same_spikes(monkeypatch):
    x = samples(7, 300, channels=3)
    x[2] += 0.7 * x[0]
    signals.add_seizure(np.random.default_rng(0), x[1], 100, 100, 40, 900)
    together = signals.search(x, 100)
    monkeypatch.setattr(graph, "SPAN_SAMPLES", 1)
    apart = signals.search(x, 100)
    assert "A;C" in set(together.spikes.channels) and together.lost("spike train")
    pd.testing.assert_frame_equal(together.spikes, apart.spikes)
    pd.testing.assert_frame_equal(together.quality, apart.quality)


def test_a_finished_score_gives_its_recordings_and_seizures(tmp_path):
    ictal.simulate(tmp_path / "in", animals=1, hours=0.5, channels=1, rate=100, quiet=True)
    seizures = ictal.score(tmp_path / "in", tmp_path / "scored", **QUIET)
    ictal.spikes(tmp_path / "scored", tmp_path / "out", **QUIET)
    left_out = table(tmp_path / "out", "quality.csv").query("problem == 'seizure'")
    assert len(seizures) and list(left_out.onset) == list(seizures.onset)


def test_seconds_of_an_animal_do_not_count_as_one_in_its_group(study, tmp_path):
    exclude = pd.DataFrame({"subject": ["b"], "start": [10], "end": [1800]})
    design = STUDY | {"exclude": exclude}
    ictal.spikes(study / "in", tmp_path / "spikes", threshold=7, **design, **QUIET)
    ictal.spectra(study / "in", tmp_path / "spectra", bands="theta=6-9", **design, **QUIET)
    where = "group == 'x' and period == 'before' and phase == 'all'"
    rates = table(tmp_path / "spikes", "group_rates.csv").query(where)
    assert rates[["subjects", "spikes_per_hour"]].to_numpy().tolist() == [[1, 360]]
    assert set(table(tmp_path / "spectra", "group_powers.csv").query(where).subjects) == {1}


def test_coarse_samples_are_not_taken_for_clipping(tmp_path):
    x = samples(20, 1800, channels=1, rate=250)
    found = ictal.spikes(
        ictal.open(np.round(x / 40), sample_rate=250), tmp_path, threshold=7, **QUIET
    )
    assert len(found) == 90 and "clipping" not in set(table(tmp_path, "quality.csv").problem)


def test_gaps_hold_no_spikes_and_no_scored_time(tmp_path):
    x = samples(10, 600, channels=1)
    for start, at in ((0, 1000), (300, 9000)):
        write_edf(
            tmp_path / "in" / "rat" / f"{start}.edf", x[:, 100 * start :][:, :30_000] + at, at
        )
    ictal.spikes(tmp_path / "in", tmp_path / "out", **QUIET)
    hourly = table(tmp_path / "out", "hourly.csv")
    assert list(hourly.time) == [-1000, 2600, 6200]
    np.testing.assert_array_equal(hourly.spikes, [30, np.nan, 30])
    np.testing.assert_allclose(hourly.hours_scored, [1 / 12, 0, 1 / 12], atol=1e-6)


def test_losing_the_lead_with_the_spikes_is_told_if_it_bears_on_any_period():
    x = samples(10, 2000)
    x[0, 190_000:] = 0
    assert "most spikes" not in signals.search(x, 100).warnings
    found = signals.search(x, 100, periods=STUDY["periods"])
    assert "most spikes are on A, which was not scored in up to 50% of" in found.warnings
    assert "time in after" in found.warnings and found.hourly.channels_scored[0] == 1.95


@pytest.mark.parametrize("gain", [0, 1])
def test_a_short_recording_without_a_clock_or_spikes_has_a_report(gain, tmp_path):
    x = gain * samples(1000, 12)
    found = ictal.spikes(from_array(x, 100), tmp_path, lights="07:00-19:00", quiet=True)
    assert not len(found) and list(table(tmp_path, "spikes.csv")) == list(found)
    np.testing.assert_array_equal(table(tmp_path, "hourly.csv").spikes, [0 if gain else np.nan])
    page = (tmp_path / "report.html").read_text()
    assert "No spike was found" in page and "No seizures were given" in page


def test_clock_times_follow_daylight_saving(tmp_path):
    begins = (datetime(2024, 10, 27, 1, 30) - START).total_seconds()
    write_edf(tmp_path / "rat.edf", np.zeros((1, 20_000)), begins, rate=1)
    recording = ictal.open(tmp_path / "rat.edf", time_zone="Europe/Berlin")
    times = np.arange(0.25, 20_000, 900)
    assert list(clock_times(recording, times)) == [clock_time(recording, each) for each in times]
    assert clock_times(recording, times)[-1] == "2024-10-27T06:00:00.250"


@pytest.mark.parametrize("threshold", [3, math.nan, math.inf, "high", True])
def test_a_bad_threshold_is_refused(threshold, tmp_path):
    with pytest.raises(IctalError, match=r"threshold.* give 4 or more"):
        ictal.spikes(from_array(samples(10, 20), 100), tmp_path, threshold=threshold)


def test_a_slow_rate_is_refused(tmp_path):
    with pytest.raises(IctalError, match="64 Hz, at which a spike can fall"):
        ictal.spikes(from_array(samples(10, 20), 64), tmp_path)
