"""Features of the user's own, from their windows to a model's file."""

import functools
import json
import re
import shutil
import threading
import types
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

import ictal
from ictal import IctalError, IctalWarning, Model
from ictal.results.window_store import open_windows
from ictal.scoring import extra_features, features
from ictal.scoring.user_code import fingerprint, outline
from ictal_kernels.features import FeaturePlan
from support.gpu.fixtures import cuda, emulate
from support.labelled_signals import RATE, SMALL_GRID, cohort, recording, signal
from support.scoring import assert_same_run, record, write_edf

__all__ = ["cuda", "emulate"]
pytestmark = pytest.mark.filterwarnings("ignore::ictal.IctalWarning")
QUICK = {"report": False, "quiet": True}
RECORDINGS, LABELS = cohort(subjects=2, seconds=1700, red=True)
TRAINING = SMALL_GRID | {"labels": LABELS, "shape_check": False}
OWN_LABELS = {"labels": LABELS[LABELS["subject"] == "rat1"]}
SHORT = recording(signal([], 60, channels=3, red=True))


def peak(windows, sample_rate):
    return abs(windows).max(axis=1)


def rms_again(windows, sample_rate):
    return (windows * windows).mean(1) ** 0.5


def table_of(source=SHORT, **options):
    return ictal.features(source, quiet=True, **options)


def test_a_function_sees_the_detrended_windows_and_no_bad_one():
    values = signal([], 60, channels=3, red=True) + np.linspace(500, 900, 60 * RATE, dtype="f4")
    values[1, 2500], values[2, :1000] = np.nan, 7

    def checked(windows, sample_rate):
        assert (windows.dtype, windows.shape[1], sample_rate) == (np.float32, 1000, RATE)
        assert windows.std(axis=1).min() > 0.5
        return peak(windows, sample_rate)

    table = table_of(recording(values), mains="none", extra_features=checked)
    expected = np.abs(scipy.signal.detrend(np.nan_to_num(values).reshape(3, 6, -1))).max(axis=2)
    expected[1, 2] = expected[2, 0] = np.nan
    assert list(table.columns[-3:]) == ["EEG1:checked", "EEG2:checked", "EEG3:checked"]
    np.testing.assert_allclose(table.iloc[:, -3:].T, expected, rtol=1e-3)
    pd.testing.assert_frame_equal(table.iloc[:, :-3], table_of(recording(values), mains="none"))


@settings(max_examples=6)
@given(st.integers(1, 4), st.sampled_from(["all", "none"]), st.integers(1, 9000), st.booleans())
def test_groups_and_batches_keep_each_value_in_its_place(channels, pairs, batch, resampled):
    values = signal([], 40, channels) * np.arange(1, channels + 1, dtype="f4")[:, None]
    functions = {"a": rms_again, "b": lambda windows, rate: -rms_again(windows, rate)}
    options = {"step": 3, "pairs": pairs, "rate": 80 if resampled else None}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(features, "SPAN_SAMPLES", 1)
        patch.setattr(extra_features, "_BATCH_SAMPLES", batch)
        table = table_of(recording(values), extra_features=functions, **options)
    np.testing.assert_allclose(table.filter(regex=":a$"), table.filter(like=":rms"), rtol=1e-4)
    np.testing.assert_allclose(table.filter(regex=":b$"), -table.filter(like=":rms"), rtol=1e-4)


def test_a_function_gets_the_back_ends_own_arrays():
    torch = pytest.importorskip("torch")
    functions = {
        "a": lambda w, _: torch.std(w, 1, correction=0),
        "b": lambda w, _: w.numpy().std(1),
    }
    table = table_of(backend="torch", extra_features=functions)
    for name in functions:
        np.testing.assert_allclose(table[f"EEG2:{name}"], table["EEG2:rms"], rtol=1e-4)


def test_a_function_runs_on_a_gpu(cuda):
    extra = extra_features.extras_of({"again": rms_again, "host": lambda w, _: np.ones(len(w))})
    values = SHORT.read(0, 30)[:2]
    values[1, 1500] = np.nan
    plan, times = FeaturePlan(RATE, 10, None), np.arange(3) * 10.0
    with cuda.active():
        table = features.features_at(recording(values), times, plan, cuda, extra=extra)
    np.testing.assert_allclose(table[:, [-4, -2]], table[:, [0, 32]], rtol=1e-4)
    np.testing.assert_array_equal(table[:, -1], [1, np.nan, 1])


def test_a_function_may_write_into_its_windows_and_return_anything_real():
    def spoiling(windows, sample_rate):
        windows[:] = np.inf
        return windows[:, 0]

    others = {"again": rms_again, "sign": lambda windows, _: windows[:, 0] ** 2 >= 0}
    table = table_of(extra_features={"spoiling": spoiling, **others})
    assert table["EEG1:spoiling"].isna().all() and (table["EEG1:sign"] == 1).all()
    np.testing.assert_allclose(table["EEG1:again"], table["EEG1:rms"], rtol=1e-4)


