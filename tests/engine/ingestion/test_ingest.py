import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import ictal
from ictal import IctalError, IctalWarning, PartialFailure
from ictal.ingestion import graph
from ictal.io import headers
from ictal.io.formats import store as shards
from ictal.io.locations import Location
from ictal.io.locks import exclusive
from support.recording_files import after, noise, write_abf, write_edf

SHARD = "rat/100Hz/samples/c/0/1"


@pytest.fixture(autouse=True)
def small_shards(monkeypatch):
    """1024 samples of two channels, in four chunks, so that small files have many."""
    monkeypatch.setattr(shards, "_SHARD_SAMPLES", 2048)
    monkeypatch.setattr(shards, "_CHUNK_SAMPLES", 256)
    monkeypatch.setattr(shards, "_SHARD_CHANNELS", 2)


def add_file(cohort, number, seconds=15, seed=0, **options):
    stored = [*noise(100 * seconds, 3, seed=number + seed), noise(seconds)[0]]
    return write_edf(
        cohort / f"rat/{number}.edf",
        stored,
        per_record=[100, 100, 100, 1],
        names=["L", "R", "Z", "Temp"],
        start=after(20 * number),
        gain=1 + number,
        **options,
    )


@pytest.fixture
def cohort(tmp_path):
    add_file(tmp_path / "cohort", 0, 20)
    add_file(tmp_path / "cohort", 1, 3, times=[0, 1, 7], notes=b"+7\x151\x14sz\x14\0")
    add_file(tmp_path / "cohort", 3)
    return tmp_path / "cohort"


@pytest.fixture
def store(cohort, tmp_path):
    ingest(cohort, tmp_path / "store.zarr")
    return tmp_path / "store.zarr"


def ingest(inputs, output, **options):
    return ictal.ingest(inputs, output, quiet=True, **options)


def contents(folder):
    """Less ictal's notes, which hold the times of files."""
    found = (p for p in folder.rglob("*") if p.is_file() and p.name not in ("checked", "headers"))
    return {p.relative_to(folder): p.read_bytes() for p in found}


def assert_same(store, inputs, **options):
    stored, raw = ictal.open(store), ictal.open(inputs, **options)
    assert ictal.info(store) == ictal.info(inputs, **options)
    for name in raw.names:
        assert_array_equal(stored.read(channels=name), raw.read(channels=name))
    assert stored.locate(27.5) == raw.locate(27.5)


def assert_as_from_scratch(store, cohort, **options):
    ingest(cohort, fresh := store.with_name("fresh.zarr"), **options)
    assert contents(store) == contents(fresh)


def test_the_store_reads_as_the_files_did_wherever_it_is_moved(cohort, store):
    before = contents(cohort)
    assert_same(store.rename(store.with_name("moved.zarr")), cohort)
    assert contents(cohort) == before


def test_plain_xarray_and_zarr_give_the_physical_values(cohort, store, recwarn):
    import xarray
    import zarr

    group = xarray.open_datatree(store, engine="zarr", consolidated=False)["rat/100Hz"]
    assert list(group["channel"].values) == ["L", "R", "Z"]
    assert list(group["start"].values) == [0, 20, 27, 60]
    for number in range(4):
        one = group.to_dataset().isel(stretch=number).load()
        stored = one["samples"][:, int(one["first"]) : int(one["first"] + one["length"])]
        start, stop = float(one["start"]), float(one["start"] + one["length"] / group.attrs["rate"])
        assert_array_equal(
            stored * one["gain"] + one["offset"], ictal.open(cohort).read(start, stop, "1-3")
        )
    array = zarr.open_group(store, mode="r")["rat/100Hz/samples"]
    assert (array.dtype, array.shards) == (np.int16, (2, 1024))
    assert not [each for each in recwarn if "not recognized" in str(each.message)]


