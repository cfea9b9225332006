"""The reference throughout is the raw files, read all together."""

import json
import os
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import ictal
from ictal import IctalError, IctalWarning, PartialFailure
from ictal.errors import WriteError
from ictal.ingestion import graph
from ictal.io.formats import store as shards
from ictal.io.locations import Location
from support.ndf_files import received, sent, write_ndf
from support.recording_files import after, noise, write_edf

pytestmark = pytest.mark.filterwarnings("ignore::ictal.IctalWarning")


class Lab:
    """Every file stays in `all`. It is in `tonight` until the next run has ended."""

    def __init__(self, folder):
        self.all, self.tonight, self.store = folder / "all", folder / "in", folder / "a.zarr"
        self.tonight.mkdir()

    def record(self, at, seconds=15, *, names="LR", rate=100, seed=0, name="", **options):
        """The same `at` gives the same signal, for as long as it is asked for."""
        stored = [noise(rate * seconds, seed=at + seed + 1000 * ord(each))[0] for each in names]
        name = name or f"rat/{at}.edf"
        options |= {"names": list(names), "per_record": rate, "start": after(at)}
        write_edf(self.all / name, stored, **options)
        return self.deliver(name)

    def deliver(self, name):
        (self.tonight / name).parent.mkdir(exist_ok=True)
        return shutil.copy2(self.all / name, self.tonight / name)

    def append(self, **options):
        try:
            return ictal.ingest(self.tonight, self.store, append=True, quiet=True, **options)
        finally:
            shutil.rmtree(self.tonight)
            self.tonight.mkdir()

    def check(self, subject="rat", **options):
        raw = ictal.open(self.all, subject=subject, **options)
        assert_same(ictal.open(self.store, subject=subject), raw)


def assert_same(stored, raw):
    for fact in ("start", "duration", "channels", "files", "segments", "annotations"):
        assert getattr(stored, fact) == getattr(raw, fact)
    assert_array_equal(stored.read(), raw.read())


def contents(folder):
    found = (p for p in folder.rglob("*") if p.is_file() and p.name not in ("checked", "headers"))
    return {p.relative_to(folder): p.read_bytes() for p in found}


def edit_attributes(path, change):
    group = json.loads(path.read_text())
    change(group["attributes"])
    path.write_text(json.dumps(group))


@pytest.fixture
def empty(tmp_path, monkeypatch):
    monkeypatch.setattr(shards, "_SHARD_SAMPLES", 2048)
    monkeypatch.setattr(shards, "_CHUNK_SAMPLES", 256)
    return Lab(tmp_path)


@pytest.fixture
def lab(empty):
    empty.record(100, times=range(15), notes=b"+7\x151\x14sz\x14\0")
    empty.record(200)
    empty.append()
    return empty


@pytest.mark.parametrize("seed", range(4))
def test_any_sequence_of_nights_gives_the_store_of_all_the_files(empty, seed):
    random, lab = np.random.default_rng(seed), empty
    kinds = [
        {
            "names": random.choice(["LR", "LR", "RL", "L", "LRZ"]),
            "rate": int(random.choice([100, 100, 50])),
            "gain": 1 + number,
        }
        for number in range(5)
    ]
    # Each is given twice, the second time grown; whole ones may overlap the next by 2 s.
    lengths = {}
    for night in np.array_split(random.permutation(10) % 5, 4):
        for number in night.tolist():
            lengths[number] = int(random.choice([16, 20, 23])) if number in lengths else 7
            lab.record(20 * number, lengths[number], **kinds[number])
        lab.append()
    lab.check()
    ictal.ingest(lab.all, fresh := lab.store.with_name("fresh.zarr"), quiet=True)
    assert contents(lab.store) == contents(fresh)


