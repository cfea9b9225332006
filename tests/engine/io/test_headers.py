"""Headers are read in parallel, and once: a later run takes those of unchanged files as read."""

import json
import os
import pickle
import warnings

import numpy as np
import pytest

import ictal
from ictal.errors import NewerFormat
from ictal.io import headers
from ictal.io.discovery import find_recordings
from ictal.io.headers import Headers
from ictal.io.recording import Part, Recording
from ictal.run import Run
from support.recording_files import after, noise, write_edf


@pytest.fixture
def cohort(tmp_path, monkeypatch):
    monkeypatch.setattr(headers, "_FEW", 2)
    for number in range(6):
        path = tmp_path / f"in/rat/{number}.edf"
        write_edf(path, noise(500, seed=number), start=after(5 * number), gain=1 + number % 2)
    write_edf(tmp_path / "in/rat/short.edf", noise(500), start=after(60), records=9)
    (tmp_path / "in/rat/bad.edf").write_bytes(b"not a header")
    return tmp_path / "in"


@pytest.fixture
def read(monkeypatch):
    """The names of the files whose headers are read."""
    names, describe = [], headers.describe
    monkeypatch.setattr(headers, "describe", lambda p, o: names.append(p.name) or describe(p, o))
    return names


def night(cohort, output, **options):
    options |= {"quiet": True, "backend": "numpy", "overwrite": True}
    with (
        warnings.catch_warnings(action="ignore"),
        Run("detect", cohort, output, {}, options) as run,
    ):
        return [each.to_dict() for each in run.recordings], run.warnings, run.failures


def test_the_next_night_reads_only_what_changed_and_says_the_same(cohort, tmp_path, read):
    first = night(cohort, tmp_path / "out")
    assert "short.edf is cut short" in first[1][0]
    assert "bad.edf is not an EDF" in first[2][0]
    read.clear()
    assert night(cohort, tmp_path / "out") == first
    assert read == ["bad.edf"]

    write_edf(cohort / "rat/6.edf", noise(500), start=after(30))
    (cohort / "rat/bad.edf").unlink()
    edited, was = cohort / "rat/0.edf", (cohort / "rat/0.edf").stat()
    write_edf(edited, noise(500), start=after(-5))
    os.utime(edited, ns=(was.st_atime_ns, was.st_mtime_ns))
    read.clear()
    again = night(cohort, tmp_path / "out")
    assert sorted(read) == ["0.edf", "6.edf"]
    assert again == night(cohort, tmp_path / "fresh")


def test_other_options_or_a_damaged_record_have_the_headers_read_again(tmp_path):
    np.save(tmp_path / "a.npy", noise(500))
    for rate in (100, 250):
        (saved,), *_ = night(tmp_path / "a.npy", tmp_path / "out", sample_rate=rate)
        assert saved["duration"] == 500 / rate
    os.truncate(tmp_path / "out/.resume/headers", 50)
    assert night(tmp_path / "a.npy", tmp_path / "out", sample_rate=250)[0] == [saved]


@pytest.mark.parametrize("visible", [True, False])
def test_workers_read_the_headers_that_they_can_see(cohort, read, visible):
    def elsewhere(function, paths):
        function, top = pickle.loads(pickle.dumps(function)), cohort
        if not visible:
            top = cohort.rename(cohort.with_name("unmounted"))
        found = [function(paths[:3]), function(paths[3:])]
        top.rename(cohort)
        read.clear()
        return found

    with pytest.warns(ictal.IctalWarning, match="cut short"):
        expected = find_recordings(cohort)
    with pytest.warns(ictal.IctalWarning, match="cut short") as caught:
        found = find_recordings(cohort, headers=Headers(map=elsewhere))
    assert (len(caught), len(read)) == (1, 1 if visible else 8)
    assert found.failures == expected.failures
    assert found.recordings[0].to_dict() == expected.recordings[0].to_dict()


@pytest.mark.filterwarnings("ignore")
def test_what_files_have_in_common_is_stored_once(cohort):
    saved = json.loads(json.dumps(find_recordings(cohort).recordings[0].to_dict()))
    assert [len(saved["files"][name]["values"]) for name in ("gain", "layout")] == [2, 1]
    assert len({id(part.source.gain) for part in Recording.from_dict(saved).parts}) == 2
    with pytest.raises(NewerFormat, match="upgrade ictal"):
        Recording.from_dict(saved | {"format_version": 99})


def test_the_runs_of_an_unbroken_file_are_those_of_any_other(tmp_path):
    source = ictal.open(write_edf(tmp_path / "a.edf", noise(500))).parts[0].source
    random = np.random.default_rng(0)
    for at, skip, first, stop in random.integers(0, [4000, 400, 1500, 3000], (500, 4)).tolist():
        part, rate = Part(source, at / 200, (0,), skip / 200), random.choice([100, 1000 / 3])
        assert part.run_list(rate, first, stop) == part.runs(rate, first, stop).tolist()


def test_an_identity_keeps_the_value_that_stored_keys_hold(tmp_path):
    write_edf(tmp_path / "rat/a.edf", noise(500, 2))
    write_edf(tmp_path / "rat/b'.edf", noise(300, 2), start=after(9), times=[0, 1, 7])
    for path in (tmp_path / "rat").iterdir():
        os.utime(path, (9, 9))
    recording = ictal.open(tmp_path).select("2")
    times = [(0, np.inf), (1.005, 16.5), (6, 7)]
    assert [recording.identity(*each) for each in times] == [
        "06f4e93179697596",
        "6daa23d029e4511e",
        "c912506df8f8db04",
    ]
