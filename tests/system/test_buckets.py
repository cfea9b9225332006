"""Runs and reviews in a bucket that is slow, fails, or has the rules of GCS or Azure."""

import re
import sys
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import numpy as np
import pytest
import zarr

import ictal
from ictal.execution.executor import Executor
from ictal.io import headers, locks, storage
from ictal.io.locations import Location
from ictal.io.waiting import each, waiting
from ictal.results.tables import parse_written_table
from support.bucket import SECRET
from support.cloud_rules import StrictAzure, StrictGcs, installed
from support.clusters import LoopbackCluster
from support.reviewing import Client
from support.scoring import assert_same_run, signal, write_cohort, write_edf

OUT, QUIET = "s3://lab/out", {"quiet": True, "report": False}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("buckets")
    write_cohort(folder / "cohort", animals=2, hours=2)
    assert len(ictal.score(folder / "cohort", folder / "results", **QUIET)) == 6
    ictal.ingest(folder / "cohort", folder / "cohort.zarr", quiet=True)
    return folder


@pytest.fixture
def cohort(study, bucket, monkeypatch):
    monkeypatch.setattr(locks, "RENEWAL", 0.5)
    bucket.upload(study, "lab")
    return "s3://lab/cohort"


def table(folder, name):
    return parse_written_table((Location(folder) / name).read_bytes())


def test_a_run_resumes_grows_and_notices_a_changed_object(cohort, bucket, tmp_path, run):
    def files_read():
        asked, bucket.requests = bucket.requests, []
        return {r.key.removeprefix("lab/cohort/") for r in asked if r.key.endswith(".edf")}

    def put(name, seed, at):
        write_edf(tmp_path / "new.edf", signal(3600, [], seed=seed), at)
        bucket.put(f"lab/cohort/{name}", (tmp_path / "new.edf").read_bytes())

    first = ictal.score(cohort, OUT, **QUIET)
    assert len(bucket.requests) < 250 and len(files_read()) == 4
    assert ictal.score(cohort, OUT, **QUIET).equals(first) and not files_read()
    put("rat1/007200.edf", 7, 7200)
    ictal.score(cohort, OUT, **QUIET)
    assert {name[:4] for name in files_read()} == {"rat1"}

    put("rat0/000000.edf", 8, 0)
    reported = run("report", OUT)
    assert reported.status == 0 and "rat0/000000.edf changed after these" in reported.stderr
    assert b"The traces cannot be shown" in bucket.objects["lab/out/report.html"][0]
    with pytest.raises(ictal.IctalError, match="before the recordings of rat0 changed"):
        ictal.score(cohort, OUT, **QUIET)


def test_an_object_that_changes_in_mid_run_leaves_its_subject_out(cohort, bucket):
    def replace_it(request):
        if request.key == "lab/out/run.json" and request.method == "PUT":
            bucket.put(key, content[:-2] + b"ok")

    content = bucket.objects[key := "lab/cohort/rat0/003600.edf"][0]
    bucket.fault = replace_it
    with pytest.raises(ictal.PartialFailure, match=f"rat0 was left out: s3://{key} has changed"):
        ictal.score(cohort, OUT, **QUIET)
    assert set(table(OUT, "daily.csv").subject) == {"rat1"}


@pytest.mark.parametrize("source", ["cohort", "cohort.zarr"])
def test_passing_faults_change_nothing(cohort, bucket, study, source, monkeypatch):
    kinds, seen, met = ["SlowDown", "cut", "TooManyRequests", "reset", "short"], set(), count()

    def first_try_fails(request):
        if request[:3] not in seen:
            seen.add(request[:3])
            return kinds[next(met) % len(kinds)]
        return None

    bucket.fault = first_try_fails
    with pytest.warns(ictal.IctalWarning) as caught:
        ictal.errors.warn("No other.")
        ictal.score(f"s3://lab/{source}", OUT, **QUIET)
    assert next(met) > 100 and len(caught) == 1
    bucket.fault = lambda _: None
    assert_same_run(OUT, study / "results")


BUSY, NETWORK, RENEW = "is busy or failing", "check the network", "renew your credentials"


def is_a_look(request):
    """A closer look at a seizure, which goes on with a warning if its file is gone."""
    first, last = map(int, re.findall(r"\d+", request.range) or (0, 0))
    return "rat1/000000" in request.key and 100_000 < first < last < 300_000


def is_a_block(request):
    """Of features, which is computed again if it is gone."""
    return request[:2] == ("GET", "lab/out/windows.zarr/rat1/features/c/1/0")


