"""A bad electrode is as if it had not been recorded, and a seizure is never taken for one."""

import numpy as np
import pandas as pd
import pytest

import ictal
from ictal.io.array import from_array
from ictal.localisation import graph
from ictal.quality.electrodes import judge_electrodes, read_signs
from ictal.results.folder import Results
from ictal_kernels.backends import Backend
from support.gpu.strict import Strict
from support.onset_cases import Case, case
from support.report_pages import page_of, table_of
from support.scoring import write_edf

pytestmark = pytest.mark.filterwarnings("ignore::ictal.IctalWarning")
QUICK = {"figures": False, "report": False, "quiet": True, "backend": "numpy"}


def tone(time, hertz):
    return np.sin(2 * np.pi * hertz * time + 1)


def noise(time):
    return np.random.default_rng(0).standard_normal(len(time))


#: What becomes of a channel x of unit size, at times t.
FAULTS = {
    "disconnected": ("hum", lambda x, t: np.clip(x + 100 * tone(t, 60), -20, 20)),
    "humming": ("hum", lambda x, t: x + 10 * tone(t, 50.1)),
    "humming off the mark": ("hum", lambda x, t: x + 10 * tone(t, 59.6)),
    "humming in swells": ("hum", lambda x, t: x + 10 * tone(t, 60) * (1 + 0.9 * tone(t, 1))),
    "humming on and off": ("hum", lambda x, t: x + 20 * tone(t, 50) * (t % 1 < 0.5)),
    "flat": ("flat", lambda x, t: 0 * x + 0.1),
    "railed": ("flat", lambda x, t: 0 * x + 50),
    "missing": ("flat", lambda x, t: np.nan * x),
    "dead": ("no signal", lambda x, t: 0.02 * noise(t)),
    "broken": ("dropouts", lambda x, t: np.where(t % 1 < 0.6, 0, x)),
}
SEIZURES = {
    "large": lambda x, t: 30 * x,
    "clipped, with a harmonic on the mains": lambda x, t: np.clip(x + 10 * tone(t, 10), -6, 6),
    "resting on a rail": lambda x, t: np.where((t > 12) & (t < 15), 50, x),
    "near the mains": lambda x, t: x + 3 * tone(t, 58),
    "on a harmonic of the mains": lambda x, t: x + 3 * tone(t, 100),
    "sweeping through the mains": lambda x, t: x + 3 * tone(t, 75 - t / 2),
    "gliding slowly through the mains": lambda x, t: x + 3 * tone(t, 64 - t / 10),
    "a decrement": lambda x, t: x / 10,
    "white, of low voltage": lambda x, t: x / 10 + 0.3 * noise(t),
}


@pytest.fixture(scope="module", params=["simulated", "three channels", "real"])
def clip(request):
    """Samples of 30 s with the onset at 10 s, and their rate. The last channel is quiet."""
    if request.param == "real":
        folder = request.getfixturevalue("data") / "ecog-onset"
        samples, rate = ictal.open(folder / "pt01.edf").read(), 1000
    else:
        samples, rate = case("fast").samples[:, 120 * 512 : 150 * 512], 512
        samples = samples[[*case("fast").planted, 14, 15]] if "three" in request.param else samples
    samples = samples - np.median(samples[:, : 10 * rate], axis=1, keepdims=True)
    return samples / samples[-1, : 10 * rate].std(), rate


def changed(samples, rate, change, start):
    samples, time = samples.copy(), np.arange(samples.shape[1]) / rate
    samples[-1] = np.where(time >= start, change(samples[-1], time), samples[-1])
    return samples


def judged(samples, rate, notched=None):
    names = list(range(-len(samples), 0))
    signs = [read_signs(samples.astype(np.float32), rate, 10, 1)]
    faults = judge_electrodes(signs, names, rate, (0, 10, 30), notched)
    return [{(f.channel, f.problem) for f in faults if f.scored == kept} for kept in (False, True)]


def test_sound_channels_have_no_fault(clip):
    assert judged(*clip) == [set(), set()]


def test_nor_has_any_clip_of_a_dog_whose_spectrum_is_often_flat(data):
    samples = ictal.open(data / "dog/dog.edf").read(1400, 2000)
    for part in np.split(samples, 20, axis=1):
        assert judged(part, 400) == [set(), set()]


@pytest.mark.parametrize("start", [0, 8, 10, 13.3])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_electrode_is_found_whenever_it_comes_loose(clip, fault, start):
    problem, change = FAULTS[fault]
    assert judged(changed(*clip, change, start), clip[1]) == [{(-1, problem)}, set()]


@pytest.mark.parametrize("seizure", SEIZURES)
def test_a_seizure_is_not_taken_for_a_fault(clip, seizure):
    assert not judged(changed(*clip, SEIZURES[seizure], 10), clip[1])[0]


@pytest.mark.parametrize(
    ("problem", "change"),
    [
        ("clipping", lambda x, t: np.clip(20 * x, -8, 8)),
        ("no signal", lambda x, t: 5 * noise(t)),
        ("steps", lambda x, t: x + 30 * np.exp(-3 * ((t + 0.3) % 1.3))),
    ],
)
def test_what_a_seizure_might_do_is_a_fault_before_it_and_a_doubt_in_it(clip, problem, change):
    assert [channel for channel, _ in judged(changed(*clip, change, 0), clip[1])[0]] == [-1]
    left_out, doubts = judged(changed(*clip, change, 10), clip[1])
    assert not left_out
    assert (-1, problem) in doubts


