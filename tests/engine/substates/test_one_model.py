"""Training once and testing elsewhere, on the phases that the user chose."""

import json

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import ictal
from ictal.io.array import from_array
from ictal.substates import analyses
from ictal.substates.method import EDGES, CellFeatures, TrainedHmm
from ictal.substates.options import parse_phases
from ictal_kernels.backends import Backend
from ictal_kernels.hmm import Hmm
from record_release import archives, unpack
from support.report_pages import page_of
from support.scoring import record, table
from support.slices import simulated_slice

pytestmark = pytest.mark.filterwarnings("ignore::ictal.IctalWarning")
QUICK = {"quiet": True, "report": False}
OMISSION = QUICK | {"analyses": "omission", "phase_sets": "1-2+7-12,4"}


def field(number):
    return from_array(simulated_slice(number)[0].read(0, 300)[0], 1000, subject=f"s{number}")


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    ictal.states(field(0), folder, **OMISSION)
    return folder


@pytest.fixture(scope="module")
def applied(trained, tmp_path_factory):
    folder = tmp_path_factory.mktemp("applied")
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(analyses, "train")
        options = {"model": trained / "model.json", "analyses": "omission,spikes"}
        ictal.states([field(0), field(1)], folder, **QUICK | options)
    return folder


def test_a_saved_model_brings_its_own_variants_and_nothing_is_trained(trained, applied):
    variants = table(applied, "variants.csv").query("variant.str.endswith('Hz')")
    assert set(table(trained, "fits.csv")["variant"]) == {"main", "1-12 Hz", "1-2+7-12 Hz", "4 Hz"}
    assert_frame_equal(variants.query("subject == 's0'"), table(trained, "variants.csv"))
    truth = simulated_slice(1)[1].query("offset < 300")
    unseen = variants.query("subject == 's1' and variant == '4 Hz'")
    np.testing.assert_allclose(unseen["offset"][: len(truth)], truth["offset"], atol=4)
    assert "that same trace and applied to every channel" in record(applied)["methods"]
    assert json.loads((trained / "model.json").read_text())["format_version"] == 2


def test_train_on_is_those_two_runs_in_one(trained, applied, tmp_path):
    options = OMISSION | {"analyses": "omission,spikes", "train_on": "s0"}
    ictal.states([field(0), field(1)], tmp_path, **options)
    for name in ("states.csv", "variants.csv", "spikes.csv", "fits.csv", "tests.csv"):
        assert_frame_equal(table(tmp_path, name), table(applied, name))
    assert (tmp_path / "model.json").read_bytes() == (trained / "model.json").read_bytes()
    ictal.report(tmp_path)
    assert "Every channel was given the model of s0" in page_of(tmp_path)


def test_a_model_of_some_phases_is_that_variant(trained, applied, tmp_path):
    expected = table(applied, "variants.csv").query("variant == '4 Hz' and subject == 's1'")
    ictal.states(field(0), tmp_path / "own", phase_hz=4, **QUICK)
    for name, options in {
        "a": {"model": tmp_path / "own/model.json"},
        "b": {"model": trained / "model.json", "phase_hz": [4]},
    }.items():
        found = ictal.states(field(1), tmp_path / name, **QUICK | options)
        np.testing.assert_allclose(found[EDGES], expected[EDGES])
        assert "4 means (of the phases 4 Hz only)" in record(tmp_path / name)["methods"]


def test_phases_that_a_model_lacks_are_refused(trained, tmp_path):
    options = QUICK | {"model": trained / "model.json"}
    with pytest.raises(ictal.IctalError, match="no model for the phases 1-3 Hz, only for 1-12 Hz"):
        ictal.states(field(1), tmp_path, phase_hz="1-3", **options)


@pytest.mark.parametrize("archive", archives("0.1.0-commands.zip"), ids=lambda each: each.stem)
def test_a_released_model_is_not_replaced_for_omission(archive, tmp_path, monkeypatch):
    old = unpack(archive, tmp_path)
    options = QUICK | {"model": old / "states/model.json", "surrogates": 20}
    monkeypatch.delattr(analyses, "train")
    found = ictal.states(old / "slice.zarr", tmp_path / "out", analyses="all", **options)
    variants = table(tmp_path / "out", "variants.csv").set_index("variant")
    np.testing.assert_allclose(variants.loc[["1-12 Hz"], EDGES], found[EDGES])
    # The planted rhythm is at 4 Hz, so the same model sees less of the seizures without it.
    assert len(variants.loc[["1-6 Hz"]]) == len(found) > 0
    assert (
        variants.loc[variants.index == "1-2+7-12 Hz", "proper_duration"].sum()
        < found["proper_duration"].sum()
    )
    said = record(tmp_path / "out")
    assert any("was not trained for band omission" in each for each in said["warnings"])
    assert "without training it again" in said["methods"]
    assert "a model for each set" not in said["methods"]


@pytest.mark.parametrize("full", [False, True])
def test_features_that_a_trace_lacks_are_marginalised(full):
    random = np.random.default_rng(0)
    means, root = random.uniform(size=(2, 4)), random.normal(0, 0.3, (2, 4, 4))
    spread = root @ root.mT + 0.1 * np.eye(4)
    spread = spread if full else spread * np.eye(4)
    stored = spread if full else np.diagonal(spread, axis1=1, axis2=2)
    even = np.full((1, 2), 0.5), np.full((1, 2, 2), 0.5), np.ones((1, 2, 1))
    hmm = Hmm(*even, means[None, :, None], stored[None, :, None])
    cells = random.uniform(size=(50, 3)) * [1, 0, 1]  # the second is empty, the fourth not given
    features = CellFeatures(cells, np.arange(50) == 0, changes=False)
    model = TrainedHmm(hmm, np.outer([0, 1], np.ones(4)), {})
    laws = (stats.multivariate_normal(means[s, ::2], spread[s, ::2, ::2]) for s in (0, 1))
    quiet, seizure = (law.pdf(cells[:, ::2]) for law in laws)
    found = model.posterior(features, Backend("numpy"), frozen=True)
    np.testing.assert_allclose(found, seizure / (quiet + seizure), atol=1e-5)


@pytest.mark.parametrize("given", ["1-2+7-9", "1–2 + 7–9 Hz", "1,2,7:9:1", [9, 8, 7, 2, 1]])
def test_phases_may_be_spelled_in_several_ways(given):
    assert parse_phases("--phase-hz", given) == (1, 2, 7, 8, 9)
