"""Real faults in real processes. Afterwards the same command must give the undisturbed result."""

import json
import os
import random
import re
import shutil
import signal
import sys
import time
from functools import partial

import numpy as np
import pytest

import ictal
from ictal.io.discovery import find_recordings
from ictal.results.folder import Results
from ictal.results.window_store import open_windows
from ictal.scoring import graph
from support.deciding import decide
from support.processes import finish, in_terminal, small_disk, start, wait_for, without_privileges
from support.scoring import assert_same_run, table

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's signals and limits")
KILLS = 20


def command(name, cohort, output):
    return [name, cohort, "-o", output, "--workers", 2, *["--no-report"] * (name == "score")]


def has_begun(output):
    return lambda: any((output / name).exists() for name in ("run.json", "zarr.json"))


def killed_runs(name, cohort, folder):
    """Yield the outputs of runs that SIGKILL stopped, at random moments after their first write."""
    process = start(command(name, cohort, folder / "timed.zarr"))
    wait_for(has_begun(folder / "timed.zarr"))
    began = time.monotonic()
    assert finish(process) == 0
    length, moments, kills = time.monotonic() - began, random.Random(0), 0
    for attempt in range(10 * KILLS):
        output = folder / f"{attempt}.zarr"
        process = start(command(name, cohort, output))
        wait_for(has_begun(output))
        process.join(moments.uniform(0, length))
        process.kill()
        if finish(process) == -signal.SIGKILL:
            yield output
            if (kills := kills + 1) == KILLS:
                return
        else:
            length *= 0.8
    pytest.fail("the runs ended before they could be killed")


def assert_same_samples(store, cohort):
    stored, raw = (find_recordings(each).recordings for each in (store, cohort))
    assert [r.subject for r in stored] == [r.subject for r in raw]
    for a, b in zip(stored, raw, strict=True):
        assert np.array_equal(a.read(), b.read())


def test_score_resumes_after_sigkill(cohort, undisturbed, tmp_path, run):
    resumed = 0
    for output in killed_runs("score", cohort, tmp_path):
        if json.loads((output / "run.json").read_text())["status"] != "complete":
            with pytest.raises(ictal.IctalError, match="unfinished"):
                Results(output)
        if (output / "seizures.csv").exists():
            assert (output / "seizures.csv").read_bytes() == (
                undisturbed / "seizures.csv"
            ).read_bytes()
        written = len(list(output.glob("windows.zarr/*/features/c/*/0")))
        done = run(*command("score", cohort, output))
        assert done.status == 0, done.stderr
        reused = sum(map(int, re.findall(r"stored features of (\d+)", done.stderr)))
        assert reused >= written - 1
        resumed += reused > 0
        assert_same_run(output, undisturbed)
    assert resumed


def test_ingest_resumes_after_sigkill(cohort, tmp_path, run):
    refused = 0
    for output in killed_runs("ingest", cohort, tmp_path):
        try:
            find_recordings(output)
        except ictal.IctalError as error:
            refused += "ictal ingest" in str(error)
        else:
            assert_same_samples(output, cohort)
        done = run(*command("ingest", cohort, output))
        assert done.status == 0, done.stderr
        assert_same_samples(output, cohort)
    assert refused


def paused_run(cohort, output, log=os.devnull):
    process = start(command("score", cohort, output), log)
    wait_for(has_begun(output))
    os.kill(process.pid, signal.SIGSTOP)
    return process


@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGTERM", 143), ("SIGHUP", 129)])
def test_a_signal_stops_and_says_how_to_go_on(cohort, undisturbed, tmp_path, run, name, status):
    process = paused_run(cohort, tmp_path / "out", tmp_path / "log")
    os.kill(process.pid, getattr(signal, name))
    os.kill(process.pid, signal.SIGCONT)
    assert finish(process) == status
    assert (tmp_path / "log").read_text().endswith("Run the same command again to go on.\n")
    assert run(*command("score", cohort, tmp_path / "out")).status == 0
    assert_same_run(tmp_path / "out", undisturbed)


