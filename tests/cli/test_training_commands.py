"""Screen, train, validate, evaluate and export, as a user runs them on EDF files."""

import json
import shutil
from datetime import date, datetime, time

import edfio
import mne
import numpy as np
import pandas as pd
import pyedflib
import pytest
from sklearn.metrics import roc_auc_score

import ictal
from ictal.results.window_store import open_windows
from support.command import run_command
from support.labelled_signals import RATE, cohort

GRID = ("--penalty", 0.01, "--components", 20, "--folds", 3, "--quiet")
#: Where each subject's second file begins: inside the first subject's third seizure.
JOIN = 1120


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Three subjects, screened, with a model that was trained on three others."""
    folder = tmp_path_factory.mktemp("study")
    recordings, labels = cohort(red=True)
    for recording in recordings:
        (folder / "cohort" / recording.subject).mkdir(parents=True)
        for part, (start, stop) in enumerate([(0, JOIN), (JOIN, 2000)]):
            signals = zip(recording.read(start, stop).astype(float), recording.names, strict=True)
            edfio.Edf(
                [edfio.EdfSignal(values, RATE, label=name) for values, name in signals],
                recording=edfio.Recording(startdate=date(2024, 3, 1)),
                starttime=time(9, *divmod(start, 60)),
            ).write(folder / "cohort" / recording.subject / f"{recording.subject}_{part}.edf")
    labels.to_csv(folder / "labels.csv", index=False)
    others, their_labels = cohort(seed=3, red=True)
    ictal.train(others, folder / "model.json", labels=their_labels, penalty=0.01, quiet=True)
    done = run_command("screen", folder / "cohort", "-o", folder / "screened", "--no-report")
    assert done.status == 0, done.stderr
    return folder


def test_the_screen_is_line_length_above_its_mean_by_two_sd(study):
    seizures = pd.read_csv(study / "screened/seizures.csv")
    labels = pd.read_csv(study / "labels.csv")
    assert list(seizures["subject"]) == list(labels["subject"])
    assert ((seizures["onset"] < labels["offset"]) & (seizures["offset"] > labels["onset"])).all()
    windows = open_windows(study / "screened")[0]
    lengths = windows.read()[1][:, [name.endswith(":coastline") for name in windows.columns]]
    expected = (lengths > lengths.mean(axis=0) + 2 * lengths.std(axis=0)).any(axis=1)
    np.testing.assert_array_equal(windows.probabilities()[1] >= 0.5, expected)


def test_train_takes_a_screened_folder_and_score_reuses_its_features(study, run, tmp_path):
    model, labels = tmp_path / "model.json", study / "screened/seizures.csv"
    done = run("train", study / "screened", "--labels", labels, "-o", model, *GRID[:-1])
    assert done.status == 0, done.stderr
    assert "Trained on 12 seizures of 3 subjects" in done.stdout
    assert "Reusing the stored features" in done.stderr
    done = run("score", study / "screened", "--model", model, "-o", tmp_path / "out", "--no-report")
    assert "Reusing the stored features of 3 hours" in done.stderr
    done = run("evaluate", tmp_path / "out", "--labels", labels)
    assert "was trained on rat1, rat2, rat3" in done.stderr


def test_evaluate_counts_misses_and_false_alarms(study, run, tmp_path):
    ictal.score(
        study / "screened", tmp_path / "out", model=study / "model.json", report=False, quiet=True
    )
    labels = pd.read_csv(study / "labels.csv")[2:]  # two seizures become false alarms
    labels.loc[99] = ["rat3", 1800, 1850]  # and this one is missed
    labels.to_csv(tmp_path / "labels.csv", index=False)
    command = "evaluate", tmp_path / "out", "--labels", tmp_path / "labels.csv"
    metrics = json.loads(run(*command, "--json").stdout)
    expected = {"sensitivity": 10 / 11, "precision": 10 / 12, "f1": 20 / 23}
    assert {name: metrics[name] for name in expected} == pytest.approx(expected)
    assert metrics["false_alarms_per_day"] == pytest.approx(2 / 6000 * 86400, rel=1e-4)
    assert metrics["onset_error"] < 2
    assert (metrics["trained_on"], metrics["line_length"]["found"]) == ([], 10)
    classes, probabilities = [], []
    for windows in open_windows(tmp_path / "out"):
        own = labels[labels["subject"] == windows.recording.subject]
        for start, probability in zip(*windows.probabilities(), strict=True):
            overlap = (own["offset"].clip(upper=start + 10) - own["onset"].clip(start)).max()
            if not 0 < overlap < 10:
                classes.append(overlap == 10)
                probabilities.append(probability)
    assert metrics["auroc"] == pytest.approx(roc_auc_score(classes, probabilities))
    shown = run(*command, "--thresholds").stdout
    assert "Missed: rat3, 1800 to 1850 s" in shown
    assert shown.count("False alarm: rat1") == 2
    assert "At each threshold" in shown


@pytest.mark.parametrize(("command", "table"), [("detect", "events.csv"), ("states", "states.csv")])
def test_evaluate_takes_the_slice_methods_tables(study, tmp_path, command, table):
    folder = shutil.copytree(study / "screened", tmp_path / "run")
    record = json.loads((folder / "run.json").read_text()) | {"command": command, "files": [table]}
    (folder / "run.json").write_text(json.dumps(record))
    rows = [("a", 203, 248, "SLE"), ("b", 205, 250, "SLE"), ("a", 450, 451, "IIS")]
    events = pd.DataFrame(rows, columns=["channel", "onset", "offset", "class"])
    events.assign(subject="rat1").to_csv(folder / table, index=False)
    (folder / "channels.csv").write_text("subject,hours_scored\nrat1,0.5\n")
    metrics = ictal.evaluate(folder, labels=study / "labels.csv")
    assert (metrics["found"], metrics["false_alarms"]) == (1, int(command == "states"))
    assert metrics["hours_scored"] == pytest.approx(0.5)
    assert metrics["auroc"] is None


def test_leave_one_out_writes_its_metrics_tables_and_figures(study, run, tmp_path):
    done = run(
        *("validate", study / "screened", "--labels", study / "labels.csv", "-o", tmp_path),
        *("--scheme", "leave-one-out", *GRID),
    )
    assert done.status == 0, done.stderr
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    assert (metrics["auroc"], metrics["found"], metrics["false_alarms"]) == (1, 12, 0)
    assert metrics["hours_scored"] == pytest.approx(6000 / 3600, rel=0.01)
    assert "hours scored" in done.stdout
    assert "edges were refined" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert [model["tested_on"] for model in metrics["models"]] == [["rat1"], ["rat2"], ["rat3"]]
    latency = pd.read_csv(tmp_path / "latency.csv")
    assert set(latency["step"]) == {1}
    assert latency["latency"].between(1, 10).all()
    # Stored windows end on multiples of ten seconds, and these were computed afresh.
    assert ((latency["onset"] + latency["latency"]) % 10 > 0).any()
    loadings = pd.read_csv(tmp_path / "loadings.csv")[["pc1", "pc2", "pc3"]].to_numpy()
    np.testing.assert_allclose(loadings.T @ loadings, np.eye(3), atol=1e-3)
    drawn = {path.stem for path in (tmp_path / "figures").glob("*.png")}
    assert drawn == {
        *("roc", "mean_roc", "example", "thresholds"),
        *("latency", "prevalence", "components", "loadings"),
    }
    assert set(pd.read_csv(tmp_path / "mean_roc.csv")["subjects"]) == {3}
    # The example's windows are unbroken, and agree with those of the cloud.
    example, cloud = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("example", "components"))
    assert set(example["time"].diff().dropna()) == {10}
    assert example["ictal"].any()
    assert not example["ictal"].iloc[[0, -1]].any()
    shared = cloud.merge(example[["subject", "time"]])
    assert len(shared) > len(example) / 2
    pd.testing.assert_frame_equal(shared, example.merge(shared[["subject", "time"]]), atol=1e-4)
    assert "12 of 12" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("scheme", "seizures"), [("pooled", 2), ("continuous", 6), ("external", 12)]
)
def test_each_scheme_tests_its_share_of_the_seizures(
    study, tmp_path, monkeypatch, scheme, seizures
):
    monkeypatch.setattr("ictal.scoring.validation.report._draw", lambda *_: None)
    options = {"model": study / "model.json"} if scheme == "external" else {"penalty": 0.01}
    metrics = ictal.validate(
        study / "screened",
        tmp_path,
        labels=study / "labels.csv",
        scheme=scheme,
        held_out_hours=0.2,
        report=False,
        quiet=True,
        **options,
    )
    assert (metrics["seizures"], metrics["found"], metrics["false_alarms"]) == (
        seizures,
        seizures,
        0,
    )


@pytest.mark.parametrize(
    ("inputs", "options", "message"),
    [
        ("cohort/rat1", ["--scheme", "leave-one-out"], "only rat1 has any; add subjects"),
        ("screened", ["--scheme", "continuous"], "--held-out-hours 0.19"),
        ("screened", ["--scheme", "random"], "give one of pooled, continuous"),
        ("screened", ["--model", "x.json"], "use --scheme external"),
        ("screened", ["--scheme", "external", "--window", 5], "--window has no effect"),
        ("screened", ["--sensitivity", 95], "a share from 0 to 1"),
    ],
)
def test_validate_says_what_would_work(study, run, tmp_path, inputs, options, message):
    done = run(
        "validate", study / inputs, "--labels", study / "labels.csv", "-o", tmp_path, *options
    )
    assert done.status == 2
    assert message in done.stderr


def test_export_times_each_seizure_from_its_own_file(study, run, tmp_path):
    labels = pd.read_csv(study / "labels.csv")[:3]
    labels.to_csv(tmp_path / "labels.csv", index=False)
    command = "export", study / "screened", "-o", tmp_path / "out"
    said = run(*command, "--labels", tmp_path / "labels.csv").stdout
    assert said.startswith("Wrote 8 files") and "with 3 seizures" in said and "take 4 rows" in said
    assert (tmp_path / "out/rat1/rat1_1_events.tsv").read_text().splitlines() == [
        "onset\tduration\teventType\tconfidence\tchannels\tdateTime\trecordingDuration",
        "0.0\t28.0\tsz\tn/a\tn/a\t2024-03-01 09:18:40\t880.0",
    ]
    assert "0.0\t1120.0\tbckg" in (tmp_path / "out/rat2/rat2_0_events.tsv").read_text()
    notes = mne.read_annotations(tmp_path / "out/rat1/rat1_0_seizures.edf")
    assert (list(notes.onset), list(notes.duration)) == ([203, 653, 1103], [45, 45, 17])
    with pyedflib.EdfReader(str(tmp_path / "out/rat1/rat1_1_seizures.edf")) as reader:
        assert reader.getStartdatetime() == datetime(2024, 3, 1, 9, 18, 40)
        assert [list(column) for column in reader.readAnnotations()] == [[0], [28], ["seizure"]]
    assert "--overwrite" in run(*command).stderr


def test_exported_events_are_labels_again(study, tmp_path):
    ictal.export(study / "screened", tmp_path / "files", format="tsv")
    metrics = ictal.evaluate(study / "screened", labels=tmp_path / "files")
    assert (metrics["found"], metrics["f1"], metrics["onset_error"]) == (12, 1, 0)
    written = ictal.export(study / "screened", tmp_path / "subjects", per="subject", format="tsv")
    assert list(written["seizures"]) == [4, 4, 4]
    table = pd.read_csv(tmp_path / "subjects" / written["file"][0], sep="\t")
    assert (table["confidence"] >= 0.5).all()
    assert set(table["recordingDuration"]) == {2000}