def test_a_night_writes_only_its_own_shards_and_absent_subjects_stay(lab):
    first = (lab.store / "rat/100Hz/samples/c/0/1").stat()
    before = ictal.open(lab.store).identity(0, 115)
    lab.record(300)
    assert lab.append()["hours_written"][0] * 3600 == pytest.approx(45 - 20.48)
    lab.record(0, name="ant/a.edf")
    table = lab.append()
    assert table[["subject", "files"]].values.tolist() == [["ant", 1], ["rat", 3]]
    assert table["hours_written"][1] == lab.append()["hours_written"].sum() == 0
    assert (lab.store / "rat/100Hz/samples/c/0/1").stat().st_ctime_ns == first.st_ctime_ns
    assert ictal.open(lab.store, subject="rat").identity(0, 115) == before
    lab.check()
    lab.check("ant")


def test_files_that_are_touched_or_moved_change_nothing_and_are_compared_once(lab, monkeypatch):
    before = ictal.open(lab.store).identity(0, 115)
    for _ in range(2):
        lab.deliver("rat/100.edf")
        (lab.tonight / "rat/march").mkdir()
        os.utime(shutil.copy(lab.all / "rat/200.edf", lab.tonight / "rat/march"), (9, 9))
        assert lab.append()["hours_written"][0] == 0
        monkeypatch.setattr("ictal.ingestion.appending.compared", None)
    assert ictal.open(lab.store).identity(0, 115) == before
    lab.check()


def with_zeros_at_the_end(path):
    path.write_bytes(path.read_bytes()[:-2000] + bytes(2000))


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda path: os.truncate(path, 3000), "shorter than it was"),
        (lambda path: os.truncate(path, 0), "left for a later run"),
        (with_zeros_at_the_end, "has zeros where it had samples"),
        (lambda path: write_edf(path, noise(2000), names="L", start=after(200)), "without R"),
    ],
)
def test_a_file_that_has_less_than_the_store_is_passed_over(lab, spoil, said):
    spoil(Path(lab.deliver("rat/200.edf")))
    lab.record(300)
    with pytest.warns(IctalWarning, match=said):
        lab.append(overwrite=True)
    lab.check()


@pytest.mark.parametrize(
    ("name", "at", "seconds"), [("200", 200, 15), ("200", 200, 30), ("early", 195, 30)]
)
def test_other_samples_never_replace_the_stored_ones(lab, name, at, seconds):
    path = lab.tonight / f"rat/{name}.edf"
    write_edf(path, noise(100 * seconds, 2), names="LR", start=after(at))
    lab.record(300)
    with pytest.raises(PartialFailure, match=f"{name}.edf"):
        lab.append(overwrite=True)
    lab.check()
    with pytest.warns(IctalWarning, match=f"lacks an input .*{name}.edf"):
        lab.append()
        ictal.open(lab.store)


def test_a_bad_file_is_remembered_until_it_is_put_right_and_a_wrong_name_is_not(lab):
    Path(lab.record(300)).write_bytes(b"spoilt" * 500)
    with pytest.raises(PartialFailure):
        ictal.ingest([lab.tonight, "typo.edf"], lab.store, append=True, quiet=True)
    shutil.rmtree(lab.tonight / "rat")
    lab.append()
    assert ["300.edf" in each for each in shards.left_out(Location(lab.store))] == [True]
    lab.deliver("rat/300.edf")
    lab.append()
    assert not shards.left_out(Location(lab.store))


def test_a_copy_that_was_made_at_full_size_is_filled_in_later(lab):
    with_zeros_at_the_end(Path(lab.record(300)))
    lab.append()
    lab.deliver("rat/300.edf")
    lab.append()
    lab.check()


@pytest.mark.parametrize("is_exact", [True, False])
def test_a_longer_copy_takes_a_files_place_only_if_it_has_every_sample(empty, is_exact):
    whole = noise(30000, 2)
    write_edf(empty.tonight / "rat/b.edf", whole[:, 1000:], start=after(10))
    empty.append()
    before = contents(empty.store / "rat")
    whole[0, 8000] += 0 if is_exact else 99  # where the timeline does not look
    write_edf(empty.tonight / "rat/a.edf", whole)
    if is_exact:
        empty.append()
        assert_array_equal(ictal.open(empty.store).read(), whole)
    else:
        with pytest.raises(IctalError, match=r"b\.edf of rat, which others would displace"):
            empty.append()
        assert contents(empty.store / "rat") == before


