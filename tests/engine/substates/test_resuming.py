"""What `coupling` and `states` keep for a rerun, and what a fault costs them."""

import json
import shutil
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import xarray

import ictal
from ictal.intervals import Intervals
from ictal.io.array import from_array
from ictal.substates import analyses, channel, coupling_graph
from ictal.substates.trace import FieldTrace
from record_release import COUPLING, QUIETLY, archives, unpack
from support.slices import coupled, simulated_slice

pytestmark = pytest.mark.filterwarnings("ignore:.*lasting rises")
SMALL = QUIETLY | {"surrogates": 20, "phase_hz": "4,6", "amplitude_hz": "60,120", "mains": 50}
EVERYTHING = QUIETLY | {"current": "Im", "analyses": "all", "surrogates": 20, "mains": 60}
COMMANDS = [("coupling", SMALL, "comodulogram.csv"), ("states", QUIETLY, "channels.csv")]


@pytest.fixture
def work(monkeypatch):
    """Counts the costly steps, since they were last cleared."""
    calls = Counter()

    def count(owner, name):
        step = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, **k: calls.update([name]) or step(*a, **k))

    count(analyses, "train")
    for name in ("measure", "read"):
        count(FieldTrace, name)
    count(channel, "_examine")
    monkeypatch.setattr(coupling_graph, "_BLOCK_SECONDS", 16)
    return calls


@pytest.fixture(scope="module")
def patched():
    return from_array(simulated_slice(0)[0].read(0, 240), 1000, names=["LFP", "Im"])


@pytest.fixture(scope="module")
def finished(patched, tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    assert len(ictal.states(patched, folder, **EVERYTHING))
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "out")


def tables(folder):
    return {file.name: file.read_bytes() for file in folder.glob("*.csv")}


def kept(folder):
    files = (file for file in folder.glob(".resume/*/**/*") if file.is_file())
    return {file.relative_to(folder).as_posix().split("/", 2)[2] for file in files}


def record(folder):
    return json.loads((folder / "run.json").read_text())


def group(store, path="array/ch1"):
    return xarray.open_zarr(store, group=path, consolidated=False, chunks=None).load()


def flip(file):
    content = file.read_bytes()
    middle = len(content) // 2
    file.write_bytes(content[:middle] + bytes([content[middle] ^ 255]) + content[middle + 1 :])


@pytest.mark.filterwarnings("ignore:.*computed again")
@pytest.mark.parametrize("damage", [flip, lambda file: file.unlink()], ids=["flipped", "missing"])
def test_a_damaged_block_of_any_coupling_array_is_computed_again(tmp_path, work, damage):
    recording, store = from_array(coupled(60), 1000), tmp_path / "coupling.zarr"
    table = ictal.coupling(recording, tmp_path, **SMALL)
    whole = group(store)
    work.clear()
    assert ictal.coupling(recording, tmp_path, **SMALL).equals(table) and not work
    for name in ("mi/c/1/0/0", "totals/c/3/0/0/0", "time/c/0", "phase_hz/c/0", "amplitude_hz/c/0"):
        damage(store / "array/ch1" / name)
    damage(tmp_path / ".resume/coupling/array/ch1/z")
    assert ictal.coupling(recording, tmp_path, **SMALL).equals(table)
    assert group(store).equals(whole) and work["measure"] == 2


def test_keys_hold_the_definition_and_not_the_release(tmp_path, work, monkeypatch):
    recording = from_array(coupled(70), 1000)

    def measured():
        work.clear()
        for command, options, _ in COMMANDS:
            getattr(ictal, command)(recording, tmp_path / command, **options)
        return work["measure"]

    first = measured()
    monkeypatch.setattr("ictal.version.__version__", "9.0.0")
    assert measured() == measured() == 0
    for module in (channel, coupling_graph):
        monkeypatch.setattr(module, "DEFINITION", 99)
    assert measured() == first > 0


@pytest.mark.parametrize("archive", archives("-commands.zip"), ids=lambda archive: archive.stem)
def test_a_released_coupling_store_is_computed_again_once(archive, tmp_path, monkeypatch):
    """Its blocks have an index where a band is empty."""
    old = unpack(archive, tmp_path)
    store = old / "coupling/coupling.zarr"
    before, measure, calls = group(store, "slice01/LFP"), FieldTrace.measure, []
    monkeypatch.setattr(FieldTrace, "measure", lambda *given: calls.append(1) or measure(*given))
    for _ in range(2):
        ictal.coupling(old / "slice.zarr", old / "coupling", **COUPLING, **QUIETLY)
        xarray.testing.assert_allclose(group(store, "slice01/LFP")["mi"], before["mi"], atol=1e-4)
        assert len(calls) == 1
    assert json.loads((store / "zarr.json").read_text())["attributes"]["format_version"] == 2
    assert not list(store.rglob("finished"))


def test_sums_round_alike_however_the_blocks_are_shared():
    values = np.random.default_rng(0).lognormal(0, 5, (37, 50))
    blocks = [coupling_graph._Sums(each, each, Intervals(), 0, each, 0) for each in values]

    def total(parts):
        return coupling_graph._pairwise(parts, lambda each: each)

    np.testing.assert_allclose(total(blocks).totals, values.sum(axis=0))
    for size in (2, 8, 32):
        spans = [total(blocks[first : first + size]) for first in range(0, len(blocks), size)]
        np.testing.assert_array_equal(total(spans).totals, total(blocks).totals)


def test_a_rerun_of_states_repeats_nothing_costly(patched, finished, folder, work):
    ictal.states(patched, folder, **EVERYTHING)
    assert tables(folder) == tables(finished) and len(tables(folder)) == 12
    assert work == {"read": 2}  # each envelope's 10 s of baseline