@pytest.mark.filterwarnings("ignore")
def test_mixed_formats_duplicates_and_absent_channels_are_kept_exactly(tmp_path):
    stored = noise(3000, 3)
    write_edf(tmp_path / "in/rat/a.edf", stored[:, :2000], start=after(-30))
    write_edf(tmp_path / "in/rat/b.edf", stored[:, 1500:], start=after(-15))
    write_abf(tmp_path / "in/rat/c.abf", noise(3000).astype(np.float32) / 7)
    ingest(tmp_path / "in", tmp_path / "all.zarr")
    assert_same(tmp_path / "all.zarr", tmp_path / "in")
    ingest(tmp_path / "all.zarr", tmp_path / "some.zarr", channels="3,2")
    assert_same(tmp_path / "some.zarr", tmp_path / "in", channels="3,2")


def test_a_grown_folder_writes_only_the_new_shards(cohort, store):
    assert ingest(cohort, store)["hours_written"].sum() == 0
    untouched = (store / SHARD).stat().st_mtime_ns
    add_file(cohort, 3, 18)
    add_file(cohort, 4)
    write_edf(cohort / "new/a.edf", noise(100))
    table = ingest(cohort, store).set_index("subject")
    kept = (table["hours"] - table["hours_written"])["rat"] * 3600
    assert kept == pytest.approx(2 * 10.24, rel=0.01)  # the shards before the file that grew
    assert (store / SHARD).stat().st_mtime_ns == untouched
    assert_as_from_scratch(store, cohort)


def test_a_file_that_arrives_late_takes_its_place(cohort, store):
    add_file(cohort, 2)
    ingest(cohort, store)
    assert_as_from_scratch(store, cohort)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda cohort: os.utime(add_file(cohort, 0, 20, seed=5), (9, 9)), {}, "0.edf .* changed"),
        (lambda cohort: (cohort / "rat/3.edf").unlink(), {}, "3.edf of rat, which is not"),
        (lambda cohort: (cohort / "rat").rename(cohort / "mouse"), {}, "rat, which is not"),
        (lambda cohort: None, {"channels": "L"}, "R of rat"),
    ],
)
def test_nothing_stored_is_lost_without_overwrite(cohort, store, change, options, message):
    before = contents(store)
    change(cohort)
    with pytest.raises(IctalError, match=f"{message}.*overwrite=True"):
        ingest(cohort, store, **options)
    assert contents(store) == before
    with pytest.warns(IctalWarning, match="overwrite=True deleted"):
        ingest(cohort, store, overwrite=True, **options)
    assert_as_from_scratch(store, cohort, **options)


@pytest.mark.parametrize("grown", [False, True])
@pytest.mark.parametrize("writes", [1, 2, 5, 12, 30])
def test_a_run_stopped_at_any_write_is_unfinished_and_resumes(
    cohort, tmp_path, monkeypatch, writes, grown
):
    store, write, allowed = tmp_path / "store.zarr", Location.write_bytes, iter(range(writes))
    if grown:
        ingest(cohort, store)
        add_file(cohort, 4)

    def write_or_stop(location, content, **how):
        if next(allowed, None) is None:
            location.path.parent.mkdir(parents=True, exist_ok=True)
            (location.path.parent / ".left.partial").write_bytes(b"half")
            raise IctalError("stopped")
        write(location, content, **how)

    with monkeypatch.context() as patch, pytest.raises(IctalError, match="stopped"):
        patch.setattr(Location, "write_bytes", write_or_stop)
        ingest(cohort, store)
    with pytest.raises(IctalError, match="unfinished"):
        ictal.open(store)
    table = ingest(cohort, store)
    assert writes < 30 or table["hours_written"][0] == 0
    assert_as_from_scratch(store, cohort)