def test_closing_a_reviews_terminal_brings_its_report_up_to_date(undisturbed, tmp_path):
    results = shutil.copytree(undisturbed, tmp_path / "results")
    ictal.report(results)
    window, terminal = os.openpty()
    opened = partial(in_terminal, os.ttyname(terminal))
    process, printed = start(["review", results, "--no-browser"], before=opened), b""
    while b"Ctrl-C" not in printed:
        printed += os.read(window, 4096)
    decide(results, table(results, "seizures.csv").subject[0], {0: {"decision": "rejected"}})
    assert "out of date" in (results / "report.html").read_text("utf-8")
    os.close(window)
    assert finish(process) == 0
    os.close(terminal)
    page = (results / "report.html").read_text("utf-8")
    assert ("out of date" in page, "1 rejected" in page) == (False, True)


def test_a_second_run_is_refused_until_the_first_dies(cohort, undisturbed, tmp_path, run):
    process = paused_run(cohort, tmp_path / "out")
    second = run(*command("score", cohort, tmp_path / "out"), "--overwrite")
    process.kill()
    finish(process)
    assert (second.status, "another run" in second.stderr) == (2, True)
    assert run(*command("score", cohort, tmp_path / "out")).status == 0
    assert_same_run(tmp_path / "out", undisturbed)


@pytest.mark.parametrize("name", ["score", "ingest"])
@pytest.mark.parametrize(
    ("fault", "remedy"), [(small_disk, "free some space"), (without_privileges, "permission")]
)
def test_a_full_or_read_only_disk_is_named(cohort, undisturbed, tmp_path, run, name, fault, remedy):
    output = tmp_path / "out.zarr"
    output.mkdir(0o555 if fault is without_privileges else 0o755)
    assert finish(start(command(name, cohort, output), tmp_path / "log", fault)) == 2
    last = (tmp_path / "log").read_text().splitlines()[-1]
    assert last.startswith(f"Error: {output}") and remedy in last
    output.chmod(0o755)
    assert run(*command(name, cohort, output)).status == 0
    assert_same_run(output, undisturbed) if name == "score" else assert_same_samples(output, cohort)


def assert_all_but(subject, output, undisturbed):
    for name in ("seizures.csv", "daily.csv"):
        others = table(undisturbed, name).query("subject != @subject")
        assert len(others)
        assert table(output, name).equals(others.reset_index(drop=True))
    assert subject not in [windows.recording.subject for windows in open_windows(output)]


def test_an_input_that_disappears_is_named(cohort, undisturbed, tmp_path, run, monkeypatch):
    copy = shutil.copytree(cohort, tmp_path / "cohort")
    file, tasks = copy / "rat1/018000.edf", graph.feature_tasks

    def unplug_after_planning(*arguments):
        file.rename(tmp_path / "away")
        return tasks(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(graph, "feature_tasks", unplug_after_planning)
        done = run(*command("score", copy, tmp_path / "out"))
    assert (done.status, str(file) in done.stderr) == (1, True)
    assert_all_but("rat1", tmp_path / "out", undisturbed)
    (tmp_path / "away").rename(file)
    assert run(*command("score", copy, tmp_path / "out")).status == 0
    assert_same_run(tmp_path / "out", undisturbed)


@pytest.mark.parametrize("array", ["features", "probability"])
def test_a_lost_chunk_of_results_is_named_and_made_again(cohort, undisturbed, tmp_path, run, array):
    output = shutil.copytree(undisturbed, tmp_path / "out")
    chunk = min(p for p in (output / "windows.zarr/rat1" / array / "c").rglob("*") if p.is_file())
    chunk.unlink()
    done = run(*command("score", cohort, output))
    assert (done.status, f"{chunk} is missing or damaged" in done.stderr) == (0, True)
    assert_same_run(output, undisturbed)


@pytest.mark.parametrize("harm", ["delete", "cut"])
def test_a_lost_chunk_of_a_store_is_never_read_as_zeros(cohort, undisturbed, tmp_path, run, harm):
    store = tmp_path / "store.zarr"
    assert run(*command("ingest", cohort, store)).status == 0
    chunk = max((p for p in store.rglob("*") if p.is_file()), key=lambda p: p.stat().st_size)
    chunk.unlink() if harm == "delete" else os.truncate(chunk, 1000)
    done = run(*command("score", store, tmp_path / "out"))
    assert (done.status, str(chunk) in done.stderr) == (1, True), done.stderr
    assert_all_but(chunk.relative_to(store).parts[0], tmp_path / "out", undisturbed)
