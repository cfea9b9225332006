"""`score --append`: a night at a time, with the files archived, equals a run on all of them."""

import shutil
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ictal
from ictal.io.locations import Location
from ictal.results import last_hours
from ictal.results.window_store import open_windows
from support.command import run_command
from support.open_files import held_open
from support.reviewing import Client
from support.scoring import (
    RATE,
    START,
    assert_same_run,
    record,
    signal,
    table,
    write_edf,
    write_files,
)

pytestmark = pytest.mark.filterwarnings("ignore::ictal.IctalWarning")

#: Files end off the hour and off the windows' grid, and two seizures cross from one to the next.
CUTS = [0, 3003, 7200, 9607, 12600]
SEIZURES = [(1003, 1037), (2985, 3025), (5000, 5030), (7180, 7222), (8400, 8440), (11000, 11030)]
NAMES = [f"{start:06d}.edf" for start in CUTS[:-1]]


def score(inputs, output, **options):
    return ictal.score(inputs, output, quiet=True, **{"report": False} | options)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """All of the files, and their results."""
    folder = tmp_path_factory.mktemp("study")
    write_files(folder / "all" / "rat", signal(CUTS[-1], SEIZURES), CUTS)
    assert len(score(folder / "all", folder / "results")) == len(SEIZURES)
    return folder


class Lab:
    def __init__(self, study, folder):
        self.study, self.incoming, self.results = study, folder / "incoming", folder / "results"
        self.archive()

    def archive(self):
        shutil.rmtree(self.incoming, ignore_errors=True)
        (self.incoming / "rat").mkdir(parents=True)

    def bring(self, *numbers):
        for number in numbers:
            shutil.copy2(self.study / "all" / "rat" / NAMES[number], self.incoming / "rat")
        return self.incoming / "rat" / NAMES[numbers[-1]]

    def score(self, **options):
        return score(self.incoming, self.results, **{"append": True} | options)

    def night(self, *numbers, **options):
        self.bring(*numbers)
        found = self.score(**options)
        self.archive()
        return found

    def assert_as_a_whole(self):
        assert_same_run(self.results, self.study / "results")

    def assert_nearly_as_a_whole(self):
        found, whole = table(self.results), table(self.study / "results")
        np.testing.assert_allclose(found[["onset", "offset"]], whole[["onset", "offset"]], atol=3)
        hours = (
            table(f, "daily.csv")["hours_scored"].sum()
            for f in (self.results, self.study / "results")
        )
        assert 0 <= -np.subtract(*hours) * 3600 < 31


@pytest.fixture
def lab(study, tmp_path):
    return Lab(study, tmp_path)


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (0, 2, 3, 1), (3, 1, 0, 2)])
def test_nights_in_any_order_equal_a_run_on_all_the_files(lab, order):
    for number in order:
        lab.night(number)
    lab.assert_as_a_whole()
    assert record(lab.results)["failures"] == []


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (0, 2, 3, 1), (1, 2, 3, 0)])
def test_beyond_the_kept_hours_the_earlier_features_and_seizures_stand(lab, order, monkeypatch):
    monkeypatch.setattr(last_hours, "REACH", -1)
    for number in order:
        lab.night(number)
    lab.assert_nearly_as_a_whole()
    before = table(lab.results)
    lab.score()
    pd.testing.assert_frame_equal(table(lab.results), before)
    lab.night(0, 1, 2, 3)  # the files come back
    lab.assert_as_a_whole()


def test_only_the_last_hours_are_kept(lab, monkeypatch):
    monkeypatch.setattr(last_hours, "REACH", 1200)
    monkeypatch.setattr(last_hours, "_PIECE", 300 * RATE)
    lab.night(0, 1)
    lab.night(2, 3)
    assert len(list((lab.results / "last_hours" / "rat").iterdir())) in (4, 5)


def test_without_append_the_refusal_recommends_it_and_says_what_overwrite_deletes(lab):
    lab.night(0, 1, append=False)
    assert not (lab.results / "last_hours").exists()
    lab.bring(2, 3)
    with pytest.raises(ictal.IctalError, match=r"add append=True.*deletes .* 2.00 h of rat"):
        lab.score(append=False)
    with pytest.warns(ictal.IctalWarning, match="may differ a little from a run on all"):
        lab.score()
    lab.assert_nearly_as_a_whole()
    with pytest.warns(ictal.IctalWarning, match="deletes the results of 2.00 h of rat"):
        lab.score(append=False, overwrite=True)


