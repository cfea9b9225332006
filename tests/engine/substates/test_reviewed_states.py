"""A review of `states` reaches every result, and what cannot follow it says so."""

import io
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray
from pandas.testing import assert_frame_equal
from scipy import stats

import ictal
from ictal.results.decisions import Decision, Entry
from ictal.results.folder import Results
from ictal.results.review import open_review
from ictal.substates import analyses, channel
from ictal.substates.method import DURATIONS, EDGES
from record_release import archives, unpack
from support.report_pages import bare_abbreviations, page_of, raw_names, table_of, words_of
from support.reviewing import Client, put_table
from support.scoring import record, table
from support.slices import simulated_slice

pytestmark = pytest.mark.filterwarnings("ignore::ictal.IctalWarning")
BY_SEIZURE = ["surrogates.csv", "power.csv", "charge.csv", "locking.csv"]
OPTIONS = {"current": "Im", "analyses": "roc,spikes,surrogates,power", "surrogates": 20}
OPTIONS |= {"channels": "LFP", "quiet": True, "report": False}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reviewed")
    ictal.ingest(simulated_slice(1, hours=0.25)[0], folder / "slice.zarr", quiet=True)
    assert len(ictal.states(folder / "slice.zarr", folder / "out", **OPTIONS)) >= 4
    return folder


@pytest.fixture
def out(finished, tmp_path):
    return shutil.copytree(finished / "out", tmp_path / "out")


@pytest.fixture
def own(finished):
    return table(finished / "out", "states.csv")


@pytest.fixture
def gone(finished):
    """The recordings are away for the length of a test."""
    store = finished / "slice.zarr"
    away = store.rename(finished / "away")
    yield
    away.rename(store)


def decide(folder, changes=(), drawn=(), cleared=False):
    """`changes` are by an event's place in the list. Returns the reviewed table."""
    review = open_review(Results(folder))
    ((subject, events),) = review.events.items()
    said = [replace(events[place].said, **change) for place, change in dict(changes).items()]
    for onset, offset in drawn:
        blank = Decision(f"drawn{onset}", subject, "LFP", onset, onset, onset, offset)
        said.append(replace(blank, decision="added"))
    review.save([Entry.now(each, review.recordings[subject], cleared=cleared) for each in said])
    ictal.report(folder)
    return Results(folder).location / "reviewed_states.csv"


def reviewed(folder, *decisions, **more):
    decide(folder, *decisions, **more)
    return table(folder, "reviewed_states.csv")


def of_seizure(folder, name, number):
    return (
        table(folder, name)
        .query(f"seizure == {number}")
        .drop(columns="seizure")
        .reset_index(drop=True)
    )


def test_a_review_reaches_every_table_and_the_page(finished, out, own, monkeypatch):
    monkeypatch.delattr(analyses, "train")
    end = round(own["proper_offset"][2] - 3, 3)
    said = {"decision": "accepted", "grade": 4, "seizure_type": "tonic", "reviewer": "Ann"}
    rows = reviewed(out, {1: {"decision": "rejected", "note": "=noise"}, 2: said | {"offset": end}})
    assert list(rows)[: len(own.columns)] == list(own) and rows["note"][1] == "'=noise"
    assert rows.loc[2, list(said)].tolist() == list(said.values())
    assert rows[["detector_onset", "detector_offset"]].equals(
        own[["onset", "offset"]].add_prefix("detector_")
    )
    assert rows.loc[2, EDGES].tolist() == [*own.loc[2, EDGES[:2]], end, end]
    assert rows["interval"][2] == pytest.approx(own["onset"][2] - own["offset"][0])
    assert rows["interval"][3] == pytest.approx(own["onset"][3] - end)
    samples = simulated_slice(1, hours=0.25)[0].read(rows["onset"][2], end)[0]
    assert rows["intensity"][2] == pytest.approx(samples.var(), rel=0.02)
    series = xarray.open_zarr(out / "states.zarr", group="slice02/LFP", consolidated=False).variance
    now, then = (float(series.sel(time=slice(*t.loc[2, EDGES[1:3]])).mean()) for t in (rows, own))
    assert rows["power_ratio"][2] == pytest.approx(own["power_ratio"][2] * now / then, abs=0.02)

    kept, count = rows[rows["counted"]], len(own) - 1
    assert table(out, "channels.csv").loc[0, ["seizures", "detector_seizures"]].tolist() == [
        count,
        len(own),
    ]
    assert record(out)["summary"]["seizures"] == len(kept) == count
    for name in [*BY_SEIZURE, "spikes.csv"]:
        assert set(table(out, name)["seizure"]) == set(kept["seizure"])
        assert_frame_equal(
            of_seizure(out, name, 1), of_seizure(finished / "out", name, 1), check_dtype=False
        )
    assert of_seizure(out, "charge.csv", 3)["start"].iloc[-1] == end
    spikes, before = (of_seizure(f, "spikes.csv", 3).iloc[0] for f in (out, finished / "out"))
    assert 0 < spikes["spikes_removed"] < before["spikes_removed"] and np.isnan(
        spikes["posterior_change"]
    )
    fits = table(out, "fits.csv").set_index(["follows_review", "quantity"]).sort_index()
    assert fits.loc[(True, "event"), "mean"].item() == pytest.approx(kept["duration"].mean())
    assert set(fits.loc[False, "variant"]) == set(analyses.SPIKE_VARIANTS)
    expected = stats.pearsonr(kept["onset_duration"], kept["duration"]).statistic
    assert table(out, "tests.csv")["statistic"][0] == pytest.approx(expected)
    for name in ("states.csv", "roc.csv", "variants.csv"):
        assert (out / name).read_bytes() == (finished / "out" / name).read_bytes()

    page = page_of(out)
    shown = table_of(page, "The seizures that count")
    assert [int(row["Seizure"]) for row in shown] == kept["seizure"].tolist()
    rejected, moved = table_of(page, "The review beside the detector")
    assert (rejected["Counted"], moved["Grade"], moved["Reviewer"]) == ("no", "4", "Ann")
    assert float(moved["Detector's offset (s)"]) == pytest.approx(own["offset"][2], abs=0.06)
    assert f"<dt>Seizures</dt><dd>{count}</dd>" in page
    assert "It judges the detector, so this is the detector's own" in words_of(page)
    assert not raw_names(page) and not bare_abbreviations(page)