def test_numbers_of_channels_stay_those_of_the_files(empty, recwarn):
    for at in (100, 0, 200):
        empty.record(at, names="LRZ")
        empty.append(channels="3,1")
    assert not recwarn
    assert empty.append(channels="3,1")["channels"][0] == 2
    empty.check(channels="3,1")
    empty.deliver("rat/0.edf")
    empty.append(channels="3", overwrite=True)
    empty.check(channels="3,1")


def test_another_store_is_split_among_subjects_every_night(empty, tmp_path):
    table = pd.DataFrame({"file": "*.edf", "subject": ["x", "y"], "channels": ["L", "R"]})
    for at, rate in [(100, 100), (0, 50)]:
        empty.record(at, rate=rate)
        empty.append()
        ictal.ingest(empty.store, tmp_path / "b.zarr", append=True, subjects=table, quiet=True)
    assert_same(ictal.open(tmp_path / "b.zarr", subject="y"), ictal.open(empty.all, channels="R"))


def test_undated_files_keep_the_order_of_their_names(empty):
    for folder in (empty.all, empty.tonight):
        (folder / "rat").mkdir(parents=True)
    for name, length in [("b", 300), ("c", 300), ("a", 300), ("b", 500), ("c", 300)]:
        np.save(empty.all / f"rat/{name}.npy", noise(length, seed=ord(name))[0])
        empty.deliver(f"rat/{name}.npy")
        empty.append(sample_rate=100)
    empty.check(sample_rate=100)