@pytest.mark.parametrize(
    ("source", "fails", "fault", "remedy"),
    [
        ("cohort", lambda r: r[:2] == ("LIST", "lab/cohort/rat1/"), "SlowDown", BUSY),
        ("cohort", lambda r: "rat1/003600" in r.key, "reset", NETWORK),
        ("cohort", lambda r: "rat1/003600" in r.key, "AccessDenied", "their permission"),
        ("cohort", is_a_look, "cut", NETWORK),
        ("cohort", is_a_block, "TooManyRequests", BUSY),
        ("cohort", lambda r: r[:2] == ("PUT", "lab/out/daily.csv"), "ExpiredToken", RENEW),
        ("cohort.zarr", lambda r: "rat1/100Hz/samples/c" in r.key, "short", NETWORK),
        ("cohort.zarr", lambda r: "zarr/rat1/files" in r.key, "ExpiredToken", RENEW),
    ],
)
def test_a_lasting_fault_is_one_sentence_and_a_rerun_finishes(
    cohort, bucket, study, run, source, fails, fault, remedy
):
    command = "score", f"s3://lab/{source}", "-o", OUT, "--quiet", "--no-report"
    bucket.fault = lambda request: fault if fails(request) else None
    done = run(*command)
    assert done.status == 2
    assert re.fullmatch(
        rf"Error: s3://lab/\S+ could not be \w+ \(.+\); .*{remedy}.*\.\n", done.stderr
    )
    assert b'"status": "complete"' not in bucket.objects.get("lab/out/run.json", [b""])[0]
    if any(key.startswith("lab/out/") for key in bucket.objects):  # or a rerun is a first run
        bucket.fault = lambda _: None
        assert run(*command)[::2] == (0, "")
        assert_same_run(OUT, study / "results")


def test_credentials_that_expire_lose_no_finished_hour(cohort, bucket, study, run, monkeypatch):
    monkeypatch.setattr(locks, "RENEWAL", 0.2)
    bucket.fault = lambda _: "ExpiredToken" if stored_hours() >= 2 else None

    def stored_hours():
        return sum(bool(re.match("lab/out/.*/features/c/", key)) for key in bucket.objects.copy())

    with pytest.raises(ictal.IctalError, match=rf"^[^\n]*\(Expired Token\); give or {RENEW}"):
        ictal.score(cohort, OUT, **QUIET)
    bucket.fault, kept = lambda _: None, stored_hours()
    assert f"features of {kept} hours" in run("score", cohort, "-o", OUT, "--no-report").stderr
    assert_same_run(OUT, study / "results")


def test_credentials_that_were_renewed_meanwhile_are_used(cohort, bucket, monkeypatch):
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "")
    with pytest.raises(ictal.IctalError, match=rf"\(Unable to locate credentials\); .*{RENEW}"):
        ictal.info(cohort)
    for name, value in bucket.settings.items():
        monkeypatch.setenv(name, value)
    answers = iter(["ExpiredToken"])
    bucket.fault = lambda _: next(answers, None)
    assert len(ictal.info(cohort)) == 2


def test_a_chunk_that_cannot_be_fetched_is_no_gap(bucket, tmp_path):
    zarr.create_array(tmp_path / "in/a.zarr", data=np.ones((1, 400)), chunks=(1, 100))
    recording = ictal.open(f"{bucket.upload(tmp_path / 'in', 'lab')}/a.zarr", sample_rate=100)
    bucket.fault = lambda request: "SlowDown" if request.key.endswith("c/0/2") else None
    with pytest.raises(ictal.IctalError, match=f"c/0/2 could not be read .*{BUSY}"):
        recording.read()


def test_a_cluster_reads_and_writes_the_bucket(cohort, bucket, study, tmp_path, monkeypatch):
    """Its worker has no credentials but those in the URLs."""
    monkeypatch.setattr(headers, "_FEW", 2)
    lab = f"s3://made-up-key:{SECRET}@lab"
    with LoopbackCluster(tmp_path) as dask:
        dask.add_workers(AWS_ACCESS_KEY_ID="", AWS_SECRET_ACCESS_KEY="")
        options = {"scheduler": dask.address, **QUIET}
        bucket.fault = lambda request: "ExpiredToken" if is_a_look(request) else None
        with pytest.raises(ictal.IctalError, match=rf"^s3://lab/cohort/rat1/000000.edf .*{RENEW}"):
            ictal.score(f"{lab}/cohort", f"{lab}/out", **options)
        bucket.fault = lambda _: None
        ictal.score(
            f"{lab}/cohort", f"{lab}/out", model=f"{lab}/results/model-used.json", **options
        )
    assert_same_run(OUT, study / "results")
    assert not any(SECRET.encode() in content for content, _ in bucket.objects.values())


def test_tasks_that_wait_lend_their_core_to_others():
    all_begun, computing = threading.Barrier(4, timeout=30), threading.Lock()

    def task(number, _):
        with waiting():
            all_begun.wait()
        assert computing.acquire(blocking=False)
        threading.Event().wait(0.01)
        computing.release()
        return number

    with Executor(workers=1, backend="numpy", quiet=True) as executor:
        executor.share(Location("memory://results"))
        assert executor.map(task, range(8), label="") == list(range(8))


