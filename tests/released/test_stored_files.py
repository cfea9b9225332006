"""What each release stored still opens, whole. `scripts/record_release.py` makes the archives."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import ictal
from ictal.io.locations import Location
from ictal.results.window_store import open_windows
from ictal.substates.model import StateModel
from record_release import QUIETLY, archives, facts_of_samples, unpack
from support.reviewing import Client
from support.scoring import table

pytestmark = pytest.mark.filterwarnings("ignore::ictal.IctalWarning")


@pytest.fixture(params=archives(".zip"), ids=lambda archive: archive.stem)
def old(request, tmp_path):
    return unpack(request.param, tmp_path / "old")


def test_the_store_gives_every_sample(old):
    assert facts_of_samples(old / "store.zarr") == json.loads((old / "samples.json").read_text())


@pytest.mark.parametrize("source", ["store.zarr", "results"])
def test_the_model_finds_the_same_seizures(old, source, tmp_path):
    found = ictal.score(old / source, tmp_path / "now", model=old / "model.json", **QUIETLY)
    then = table(old / "results")
    assert len(then)
    times = ["onset", "offset"]
    np.testing.assert_allclose(found[times], then[times], atol=1e-3)
    (before,), (after,) = open_windows(old / "results"), open_windows(tmp_path / "now")
    np.testing.assert_allclose(after.probabilities(), before.probabilities(), atol=1e-3)


def test_the_results_are_scored_again_without_their_recordings(old, tmp_path):
    shutil.rmtree(old / "store.zarr")
    found, times = ictal.score(old / "results", tmp_path / "now", **QUIETLY), ["onset", "offset"]
    np.testing.assert_allclose(found[times], table(old / "results")[times], atol=1e-3)


def test_the_results_are_evaluated_and_reported(old):
    assert ictal.evaluate(old / "results", labels=old / "results/seizures.csv")["f1"] == 1
    with open(ictal.report(old / "results"), encoding="utf-8") as page:
        assert table(old / "results")["subject"][0] in page.read()


def test_the_review_keeps_its_decisions_and_counts(old):
    folder = old / "reviewed"
    then = {name: table(folder, name) for name in ("reviewed.csv", "daily.csv")}
    (folder / "reviewed.csv").unlink()
    assert {"rejected", "added"} <= {event["decision"] for event in Client(folder).events()}
    for name, expected in then.items():
        pd.testing.assert_frame_equal(table(folder, name)[expected.columns], expected)


def test_the_sub_state_model_keeps_its_parameters(old):
    file = Location(old / "states-model.json")
    then, now = file.read_json(), StateModel.load(file).to_json()
    assert all(now[key] == value for key, value in then.items() if not key.endswith("_version"))


@pytest.mark.parametrize(
    ("file", "opening"),
    [
        ("store.zarr/zarr.json", lambda old: ictal.open(old / "store.zarr")),
        ("model.json", lambda old: ictal.Model.load(old / "model.json")),
        ("states-model.json", lambda old: StateModel.load(Location(old / "states-model.json"))),
        ("results/run.json", lambda old: ictal.report(old / "results")),
        ("results/windows.zarr/zarr.json", lambda old: open_windows(old / "results")),
        ("reviewed/decisions.jsonl", lambda old: ictal.report(old / "reviewed")),
    ],
)
def test_a_newer_format_is_refused_by_name(old, file, opening):
    text = (old / file).read_text(encoding="utf-8")
    (old / file).write_text(text.replace('"format_version": ', '"format_version": 9'), "utf-8")
    with pytest.raises(ictal.IctalError, match=r"format 9\d+, but .* upgrade ictal"):
        opening(old)
