"""Whole commands give the default's answer on PyTorch and on GPUs, emulated or real."""

import json
import sys
from threading import main_thread

import pandas as pd
import pytest

import ictal
from ictal.execution import probes
from support.gpu.fixtures import cuda, emulate, needs_real
from support.scoring import write_edf
from support.spike_waves import recorded

__all__ = ["cuda", "emulate"]


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    ictal.simulate(folder, animals=2, hours=0.25, channels=1, rate=250, seed=5, quiet=True)
    return folder


@pytest.fixture
def short_check(monkeypatch):
    """The whole first-use check is run on the emulated GPU once, by the test of `score`."""
    monkeypatch.setattr("ictal.execution.devices._check", lambda *arguments: None)


@pytest.fixture
def gpu(cuda, short_check):
    """Races are looked for by the kernels' own tests, and double the emulator's work."""
    if stand_in := sys.modules.get("support.gpu.stand_in"):
        stand_in.machine.find_races = False
    return cuda


def assert_launched(gpu, kernel):
    """Only an emulated GPU keeps a log."""
    stand_in = sys.modules.get("support.gpu.stand_in")
    if stand_in and sys.modules["cupy"].ndarray is stand_in.ndarray:
        assert (kernel, gpu.index) in {launch[:2] for launch in stand_in.machine.launches}


def table_of(run, folder, name, *command):
    done = run(*command, "-o", folder, "--no-report")
    assert done.status == 0, done.stderr
    return pd.read_csv(folder / name), done.stderr


def assert_same_seizures(run, cohort, folder, *options):
    want, _ = table_of(run, folder / "cpu", "seizures.csv", "score", cohort, "--device", "cpu")
    got, said = table_of(run, folder / "other", "seizures.csv", "score", cohort, *options)
    assert len(want) >= 2
    pd.testing.assert_frame_equal(got, want, rtol=0, atol=2e-3)
    return said


def test_score_on_pytorch(run, cohort, tmp_path):
    said = assert_same_seizures(run, cohort, tmp_path, "--backend", "torch", "--device", "cpu")
    assert "torch on cpu" in said


def test_the_absence_model_on_an_emulated_gpu(run, tmp_path, emulate):
    write_edf(tmp_path / "rat.edf", recorded(120, [(20, 23, 7), (70, 72, 9)], rate=250), rate=250)
    emulate(find_races=False)
    score = ("seizures.csv", "score", tmp_path / "rat.edf", "--model", "absence", "--device")
    want, _ = table_of(run, tmp_path / "cpu", *score, "cpu")
    got, said = table_of(run, tmp_path / "gpu", *score, "cuda")
    assert len(want) == 2 and "cupy on cuda:0" in said
    pd.testing.assert_frame_equal(got, want, rtol=0, atol=0.011)


def test_score_takes_every_emulated_gpu_unasked(run, cohort, tmp_path, emulate):
    machine = emulate(gpus=2, find_races=False)
    said = assert_same_seizures(run, cohort, tmp_path, "--workers", 2)
    assert "cupy on cuda:0, cupy on cuda:1" in said
    assert said.count("checking it against the CPU") == 2
    in_tasks = {launch[1:] for launch in machine.launches if launch.thread != main_thread().ident}
    assert sorted(gpu for gpu, _, _ in in_tasks) == [0, 1]
    assert len({stream for _, _, stream in in_tasks}) == 2


@pytest.mark.gpu
@pytest.mark.parametrize("where", ["cupy cuda", "torch cuda", "torch mps"])
def test_score_on_real_gpus(run, cohort, tmp_path, where):
    backend, device = where.split()
    needs_real(backend, device)
    said = assert_same_seizures(run, cohort, tmp_path, "--backend", backend, "--device", device)
    assert f"{backend} on {device}" in said