def test_whatever_states_kept_is_computed_again_if_damaged(patched, finished, folder, work):
    own = folder / ".resume/states/array/LFP"
    for name in ("original-1", "cubic-0", "model", "seizure-0", "omission", "spikes"):
        flip(own / name)
    (own / "capped-1").unlink()
    flip(folder / "states.zarr/array/LFP/posterior/c/0")
    with pytest.warns(ictal.IctalWarning, match="computed again"):
        ictal.states(patched, folder, **EVERYTHING)
    assert tables(folder) == tables(finished)
    assert (work["measure"], work["_examine"], work["train"]) == (3 + 1, 1, 3)
    assert group(folder / "states.zarr", "array/LFP").equals(
        group(finished / "states.zarr", "array/LFP")
    )


@pytest.mark.parametrize(
    "change", [{"seed": 1}, {"guard": False, "covariance": "full"}, {"current_type": "ipsc"}]
)
def test_other_settings_reuse_only_what_they_leave_alone(patched, folder, tmp_path, work, change):
    options = EVERYTHING | change
    ictal.states(patched, folder, overwrite=True, **options)
    again = work.pop("measure")
    ictal.states(patched, tmp_path / "fresh", **options)
    assert tables(folder) == tables(tmp_path / "fresh") and again < work["measure"]


def test_a_model_and_labels_are_known_by_their_contents(patched, finished, tmp_path):
    model, labels = tmp_path / "model.json", tmp_path / "labels.csv"
    saved = json.loads((finished / "model.json").read_text())
    options = EVERYTHING | {"analyses": "spikes,power", "model": model, "labels": labels}

    def run(name, shift, **more):
        model.write_text(json.dumps(saved | {"means": (np.array(saved["means"]) + shift).tolist()}))
        labels.write_text(f"subject,onset,offset\narray,{20 + 100 * shift},90\n")
        ictal.states(patched, tmp_path / name, **options, **more)
        return tables(tmp_path / name)

    first = run("out", 0)
    with pytest.raises(ictal.IctalError, match=r"other settings \(labels, model\)"):
        run("out", 0.05)
    second = run("out", 0.05, overwrite=True)
    assert second == run("fresh", 0.05)
    assert all(first[name] != second[name] for name in ("states.csv", "roc.csv", "charge.csv"))


def test_what_is_kept_does_not_pile_up(patched, folder, tmp_path):
    shorter = from_array(patched.read(0, 70), 1000, names=["LFP", "Im"]).take([0])
    renamed = from_array(shorter.read(), 1000, names=["other"])
    for number, (command, recording, options) in enumerate(
        [
            ("states", shorter, QUIETLY),
            ("states", renamed, QUIETLY),
            ("coupling", shorter, SMALL),
            ("coupling", renamed, SMALL),
        ]
    ):
        getattr(ictal, command)(recording, folder, overwrite=True, **options)
        getattr(ictal, command)(recording, tmp_path / str(number), **options)
        assert kept(folder) == kept(tmp_path / str(number)) != set()
    assert [each.name for each in folder.glob("*.zarr/array/*/")] == ["other"]


@pytest.mark.parametrize(("command", "options", "name"), COMMANDS)
def test_a_damaged_shard_fails_its_subject_alone(tmp_path, command, options, name):
    store, out = tmp_path / "store.zarr", tmp_path / "out"
    ictal.ingest([from_array(coupled(70), 1000, subject=s) for s in "ab"], store, quiet=True)
    shard = max((store / "a").rglob("*"), key=lambda file: file.is_file() and file.stat().st_size)
    whole = shard.read_bytes()
    flip(shard)
    with pytest.raises(ictal.PartialFailure, match="a was left out"):
        getattr(ictal, command)(store, out, **options)
    assert set(pd.read_csv(out / name)["subject"]) == {"b"} and record(out)["status"] == "complete"
    listed = json.loads((out / f"{command}.zarr/zarr.json").read_text())["attributes"]["traces"]
    assert [each["subject"] for each in listed] == ["b"]
    shard.write_bytes(whole)
    getattr(ictal, command)(store, out, **options)
    assert set(pd.read_csv(out / name)["subject"]) == {"a", "b"}


@pytest.mark.parametrize(("command", "options", "name"), COMMANDS)
def test_a_failed_run_leaves_the_last_good_tables(tmp_path, monkeypatch, command, options, name):
    def unreadable(*_):
        raise ictal.IctalError("The file is gone.")

    getattr(ictal, command)(from_array(coupled(70), 1000), tmp_path, **options)
    good = tables(tmp_path)
    monkeypatch.setattr(FieldTrace, "read", unreadable)
    with pytest.raises(ictal.IctalError, match="The file is gone"):
        getattr(ictal, command)(from_array(coupled(80), 1000), tmp_path, overwrite=True, **options)
    assert tables(tmp_path) == good and name in good
    if command == "states":  # its store is put in place with its tables, so they are still whole
        assert record(tmp_path)["status"] == "complete"
        assert group(tmp_path / "states.zarr")["time"].max() < 70


def test_an_interrupted_run_of_states_goes_on(patched, tmp_path, work, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr(analyses, "train", lambda *_, **__: np.empty(2**60, np.uint8))
        ictal.states(patched.take([0]), tmp_path, **QUIETLY)
    work.clear()
    assert len(ictal.states(patched.take([0]), tmp_path, **QUIETLY))
    assert work["measure"] == work["_examine"] and work["train"] == 1
