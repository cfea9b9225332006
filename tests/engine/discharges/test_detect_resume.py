import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import ictal
from ictal.discharges import graph, passes, report
from ictal.io.recording import Recording
from support.recording_files import after, write_edf

pytestmark = pytest.mark.filterwarnings("ignore::ictal.errors.IctalWarning")
RATE, FILE_SECONDS = 1000, 200
OPTIONS = {"report": False, "quiet": True, "stimulus": 2}
TABLES = ("events.csv", "channels.csv")
SMALL = {"SPAN_SECONDS": 50, "PORTION_SAMPLES": (1, 1), "_FAN_IN": 3}


def write_file(folder, number, *, size=500):
    """A seizure across the end of a span, and a light pulse with its spike."""
    random = np.random.default_rng([number, *folder.name.encode()])
    values = 10 * random.standard_normal((2, FILE_SECONDS * RATE))
    for time in (*np.arange(35, 65, 0.3), 120.05):
        values[0, round(time * RATE) :][:60] += size * np.sin(np.linspace(0, 2 * np.pi, 60))
    values[1, 120 * RATE :][:30] += 5000
    start = after(FILE_SECONDS * number)
    return write_edf(folder / f"{number}.edf", np.round(values), per_record=RATE, start=start)


@pytest.fixture
def study(tmp_path, monkeypatch):
    """Two subjects of two files, each cut into eight portions."""
    for name, value in SMALL.items():
        monkeypatch.setattr(graph, name, value)
    for subject in "ab":
        for number in range(2):
            write_file(tmp_path / "study" / subject, number)
    return tmp_path / "study"