def test_a_receivers_file_grows_though_its_last_samples_were_guessed(empty):
    messages = received(10, *(sent(n, 9000 + noise(5120, seed=n)[0], lost=0.1) for n in (3, 4, 5)))
    for count in (len(messages) // 2 + 7, None):
        empty.deliver(write_ndf(empty.all, messages[:count]).name)
        assert list(empty.append(channels="3,5")["subject"]) == ["3", "5"]
    empty.check("3")
    empty.check("5")


def test_a_first_night_with_nothing_whole_is_only_a_warning(empty):
    os.truncate(empty.record(0), 0)
    for _ in range(2):
        with pytest.warns(IctalWarning, match="nothing was written"):
            assert empty.append().empty
    assert not empty.store.exists()


def test_the_refusal_recommends_append_and_overwrite_says_what_it_deletes(empty):
    for at in (0, 1800):
        empty.record(at, 1800, names="L", rate=1)
    empty.record(0, 900, names="L", rate=1, name="ant/a.edf")
    empty.append()
    empty.record(3600, names="L", rate=1)
    amount = "1.25 h in 3 files of ant, rat"
    with pytest.raises(IctalError, match=f"append=True to keep.*would delete {amount}"):
        ictal.ingest(empty.tonight, empty.store, quiet=True)
    with pytest.warns(IctalWarning, match=f"deleted {amount}"):
        ictal.ingest(empty.tonight, empty.store, quiet=True, overwrite=True)


def test_a_run_killed_at_any_step_loses_nothing(lab, monkeypatch, tmp_path):
    """A late file moves every sample, and is itself gone by the next run."""
    old = ictal.open(lab.all)
    lab.record(0)
    new, copies = ictal.open(lab.all), []

    def after_a_copy(operation):
        def call(location, *arguments, **options):
            is_like_the_last = operation.__name__ == "write_bytes" and "Hz/" in str(location)
            if not is_like_the_last or "samples/" in str(location):
                copies.append(shutil.copytree(lab.store, tmp_path / f"{len(copies)}.zarr"))
            return operation(location, *arguments, **options)

        return call

    with monkeypatch.context() as patch:
        for name in ("write_bytes", "move_to", "remove"):
            patch.setattr(Location, name, after_a_copy(getattr(Location, name)))
        lab.append(workers=1)
    counts = []
    for lab.store in copies:
        lab.append()
        counts.append(len((stored := ictal.open(lab.store)).files))
        assert_same(stored, new if counts[-1] == 3 else old)
        assert not list(lab.store.rglob("staged"))
    assert counts == sorted(counts) and min(counts.count(2), counts.count(3)) > 5


@pytest.mark.parametrize("append", [True, False])
def test_a_full_disk_leaves_the_store_readable_and_the_next_run_goes_on(lab, monkeypatch, append):
    old, write, room = ictal.open(lab.all), graph.write_shard, iter(range(3))
    lab.record(0)

    def write_or_fail(*arguments):
        if next(room, None) is None:
            raise WriteError("full")
        write(*arguments)

    with monkeypatch.context() as patch, pytest.raises(IctalError, match="full"):
        patch.setattr(graph, "write_shard", write_or_fail)
        ictal.ingest(lab.all, lab.store, append=append, quiet=True, workers=1)
    assert_same(ictal.open(lab.store), old)
    assert lab.append()["hours_written"][0] * 3600 == pytest.approx(45 - 3 * 10.24)
    lab.check()
    assert not shards.left_out(Location(lab.store))


def test_a_lost_shard_does_not_stop_later_nights_and_its_file_restores_it(lab):
    (lab.store / "rat/100Hz/samples/c/0/0").unlink()
    for at in (300, 400):
        lab.record(at)
        with pytest.warns(IctalWarning, match=r"c/0/0 is missing .* give 100\.edf again"):
            lab.append()
    os.utime(lab.deliver("rat/100.edf"), (9, 9))
    lab.append(overwrite=True)
    lab.check()


@pytest.mark.parametrize("append", [True, False])
def test_shards_whose_record_is_damaged_are_not_written_over(lab, append):
    os.truncate(lab.store / "rat/files/zarr.json", 90)
    before = contents(lab.store)
    lab.record(300)
    with pytest.raises(IctalError, match="is missing or damaged; restore that"):
        ictal.ingest(lab.tonight, lab.store, append=append, overwrite=append, quiet=True)
    assert contents(lab.store) == before


def test_a_store_that_was_stopped_while_written_in_place_is_not_trusted(lab):
    edit_attributes(lab.store / "rat/files/zarr.json", lambda record: record.pop("moving"))
    edit_attributes(
        lab.store / "zarr.json",
        lambda root: (root.pop("unfinished"), root.update(status="writing")),
    )
    lab.record(300)
    with pytest.raises(IctalError, match="give all of its files once more"):
        lab.append()
    ictal.ingest(lab.all, lab.store, append=True, quiet=True)
    lab.check()


def test_the_first_releases_store_is_appended_to(tmp_path):
    zipfile.ZipFile(Path(__file__).parents[2] / "released/0.1.0.zip").extractall(tmp_path)
    old = ictal.open(store := tmp_path / "store.zarr")
    samples, early = old.read(), noise(1000, 2)
    start = old.clock_at(-10)
    write_edf(tmp_path / "in/rat01/early.edf", early, names=old.names, start=start)
    ictal.ingest(tmp_path / "in", store, append=True, quiet=True)
    assert_array_equal(ictal.open(store).read(), np.hstack([early, samples]))


def test_a_store_in_a_bucket_outlasts_a_failure_among_its_moves(empty, bucket):
    empty.store = "s3://lab/a.zarr"
    empty.record(100)
    empty.append()
    empty.record(0)
    bucket.fault = lambda request: (
        "AccessDenied" if request[:2] == ("PUT", "lab/a.zarr/rat/100Hz/samples/c/0/1") else None
    )
    with pytest.raises(IctalError, match="could not be written"):
        empty.append()
    with pytest.raises(IctalError, match="unfinished"):
        ictal.open(empty.store)
    bucket.fault = lambda request: None
    empty.append()
    empty.check()
    assert not [key for key in bucket.objects if "staged" in key]
