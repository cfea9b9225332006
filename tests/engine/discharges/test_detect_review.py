import html
import os
import re
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ictal
from ictal.discharges import graph
from ictal.discharges.results import FEATURES, FLAGS, LIGHT
from ictal.io.array import from_array
from ictal.io.recording import Recording
from ictal.results.decisions import Entry
from ictal.results.events import blank_decision
from ictal.results.folder import Results
from ictal.results.review import open_review
from ictal.results.tables import parse_written_table
from record_release import RELEASED, unpack
from support import plain_discharges as plain
from support.recording_files import after, write_edf
from support.scoring import record

pytestmark = pytest.mark.filterwarnings("ignore::ictal.errors.IctalWarning")
RATE = 2000  # so that a decision's milliseconds are coarser than the samples
MEASURED = [*FEATURES, *FLAGS, *LIGHT, "spikes", "duration_s", "file_onset"]
QUIETLY = {"quiet": True, "report": False}


@pytest.fixture(scope="module")
def slices(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slices")
    ictal.simulate(folder, kind="slice-discharges", animals=1, hours=0.25, rate=RATE, quiet=True)
    return folder


@pytest.fixture
def out(slices, tmp_path, monkeypatch):
    """Five SLEs, some of which cross the end of a span."""
    monkeypatch.setattr(graph, "SPAN_SECONDS", 100)
    ictal.detect(slices, tmp_path / "out", stimulus="stim", **QUIETLY)
    return tmp_path / "out"


@pytest.fixture
def drawn(monkeypatch):
    """Each figure by its name. Saving them would take most of the time."""
    figures = {}

    def add_figure(self, name, figure, caption, *, report=True):
        figures[name] = figure
        for kind in ("png", "svg"):
            self.file(f"figures/{name}.{kind}").write_bytes(caption.encode())
        self.figures.append({"file": f"figures/{name}", "caption": caption, "in_report": report})

    monkeypatch.setattr("ictal.results.outputs.Outputs.add_figure", add_figure)
    return figures


def table(folder, name="reviewed_events.csv"):
    return parse_written_table((Results(folder).location / name).read_bytes())


def of_class(folder, kind):
    events = table(folder, "events.csv")
    return list(events[events["class"] == kind].itertuples())


def decide(folder, row, *, cleared=False, **changes):
    review = open_review(Results(folder))
    (said,) = (e.said for e in review.events[row.subject] if e.found.row == row.Index)
    changes = {n: round(v, 3) if isinstance(v, float) else v for n, v in changes.items()}
    save(review, replace(said, **changes), cleared)


def draw(folder, onset, offset):
    review = open_review(Results(folder))
    recording = next(iter(review.recordings.values()))
    blank = blank_decision(recording, onset, onset, recording.names[0])
    save(review, replace(blank, offset=offset, decision="added"))


def save(review, said, cleared=False):
    review.save([Entry.now(said, review.recordings[said.subject], cleared=cleared)])


def page(folder):
    ictal.report(folder)
    return html.unescape((Results(folder).location / "report.html").read_bytes().decode())


def headline(text):
    return dict(re.findall(r"<dt>(.*?)</dt><dd>(.*?)</dd>", text))


def exported(folder):
    (name,) = ictal.export(folder, folder.parent / "exported", format="tsv", overwrite=True)["file"]
    return pd.read_csv(folder.parent / "exported" / name, sep="\t")


def row_of(folder, row):
    events = table(folder)
    (place,) = np.flatnonzero(np.isclose(events["detector_onset"], row.onset, rtol=0, atol=1e-6))
    return events.iloc[place]


def marks(figure):
    """The trace figure's bars by the labels of their rows."""
    axes = figure.axes[-1]
    rows = [each for each in axes.collections if not each.get_hatch()]
    return {
        label.get_text(): [
            (p.vertices[:, 0].min(), p.vertices[:, 0].max()) for p in row.get_paths()
        ]
        for label, row in zip(axes.get_yticklabels(), rows, strict=True)
    }


def test_a_review_reaches_every_result_and_can_be_taken_back(slices, tmp_path, drawn):
    out = tmp_path / "out"
    ictal.detect(slices, out, stimulus="stim", event_figures=4, quiet=True)
    before, events = record(out), (out / "events.csv").read_bytes()
    sles, iie = of_class(out, "SLE"), of_class(out, "IIE")[0]
    assert len(sles) == 5
    offset = round(sles[2].offset - 9, 3)
    decide(out, sles[0], decision="rejected", note="=noise")
    decide(out, sles[1], decision="rejected")
    decide(out, sles[2], decision="accepted", offset=offset, grade=3, reviewer="Ada")
    decide(out, iie, decision="accepted", seizure_type="brief")
    text = page(out)

    numbers = headline(text)
    assert (numbers["Seizure-like events (SLE)"], numbers["Rejected"]) == ("4", "2")
    assert f">{offset:.1f}<" in text and "measured again for 1 event " in text
    changed = {"SLE": 4, "IIE": before["summary"]["IIE"] - 1, "rejected": 2}
    assert record(out)["summary"] == before["summary"] | changed
    (channel,) = table(out, "channels.csv").itertuples()
    assert (channel.SLE, channel.detector_SLE, channel.rejected) == (4, 5, 2)
    edges = sorted([(iie.onset, iie.offset), (sles[2].onset, offset), *(s[3:5] for s in sles[3:])])
    np.testing.assert_allclose(table(out).query("`class` == 'SLE'")[["onset", "offset"]], edges)
    np.testing.assert_allclose(marks(drawn["slice01_LFP1_trace"])["SLE (4)"], edges)
    titles = [axes.get_title("left") for axes in drawn["slice01_LFP1_events_1"].axes[1::3]]
    assert titles == [f"SLE, {onset:.3f} to {end:.3f} s" for onset, end in edges]
    moved = row_of(out, sles[2])
    assert (moved["grade"], moved["reviewer"], moved["detector_offset"]) == (
        3,
        "Ada",
        sles[2].offset,
    )
    assert row_of(out, iie)[["detector_class", "seizure_type"]].tolist() == ["IIE", "brief"]
    book = pd.read_excel(out / "events.xlsx", sheet_name=None)
    np.testing.assert_allclose(book["SLE"].iloc[:, :2], edges)
    assert (book["Events"].iloc[:, 6] == 1).sum() == book["Details"]["SLE"][0] == 4
    assert list(book["Events"].columns[27:31]) == [
        "subject",
        "channel",
        "Human label",
        "Human comment",
    ]
    assert book["Not counted"]["Human comment"][0] == "=noise"
    assert book["Events"]["Human label"].count() == 4
    assert (out / "events.csv").read_bytes() == events

    for row in (*sles[:3], iie):
        decide(out, row, cleared=True)
    assert headline(page(out))["Seizure-like events (SLE)"] == "5"
    assert all(record(out)[key] == before[key] for key in ("summary", "methods", "figures"))
    own = table(out, "events.csv")
    pd.testing.assert_frame_equal(table(out)[own.columns], own)
    own = Results(out).table("channels.csv")
    pd.testing.assert_frame_equal(table(out, "channels.csv")[own.columns], own)


@pytest.mark.parametrize("options", [{"stimulus": "stim"}, {"mains": 50}], ids=str)
def test_an_event_drawn_at_the_detectors_edges_is_measured_as_it_was(
    tmp_path, monkeypatch, options
):
    monkeypatch.setattr(graph, "SPAN_SECONDS", 100)
    out, slices = tmp_path / "out", tmp_path / "slices"
    ictal.simulate(slices, kind="slice-discharges", animals=1, hours=0.25, rate=500, quiet=True)
    found = ictal.detect(slices, out, **options, **QUIETLY)
    # With these rows gone from the detector's table, nothing of theirs can be copied.
    long = found["tonic_code"].notna()
    found[~long].to_csv(out / "events.csv", index=False)
    for event in found[long].itertuples():
        draw(out, event.onset, event.offset)
    ictal.report(out)
    again, columns = table(out).query("decision == 'added'"), [*MEASURED, "onset", "offset"]
    columns.remove("spikes")  # the detector's count takes in any that its offset leaves out
    assert len(again) == long.sum() > 6
    np.testing.assert_allclose(again[columns], found[long][columns].astype(float), rtol=1e-5)
    for name in ("start_time", "file"):
        assert list(again[name]) == list(found[long][name])


def test_edges_that_are_put_back_give_the_same_values(out):
    event = of_class(out, "SLE")[1]
    decide(out, event, decision="accepted", onset=event.onset + 3, offset=event.offset - 5)
    ictal.report(out)
    assert row_of(out, event)["intensity"] != pytest.approx(event.intensity, rel=0.01)
    decide(out, event, onset=event.onset, offset=event.offset)
    ictal.report(out)
    expected = table(out, "events.csv").loc[event.Index, MEASURED]
    np.testing.assert_allclose(row_of(out, event)[MEASURED].astype(float), expected.astype(float))


def test_moved_edges_are_measured_as_scipy_would_and_change_no_other_event(out, slices):
    shutil.rmtree(out / ".resume")
    sles, (channel,) = of_class(out, "SLE"), table(out, "channels.csv").itertuples()
    lit = next(each for each in sles[2:] if each.light_triggered)
    decide(out, sles[0], decision="accepted", offset=sles[0].offset - 25.0)
    decide(out, lit, decision="accepted", onset=lit.onset + 4.0)
    ictal.report(out)

    x = ictal.open(slices / "slice01").read(channels="LFP1")[0].astype(float)
    y = plain.zero_phase(x, RATE, [1, 100])
    level = channel.spike_level
    spikes, *_ = plain.search(np.abs(y), RATE, level, 0.15, channel.artifact_level, level)
    for event in (sles[0], lit):
        row = row_of(out, event)
        onset, offset = round(row["onset"] * RATE), round(row["offset"] * RATE)
        expected = plain.features(x, y, RATE, spikes, onset, offset)
        assert row[list(expected)].to_dict() == pytest.approx(expected, rel=1e-3)
        assert row["spikes"] == np.sum((spikes >= onset) & (spikes <= offset)) < event.spikes
        assert row["duration_flag"] == (row["duration_s"] > channel.threshold_duration_s)
    assert row_of(out, sles[0])[["onset", "duration_flag"]].tolist() == [sles[0].onset, 0]
    row = row_of(out, lit)
    assert (row["light_triggered"], row["file_onset"]) == (0, row["onset"])
    assert row["pulse_delay_s"] == pytest.approx(4.3, abs=0.3)
    assert list(table(out)["class"]) == list(table(out, "events.csv")["class"])


def test_what_moved_edges_take_in_is_not_counted_twice(out):
    found, artifact = table(out, "events.csv"), of_class(out, "artifact")[1]
    event = [each for each in of_class(out, "SLE") if each.onset < artifact.onset][-1]
    taken = found[(found["onset"] > event.offset) & (found["onset"] <= artifact.onset)]
    assert set(taken["class"]) == {"IIS", "artifact"}
    before = record(out)["summary"]
    decide(out, event, decision="accepted", offset=artifact.offset + 1)
    ictal.report(out)
    fewer = {kind: before[kind] - n for kind, n in taken["class"].value_counts().items()}
    assert record(out)["summary"] == before | fewer | {"merged": len(taken)}
    # The artifact's peak is no spike of the longer event.
    assert row_of(out, event)["spikes"] == event.spikes + taken["spikes"].sum()


def test_seizures_that_overlap_are_one_as_in_export(out):
    first, second, third, *_ = of_class(out, "SLE")
    decide(out, second, decision="accepted", grade=5, seizure_type="tonic")
    decide(out, first, decision="accepted", offset=second.onset + 1, grade=2)
    decide(out, third, decision="accepted")
    draw(out, third.onset + 5, third.onset + 9)
    ictal.report(out)
    seizures, theirs = table(out).query("`class` == 'SLE'"), exported(out)
    assert record(out)["summary"]["SLE"] == len(theirs) == 4
    np.testing.assert_allclose(
        seizures[["onset", "duration_s"]], theirs[["onset", "duration"]], atol=2e-3
    )
    whole = row_of(out, first)
    assert whole[["grade", "seizure_type"]].tolist() == [5, "tonic"]
    assert whole["spikes"] >= first.spikes + second.spikes
    assert row_of(out, second)[["class", "decision"]].tolist() == ["merged", "accepted"]


def test_a_reviewers_class_is_obeyed_and_a_doubtful_one_is_not_counted(out):
    events, (spiking, doubtful, chosen, *_) = table(out, "events.csv"), of_class(out, "SLE")
    events.loc[[doubtful.Index, chosen.Index], "class"] = "questionable_SLE"
    events.to_csv(out / "events.csv", index=False)
    decide(out, spiking, decision="rejected", event_class="artifact")
    decide(out, chosen, decision="accepted", event_class="SLE")
    ictal.report(out)
    kinds = [row_of(out, each)["class"] for each in (spiking, doubtful, chosen)]
    assert kinds == ["artifact", "questionable_SLE", "SLE"]
    assert record(out)["summary"]["SLE"] == len(exported(out)) == 3


def test_a_brief_spike_gets_features_once_it_is_called_a_seizure(out):
    spike, other = of_class(out, "IIS")[:2]
    decide(out, spike, decision="accepted")
    decide(out, other, offset=other.offset + 1)
    ictal.report(out)
    assert row_of(out, spike)[["class", "tonic_code"]].tolist() == ["SLE", -1]
    assert (
        np.isnan(row_of(out, other)["intensity"]) and row_of(out, other)["spikes"] == other.spikes
    )
    book = pd.read_excel(out / "events.xlsx", sheet_name=None)
    assert (len(book["SLE"]), len(book["IIS"])) == (6, record(out)["summary"]["IIS"])


def test_edits_are_counted_in_the_headline_and_never_overwritten(out):
    first, *_, last = of_class(out, "SLE")
    table(out, "events.csv").drop(last.Index).to_csv(out / "events.csv", index=False)
    assert headline(page(out))["Seizure-like events (SLE)"] == "4"
    decide(out, first, decision="accepted")
    ictal.report(out)
    table(out).assign(drug="none").to_csv(out / "reviewed_events.csv", index=False)
    decide(out, first, decision="rejected")
    text = page(out)
    assert headline(text)["Seizure-like events (SLE)"] == "3"
    assert "drug" in table(out) and "reviewed_events.csv has been edited" in text


def write_rat(folder, number, trains=((35, 65),), flat=slice(0)):
    values = 10 * np.random.default_rng(number).standard_normal(200 * 250)
    for time in (time for train in trains for time in np.arange(*train, 0.3)):
        values[round(time * 250) :][:15] += 500 * np.sin(np.linspace(0, 2 * np.pi, 15))
    values[flat] = 0
    start = after(200 * number)
    return write_edf(folder / f"{number}.edf", np.round(values)[None], per_record=250, start=start)


@pytest.mark.parametrize("fate", ["gone", "changed"])
def test_old_features_never_stand_for_edges_that_could_not_be_measured(tmp_path, drawn, fate):
    out, files = tmp_path / "out", [write_rat(tmp_path / "rat", number) for number in range(2)]
    ictal.detect(tmp_path / "rat", out, quiet=True)
    kept, lost = of_class(out, "SLE")
    for event in (kept, lost):
        decide(out, event, decision="accepted", offset=event.offset - 10)
    if fate == "gone":
        files[1].unlink()
    else:
        os.utime(write_rat(tmp_path / "rat", 1, [(30, 80)]), (1e9, 1e9))
    with pytest.warns(ictal.IctalWarning, match=r"no features for 1 changed event.*1\.edf"):
        text = page(out)
    assert row_of(out, lost)[[*FEATURES, *FLAGS, "spikes"]].isna().all()
    assert row_of(out, lost)["duration_s"] == pytest.approx(lost.duration_s - 10)
    assert row_of(out, kept)["spikes"] == pytest.approx(20 / 0.3, abs=1.5)
    assert len(pd.read_excel(out / "events.xlsx")) == 2
    assert "The signal could not be read" in text and "or are left out" in text
    assert not list(out.glob("figures/*events*"))
    (_, (_, offset)) = marks(drawn["rat_EEG1_trace"])["SLE (2)"]
    assert offset == pytest.approx(lost.offset - 10)


def test_what_was_measured_outlasts_the_recording(tmp_path, drawn):
    out, file = tmp_path / "out", write_rat(tmp_path, 0)
    ictal.detect(file, out, quiet=True)
    (event,) = of_class(out, "SLE")
    decide(out, event, decision="accepted", offset=event.offset - 10)
    ictal.report(out)
    measured, figures = table(out), record(out)["figures"]
    file.unlink()
    ictal.report(out)
    assert row_of(out, event)["spikes"] == pytest.approx(20 / 0.3, abs=1.5)
    pd.testing.assert_frame_equal(table(out), measured)
    assert record(out)["figures"] == figures


def test_each_channel_follows_its_own_decisions_and_export_joins_them(tmp_path):
    one = ictal.open(write_rat(tmp_path, 0, [(35, 65), (120, 150)])).read()[0]
    out, file = tmp_path / "out", tmp_path / "two.edf"
    ictal.detect(write_edf(file, np.round([one, one]), per_record=250), out, **QUIETLY)
    counts = "Seizures, on any channel", "Seizure-like events (SLE)"
    assert [headline(page(out))[name] for name in counts] == ["2", "4"]
    first, second, _, last = of_class(out, "SLE")
    decide(out, first, note="seen")
    assert exported(out)["channels"].tolist() == [f"{first.channel},{last.channel}"] * 2
    decide(out, first, decision="rejected")
    decide(out, second, decision="rejected")
    decide(out, last, decision="rejected", event_class="IIE")
    assert [headline(page(out))[name] for name in counts] == ["1", "1"]
    channels = table(out, "channels.csv")[["SLE", "IIE", "rejected", "detector_SLE"]]
    assert channels.to_numpy().tolist() == [[0, 0, 2, 2], [1, 1, 0, 2]]
    assert exported(out)["channels"].tolist() == [last.channel]

    draw(out, 80, 95)
    with pytest.warns(ictal.IctalWarning, match="3 decision.* channels or times that this run"):
        ictal.detect(file, out, channels=last.channel, overwrite=True, **QUIETLY)
    assert table(out, "channels.csv")["SLE"].tolist() == [1]
    assert exported(out)["channels"].tolist() == [last.channel]


def test_only_the_changed_events_are_read_and_only_their_channel_drawn(
    tmp_path, drawn, monkeypatch
):
    for subject in "ab":
        write_rat(tmp_path / "study" / subject, 0)
    out, reads, read = tmp_path / "out", [], Recording.read_stored
    ictal.detect(tmp_path / "study", out, quiet=True)
    event, figures = of_class(out, "SLE")[0], record(out)["figures"]

    def counted(recording, first, stop):
        reads.append((recording.subject, stop / 250))
        return read(recording, first, stop)

    monkeypatch.setattr(Recording, "read_stored", counted)
    decide(out, event, offset=event.offset + 5)
    drawn.clear()
    ictal.report(out)
    assert max(reads) < ("a", 100)
    assert {name[0] for name in drawn} == {"a"}
    assert [each["file"] for each in record(out)["figures"]] == [each["file"] for each in figures]


def test_notes_do_not_contradict_the_review(tmp_path):
    out = tmp_path / "out"
    ictal.detect(write_rat(tmp_path, 0, [(35, 40)], slice(-5000, None)), out, **QUIETLY)
    assert "No event is an SLE" in table(out, "channels.csv")["note"][0]
    decide(out, of_class(out, "IIE")[0], decision="accepted")
    draw(out, 185, 195)
    with pytest.warns(ictal.IctalWarning, match="the signal there is flat"):
        ictal.report(out)
    (channel,) = table(out, "channels.csv").itertuples()
    assert (channel.SLE, channel.detector_SLE) == (2, 0)
    assert "No event is" not in channel.note and "20.0 s were not searched" in channel.note


def test_a_folder_of_the_first_release_follows_its_review(tmp_path):
    out = unpack(RELEASED / "0.1.0-commands.zip", tmp_path) / "detect"
    first, second, *_ = of_class(out, "SLE")
    decide(out, first, decision="rejected")
    decide(out, second, offset=second.offset + 0.002)
    assert headline(page(out))["Seizure-like events (SLE)"] == "4"
    assert np.isnan(row_of(out, second)["intensity"])  # the archive has no recording

    design = {"kind": "slice-discharges", "hours": 0.2, "rate": 1000, "animals": 1, "seed": 3}
    ictal.simulate(tmp_path / "slices", **design, quiet=True)
    source = Results(out).recordings[0].parts[0].source
    os.utime(source.path, ns=(int(source.stamp.split(":")[1]),) * 2)
    ictal.report(out)
    then = table(out, "events.csv").filter(MEASURED).loc[second.Index].astype(float)
    np.testing.assert_allclose(row_of(out, second)[then.index].astype(float), then, rtol=1e-3)


def test_so_does_one_in_a_bucket(tmp_path, bucket, drawn):
    bucket.put("lab/rat.edf", write_rat(tmp_path, 0).read_bytes())
    out = "s3://lab/out"
    ictal.detect("s3://lab/rat.edf", out, quiet=True)
    (event,) = of_class(out, "SLE")
    decide(out, event, decision="accepted", offset=event.offset - 10)
    assert "after the review, with the onset" in page(out)
    assert row_of(out, event)["spikes"] == pytest.approx(20 / 0.3, abs=1.5)


def test_a_rerun_keeps_the_review(slices, out, run):
    event, other, *_ = of_class(out, "SLE")
    decide(out, event, decision="accepted", offset=event.offset - 9)
    decide(out, other, decision="rejected")
    done = run("detect", slices, "-o", out, "--spike-multiple", 6, "--overwrite", "--no-report")
    assert f"Events after the review: {len(of_class(out, 'SLE')) - 1} SLE" in done.stdout
    (row,) = table(out).query("decision == 'accepted'").itertuples()
    assert row.offset == pytest.approx(event.offset - 9, abs=1e-3)
    assert row.detector_offset == pytest.approx(event.offset, abs=1)
    assert 0 < row.spikes < of_class(out, "SLE")[0].spikes


# What the report says of the run itself


def test_time_that_was_not_searched_is_neither_counted_nor_drawn_as_quiet(tmp_path, drawn):
    write_rat(tmp_path / "study/dead", 0, flat=slice(None))
    write_rat(tmp_path / "study/half", 0, flat=slice(25_000, 40_000))
    ictal.detect(tmp_path / "study", tmp_path / "out", quiet=True)
    assert table(tmp_path / "out", "channels.csv")["SLE"].isna().tolist() == [True, False]
    assert headline(page(tmp_path / "out"))["Hours not searched"] == "0.0722"
    for axes in drawn["half_EEG1_trace"].axes:
        ((path,),) = (each.get_paths() for each in axes.collections if each.get_hatch())
        assert set(path.vertices[:, 0].round(1)) == {100, 160}
    ictal.detect(tmp_path / "study/dead", tmp_path / "none", quiet=True)
    assert headline(page(tmp_path / "none"))["Seizure-like events (SLE)"] == "–"


def test_the_methods_paragraph_tells_what_ran(out, tmp_path):
    said = record(out)["methods"]
    for words in (
        "1–100 Hz",
        "than 3.9 SD",
        "learned from",
        "channel stim",
        "interictal spike (IIS)",
    ):
        assert words in said
    assert not re.search("notched|fixed|not searched|raised", said)
    ictal.detect(write_rat(tmp_path, 0), tmp_path / "few", mains=60, **QUIETLY)
    said, multiple = record(tmp_path / "few")["methods"], table(tmp_path / "few", "channels.csv")
    assert f"than {multiple['spike_multiple'][0]:.3g} SD" in said and "raised from 3.9" in said
    assert "notched at 60 Hz and" in said and "fixed (1 Hz, 5 × 10⁻⁴ mV², 7 s), since" in said
    assert not re.search("2-means|ight pulse", said)
    slow = ictal.open(np.random.default_rng(0).standard_normal(6000), sample_rate=100)
    ictal.detect(slow, tmp_path / "slow", mains=50, **QUIETLY)
    said = record(tmp_path / "slow")["methods"]
    assert "The signal was band-passed at 1–45 Hz" in said and "none was classified" in said


def test_long_names_stay_inside_the_figures_and_alike_ones_share_no_file(tmp_path, drawn):
    values = ictal.open(write_rat(tmp_path, 0)).read()
    names = [("W" * 90, "$x^$" * 20), ("a_b", "c"), ("a", "b_c")]
    recordings = [from_array(values, 250, unit="uV", subject=s, names=[c]) for s, c in names]
    ictal.detect(recordings, tmp_path / "out", quiet=True)
    assert len(drawn) == 9
    for figure in (each for name, each in drawn.items() if name.startswith("W")):
        figure.draw_without_rendering()
        assert figure.get_tightbbox().x1 <= figure.get_figwidth() + 0.01