@pytest.mark.parametrize(
    ("functions", "message"),
    [
        ({"f": lambda windows, _: 1 / 0}, r"'f' failed \(ZeroDivisionError: division by zero\)"),
        ({"f": lambda windows: 0}, r"'f' failed \(TypeError.*and the sample rate"),
        ({"f": lambda windows, _: windows}, r"'f' returned shape \(\d+, 1000\)"),
        ({"f": lambda windows, _: windows.max()}, r"'f' returned shape \(\)"),
        ({"f": lambda windows, _: None}, "'f' returned a NoneType"),
        ({"f": lambda windows, _: windows[:, 0] * 1j}, "'f' returned complex64"),
        ({"RMS": peak}, "'RMS', which is already the name"),
        ([peak, peak], "'peak', which is already the name"),
        ({"a:b": peak}, "'a:b', which cannot name a column"),
        ([lambda windows, _: 0], "'<lambda>', which cannot name a column"),
        ("peak", "'peak', which is not a function"),
    ],
)
def test_a_bad_function_gets_one_sentence_however_many_subjects(functions, message):
    with pytest.raises(IctalError, match=message) as caught:
        table_of([SHORT, recording(SHORT.read(), "other")], extra_features=functions)
    assert "\n" not in str(caught.value)


SOURCE = """
import functools, numpy as np
LIMIT, BANDS, TAPER = 2, {"low": [1, 4]}, np.ones(3)
class Scale:
    def of(self, x): return x * 3
@functools.lru_cache
def cached(n): return n + 5
def outer(gain):
    def f(w, rate, power=7):
        kinds = [BANDS[k] for k in {"low", "low"}]
        return Scale().of(w * gain) ** power + LIMIT + cached(1) + TAPER + helpers.g() + f(w, 0)
    return f
f = outer(11)
"""
HELPERS = "def g(): return 13"


def defined(source=SOURCE, helpers=HELPERS):
    module = types.ModuleType("helpers")
    exec(helpers, vars(module))
    namespace = {"__name__": "notebook", "helpers": module}
    exec(source, namespace)
    return namespace["f"]


@pytest.mark.parametrize(
    "change",
    [
        "= 2,|= 9,",
        "1, 4|1, 5",
        "ones|zeros",
        "* 3|* 4",
        "+ 5|- 5",
        "=7|=8",
        "11|12",
        "13|14",
        "** p|* p",
    ],
)
def test_a_fingerprint_follows_all_that_a_function_uses(change):
    before, after = change.split("|")
    changed = defined(SOURCE.replace(before, after), HELPERS.replace(before, after))
    assert fingerprint(defined()) == fingerprint(defined(f"\n\n# moved\n{SOURCE}"))
    assert fingerprint(defined()) != fingerprint(changed)


def test_what_cannot_be_hashed_is_never_the_same_and_a_cache_is_no_edit():
    lock, seen = threading.Lock(), []
    assert fingerprint(locked := functools.partial(peak, lock)) != fingerprint(locked)
    before = outline(noting := lambda: seen.append(1))
    noting()
    assert outline(noting) == before != outline(lambda: seen.append(2))


def test_stored_features_serve_only_the_function_that_made_them(tmp_path, monkeypatch):
    store, computed, group = tmp_path / "f.zarr", [], features.Extractor.group
    monkeypatch.setattr(features.Extractor, "group", lambda *a: computed.append(1) or group(*a))

    def run(gain):
        scaled = {"f": lambda windows, rate: gain * rms_again(windows, rate)}
        ictal.features(SHORT, store, extra_features=scaled, quiet=True)
        values = open_windows(store)[0].read()[1]
        return round(values[0, -3] / values[0, 0]), len(computed)

    assert [run(2), run(2), run(3)] == [(2, 1), (2, 1), (3, 2)]
    with pytest.raises(IctalError, match=r"other extra features \(f\)"):
        ictal.features(SHORT, store, quiet=True)