def test_a_seizure_drawn_at_the_detectors_edges_has_the_detectors_values(finished, out, own):
    shutil.rmtree(out / ".resume")
    rows = reviewed(out, {1: {"decision": "rejected"}}, drawn=[own.loc[1, ["onset", "offset"]]])
    drawn = rows[rows["counted"]].reset_index(drop=True)
    assert drawn["seizure"][1] == len(own) + 1 and np.isnan(drawn["detector_onset"][1])
    assert_frame_equal(drawn[own.columns].assign(seizure=own["seizure"]), own)
    for name in BY_SEIZURE:
        assert_frame_equal(
            of_seizure(out, name, len(own) + 1),
            of_seizure(finished / "out", name, 2),
            check_dtype=False,
        )
    for name in ("fits.csv", "tests.csv"):
        now, then = (
            table(f, name).query("analysis != 'spikes'" if name == "tests.csv" else "n >= 0")
            for f in (out, finished / "out")
        )
        assert_frame_equal(now[then.columns], then)


def test_edges_put_back_and_decisions_cleared_give_the_detectors_results(finished, out, own):
    moved = reviewed(out, {0: {"decision": "accepted", "onset": own["onset"][0] + 2}})
    assert moved["onset_duration"][0] == pytest.approx(own["onset_duration"][0] - 2)
    assert_frame_equal(reviewed(out, {0: {"onset": own["onset"][0]}})[own.columns], own)
    assert_frame_equal(reviewed(out, {0: {}}, cleared=True)[own.columns], own)
    for file in (finished / "out").glob("*.csv"):
        assert (out / file.name).read_bytes() == file.read_bytes()
    assert all(record(out)[key] == record(finished / "out")[key] for key in ("summary", "methods"))


def test_a_seizure_that_the_posterior_missed_counts_without_sub_states(out, own):
    start = own["offset"][0] + 15
    with pytest.warns(ictal.IctalWarning, match="1 seizure without sub-states"):
        drawn = reviewed(out, drawn=[(start, start + 5)]).iloc[1]
    assert drawn[[*DURATIONS, "power_ratio"]].isna().all() and drawn["intensity"] > 0
    assert (drawn["duration"], drawn["interval"], drawn["truncated"]) == (5, 15, "no")
    assert record(out)["summary"]["seizures"] == len(own) + 1
    assert f"1 of the {len(own) + 1} seizures gave nothing" in page_of(out)


def test_overlapping_seizures_are_one_as_in_an_export(out, own):
    end = own["offset"][0] + 4
    with pytest.warns(ictal.IctalWarning, match="counted and measured as one"):
        decide(out, {0: {"decision": "accepted", "grade": 2}}, drawn=[(end - 6, end)])
        rows = reviewed(out, {1: {"grade": 5}})
    columns, exported = ["onset", "offset", "grade"], open_review(Results(out)).seizures()
    assert_frame_equal(
        rows[rows["counted"]].reset_index()[columns], exported[columns].astype(float)
    )
    assert rows["grade"][0] == 5
    assert rows["termination_duration"][0] == pytest.approx(own["termination_duration"][0] + 4)


