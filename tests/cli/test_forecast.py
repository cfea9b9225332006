"""`ictal bench INPUT`. How near its forecast comes is for benchmarks/forecast.py to say."""

import json
import shutil

import numpy as np
import pytest

import ictal
from ictal.diagnostics import extrapolation, forecast
from ictal.diagnostics.forecast import Times
from ictal.execution import devices
from ictal.io.recording import Recording
from support.gpu.fixtures import emulate
from support.scoring import signal, write_edf, write_files

__all__ = ["emulate"]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    for name in ("rat1", "rat2"):
        write_files(folder / name, signal(6 * 3600, []), range(0, 6 * 3600 + 1, 3600))
    return folder


@pytest.fixture
def hasty(monkeypatch, tmp_path):
    """The first sample will do, and no process is started."""
    monkeypatch.setattr(extrapolation, "_NEAR", 1e-6)
    monkeypatch.setattr(forecast, "start_up_seconds", lambda *_: 0.0)
    monkeypatch.chdir(tmp_path)
    return {"report": False, "backend": "numba", "quiet": True}


def test_it_prints_the_time_and_cost_and_leaves_only_its_file(study, run, tmp_path, monkeypatch):
    monkeypatch.setattr(extrapolation, "_NEAR", 1e-6)
    monkeypatch.setattr(forecast, "_MORE_TIMINGS", 0)
    before = sorted(study.rglob("*"))
    options = ["--price", 3600, "--backend", "numba", "--folder", tmp_path]
    done = run("bench", study, "-o", tmp_path / "b.json", *options)
    assert done.status == 0 and "Warning" not in done.stderr, done.stderr
    record = json.loads((tmp_path / "b.json").read_text())
    (row,) = record["forecasts"]
    assert (record["format"], record["format_version"]) == ("ictal bench", 1)
    assert (row["hours"], row["hours_sampled"]) == (12, 2)
    assert row["cost"] == pytest.approx(row["seconds"])
    said = f"numba on cpu: {row['seconds']:.1f} s, and cost {row['cost']:.2f}; bound by "
    assert "all 12.0 h" in done.stdout and said + row["bound"] in done.stdout
    assert "rat1" not in json.dumps(record) and str(study) not in json.dumps(record)
    assert sorted(study.rglob("*")) == before
    assert [file.name for file in tmp_path.iterdir()] == ["b.json"]


def test_it_reads_a_small_part_of_a_long_study(hasty, monkeypatch):
    samples = np.broadcast_to(np.int16(0), (1, 100 * 3600 * 500))
    read, original = [], Recording.read_stored

    def counting(recording, first, stop):
        read.append(stop - first)
        return original(recording, first, stop)

    monkeypatch.setattr(Recording, "read_stored", counting)
    table = ictal.bench(inputs=ictal.open(samples, sample_rate=100), workers=2, **hasty)
    assert table["hours"].tolist() == [500] and table["cost"].isna().all()
    assert 2 * 3600 * 100 < sum(read) < 0.03 * samples.size


def test_a_bucket_is_only_read_unless_the_results_go_there(study, hasty, bucket):
    url = bucket.upload(study, "lab/cohort")
    before = dict(bucket.objects)
    assert ictal.bench(inputs=url, **hasty)["hours"].tolist() == [12]
    assert {request.method for request in bucket.requests} <= {"GET", "HEAD", "LIST"}
    ictal.bench(inputs=url, folder="s3://lab/trial", **hasty)
    written = {request.key for request in bucket.requests if request.method == "PUT"}
    assert written and all(key.startswith("lab/trial/ictal-bench-") for key in written)
    assert bucket.objects == before


def test_samples_are_scored_with_the_options_given(hasty, monkeypatch, tmp_path):
    runs = []

    def score(sample, folder, **options):
        ictal.score(sample, folder, **options)
        runs.append((folder / "run.json").read_json())

    monkeypatch.setattr(forecast, "score", score)
    np.save(tmp_path / "rat.npy", signal(300, [], channels=3).astype(np.int16))
    options = {"sample_rate": 100, "channels": [3, 1], "threshold": 0.9, "mains": 50, "workers": 1}
    ictal.bench(inputs="rat.npy", **options, **hasty)
    assert runs[-1]["inputs"][0]["channels"] == ["ch3", "ch1"]
    assert (runs[-1]["parameters"]["threshold"], runs[-1]["parameters"]["mains"]) == (0.9, 50)
    assert "1 thread" in runs[-1]["device"]