def flip(path, position):
    content = bytearray(path.read_bytes())
    content[position] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("harm", "word"),
    [
        (os.unlink, "missing"),
        (lambda path: os.truncate(path, 0), "damaged"),
        (lambda path: os.truncate(path, 900), "damaged"),
        (lambda path: flip(path, 100), "damaged"),
        (lambda path: flip(path, -20), "damaged"),
    ],
)
@pytest.mark.parametrize("as_advised", [True, False])
def test_a_bad_shard_is_named_and_one_run_repairs_it(cohort, store, harm, word, as_advised):
    harm(store / SHARD)
    with pytest.raises(IctalError, match=f"{SHARD} is {word}") as caught:
        ictal.open(store).read(channels="L")
    with pytest.warns(IctalWarning, match=f"{SHARD} is missing or damaged, so it is written"):
        ingest(cohort, store, overwrite=as_advised and "overwrite=True" in str(caught.value))
    assert_as_from_scratch(store, cohort)


def test_what_is_untouched_is_not_opened_again_but_for_overwrite(cohort, store, monkeypatch):
    opened, is_finished = [], graph.is_finished
    monkeypatch.setattr(graph, "is_finished", lambda *s: opened.append(s) or is_finished(*s))
    monkeypatch.setattr(headers, "describe", None)
    assert ingest(cohort, store)["hours_written"].sum() == 0
    assert not opened
    assert ingest(cohort, store, overwrite=True)["hours_written"].sum() == 0
    assert len(opened) == len(list(store.glob("*/*/samples/c/*/*")))


@pytest.fixture
def two(cohort):
    write_edf(cohort / "ant/a.edf", noise(3000))
    return cohort


def subjects_of(store, failure):
    with pytest.raises(PartialFailure, match=failure) as caught:
        ictal.info(store)
    return [each["subject"] for each in caught.value.result]


@pytest.mark.filterwarnings("ignore::ictal.IctalWarning")
def test_a_file_that_fails_while_it_is_copied_fails_its_subject_alone(two, tmp_path, monkeypatch):
    store, survey, whole = tmp_path / "store.zarr", graph._survey, (two / "ant/a.edf").read_bytes()
    with monkeypatch.context() as patch, pytest.raises(PartialFailure, match="ant was left out"):
        patch.setattr(
            graph, "_survey", lambda *a: os.truncate(two / "ant/a.edf", 900) or survey(*a)
        )
        ingest(two, store)
    assert subjects_of(store, "ant is unfinished") == ["rat"]
    (two / "ant/a.edf").write_bytes(whole)
    assert ingest(two, store).set_index("subject")["hours_written"]["rat"] == 0
    assert_as_from_scratch(store, two)


def test_a_subject_that_would_lose_a_file_stays_as_it_is_and_the_others_grow(two, store):
    ingest(two, store)
    before = contents(store / "rat")
    (two / "rat/3.edf").write_bytes(b"spoilt")
    write_edf(two / "ant/b.edf", noise(3000), start=after(30))
    with pytest.raises(PartialFailure, match=r"rat was left out: .*3\.edf of rat.*overwrite=True"):
        ingest(two, store)
    assert contents(store / "rat") == before
    with pytest.warns(IctalWarning, match="lacks an input"):
        assert [len(each["files"]) for each in ictal.info(store)] == [2, 3]


@pytest.mark.parametrize(
    "harm",
    [
        os.unlink,
        lambda path: os.truncate(path, 90),
        lambda path: path.write_text(path.read_text().replace('"index"', '"indey"', 1)),
    ],
)
def test_a_damaged_record_fails_its_subject_alone_until_the_next_ingest(two, store, harm):
    ingest(two, store)
    harm(store / "rat/files/zarr.json")
    assert subjects_of(store, "rat/files/zarr.json is") == ["ant"]
    assert ingest(two, store)["hours_written"].sum() == 0
    assert_as_from_scratch(store, two)


@pytest.mark.filterwarnings("ignore::ictal.IctalWarning")
def test_a_damaged_shard_of_an_input_fails_its_subject_alone(two, store, tmp_path):
    ingest(two, store)
    flip(store / SHARD, 100)
    with pytest.raises(PartialFailure, match=f"rat was left out: .*{SHARD} is damaged") as caught:
        ingest(store, tmp_path / "copy.zarr")
    assert list(caught.value.result["subject"]) == ["ant"]
    assert subjects_of(tmp_path / "copy.zarr", "rat is unfinished") == ["ant"]