def test_with_every_seizure_rejected_each_analysis_says_why_it_is_empty(out, own):
    decide(out, {place: {"decision": "rejected"} for place in own.index})
    assert all(table(out, name).empty for name in [*BY_SEIZURE, "spikes.csv"])
    assert words_of(page_of(out)).count("since the review left no seizure") == 6


def test_without_recordings_only_what_needs_them_is_empty(finished, out, own, gone):
    with pytest.warns(ictal.IctalWarning, match="recordings of slice02 LFP cannot be read"):
        rows = reviewed(out, {0: {"decision": "accepted", "onset": own["onset"][0] + 2}})
    assert np.isnan(rows["intensity"][0]) and rows["power_ratio"][0] == own["power_ratio"][0]
    assert_frame_equal(rows[own.columns][1:], own[1:])
    assert set(table(out, "charge.csv")["seizure"]) == set(own["seizure"][1:])


def test_without_the_posterior_only_unmoved_seizures_have_sub_states(out, own):
    shutil.rmtree(out / "states.zarr")
    with pytest.warns(ictal.IctalWarning, match="no longer in states.zarr"):
        rows = reviewed(out, {0: {"decision": "accepted", "offset": own["offset"][0] + 2}})
    assert rows.loc[0, [*DURATIONS, "power_ratio"]].isna().all() and np.isnan(rows["interval"][1])
    assert_frame_equal(rows[own.columns][2:], own[2:])


def test_an_edited_table_is_measured_again(out, own):
    own.assign(onset=own["onset"] + 1)[1:].to_csv(out / "states.csv", index=False)
    rows = reviewed(out, {0: {"decision": "accepted"}})
    np.testing.assert_allclose(rows["onset_duration"], own["onset_duration"][1:] - 1)
    onsets = table(out, "charge.csv").query("period == 'onset' and bin == 1")["start"]
    np.testing.assert_allclose(onsets, rows["onset"])


def test_figures_follow_in_a_rerun_and_reuse_what_the_run_kept(finished, out, own, monkeypatch):
    options = {"channels": "LFP", "analyses": "roc", "quiet": True, "overwrite": True}
    ictal.states(finished / "slice.zarr", out, report=False, **options)
    decide(out, {0: {"decision": "rejected"}})
    monkeypatch.setattr(channel, "_examine", lambda *_: pytest.fail("It was not kept."))
    ictal.states(finished / "slice.zarr", out, **options)
    for folder, count in ((out, len(own) - 1), (out / "detector", len(own))):
        (trace,), (durations,) = (folder.glob(f"figures/{n}-*.svg") for n in ("trace", "durations"))
        assert f"LFP: {count} seizures" in trace.read_text(encoding="utf-8")
        assert f"Onset, n = {count}" in durations.read_text(encoding="utf-8")
    assert (out / "figures/roc.png").read_bytes() == (out / "detector/figures/roc.png").read_bytes()


@pytest.mark.parametrize("archive", archives("-commands.zip"), ids=lambda archive: archive.stem)
def test_a_released_folder_follows_its_review(archive, tmp_path):
    folder = unpack(archive, tmp_path) / "states"
    own, client = table(folder, "states.csv"), Client(folder)
    client.change(min(client.events(), key=lambda event: event["onset"]), decision="rejected")
    rows = reviewed(folder, drawn=[own.loc[0, ["onset", "offset"]]])
    columns = own.columns.drop("seizure")
    assert_frame_equal(rows[rows["counted"]].reset_index()[columns], own[columns], rtol=1e-4)


def test_a_table_without_intervals_says_why(out):
    ictal.report(out)
    assert "made no intervals" not in page_of(out)
    rows = table(out, "roc.csv").loc[:, :"falsely_called"]  # as it was released
    put_table(out, "roc.csv", rows.assign(auc=0.9998))
    ictal.report(out)
    assert table_of(page_of(out), "(roc.csv)")[0]["AUC"] == "0.9998"
    assert "made no intervals" in page_of(out)


def test_a_folder_in_a_bucket_follows_its_review(finished, own, bucket):
    url = bucket.upload(finished / "out", "lab/out")
    rows = decide(url, {0: {"decision": "accepted", "onset": own["onset"][0] + 2}}).read_bytes()
    assert pd.read_csv(io.BytesIO(rows))["onset_duration"][0] == pytest.approx(
        own["onset_duration"][0] - 2
    )


def test_the_review_page_is_given_the_threshold_that_made_the_events(out, own):
    results = Results(out)
    (curve,) = results.declared.page.curves(results).values()
    time, values = curve.read(own["onset"][0] - 5, own["offset"][0])
    assert time[values > curve.threshold][0] == pytest.approx(own["onset"][0])
    assert curve.threshold == table(out, "roc.csv")["run_threshold"][0] == 0.01
