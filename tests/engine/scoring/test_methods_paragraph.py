"""Each sentence of the methods of `score`, `screen` and `validate` is true of the run."""

import json
import math
from dataclasses import replace

import pytest

import ictal
from ictal.scoring.model import Model
from ictal_cli.score_summaries import print_validation
from support.labelled_signals import cohort
from support.report_pages import page_of, table_of
from support.scoring import record, signal, write_edf

pytestmark = pytest.mark.filterwarnings("ignore::ictal.IctalWarning")
QUIET = {"report": False, "quiet": True, "overwrite": True}


def methods(folder):
    return record(folder)["methods"]


def test_only_the_notches_that_a_rate_carries_are_named(tmp_path):
    for name, rate in (("slow", 100), ("usual", 250), ("fast", 500)):
        write_edf(tmp_path / f"in/{name}.edf", signal(120, [], rate=rate), rate=rate)
    ictal.score(tmp_path / "in", tmp_path / "all", mains=60, **QUIET)
    text = methods(tmp_path / "all")
    assert "at 60, 120 and 180 Hz in 1 of the 3" in text and "at 60 Hz in 1 of the 3" in text
    assert "the built-in model" in text
    ictal.score(tmp_path / "in/slow.edf", tmp_path / "slow", mains=60, **QUIET)
    assert "otch" not in methods(tmp_path / "slow")


def test_the_screen_tells_of_its_own_options(tmp_path):
    write_edf(tmp_path / "rat.edf", signal(300, [(100, 140)], rate=250), rate=250)
    options = {"window": 4, "step": 2, "join": 0, "min_duration": 7, "mains": 50}
    ictal.screen(tmp_path / "rat.edf", tmp_path / "out", **options, **QUIET)
    text = methods(tmp_path / "out")
    assert all(part in text for part in ("4 s windows every 2 s", "than 7 s", "50 and 100 Hz"))
    assert "joined" not in text


def test_checks_that_lacked_their_samples_are_not_claimed(tmp_path):
    write_edf(file := tmp_path / "rat.edf", signal(2000, [(1000, 1040)]))
    ictal.score(file, tmp_path / "first", **QUIET)
    assert "could not be read" not in methods(tmp_path / "first")
    ictal.features(file, tmp_path / "features.zarr", window=5, rate=100, quiet=True)
    file.unlink()
    assert len(ictal.score(tmp_path / "features.zarr", tmp_path / "out", **QUIET)) == 1
    assert "In rat, some were counted unchecked" in methods(tmp_path / "out")
    assert "except where it could not be read (in rat)" in methods(tmp_path / "out")


@pytest.fixture(scope="module")
def study():
    """Three subjects, their labels, and a model of the first two."""
    recordings, labels = cohort(red=True)
    seen = labels[labels["subject"] != "rat3"]
    options = {"penalty": 0.01, "components": 5, "montage": False, "quiet": True}
    return recordings, labels, ictal.train(recordings[:2], labels=seen, **options)


@pytest.fixture
def validated(study, tmp_path, monkeypatch):
    """The paragraph of a validation of some of the subjects."""
    monkeypatch.setattr("ictal.scoring.validation.report._draw", lambda *_: None)
    monkeypatch.setattr("ictal.scoring.validation.metrics.THRESHOLDS", (0.5,))

    def run(chosen, **options):
        recordings = study[0][chosen]
        labels = study[1][study[1]["subject"].isin([each.subject for each in recordings])]
        ictal.validate(recordings, tmp_path, labels=labels, **QUIET | options)
        return methods(tmp_path)

    return run


def test_external_claims_only_what_the_models_record_shows(study, validated, tmp_path):
    def told(chosen, **record):
        model = replace(study[2], training=study[2].training | record)
        return validated(chosen, scheme="external", model=model, report=not record)

    assert "trained on the seizures of rat2, so these are not scores of unseen" in told(slice(1, 3))
    assert "<p>The model had been trained on the seizures of rat2" in page_of(tmp_path)
    last = slice(2, 3)
    assert "on 2 subjects of other names; those of model abc" in told(last, started_from="abc")
    namesake = [{"subject": "rat3", "first_seizure": [1, 2]}]
    assert "subjects of the same names (rat3)" in told(last, subjects=namesake)
    assert "overlap with the test set was not checked" in told(last, subjects=[])


def test_adapting_a_model_that_met_the_test_set_is_flagged(study, validated):
    with pytest.warns(ictal.IctalWarning, match="was trained on rat1, rat2"):
        text = validated(slice(2), scheme="leave-one-out", start_from=study[2], folds=9)
    assert "adapted had been trained on the seizures of rat1, rat2" in text
    assert "4-fold" in text  # each model has four seizures to learn from
    assert "2 models in all" in text and "calibration" not in text


def test_what_was_fixed_or_changed_is_not_called_tuned_or_standard(validated):
    rules = {"merge": 0, "split": math.inf, "before": 0, "after": 0}
    text = validated(slice(1), penalty=0.01, components=[3, 5], folds=2, **rules)
    assert "2-fold cross-validation set the number of components" in text
    assert "We fixed the penalty (0.01)" in text
    assert "It had 1 labelled seizure" in text and "95% interval" not in text
    assert text.endswith("differ from SzCORE's: a detection counted if it overlapped a seizure.")


def test_a_subject_of_which_nothing_was_scored_is_in_no_n(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("ictal.scoring.validation.report._draw", lambda *_: None)
    write_edf(tmp_path / "in/live.edf", signal(600, [(100, 140)]))
    write_edf(tmp_path / "in/flat.edf", 0 * signal(600, []))
    (tmp_path / "labels.csv").write_text("subject,onset,offset\nlive,100,140\n")
    options = {"labels": tmp_path / "labels.csv", "scheme": "external", "model": Model.load()}
    metrics = ictal.validate(tmp_path / "in", tmp_path / "out", quiet=True, **options)
    assert "hours of 1 subject. Nothing could be scored of flat" in methods(tmp_path / "out")
    assert "trained on simulated and public recordings" in methods(tmp_path / "out")
    rows = table_of(page_of(tmp_path / "out"), "subjects.csv")
    assert {row["Subject"]: row["False alarms"] for row in rows} == {"flat": "–", "live": "0"}
    print_validation(metrics, "out")
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["flat", "0.0", "0", "0", "-", "-", "-"] in lines


def test_an_auroc_near_1_keeps_its_digits_and_its_interval(study, validated, tmp_path, capsys):
    validated(slice(2, 3), scheme="external", model=study[2])
    metrics = json.loads((file := tmp_path / "metrics.json").read_text())
    metrics |= {"auroc": 0.99996, "auroc_interval": [0.9998, 0.9999992]}
    file.write_text(json.dumps(metrics))
    ictal.report(tmp_path)
    scores = {row["Score"]: [*row.values()][1:3] for row in table_of(page_of(tmp_path), "F1 is")}
    assert scores["AUROC of windows"] == ["0.99996", "0.9998 to 0.999999"]
    assert scores["Sensitivity"] == ["100.0%", f"{0.025 ** (1 / 4):.1%} to 100.0%"]
    print_validation(metrics, "out")
    assert "0.99996 (95% interval 0.9998 to 0.999999)" in capsys.readouterr().out
    file.write_text(json.dumps({"format_version": 1}))
    with pytest.raises(ictal.IctalError, match=r"metrics\.json"):
        ictal.report(tmp_path)
