import numpy as np
import pandas as pd
import pytest

import ictal
from ictal import IctalError, IctalWarning
from support.labelled_signals import SMALL_GRID, cohort, label_table, recording, signal

RECORDINGS, LABELS = cohort()
NEW = [(400, 440), (1500, 1530)]


def found_by(model, values, folder, **options):
    seizures = ictal.score(
        recording(values, **options), folder, model=model, report=False, quiet=True
    )
    return seizures[["onset", "offset"]].to_numpy()


@pytest.mark.parametrize("standardisation", ["robust", "hourly", "global"])
def test_a_trained_model_finds_a_new_subjects_seizures(tmp_path, standardisation):
    path = tmp_path / "model.json"
    model = ictal.train(
        RECORDINGS, path, labels=LABELS, standardisation=standardisation, quiet=True
    )
    assert np.shape(model.training["grid"]["auroc"]) == (11, 6)
    assert (model.channels, model.settings.rate) == (("EEG1", "EEG2"), 100)
    # 100 Hz carries neither high gamma nor HFOs.
    assert len(model.weights) == 2 * (32 - 3) + 15 - 2
    assert ictal.Model.load(path) == model
    np.testing.assert_allclose(
        found_by(path, signal(NEW, 2000, seed=9), tmp_path / "out"), NEW, atol=3
    )


def test_a_strong_penalty_still_gives_usable_probabilities(tmp_path):
    model = ictal.train(RECORDINGS, labels=LABELS, **SMALL_GRID | {"penalty": 1000})
    assert model.rule.threshold == 0.5
    np.testing.assert_allclose(found_by(model, signal(NEW, 2000, seed=9), tmp_path), NEW, atol=3)


def test_a_one_channel_model_learns_from_focal_seizures_and_takes_any_montage(tmp_path):
    times = [(200 + 300 * k, 240 + 300 * k) for k in range(6)]
    focal = np.vstack([signal([], 2000, 2, seed=1), signal(times, 2000, 1, seed=2)])
    labels = label_table({"rat": times})
    model = ictal.train(recording(focal), labels=labels, montage=False, **SMALL_GRID)
    assert (model.channels, model.training["ictal_rows"]) == (None, 6 * 4)
    other = np.vstack([signal(NEW, 2000, 1, seed=3), signal([], 2000, 1, seed=4)]) * 1e-3
    np.testing.assert_allclose(found_by(model, other, tmp_path, names=["a", "b"]), NEW, atol=3)


def test_unlabelled_seizures_are_pointed_out_and_do_not_silence_the_model():
    with pytest.warns(IctalWarning) as caught:
        model = ictal.train(RECORDINGS, labels=LABELS[::4], **SMALL_GRID)
    said = " ".join(str(warning.message) for warning in caught)
    assert "if they are seizures, label them" in said
    assert "so this model uses" in said
    assert model.training["seizures_found"] == 3
    for suspect in model.training["suspects"]:
        own = LABELS[LABELS["subject"] == suspect["subject"]]
        assert ((own["onset"] < suspect["time"] + 10) & (own["offset"] > suspect["time"])).any()


def test_rejected_detections_are_trained_on_however_long_the_recording(tmp_path):
    times = [(1000 + 400 * k, 1040 + 400 * k) for k in range(6)]
    values, artifacts = signal(times, 16 * 3600, 1), [(9000, 9040), (9400, 9440), (9800, 9840)]
    # Within two hours of a seizure, where the paper's sample never looks.
    for onset, offset in artifacts:
        values[0, onset * 100 : offset * 100] += 6 * np.sin(np.arange(4000) * 2 * np.pi * 0.06)
    ictal.features(recording(values), tmp_path / "all.zarr", step=20, quiet=True)
    reviewed = label_table({"rat": times + artifacts}).assign(
        decision=["accepted"] * 6 + ["rejected"] * 3
    )
    counts = []
    for labels in (reviewed[:6], reviewed):
        model = ictal.train(tmp_path / "all.zarr", labels=labels, **SMALL_GRID)
        counts.append(model.training["other_rows"])
    assert counts[1] - counts[0] == 3 * 3  # at 0, 20 and 40 s into each