@pytest.mark.parametrize(
    ("command", "table", "simulation"),
    [
        (["spectra"], "band_powers.csv", {"hours": 0.5, "channels": 2, "rate": 200}),
        (["spikes"], "hourly.csv", {"hours": 0.5, "channels": 2, "rate": 200}),
        (["detect"], "events.csv", {"kind": "slice-discharges", "hours": 0.2, "rate": 1000}),
        (
            ["coupling", "--amplitude-hz", "40,80", "--surrogates", 20],
            "comodulogram.csv",
            {"kind": "slice-states", "hours": 0.01, "rate": 400},
        ),
        (["states"], "states.csv", {"kind": "slice-states", "hours": 0.05, "rate": 400}),
        (["onset", "--labels"], "onset.csv", {"kind": "onset", "hours": 0.07, "channels": 6}),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_the_other_methods(run, tmp_path, gpu, command, table, simulation):
    """On a GPU other than the first, so that work done outside `Backend.active` shows."""
    inputs = tmp_path / "inputs"
    ictal.simulate(inputs, animals=1, quiet=True, **simulation)
    command = [*command, *[inputs / "labels.csv"] * ("--labels" in command), inputs]
    want, _ = table_of(run, tmp_path / "cpu", table, *command, "--backend", "numpy")
    got, _ = table_of(run, tmp_path / "gpu", table, *command, "--device", gpu.device)
    assert len(want)
    if fused := {"states": "keep_best", "onset": "sum_bands"}.get(command[0]):
        assert_launched(gpu, fused)
    if "z" in want:  # in standard deviations, and often near 0
        pd.testing.assert_series_equal(got.pop("z"), want.pop("z"), rtol=0, atol=0.05)
    pd.testing.assert_frame_equal(got, want, rtol=0.01, atol=1e-5)


def test_train(run, cohort, tmp_path, gpu):
    scores = []
    for device in ("cpu", gpu.device):
        model, labels = tmp_path / f"{len(scores)}.json", cohort / "labels.csv"
        done = run(
            "train", cohort, "--labels", labels, "-o", model, "--device", device, "--folds", 2
        )
        assert done.status == 0, done.stderr
        command = ("score", cohort, "--model", model, "--device", "cpu")
        scores.append(table_of(run, tmp_path / model.stem, "seizures.csv", *command)[0])
    pd.testing.assert_frame_equal(*scores, rtol=0, atol=0.01)
    assert_launched(gpu, "next_trials")


@pytest.fixture
def one_kernel(monkeypatch, short_check):
    for name in set(probes.PROBES) - {"resampling"}:
        monkeypatch.delitem(probes.PROBES, name)


def test_doctor_lists_versions_and_checks_every_kernel(run):
    done = run("doctor", "--backend", "numpy")
    assert done.status == 0
    assert ictal.__version__ in done.stdout
    rows = [" ".join(line.split()) for line in done.stdout.splitlines()]
    assert {f"{name} ok" for name in probes.PROBES} <= set(rows)


def test_doctor_names_a_gpu_that_errs_or_fails(run, emulate, one_kernel):
    machine = emulate(edit=lambda source: source.replace("int tap = 0;", "int tap = 2;"))
    done = run("doctor", "--backend", "cupy")
    assert done.status == 1
    assert "Emulated GPU, 4 GiB" in done.stdout
    assert "wrong" in done.stdout
    assert "Do not use cupy on cuda:0 for resampling (it differs" in done.stderr
    machine.memory = 0
    with pytest.raises(ictal.PartialFailure, match="Out of memory") as failure:
        ictal.doctor(backend="cupy")
    assert failure.value.result["status"].tolist() == ["failed"]


def test_bench_times_every_stage_on_every_gpu(run, tmp_path, emulate, one_kernel, monkeypatch):
    emulate(gpus=2, find_races=False)
    monkeypatch.setattr("ictal.execution.devices.ensure_checked", lambda *arguments: None)
    monkeypatch.setattr("ictal.diagnostics.stages._features", lambda *arguments: None)
    output = tmp_path / "figures.json"
    done = run("bench", "-o", output, "--backend", "cupy", "--seconds", 1e-6, "--folder", tmp_path)
    assert done.status == 0, done.stderr
    record = json.loads(output.read_text())
    assert (record["format"], record["format_version"]) == ("ictal bench", 1)
    assert [(row["stage"], row["device"]) for row in record["figures"]] == [
        *[("read", "cpu"), ("decode", "cpu"), ("decode", "cpu")],
        *[(stage, gpu) for gpu in ("cuda:0", "cuda:1") for stage in ("transfer", "kernel")],
        *[("all", gpu) for gpu in ("cuda:0", "cuda:1", "cuda")],
    ]
    assert all(row["per_second"] == row["size"] / row["seconds"] for row in record["figures"])
    assert str(tmp_path) not in output.read_text()
    assert not list(tmp_path.glob("ictal-bench-*"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--seconds", "0"], "--seconds is 0"),
        (["--seconds", "nan"], "--seconds is nan"),
        (["-o", "figures.csv"], "not a JSON file"),
        (["-o", "model.json"], "is not from ictal bench"),
        (["--folder", "absent"], "not a folder on this machine"),
        (["--device", "cuda:99"], "--device cuda:99 cannot be used"),
    ],
)
def test_bench_refuses_bad_options(run, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.json").write_text("{}")
    done = run("bench", *options)
    assert (done.status, message in done.stderr) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["model.json"]