@pytest.mark.parametrize("standardisation", ["following", "robust", "hourly", "global"])
def test_a_features_unit_and_its_infinities_do_not_matter(standardisation):
    def trained(unit):
        def own(windows, rate):
            return np.where(windows[:, 0] > 2, np.inf, unit * peak(windows, rate))

        options = {"standardisation": standardisation, "montage": standardisation == "robust"}
        return ictal.train(RECORDINGS[0], extra_features=[own], **TRAINING | options | OWN_LABELS)

    plain, tiny = trained(1.0), trained(2.0**-40)
    assert abs(plain.weights[plain.layout.kinds.index("own")]) > 1e-3
    np.testing.assert_allclose(tiny.weights, plain.weights, rtol=1e-4, atol=1e-6)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A model with a feature of its own, its file, and the results of its recordings."""
    folder = tmp_path_factory.mktemp("extra")
    for each in RECORDINGS:
        write_edf(folder / f"cohort/{each.subject}.edf", (50 * each.read()).round())
    model = ictal.train(folder / "cohort", folder / "model.json", extra_features=[peak], **TRAINING)
    assert len(ictal.score(folder / "cohort", folder / "results", model=model, **QUICK)) == 8
    return folder, model


def test_a_models_file_names_its_features_and_asks_for_them(study, tmp_path, run):
    folder, model = study
    stored = json.loads((folder / "model.json").read_text())
    assert (stored["format_version"], stored["extra_features"]) == (3, ["peak"])
    assert Model.load(folder / "model.json") == model
    assert "own (peak)" in record(folder / "results")["methods"]
    Model.load().save(tmp_path / "plain.json")
    assert json.loads((tmp_path / "plain.json").read_text())["format_version"] == 2

    inputs = folder / "cohort", tmp_path / "out"
    with pytest.raises(IctalError, match=re.escape("extra_features={'peak': function}")):
        ictal.score(*inputs, model=folder / "model.json", **QUICK)
    status, _, said = run("score", inputs[0], "-o", inputs[1], "--model", folder / "model.json")
    assert status == 2 and "from Python" in said and not inputs[1].exists()
    ictal.score(*inputs, model=folder / "model.json", extra_features=[peak], **QUICK)
    assert_same_run(inputs[1], folder / "results")
    assert not [text for text in record(inputs[1])["warnings"] if "peak" in text]


def test_another_function_under_the_same_name_is_noticed(study, tmp_path):
    folder, model = study
    functions = {"peak": rms_again, "spare": peak}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", IctalWarning)
        ictal.score(folder / "results", tmp_path, model=model, extra_features=functions, **QUICK)
    said = " ".join(str(each.message) for each in caught)
    assert "'peak' is not the function" in said and "not trained with spare" in said
    values = open_windows(tmp_path)[0].read()[1]
    np.testing.assert_allclose(values[:, -2], values[:, 0], rtol=1e-4)


def test_stored_features_stand_in_for_the_functions(study, tmp_path):
    folder, model = study
    results, file = folder / "results", folder / "model.json"
    ictal.score(results, tmp_path / "again", **QUICK)
    assert_same_run(tmp_path / "again", results)
    assert ictal.evaluate(results, labels=LABELS, thresholds=False)["auroc"] > 0.99
    options = {"labels": LABELS, "shape_check": False, "quiet": True}
    adapted = ictal.train(results, start_from=file, **options)
    assert adapted == ictal.train(folder / "cohort", start_from=model, **options)
    with pytest.raises(IctalError, match="cannot add rms_again"):
        ictal.train(results, start_from=model, extra_features=[rms_again], **options)

    shutil.move(folder / "cohort", tmp_path / "away")
    try:
        assert table_of(results, rate=RATE).shape[1] == 2 + 2 * 32 + 15
        assert ictal.train(results, extra_features=[peak], **TRAINING) == model
        with pytest.raises(IctalError, match="other settings"):
            ictal.train(results, extra_features={"peak": rms_again}, **TRAINING)
    finally:
        shutil.move(tmp_path / "away", folder / "cohort")


def test_a_feature_that_says_nothing_is_named():
    idle = {"idle": lambda windows, _: np.full(len(windows), np.nan)}
    with pytest.warns(IctalWarning, match="'idle' is constant or not finite"):
        model = ictal.train(RECORDINGS[0], extra_features=idle, **TRAINING | OWN_LABELS)
    assert model.training["auroc"] > 0.99


def test_a_dead_lead_is_dead_in_its_extra_features_too(study, tmp_path):
    values = 50 * RECORDINGS[0].read()
    values[1, 900 * RATE :] = np.random.default_rng(0).normal(0, 0.5, 800 * RATE)
    found = ictal.score(recording(values, names=["A", "B"]), tmp_path, model=study[1], **QUICK)
    (windows,) = open_windows(tmp_path)
    assert np.isfinite(windows.read(1200)[1][:, -1]).all()
    assert np.isnan(windows.channel_probabilities(1200)[1][:, 1]).all() and len(found) == 4


def test_a_feature_that_fails_on_another_animal_is_pointed_out(tmp_path):
    def fragile(windows, _):
        return np.where(windows.std(axis=1) < 1e5, peak(windows, _), np.nan)

    model = ictal.train(RECORDINGS, extra_features=fragile, **TRAINING)
    loud = ictal.open(RECORDINGS[0].read() * 1e9, sample_rate=RATE, names=RECORDINGS[0].names)
    for _ in range(2):  # also when nothing is computed again
        with pytest.warns(IctalWarning, match="'fragile' is not finite in over 5%"):
            ictal.score(loud, tmp_path, model=model, **QUICK)


def test_code_that_reads_globals_by_name_is_never_taken_for_unchanged():
    def hidden(windows, _):
        return windows[:, 0] * globals()["RATE"]

    assert fingerprint(hidden) != fingerprint(hidden)
