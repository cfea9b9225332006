"""What a stopped run keeps, and what one subject's damage costs, in `train` and `validate`."""

import json

import pytest

import ictal
from ictal import IctalError, PartialFailure
from support.labelled_signals import RATE, SMALL_GRID, cohort
from support.recording_files import write_edf

pytestmark = pytest.mark.filterwarnings("ignore::ictal.IctalWarning")
RECORDINGS, LABELS = cohort()
OPTIONS = SMALL_GRID | {"labels": LABELS, "shape_check": False}
EACH = {"scheme": "leave-one-out", "report": False}


@pytest.fixture
def files(tmp_path):
    (tmp_path / "cohort").mkdir()
    for each in RECORDINGS:
        path = tmp_path / f"cohort/{each.subject}.edf"
        write_edf(path, 100 * each.read(), per_record=RATE, names=each.names)
    return tmp_path / "cohort"


@pytest.fixture
def long_reads(monkeypatch):
    """The subject of each read that is too long to be of one event."""
    subjects, read_stored = [], ictal.Recording.read_stored

    def spy(recording, first, stop, *more):
        if stop - first > 1000 * RATE:
            subjects.append(recording.subject)
        return read_stored(recording, first, stop, *more)

    monkeypatch.setattr(ictal.Recording, "read_stored", spy)
    return subjects


def stop_when_fitting(call, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("ictal.scoring.training.method.search", interrupt)
        call()


def test_a_stopped_train_goes_on_from_its_features(files, monkeypatch, long_reads):
    # Among the recordings, where the kept features must not be taken for one.
    before, model = set(files.iterdir()), files / "model.json"
    stop_when_fitting(lambda: ictal.train(files, model, **OPTIONS), monkeypatch)
    assert set(long_reads) == {"rat1", "rat2", "rat3"}
    long_reads.clear()
    resumed = ictal.train(files, model, **OPTIONS)
    assert not long_reads
    assert set(files.iterdir()) == before | {model}
    assert resumed == ictal.train(files, **OPTIONS)


def test_a_stopped_validate_goes_on_from_its_features(files, monkeypatch, long_reads, tmp_path):
    def validate(name):
        return ictal.validate(files, tmp_path / name, **OPTIONS, **EACH)

    stop_when_fitting(lambda: validate("out"), monkeypatch)
    long_reads.clear()
    resumed = validate("out")
    assert not long_reads
    assert not list((tmp_path / "out").rglob("zarr.json"))
    assert resumed == validate("whole")


def test_a_failed_run_leaves_the_last_model_and_tables(files, tmp_path):
    model, out = tmp_path / "model.json", tmp_path / "out"
    ictal.train(files, model, **OPTIONS)
    ictal.validate(files, out, **OPTIONS, **EACH)
    good = {path: path.read_bytes() for path in (model, out / "run.json", *out.glob("*.csv"))}
    hopeless = OPTIONS | {"folds": 50, "overwrite": True}
    with pytest.raises(IctalError, match="50 folds need"):
        ictal.train(files, model, **hopeless)
    with pytest.raises(IctalError, match="50 folds need"):
        ictal.validate(files, out, **hopeless, **EACH)
    assert {path: path.read_bytes() for path in good} == good


def test_the_remedy_for_a_refused_validation_needs_no_overwrite(files, tmp_path):
    with pytest.raises(IctalError, match="use folds=8"):
        ictal.validate(files, tmp_path / "out", **OPTIONS | {"folds": 50}, **EACH)
    ictal.validate(files, tmp_path / "out", **OPTIONS | {"folds": 8}, **EACH)


@pytest.fixture(params=["shard", "file"])
def damaged(request, files, tmp_path):
    """Inputs of which rat2's cannot be read."""
    if request.param == "shard":
        ictal.features(files, tmp_path / "all.zarr", quiet=True)
        (tmp_path / "all.zarr/rat2/features/c/0/0").write_bytes(b"damaged")
        return tmp_path / "all.zarr"
    recordings = [ictal.open(path) for path in sorted(files.iterdir())]
    (files / "rat2.edf").write_bytes((files / "rat2.edf").read_bytes()[:5000])
    return recordings


def test_train_leaves_out_a_damaged_subject_alone(damaged, tmp_path):
    with pytest.raises(PartialFailure, match="rat2 was left out"):
        ictal.train(damaged, tmp_path / "model.json", **OPTIONS)
    trained = ictal.Model.load(tmp_path / "model.json").training["subjects"]
    assert [each["subject"] for each in trained] == ["rat1", "rat3"]


@pytest.mark.parametrize("scheme", ["leave-one-out", "external"])
def test_validate_leaves_out_a_damaged_subject_alone(damaged, tmp_path, scheme):
    options = OPTIONS | EACH
    if scheme == "external":
        others, labels = cohort(seed=3)
        model = ictal.train(others, **OPTIONS | {"labels": labels})
        options = {"labels": LABELS, "model": model, "quiet": True, "report": False}
    with pytest.raises(PartialFailure, match="rat2 was left out"):
        ictal.validate(damaged, tmp_path / "out", **options | {"scheme": scheme})
    metrics = json.loads((tmp_path / "out/metrics.json").read_text())
    assert [row["subject"] for row in metrics["subjects"]] == ["rat1", "rat3"]