def test_stored_features_are_reused_without_reading_a_sample(tmp_path, monkeypatch):
    ictal.features(RECORDINGS, tmp_path / "all.zarr", window=5, quiet=True)
    choices = [{}, {"montage": False}, {"channels": ["EEG2"]}]
    direct = [ictal.train(RECORDINGS, labels=LABELS, window=5, **SMALL_GRID, **c) for c in choices]
    monkeypatch.delattr(ictal.Recording, "read_stored")
    for choice, expected in zip(choices, direct, strict=True):
        model = ictal.train(
            tmp_path / "all.zarr", labels=LABELS, shape_check=False, **SMALL_GRID, **choice
        )
        assert (model.settings, model.layout) == (expected.settings, expected.layout)
        np.testing.assert_allclose(model.weights, expected.weights, atol=1e-3)
    monkeypatch.undo()
    with pytest.raises(IctalError, match="other settings, and its recordings have moved"):
        ictal.train(tmp_path / "all.zarr", labels=LABELS, window=8, **SMALL_GRID)


def test_one_thread_gives_the_same_model():
    expected = ictal.train(RECORDINGS, labels=LABELS, **SMALL_GRID)
    assert ictal.train(RECORDINGS, labels=LABELS, **SMALL_GRID, workers=1) == expected


def test_subjects_at_different_rates_are_trained_at_the_lowest():
    fast = recording(
        np.repeat(RECORDINGS[0].read(0, 2000), 2, axis=1), "rat1", ["a", "b"], rate=200
    )
    model = ictal.train([fast, *RECORDINGS[1:]], labels=LABELS, **SMALL_GRID)
    assert (model.settings.rate, model.channels) == (100, None)
    with pytest.raises(IctalError, match="montage=False"):
        ictal.train([fast, *RECORDINGS[1:]], labels=LABELS, montage=True, **SMALL_GRID)


def test_only_the_same_request_replaces_a_model(tmp_path):
    path = tmp_path / "model.json"
    for _ in range(2):
        first = ictal.train(RECORDINGS, path, labels=LABELS, **SMALL_GRID)
    with pytest.raises(IctalError, match="overwrite=True"):
        ictal.train(RECORDINGS, path, labels=LABELS, window=5, **SMALL_GRID)
    assert ictal.Model.load(path) == first
    ictal.train(RECORDINGS, path, labels=LABELS, window=5, overwrite=True, **SMALL_GRID)
    assert ictal.Model.load(path).settings.window == 5


@pytest.mark.filterwarnings("ignore::ictal.IctalWarning")
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": LABELS.assign(type="artifact")}, "marks no seizure.*ictal screen"),
        ({"labels": LABELS[:3]}, "5 folds need 5 seizures.*there are 3 .3 labelled.*folds=3"),
        ({"window": 60}, "there are 0 .12 labelled.*shorter window="),
        (
            {
                "labels": pd.concat(
                    [LABELS, label_table({f"rat{n}": [(0, 2000)] for n in (1, 2, 3)})]
                ),
                "folds": 2,
            },
            "add seizure-free",
        ),
        ({"folds": 1}, "folds=1"),
        ({"penalty": float("nan")}, "penalty=nan"),
        ({"components": [5, 0]}, "components="),
        ({"seed": -1}, "seed=-1"),
        ({"rate": 250}, "only 100 Hz"),
        ({"standardisation": "z"}, "robust, hourly, global"),
        ({"standardisation": "global", "baseline": (0, 100)}, "takes no baseline"),
        ({"baseline": (5000, 6000)}, "no window in the baseline"),
    ],
)
def test_a_mistake_says_what_would_work(options, message):
    with pytest.raises(IctalError, match=message):
        ictal.train(RECORDINGS, **{"labels": LABELS, "quiet": True} | options)


@pytest.mark.parametrize("name", ["labels.csv", "rat.edf", "model"])
def test_a_model_never_replaces_another_kind_of_file(tmp_path, name):
    (tmp_path / name).write_text("kept")
    with pytest.raises(ictal.IctalError, match=r"does not end in \.json"):
        ictal.train(RECORDINGS, tmp_path / name, labels=LABELS, overwrite=True)
    assert (tmp_path / name).read_text() == "kept"