def test_files_that_stay_in_place_need_not_be_named_again(lab, study):
    score([study / "all" / "rat" / name for name in NAMES[:3]], lab.results)
    score(study / "all" / "rat" / NAMES[3], lab.results, append=True)
    lab.assert_as_a_whole()


def test_a_pattern_names_each_nights_files_and_then_the_results(lab, tmp_path):
    for night in ((0, 1), (2, 3)):
        lab.bring(*night)
        score(lab.incoming / "r*" / "*.edf", lab.results, append=True)
        lab.archive()
    lab.assert_as_a_whole()
    assert len(score(tmp_path / "result?", tmp_path / "again")) == len(SEIZURES)
    lab.bring(0, 1, 2, 3)
    for name in ("results", "again"):
        protocol = tmp_path / name / "protocol.toml"
        ictal.score(output=tmp_path / f"repeat of {name}", protocol=protocol, quiet=True)
        assert_same_run(tmp_path / f"repeat of {name}", lab.results)


@pytest.mark.parametrize("name", ["seizures.csv", "daily.csv", "recordings.json"])
def test_a_table_that_is_open_on_windows_costs_only_a_second_run(lab, monkeypatch, name):
    lab.night(0, 1)
    lab.bring(2, 3)
    with (
        held_open(monkeypatch, lab.results / name),
        pytest.raises(ictal.IctalError, match=rf"{name} could not be written .*; close any prog"),
    ):
        lab.score()
    lab.score()
    lab.assert_as_a_whole()


@pytest.mark.parametrize("size", [0, 100, 512, 600, 300_001])
def test_a_file_that_is_still_arriving_is_finished_on_a_later_night(lab, size):
    lab.night(0)
    file = lab.bring(1)
    file.write_bytes(file.read_bytes()[:size])
    lab.score()
    whole_records = max(size - 512, 0) // (2 * RATE)
    assert record(lab.results)["inputs"][0]["duration"] == CUTS[1] + whole_records
    lab.night(1, 2, 3)
    lab.assert_as_a_whole()


def test_a_file_that_is_being_copied_again_loses_nothing(lab):
    lab.night(0, 1, 2, 3)
    file = lab.bring(1)
    file.write_bytes(file.read_bytes()[:100_000])
    with pytest.warns(ictal.IctalWarning, match="shorter than it was"):
        lab.score()
    lab.assert_as_a_whole()


@pytest.mark.parametrize("folder", ["0", "copies"])  # listed before the file, and after it
@pytest.mark.parametrize(("earlier", "copy"), [(4197, 1000), (2000, 1000), (1000, 2000)])
def test_a_shorter_copy_beside_an_earlier_file_is_counted_once(lab, folder, earlier, copy):
    """The file has 4197 s. An earlier night may have had only some of them."""

    def cut(file, seconds):
        file.write_bytes(file.read_bytes()[: 512 + 2 * RATE * seconds])

    cut(lab.bring(0, 1), earlier)
    lab.score()
    (lab.incoming / "rat" / folder).mkdir()
    (lab.incoming / "rat" / "1").mkdir()
    cut(lab.bring(1).rename(lab.incoming / "rat" / folder / NAMES[1]), copy)
    lab.bring(1).rename(lab.incoming / "rat" / "1" / NAMES[1])
    lab.night(2, 3)
    lab.assert_as_a_whole()
    lab.score()  # with every file archived
    lab.assert_as_a_whole()


def test_a_file_without_a_date_may_grow_but_is_not_replaced_by_another(lab):
    values, file = signal(4000, [(1000, 1040), (3000, 3040)]), lab.incoming / "rat" / "now.npy"
    for seconds, count in ((2000, 1), (4000, 2)):
        np.save(file, values[:, : seconds * RATE])
        assert len(lab.score(sample_rate=RATE)) == count
    np.save(file, signal(5000, [], seed=1))
    with pytest.raises(ictal.PartialFailure, match="a name of its own") as failure:
        lab.score()
    assert len(failure.value.result) == 2


def test_a_first_night_with_nothing_whole_writes_nothing_and_succeeds(lab):
    (lab.incoming / "rat" / "a.edf").touch()
    done = run_command("score", lab.incoming, "-o", lab.results, "--append")
    assert (done.status, "left for a later run" in done.stderr) == (0, True)
    assert not lab.results.exists()


def test_a_file_that_is_no_recording_fails_the_job_but_costs_nothing(lab):
    lab.night(0, 1)
    (lab.incoming / "rat" / "a.edf").write_bytes(b"not a recording " * 1000)
    lab.bring(2, 3)
    with pytest.raises(ictal.PartialFailure, match=r"a\.edf"):
        lab.score()
    lab.assert_as_a_whole()