def test_a_second_run_is_refused(cohort, store):
    with exclusive(Location(store)), pytest.raises(IctalError, match="another run"):
        ingest(cohort, store)


def test_other_things_are_never_overwritten(cohort, store):
    with pytest.raises(IctalError, match="something other than a store"):
        ingest(store, cohort, overwrite=True)
    with pytest.raises(IctalError, match="both an input and the output"):
        ingest(store, store, overwrite=True)


def test_a_newer_format_is_refused(cohort, store):
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["format_version"] = 99
    (store / "zarr.json").write_text(json.dumps(root))
    for use in (lambda: ictal.open(store), lambda: ingest(cohort, store, overwrite=True)):
        with pytest.raises(IctalError, match="upgrade ictal"):
            use()


def test_a_store_may_lie_among_its_inputs(cohort):
    for _ in range(2):
        ingest(cohort, cohort / "store.zarr")
    with pytest.warns(IctalWarning, match="counted once"):
        assert len(ictal.info(cohort)) == 1
    shutil.rmtree(cohort / "rat")
    assert ictal.open(cohort).files == ["0.edf", "1.edf", "3.edf"]


def test_a_bad_file_does_not_stop_the_batch(cohort, tmp_path):
    (cohort / "rat/empty.edf").touch()
    with pytest.raises(PartialFailure, match=r"empty\.edf"):
        ingest(cohort, tmp_path / "store.zarr")
    assert len(ictal.open(tmp_path / "store.zarr").files) == 3


def test_subjects_are_split_before_or_after_and_their_names_stay_inside(cohort, store):
    table = pd.DataFrame(
        {"file": "*.edf", "subject": ["../x", "y"], "channels": ["Z", "L"], "group": "g"}
    )
    ingest(cohort, split := store.parent / "deep/split.zarr", subjects=table)
    assert all(name.startswith("split.zarr") for name in os.listdir(split.parent))
    for opened in (
        ictal.open(split, subject="../x"),
        ictal.open(store, subject="../x", subjects=table),
    ):
        assert (opened.group, opened.with_all_channels().names) == ("g", ["Z"])
        assert_array_equal(opened.read(), ictal.open(cohort).read(channels="Z"))


def test_a_store_may_be_a_url(cohort, tmp_path):
    url = f"memory://{tmp_path.name}/store.zarr"
    ingest(cohort, url)
    assert_same(url, cohort)
    (Location(url) / SHARD).remove()
    with pytest.raises(IctalError, match=f"{SHARD} is missing"):
        ictal.open(url).read(channels="L")
    Location(url).remove()


@pytest.mark.filterwarnings("error::ictal.errors.IctalWarning")
def test_a_store_remembers_what_was_left_out(cohort, tmp_path):
    store, copy = tmp_path / "store.zarr", tmp_path / "copy.zarr"
    (cohort / "rat/4.edf").touch()
    with pytest.raises(PartialFailure):
        ingest(cohort, store)
    for read in (lambda: ingest(store, copy), lambda: ictal.open(copy)):
        with pytest.warns(IctalWarning, match=r"zarr lacks an input .*4\.edf is empty"):
            read()
    add_file(cohort, 4)
    ingest(cohort, store)
    assert "4.edf" in ictal.open(store, subject_pattern="rat").files
    with pytest.raises(IctalError, match="cannot regroup"):
        ictal.open(store, subject_pattern=r"(\d)\.edf")


def test_subjects_that_differ_in_case_are_refused_on_a_disk_that_ignores_it(tmp_path):
    twins = [ictal.open(noise(500), sample_rate=100, subject=name) for name in ("Rat", "rat")]
    (store := tmp_path / "a.zarr").mkdir()
    (store / ".LOCK").touch()  # as such a disk shows the lock
    with pytest.raises(IctalError, match="Rat and rat would share a folder"):
        ingest(twins, store)
    assert not (store / "zarr.json").exists()