def test_hum_that_all_share_is_a_doubt_until_it_is_notched(clip):
    samples, rate = clip
    gains = np.random.default_rng(0).uniform(10, 30, (len(samples), 1))
    samples = samples + gains * tone(np.arange(samples.shape[1]) / rate, 50)
    loose = changed(samples, rate, lambda x, t: np.clip(x + 3000 * tone(t, 50), -900, 900), 10)
    assert judged(loose, rate)[0] == {(-1, "hum")}
    samples[0] *= 15  # a large channel has more hum too
    left_out, doubts = judged(samples, rate)
    assert not left_out
    assert (-1, "hum") in doubts
    assert not any(problem == "hum" for _, problem in judged(samples, rate, 50)[1])


@pytest.mark.parametrize(("rate", "seconds"), [(4, 30), (30, 30), (512, 1.5)])
def test_a_clip_that_is_too_slow_or_short_to_tell_loses_no_channel(rate, seconds):
    samples = np.random.default_rng(0).standard_normal((9, round(rate * seconds))).cumsum(axis=1)
    assert not judged(samples, rate)[0]


def test_most_channels_may_be_bad_but_not_all():
    samples = case("fast").samples[:, 120 * 512 : 150 * 512].copy()
    samples[-10:] += 4000 * tone(np.arange(30 * 512) / 512, 60)
    assert judged(samples, 512)[0] == {(channel, "hum") for channel in range(-10, 0)}
    left_out, doubts = judged(np.random.default_rng(0).standard_normal(samples.shape), 512)
    assert (len(left_out), len(doubts)) == (0, 16)


def test_the_answer_is_that_of_the_recording_without_the_channel(clip, tmp_path):
    samples, rate = clip
    options = QUICK | {"at": 10, "baseline": (-10, -2)}
    faulty = from_array(changed(samples, rate, FAULTS["disconnected"][1], 10), rate)
    found = ictal.onset(faulty, tmp_path / "with", **options)
    expected = ictal.onset(from_array(samples[:-1], rate), tmp_path / "without", **options)
    pd.testing.assert_frame_equal(found, expected)

    name = faulty.names[-1]
    kept = ictal.onset(faulty, tmp_path / "with", keep_channels=name, overwrite=True, **options)
    assert name in set(kept.query("method == 'ei' and is_onset")["channel"])
    rows = Results(tmp_path / "with").table("quality.csv")
    assert rows[["channel", "problem", "scored"]].to_numpy().tolist() == [[name, "hum", True]]


@pytest.mark.parametrize("backend", [Backend(), Backend("torch"), Strict()], ids=str)
def test_the_same_channel_leaves_on_any_back_end_and_in_any_pieces(backend, monkeypatch):
    samples = case("fast", channels=9).samples[::-1, 120 * 512 : 150 * 512] / 40
    seizure = Case(changed(samples, 512, FAULTS["humming"][1], 10)[::-1], 512, 10, 30, set())
    expected = seizure.clip(method="ei")
    monkeypatch.setattr(graph, "_READ_VALUES", 4 * samples.shape[1])
    monkeypatch.setattr(graph, "_FILTER_VALUES", 3 * samples.shape[1])
    with backend.active():
        found = seizure.clip(backend, method="ei")
        np.testing.assert_allclose(backend.to_host(found.samples), expected.samples, atol=1e-4)
    assert found.faults == expected.faults == [("ch1", 0, 30, "hum", False)]


def test_a_channel_that_is_lost_in_one_seizure_is_named_and_not_judged_there(run, tmp_path):
    seizure = case("fast")
    (focus,), one = seizure.planted, seizure.samples[:, 85 * 512 : 160 * 512].astype(float)
    samples = np.hstack([one, one])
    samples[focus, 110 * 512 :] = 3000 * tone(np.arange(40 * 512) / 512, 50)
    write_edf(tmp_path / "p.edf", samples.round(), rate=512)
    names = ictal.open(tmp_path / "p.edf").names
    lost, named = names[focus], names[focus - 1]
    times = "--at", 45, "--at", 120, "--duration", 30, "--baseline", -40, -10
    options = "--bad-channels", named, "--no-figures", "--backend", "numpy"
    done = run("onset", tmp_path / "p.edf", *times, *options, "-o", tmp_path / "out")
    assert f"left out of seizure 2: {lost} (mains hum)" in " ".join(done.stderr.split())
    assert f"{lost} (mains hum)" in done.stdout.partition("seizure 2")[2]

    resumed = run("onset", tmp_path / "p.edf", *times, *options, "-o", tmp_path / "out")
    assert resumed.stdout == done.stdout

    results = Results(tmp_path / "out")
    faults = results.table("quality.csv").query("problem == 'hum'")
    assert faults.drop(columns="start_time").to_numpy().tolist() == [
        ["p", lost, 80, 150, "hum", False, 2]
    ]
    row = results.table("consensus.csv").query("channel == @lost and method == 'ei'").iloc[0]
    assert (row["seizures"], row["share"]) == (1, 1)
    page = page_of(tmp_path / "out")
    assert [list(row.values())[1:] for row in table_of(page, "quality.csv")] == [
        [named, "marked as bad", "left out", "1, 2"],
        [lost, "mains hum", "left out", "2"],
    ]
    assert "2 bad channels were left out of 2 seizures" in results.record["methods"]
    assert "recorded time" not in (tmp_path / "out/report.html").read_text(encoding="utf-8")