@pytest.fixture
def reads(monkeypatch):
    """The subject and the first second of every read of samples."""
    seen, read = [], Recording.read_stored

    def counted(recording, first, stop):
        seen.append((recording.subject, first // RATE))
        return read(recording, first, stop)

    monkeypatch.setattr(Recording, "read_stored", counted)
    return seen


def detect(study, name="out", **options):
    ictal.detect(study, study.parent / name, **OPTIONS | options)
    return tables(study, name)


def tables(study, name="out"):
    return [(study.parent / name / table).read_bytes() for table in TABLES]


def kept(study, name="out"):
    top = study.parent / name / ".resume/detect"
    return {file.relative_to(top).as_posix(): file for file in top.glob("*/*")}


def test_a_finished_run_is_repeated_without_reading_a_sample(study, reads, monkeypatch):
    drawn = []
    monkeypatch.setattr(report, "add_figures", lambda *given: drawn.append(given[-1]))
    first = detect(study, report=True, workers=1)
    assert first[0].count(b",SLE,") == 4
    reads.clear()
    assert detect(study, report=True, workers=3) == first
    assert not reads
    np.testing.assert_equal(*drawn)


def test_a_killed_run_goes_on_from_its_finished_tasks(study, reads):
    expected, whole = detect(study, "whole"), len(reads)
    script = f"""
import itertools, os, ictal
from ictal.discharges import graph
vars(graph).update({SMALL})
count, read = itertools.count(), ictal.Recording.read_stored
ictal.Recording.read_stored = lambda *a: read(*a) if next(count) < {whole - 20} else os._exit(9)
ictal.detect({str(study)!r}, {str(study.parent / "out")!r}, workers=1, **{OPTIONS})
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=300).returncode == 9
    (study.parent / "out/.resume/detect/a/.half-written.partial").write_bytes(b"ha")
    reads.clear()
    assert detect(study) == expected
    assert 20 <= len(reads) <= 21  # one task may have been killed between its two reads
    assert kept(study).keys() == kept(study, "whole").keys()


@pytest.mark.parametrize("name", ["quartiles-3", "baselines", "spikes-0", "events-1", "pulses-2"])
def test_a_damaged_block_is_computed_again_in_the_same_run(study, reads, name):
    expected, file = detect(study), kept(study)[f"a/{name}"]
    whole = file.read_bytes()
    file.write_bytes(whole[:20] + bytes([whole[20] ^ 1]) + whole[21:])
    reads.clear()
    with pytest.warns(ictal.IctalWarning, match=f"{name} is missing or damaged"):
        assert detect(study) == expected
    # The baselines take the second pass again, where the first could not guess its answer.
    assert [subject for subject, _ in reads] == ["a"] * (7 if name == "baselines" else 1)
    assert file.read_bytes() == whole


@pytest.mark.parametrize(
    "change",
    [
        {"spike_multiple": 3},
        {"artifact_multiple": 4},
        {"join": 60},
        {"mains": 50},
        {"stimulus": 1},
        {"stimulus": None},
    ],
    ids=str,
)
def test_what_another_setting_made_is_not_reused(study, change):
    before = detect(study)
    assert detect(study, overwrite=True, **change) == detect(study, "fresh", **change) != before


def test_nor_is_what_another_definition_made(study, reads, monkeypatch):
    detect(study)
    whole = len(reads)
    monkeypatch.setattr(passes, "DEFINITION", passes.DEFINITION + 1)
    detect(study)
    assert len(reads) == 2 * whole


def test_other_thresholds_need_no_samples(study, reads):
    detect(study)
    reads.clear()
    detect(study, fixed_thresholds=True, overwrite=True)
    assert not reads


def test_a_changed_file_is_read_again_and_another_subjects_are_not(study, reads):
    before = detect(study)
    os.utime(write_file(study / "a", 1, size=900), (1e9, 1e9))
    reads.clear()
    changed = detect(study, overwrite=True)
    assert {subject for subject, _ in reads} == {"a"}
    assert changed == detect(study, "fresh") != before


def test_a_recording_that_grew_keeps_its_first_pass(study):
    detect(study)
    written = kept(study)["a/quartiles-0"].stat().st_mtime_ns
    write_file(study / "a", 2)
    assert detect(study) == detect(study, "fresh")
    assert kept(study)["a/quartiles-0"].stat().st_mtime_ns == written


def test_what_is_kept_does_not_pile_up(study):
    for join in (10, 11, 12):
        detect(study, join=join, overwrite=True)
    (study / "a/1.edf").unlink()
    for file in (study / "b").iterdir():
        file.unlink()
    options = {"stimulus": None, "channels": [1], "overwrite": True}
    assert detect(study, **options) == detect(study, "fresh", **options)
    assert kept(study).keys() == kept(study, "fresh").keys()


def test_what_is_kept_is_small_even_where_spikes_never_pause(tmp_path):
    values = 10 * np.random.default_rng(0).standard_normal(3600 * 250)
    values[::100] += 2000
    path = write_edf(tmp_path / "rat.edf", np.round(values)[None], per_record=250)
    events = ictal.detect(path, tmp_path / "out", report=False, quiet=True)
    assert events["spikes"].sum() > 8000
    assert sum(file.stat().st_size for file in kept(path).values()) < 0.05 * path.stat().st_size


def cut_short_before(monkeypatch, step, path):
    """The file is cut short when a run has come to that step of its subject's graph."""
    go_on = getattr(graph, step)

    def cutting(plan, *given):
        if plan.recording.subject == path.parent.name:
            os.truncate(path, path.stat().st_size // 10)
        return go_on(plan, *given)

    monkeypatch.setattr(graph, step, cutting)


@pytest.mark.parametrize("step", ["_quartiles", "_levels", "_groups"])
def test_a_file_that_fails_between_passes_fails_its_subject_alone(study, monkeypatch, step):
    expected = ictal.detect(study, study.parent / "whole", **OPTIONS).query("subject == 'b'")
    cut_short_before(monkeypatch, step, study / "a/1.edf")
    with pytest.raises(ictal.PartialFailure, match=r"^a was left out: .*1\.edf") as failure:
        detect(study)
    assert len(failure.value.failures) == 1
    pd.testing.assert_frame_equal(failure.value.result, expected.reset_index(drop=True))
    assert list(pd.read_csv(study.parent / "out/channels.csv")["subject"]) == ["b"]


def test_a_file_that_fails_only_under_the_figures_keeps_its_rows(study, monkeypatch):
    expected, choose = detect(study, "whole"), report.choose_events

    def removing(*given):
        (study / "a/1.edf").unlink()
        return choose(*given)

    monkeypatch.setattr(report, "choose_events", removing)
    with pytest.raises(ictal.PartialFailure, match=r"1\.edf"):
        detect(study, report=True, event_figures=0)
    assert tables(study) == expected


def test_a_run_that_fails_leaves_the_last_good_tables(study, monkeypatch):
    good = detect(study / "a")
    cut_short_before(monkeypatch, "_levels", study / "a/1.edf")
    with pytest.raises(ictal.IctalError, match=r"1\.edf") as failure:
        detect(study / "a", join=20, overwrite=True)
    assert not isinstance(failure.value, ictal.PartialFailure)
    assert tables(study / "a") == good
    assert ictal.report(study / "out")


def test_only_the_spikes_that_are_drawn_go_back_to_the_caller(study, monkeypatch):
    given = []
    monkeypatch.setattr(report, "add_figures", lambda _, *rest: given.extend(rest))
    detect(study / "a", report=True, event_figures=1)
    (findings,), drawn, _ = given
    (event,) = drawn[findings.channel]
    assert (event.kind, len(findings.spikes)) == ("SLE", findings.events["spikes"][0])
    assert findings.spike_count == findings.events["spikes"].sum() > len(findings.spikes)