def test_steps_made_at_once_warn_and_fail_in_their_order():
    last_is_done = threading.Event()

    def step(number):
        last_is_done.set() if number == 3 else last_is_done.wait(30)
        ictal.errors.warn(f"Step {number}.")
        if number >= 2:
            raise ictal.IctalError(f"Step {number} failed.")

    with pytest.warns(ictal.IctalWarning) as caught, pytest.raises(ictal.IctalError, match="2"):
        each(step, range(4))
    assert [str(warning.message) for warning in caught] == ["Step 0.", "Step 1."]


def test_an_output_inside_a_store_is_refused(cohort):
    with pytest.raises(ictal.IctalError, match=r"into the store s3://lab/cohort\.zarr;"):
        ictal.score(cohort, "s3://lab/cohort.zarr/results", **QUIET)


# Reviews


def test_two_reviewers_lose_no_decision(cohort, bucket):
    ictal.score(cohort, OUT, **QUIET)
    one, other = Client(OUT), Client(OUT)
    events = one.events()
    assert "traces" in one.view(events[0]["track"], 1000, 1040)
    bucket.delay = 0.005

    def review(client, own, word):
        for event in own:
            client.change(event, decision=word)

    with ThreadPoolExecutor() as pool:
        list(pool.map(review, (one, other), (events[:4], events[4:]), ("accepted", "rejected")))
    assert Counter(table(OUT, "reviewed.csv").decision) == {"accepted": 4, "rejected": 2}
    assert table(OUT, "daily.csv").seizures.sum() == 4
    ictal.report(OUT)
    assert b"4 accepted, 0 added, 2 rejected" in bucket.objects["lab/out/report.html"][0]


def test_a_decision_that_could_not_be_saved_is_said_so(cohort, bucket):
    client = Client(results := "s3://lab/results")
    first, second, *_ = client.events()
    client.change(first, decision="rejected")
    bucket.fault = lambda r: "SlowDown" if r[:2] == ("PUT", "lab/results/decisions.jsonl") else None
    answer = client.post(id=second["id"], revision=second["revision"], decision="unsure")
    assert answer.status_code == 409 and BUSY in answer.json["problem"]
    bucket.fault = lambda _: None
    client.change(second, decision="unsure")
    assert sorted(e["decision"] for e in Client(results).events())[::5] == ["rejected", "unsure"]


# The rules of GCS and Azure


@pytest.mark.parametrize("rules", [StrictGcs, StrictAzure])
def test_a_study_keeps_the_rules_of(rules, study, monkeypatch):
    monkeypatch.setattr(storage.Gcs, "interval", StrictGcs.interval)
    monkeypatch.setattr(locks, "RENEWAL", 0.5)
    with installed(rules, monkeypatch) as lab:
        for name in Location(study / "cohort").stamps():
            (Location(lab) / f"cohort/{name}").write_bytes((study / "cohort" / name).read_bytes())
        ictal.ingest(f"{lab}/cohort", f"{lab}/cohort.zarr", quiet=True)
        for _ in range(2):
            ictal.score(f"{lab}/cohort.zarr", f"{lab}/out", **QUIET)
        assert_same_run(f"{lab}/out", study / "results")
        client = Client(f"{lab}/out")
        for event in client.events()[:3]:
            client.change(event, decision="rejected")
        assert table(f"{lab}/out", "daily.csv").seizures.sum() == 3

        # Another program's shards, whose index zarr itself asks for from the end.
        samples = np.arange(1.0, 801).reshape(2, 400)
        zarr.create_array(own := {}, data=samples, chunks=(1, 50), shards=(2, 200))
        for name, content in own.items():
            (Location(lab) / f"own.zarr/{name}").write_bytes(content.to_bytes())
        assert (
            ictal.open(f"{lab}/own.zarr", sample_rate=100).read(1, 2) == samples[:, 100:200]
        ).all()
        assert rules.breaches == []


def test_another_process_s_write_to_gcs_is_waited_out(monkeypatch):
    with installed(StrictGcs, monkeypatch) as lab:
        StrictGcs().pipe_file(f"{lab}/table", b"theirs")
        (Location(lab) / "table").write_bytes(b"ours")
        assert StrictGcs.breaches and StrictGcs().cat_file(f"{lab}/table") == b"ours"


@pytest.mark.parametrize(
    ("scheme", "package", "extra"), [("gs", "gcsfs", "gcs"), ("az", "adlfs", "azure")]
)
def test_a_missing_extra_is_named(scheme, package, extra, run, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    for command in (["info"], ["report"], ["score", "-o", "never-made"]):
        done = run(*command, f"{scheme}://lab/study")
        assert done.status == 2
        assert re.fullmatch(
            rf'Error: {scheme}://lab/study.*pip install "\.\[{extra}\]"\.\n', done.stderr
        )