def test_a_new_file_never_pushes_out_an_archived_one(lab):
    before = lab.night(1)
    write_edf(lab.incoming / "rat" / "other.edf", signal(3000, [], seed=5), at=CUTS[1] - 1000)
    with pytest.raises(ictal.PartialFailure, match=r"other\.edf cannot be placed") as failure:
        lab.score()
    pd.testing.assert_frame_equal(failure.value.result, before)


def test_a_subject_whose_new_file_cannot_be_read_keeps_its_earlier_nights(lab, monkeypatch):
    from ictal.io.formats import edf

    def failing(source, *arguments):
        if source.name == NAMES[2]:
            raise OSError("Input/output error")
        read(source, *arguments)

    read, before = edf.read_into, lab.night(0, 1)
    lab.bring(2)
    with monkeypatch.context() as patch, pytest.raises(ictal.PartialFailure) as failure:
        patch.setattr(edf, "read_into", failing)
        lab.score()
    pd.testing.assert_frame_equal(failure.value.result, before)
    lab.night(2, 3)
    lab.assert_as_a_whole()


@pytest.mark.parametrize("writes", [2, 5, 8, 11, 14, 18, 24])
def test_a_run_that_is_stopped_while_it_moves_archived_hours_loses_none(lab, writes, monkeypatch):
    def failing(location, *arguments, **options):
        if len(written) == writes:
            raise KeyboardInterrupt
        written.append(write(location, *arguments, **options))

    monkeypatch.setattr(last_hours, "REACH", -1)
    lab.night(1, 2, 3)
    lab.bring(0)
    write, written = Location.write_bytes, []
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Location, "write_bytes", failing)
        lab.score(workers=1)
    lab.score()
    lab.assert_nearly_as_a_whole()


def test_a_lead_that_is_added_later_is_scored_from_then_on(lab, monkeypatch):
    monkeypatch.setattr(last_hours, "REACH", -1)
    before = lab.night(0, 1, 2, 3)
    features = open_windows(lab.results)[0].read()[1]
    write_edf(lab.incoming / "rat" / "two.edf", signal(1800, [(900, 940)], 2), at=CUTS[-1])
    found = lab.score()
    pd.testing.assert_frame_equal(found[:-1], before)
    assert found["channels"].iloc[-1] == "A;B"
    now = open_windows(lab.results)[0].read(0, CUTS[-1])[1]
    np.testing.assert_array_equal(now[:, : features.shape[1]], features)


def test_the_options_of_the_first_night_hold_until_they_are_changed(lab, study, tmp_path):
    options = {"threshold": 0.9, "subject_pattern": r"/(r)at/"}
    lab.night(0, 1, **options)
    lab.bring(2)
    with pytest.raises(ictal.IctalError, match="add append=True"):
        lab.score(append=False)
    lab.night(2, 3)
    score(study / "all", tmp_path / "whole", **options)
    assert_same_run(lab.results, tmp_path / "whole")
    with pytest.raises(ictal.IctalError, match="other settings"):
        lab.score(threshold=0.5)
    with pytest.raises(ictal.IctalError, match="another mains, since the archived files"):
        lab.score(mains=50, overwrite=True)
    assert len(lab.score(threshold=0.5, overwrite=True)) == len(SEIZURES)


def test_a_review_outlasts_the_files(lab):
    lab.night(1, 2)
    client = Client(lab.results)
    client.change(client.events()[1], decision="rejected")
    rejected = table(lab.results, "reviewed.csv").query("decision == 'rejected'")["start_time"]
    lab.night(0, 3)
    now = table(lab.results, "reviewed.csv").query("decision == 'rejected'")["start_time"]
    assert now.tolist() == rejected.tolist() != []
    assert table(lab.results, "daily.csv")["seizures"].sum() == len(SEIZURES) - 1


def test_last_nights_traces_can_be_reviewed_once_its_files_are_archived(lab, study):
    lab.night(0, 1, 2, 3)
    archived, whole = (Client(folder) for folder in (lab.results, study / "results"))
    view = archived.view("rat", 2980, 3030)
    assert view == whole.view("rat", 2980, 3030)
    assert "error" not in view


def test_a_store_that_is_split_into_subjects_keeps_their_channels_apart(tmp_path):
    values = signal(4000, [(1000, 1040), (3000, 3040)], channels=2)
    subjects = pd.DataFrame({"file": "cage", "subject": ["one", "two"], "channels": ["A", "B"]})
    for night, cuts in enumerate(([0, 2000], [2000, 4000])):
        write_files(tmp_path / str(night) / "cage", values, cuts)
        ictal.ingest(tmp_path / str(night), store := tmp_path / f"{night}.zarr", quiet=True)
        found = score(store, tmp_path / "out", append=True, subjects=subjects)
    assert found["channels"].tolist() == ["A", "A", "B", "B"]