def test_each_gpu_is_timed_and_then_all_together(hasty, emulate, monkeypatch):
    monkeypatch.setattr("ictal.execution.devices._check", lambda *arguments: None)
    machine = emulate(gpus=2, find_races=False)
    recording = ictal.open(signal(30, []).astype(np.int16), sample_rate=100)
    table = ictal.bench(inputs=recording, price=2, **hasty | {"backend": "auto"})
    assert table["device"].tolist() == ["cpu", "cuda:0", "cuda:1", "cuda"]
    assert table["backend"].tolist() == ["numba", "cupy", "cupy", "cupy"]
    assert {launch[1] for launch in machine.launches} == {0, 1}
    assert table["cost"].tolist() == pytest.approx(table["seconds"] * 2 / 3600)


def test_it_says_why_a_gpu_is_not_timed(study, hasty, run, monkeypatch):
    def gpus(*_):
        raise devices.Unavailable("its driver is too old")

    monkeypatch.setattr(devices, "gpus", gpus)
    done = run("bench", study / "rat1/000000.edf", "--no-report")
    assert done.status == 0 and "Only the CPU is timed: its driver is too old." in done.stderr


@pytest.mark.parametrize(
    ("storage", "device", "bound"), [(80, 30, "storage"), (20, 30, "host"), (10, 60, "device")]
)
def test_the_largest_share_is_the_bound(storage, device, bound):
    assert Times(100, storage, device, 0).bound == bound


def test_what_cannot_be_read_is_named_and_the_rest_is_forecast(study, hasty, run, tmp_path):
    (tmp_path / "broken.edf").write_bytes(b"not a recording")
    done = run("bench", study, "broken.edf", "--no-report", "--backend", "numba")
    assert done.status == 1 and "all 12.0 h" in done.stdout
    assert done.stderr.count("Error: ") == done.stderr.count("broken.edf") == 1


def test_a_store_without_its_samples_gets_one_sentence(hasty, run, tmp_path):
    write_edf(tmp_path / "rat.edf", signal(300, []))
    ictal.ingest("rat.edf", "store.zarr", quiet=True)
    shutil.rmtree(next(tmp_path.glob("store.zarr/**/samples/c")))
    done = run("bench", "store.zarr", "--backend", "numba", "--quiet")
    (sentence,) = done.stderr.splitlines()
    assert done.status == 2 and "is missing from its store" in sentence


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *[(["rat.edf", "--price", bad], f"--price is {bad};") for bad in (0.0, -1.0, "nan", "inf")],
        (["--price", 1], "--price is for the forecast of a study"),
        (["--channels", 1], "--channels is for the forecast of a study"),
        (["--no-report"], "--no-report is for the forecast of a study"),
        (["absent.edf"], "absent.edf does not exist"),
        (["rat.edf", "--model", "absent.json"], "There is no model"),
        (["rat.edf", "--threshold", 7], "--threshold"),
        (["rat.edf", "--workers", 0], "--workers is 0"),
        (["rat.edf", "--folder", "absent"], "not a folder on this machine"),
    ],
)
def test_bad_input_gets_one_sentence(options, message, hasty, run, tmp_path):
    write_edf(tmp_path / "rat.edf", signal(60, []))
    done = run("bench", *options, "--backend", "numba", "--quiet")
    (sentence,) = done.stderr.splitlines()
    assert done.status == 2 and message in sentence
    assert [file.name for file in tmp_path.iterdir()] == ["rat.edf"]


@pytest.mark.parametrize("price", ["3", True])
def test_a_price_is_a_number(study, price):
    with pytest.raises(ictal.IctalError, match=f"^price={price!r}; give what an hour costs"):
        ictal.bench(inputs=study, price=price)
