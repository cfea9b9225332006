"""The studies, nightly runs and later models that each release stored open whole, and go on."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray
import zarr

import ictal
from ictal.io.locations import Location
from ictal.substates.model import StateModel
from record_release import AUDIT, QUIETLY, archives, audit, facts_of_samples, peak, review, unpack
from support.reviewing import Client
from support.scoring import record, table
from support.stored import assert_same_seizures, read_json

pytestmark = pytest.mark.filterwarnings("ignore::ictal.IctalWarning")

#: The tables that are made of a run and its review.
FOLLOWING = {
    "trial": ["reviewed", "periods", "groups", "effects", "grades", "audit"],
    "detect": ["reviewed", "reviewed_events"],
    "states": ["reviewed", "reviewed_states"],
}


@pytest.fixture(params=archives("-studies.zip"), ids=lambda archive: archive.stem)
def old(request, tmp_path):
    return unpack(request.param, tmp_path / "old")


def assert_same_table(now, then):
    assert len(then)
    pd.testing.assert_frame_equal(now[then.columns], then, check_dtype=False, rtol=1e-3)


def arrays_of(store):
    """Every array, as plain zarr reads it."""
    members = zarr.open_group(store, mode="r").members(max_depth=None)
    return {name: each[...] for name, each in members if isinstance(each, zarr.Array)}


@pytest.mark.parametrize("run", FOLLOWING)
def test_a_review_gives_the_same_tables_again(old, run):
    then = {f"{name}.csv": table(old / run, f"{name}.csv") for name in FOLLOWING[run]}
    for name in then:
        (old / run / name).unlink()
    shutil.rmtree(old / run / ".resume")
    review(old / run)
    for name, expected in then.items():
        assert_same_table(table(old / run, name), expected)
    assert then["reviewed.csv"]["grade"].notna().any()


def test_a_trial_takes_another_design_and_keeps_the_rest(old):
    folder, totals = old / "trial", ["hours_scored", "seizures"]
    before, design = table(folder, "periods.csv"), read_json(folder / "design.json")["subjects"]
    ictal.report(folder, periods="none")
    after = table(folder, "periods.csv")
    assert before["period"].nunique() == 3 and set(after["period"]) == {"all"}
    summed = before.groupby("subject")[totals].sum()
    np.testing.assert_allclose(after.set_index("subject")[totals], summed, atol=1e-3)
    for subject, now in read_json(folder / "design.json")["subjects"].items():
        assert all(now[key] == design[subject][key] for key in ("day_start", "lights"))
        assert now["exclusions"] == design[subject]["exclusions"] != []


def test_an_audit_goes_on_with_its_own_sample(old):
    folder = old / "audited"
    then, read = read_json(folder / "audit.json"), table(folder, "audit.csv")["stretches_read"]
    audit(folder, AUDIT + 3)
    now = read_json(folder / "audit.json")
    assert now["name"] == then["name"] and now["shown"][: len(then["shown"])] == then["shown"]
    assert (table(folder, "audit.csv")["stretches_read"] >= read + 3).all()


def test_the_next_night_equals_a_run_on_all_the_files(old):
    then = table(old, "all-seizures.csv")
    assert len(then) > len(table(old / "nightly"))
    assert_same_seizures(
        ictal.score(old / "tonight", old / "nightly", append=True, **QUIETLY), then
    )
    assert not any("archived" in each for each in record(old / "nightly")["warnings"])


def test_the_last_hours_are_shown_without_their_files(old):
    def view(folder):
        client = Client(folder)
        return client.view(client.events()[0]["track"], 200, 300)

    assert view(old / "nightly")["traces"] == view(old / "audited")["traces"]


def test_an_appended_store_takes_the_next_night(old):
    ictal.ingest(old / "tonight", old / "nightly.zarr", append=True, quiet=True)
    assert facts_of_samples(old / "nightly.zarr") == read_json(old / "all-samples.json")


def test_a_model_with_a_users_feature_asks_for_it_and_finds_the_same(old, tmp_path):
    arguments, options = (
        (old / "tonight", tmp_path / "now"),
        {"model": old / "peak.json", **QUIETLY},
    )
    with pytest.raises(ictal.IctalError, match="peak"):
        ictal.score(*arguments, **options)
    found = ictal.score(*arguments, extra_features=[peak], **options)
    assert_same_seizures(found, table(old / "own-features"))


def test_a_run_of_a_users_classifier_opens_but_is_no_model(old):
    folder = old / "own-classifier"
    assert ictal.evaluate(folder, labels=folder / "seizures.csv")["f1"] == 1
    with pytest.raises(ictal.IctalError, match="LogisticRegression"):
        ictal.Model.load(folder / "model-used.json")


@pytest.mark.parametrize(
    ("command", "run", "source", "tables"),
    [
        ("score", "absence", "absence.zarr", ["seizures", "daily"]),
        ("spectra", "spectra", "nightly.zarr", ["band_powers", "period_powers", "postictal"]),
        ("spikes", "spikes", "nightly.zarr", ["spikes", "hourly", "period_rates"]),
        ("coupling", "coupling", "slice.zarr", ["peaks"]),
    ],
)
def test_a_protocol_repeats_its_run_in_its_own_folder(old, command, run, source, tables):
    folder = old / run
    then = {f"{name}.csv": table(folder, f"{name}.csv") for name in tables}
    stores = {store: arrays_of(store) for store in folder.glob("*.zarr")}
    getattr(ictal, command)(old / source, folder, protocol=folder / "protocol.toml", quiet=True)
    for name, expected in then.items():
        assert_same_table(table(folder, name), expected)
    for store, arrays in stores.items():
        now = arrays_of(store)
        for name, values in arrays.items():
            if values.dtype.kind == "f":
                scale = np.nanmax(np.abs(values), initial=0)
                np.testing.assert_allclose(now[name], values, atol=1e-3 * scale, err_msg=name)
    assert not list(folder.glob("protocol-edited*"))


@pytest.mark.parametrize("run", ["spectra", "spikes", "absence"])
def test_a_report_needs_no_recordings(old, run):
    for store in old.glob("*.zarr"):
        shutil.rmtree(store)
    with open(ictal.report(old / run), encoding="utf-8") as page:
        assert record(old / run)["inputs"][0]["subject"] in page.read()


def test_a_sub_state_model_keeps_its_phases_and_variants(old, tmp_path):
    file, now = old / "states/model.json", tmp_path / "now"
    saved, again = read_json(file), StateModel.load(Location(file)).to_json()
    assert all(again[key] == value for key, value in saved.items() if not key.endswith("_version"))
    ictal.states(old / "slice.zarr", now, model=file, analyses="omission", **QUIETLY)
    for name in ("states.csv", "variants.csv"):
        assert_same_seizures(table(now, name), table(old / "states", name))
    (trace,) = zarr.open_group(now / "states.zarr", mode="r").attrs["traces"]
    before, after = (
        xarray.open_zarr(each / "states.zarr", group=trace["path"], consolidated=False, chunks=None)
        for each in (old / "states", now)
    )
    xarray.testing.assert_allclose(after["variance"], before["variance"], rtol=1e-3)


@pytest.mark.parametrize(
    ("file", "opening"),
    [
        ("trial/design.json", lambda old: ictal.report(old / "trial")),
        ("audited/audit.json", lambda old: audit(old / "audited", AUDIT)),
        ("trial/recordings.json", lambda old: ictal.report(old / "trial")),
        ("trial/protocol.toml", lambda old: ictal.info("-", protocol=old / "trial/protocol.toml")),
        ("absence/model-used.json", lambda old: ictal.Model.load(old / "absence/model-used.json")),
        (
            "spectra/spectra.zarr/zarr.json",
            lambda old: ictal.spectra(old / "tonight", old / "spectra", overwrite=True, **QUIETLY),
        ),
    ],
)
def test_a_newer_format_is_refused_by_name(old, file, opening):
    text = (old / file).read_text(encoding="utf-8")
    for key in ('"format_version": ', "format_version = "):
        text = text.replace(key, f"{key}9")
    (old / file).write_text(text, encoding="utf-8")
    with pytest.raises(ictal.IctalError, match=r"format 9\d+, but .* upgrade ictal"):
        opening(old)
    assert (old / file).read_text(encoding="utf-8") == text