@pytest.mark.parametrize("is_kept", [True, False])
def test_a_file_that_is_moved_to_another_folder_is_counted_once(lab, is_kept):
    lab.bring(0, 1)
    lab.score(append=is_kept)
    (lab.incoming / "rat").rename(lab.incoming / "archive")
    (lab.incoming / "rat").mkdir()
    lab.bring(2, 3)
    with pytest.warns(ictal.IctalWarning, match="added before from another place"):
        lab.score()
    lab.assert_as_a_whole()


def test_another_animals_file_of_the_same_name_size_and_times_is_its_own(lab):
    first = lab.bring(0)
    lab.score()
    write_files(lab.incoming / "other", signal(CUTS[1], [(500, 540)], seed=3), CUTS[:2])
    shutil.copystat(first, lab.incoming / "other" / NAMES[0])
    first.unlink()
    assert set(lab.score()["subject"]) == {"rat", "other"}


def test_a_rescoring_reads_the_kept_hours(lab, study, tmp_path):
    lab.night(0, 1, 2, 3)
    for name, source in (("kept", lab.results), ("files", study / "results")):
        score(source, tmp_path / name, threshold=0.02, min_duration=0)
    assert len(table(tmp_path / "files", "near_misses.csv"))
    assert_same_run(tmp_path / "kept", tmp_path / "files")


def test_an_exclusion_that_is_taken_back_returns_its_archived_seizures(lab, monkeypatch):
    monkeypatch.setattr(last_hours, "REACH", -1)
    before = lab.night(0, 1, 2, 3)
    wrong = pd.DataFrame({"subject": ["rat"], "start": [4000], "end": [6000]})
    assert len(lab.score(exclude=wrong)) == len(before) - 1
    pd.testing.assert_frame_equal(lab.score(exclude="none"), before)


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (0, 2, 1, 3)])
def test_the_hour_that_autumn_repeats_may_arrive_a_file_at_a_time(tmp_path, order):
    values, options = signal(4 * 3600, [(4000, 4040), (9000, 9040)]), {"time_zone": "Europe/London"}
    midnight = (datetime(2024, 10, 27) - START).total_seconds()
    for number in order:
        own = values[:, number * 3600 * RATE : (number + 1) * 3600 * RATE]
        file = tmp_path / "in" / "rat" / f"{number}.edf"
        write_edf(file, own, midnight + 3600 * (number - (number > 1)))
        found = score(tmp_path / "in", tmp_path / "out", append=True, **options)
        file.unlink()
    np.testing.assert_allclose(found["onset"], [4000, 9000], atol=3)


def test_a_rerun_that_keeps_a_studys_tables_keeps_its_groups(study, tmp_path):
    subjects = pd.DataFrame({"file": ["rat/*"], "subject": "rat", "group": "drug"})
    score(study / "all", tmp_path, subjects=subjects, lights="07:00-19:00")
    score(study / "all", tmp_path)
    assert table(tmp_path, "periods.csv")["group"].tolist() == ["drug"]


def test_each_run_ends_with_what_is_new(tmp_path):
    values = signal(3 * 3600, [(1000, 1030), (5000, 5030), (6000, 6030)], channels=2)
    values[1, 4500 * RATE :] = 0
    said = []
    for hour in range(3):
        for animal in ("rat1", "rat2")[: 2 if hour == 0 else 1]:
            write_files(tmp_path / str(hour) / animal, values, [hour * 3600, (hour + 1) * 3600])
        done = run_command(
            "score", tmp_path / str(hour), "-o", tmp_path / "out", "--append", "--no-report"
        )
        said.append(done.stdout.partition("Since the last run:\n")[2].split("\n")[:-1])
        shutil.rmtree(Path(tmp_path / str(hour)))
    assert said[1] == [
        "  rat1: 2 new seizures in 1.00 new hours.",
        "  rat1: the lead B has gone bad, with flat or missing signal for 0.8 h, chiefly from "
        "2024-03-01 23:15.",
        "  Nothing is new for rat2.",
        "  Events in each subject's last 4 hours are provisional until the next files are added.",
    ]
    assert said[2][:-1] == [
        "  rat1: 0 new seizures in 1.00 new hours.",
        "  Nothing is new for rat2.",
    ]
