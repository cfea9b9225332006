"""The absence model's results through all that works on those of `score`."""

import shutil
import warnings

import numpy as np
import pandas as pd
import pytest

import ictal
from ictal.io.locations import Location
from ictal.reporting.review.server import open_api
from ictal.results import last_hours
from ictal.scoring.absence import graph
from support.auditing import stretches_of
from support.clusters import LoopbackCluster
from support.deciding import decide
from support.reviewing import Client
from support.scoring import assert_same_run, record, table, write_files
from support.spike_waves import recorded

pytestmark = pytest.mark.filterwarnings("ignore::ictal.IctalWarning")

#: Two are 2 s apart, one crosses the end of a file and one the end of an hour.
TRUTH = [(100, 103, 7), (105, 107, 9), (2000, 2006, 6), (3597, 3604, 8), (5000, 5002, 10)]
CUTS = [0, 2003, 4400, 7500]
VALUES = recorded(CUTS[-1], TRUTH)
LABELS = pd.DataFrame([each[:2] for each in TRUTH], columns=["onset", "offset"])


def score(inputs, output, **options):
    return ictal.score(inputs, output, quiet=True, **{"report": False} | options)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("absence")
    write_files(folder / "rat", VALUES, CUTS)
    found = score(folder / "rat", folder / "results", model="absence")
    np.testing.assert_allclose(found[["onset", "offset", "frequency_hz"]], TRUTH, atol=0.3)
    return folder


@pytest.fixture
def copy(whole, tmp_path):
    return shutil.copytree(whole / "results", tmp_path / "copy")


def assert_same_discharges(found, whole):
    columns = ["onset", "offset", "confidence", "frequency_hz"]
    np.testing.assert_allclose(found[columns], table(whole / "results")[columns], atol=1e-3)


def test_however_it_is_cut_into_files_and_reads(whole, tmp_path, monkeypatch):
    monkeypatch.setattr(graph, "_PIECE", 2**15)
    found = score(ictal.open(VALUES, sample_rate=100), tmp_path, model="absence", workers=1)
    assert_same_discharges(found, whole)


def test_on_a_cluster(whole, tmp_path):
    with LoopbackCluster(tmp_path) as cluster:
        cluster.add_workers()
        score(whole / "rat", tmp_path / "out", model="absence", scheduler=cluster.address)
    assert_same_run(tmp_path / "out", whole / "results")


def test_on_pytorch(whole, tmp_path):
    pytest.importorskip("torch")
    assert_same_discharges(score(whole / "rat", tmp_path, model="absence", backend="torch"), whole)


def test_a_second_run_and_a_new_rule_search_nothing_again(whole, copy, tmp_path, monkeypatch):
    monkeypatch.setattr(graph, "find_trains", None)
    score(whole / "rat", copy, model="absence")
    assert_same_run(copy, whole / "results")
    assert score(copy, tmp_path / "long", min_duration=5)["frequency_hz"].round().tolist() == [6, 8]


def test_a_run_that_was_stopped_in_its_search(whole, tmp_path, monkeypatch):
    monkeypatch.setattr(graph, "find_trains", None)
    with pytest.raises(TypeError):
        score(whole / "rat", tmp_path, model="absence")
    monkeypatch.undo()
    score(whole / "rat", tmp_path, model="absence")
    assert_same_run(tmp_path, whole / "results")


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1)])
@pytest.mark.parametrize("keeps_last_hours", [True, False])
def test_nights_whose_files_are_archived(whole, tmp_path, monkeypatch, order, keeps_last_hours):
    if not keeps_last_hours:
        monkeypatch.setattr(last_hours, "REACH", -1)
    files, incoming = sorted((whole / "rat").iterdir()), tmp_path / "rat"
    for night, number in enumerate(order):
        incoming.mkdir()
        shutil.copy2(files[number], incoming)
        found = score(incoming, tmp_path / "out", append=True, model=None if night else "absence")
        shutil.rmtree(incoming)
    if keeps_last_hours:
        assert_same_run(tmp_path / "out", whole / "results")
    else:  # the window across two nights' files is not scored, which cuts the third short
        expected = [*TRUTH[:2], (2005, 2006, 6), *TRUTH[3:]]
        np.testing.assert_allclose(found[["onset", "offset", "frequency_hz"]], expected, atol=0.3)


def test_its_protocol_repeats_it_and_a_typed_one_names_it(whole, tmp_path, run):
    (tmp_path / "typed.toml").write_text('model = "absence"\n')
    for file in (whole / "results/protocol.toml", tmp_path / "typed.toml"):
        out = tmp_path / file.stem
        assert run("score", whole / "rat", "-o", out, "--no-report", "--protocol", file).status == 0
        assert_same_run(out, whole / "results")


def test_exclusions_and_periods(whole, tmp_path):
    periods = pd.DataFrame({"period": ["before", "after"], "start": [0, 3000], "end": [3000, 7500]})
    exclude = pd.DataFrame({"subject": ["rat"], "start": [1900], "end": [2100]})
    score(whole / "rat", tmp_path, model="absence", periods=periods, exclude=exclude)
    counts = table(tmp_path, "periods.csv")
    assert counts["seizures"].tolist() == [2, 2]
    np.testing.assert_allclose(counts["hours_scored"] * 3600, [2800, 4500], atol=1)


def test_evaluate_counts_each_discharge_unless_told_otherwise(copy, run, tmp_path):
    LABELS.drop(1).to_csv(tmp_path / "labels.csv", index=False)
    scores = ictal.evaluate(copy, labels=tmp_path / "labels.csv")
    assert (scores["sensitivity"], scores["precision"]) == (1, 0.8)
    assert ictal.evaluate(copy, labels=LABELS.drop(1), merge=90)["precision"] == 1
    printed = run("evaluate", copy, "--labels", tmp_path / "labels.csv", "--json", "--after", 60)
    assert '"before": 0.0' in printed.stdout and '"after": 60' in printed.stdout


def test_a_review_and_an_export_keep_neighbours_apart_with_their_frequencies(copy, tmp_path):
    decide(copy, "rat", {0: {"decision": "accepted"}, 2: {"decision": "rejected"}})
    assert table(copy, "reviewed.csv")["frequency_hz"].round().tolist() == [7, 9, 6, 8, 10]
    assert table(copy, "daily.csv")["seizures"].sum() == 4
    ictal.export(copy, tmp_path / "out", per="subject", format="tsv")
    [file] = (tmp_path / "out").rglob("*.tsv")
    assert pd.read_csv(file, sep="\t")["frequency_hz"].round().tolist() == [7, 9, 8, 10]


def test_its_own_tables_are_labels_as_they_stand(copy):
    decide(copy, "rat", {0: {"decision": "accepted"}, 1: {"decision": "accepted"}})
    for name, count in (("seizures.csv", 5), ("reviewed.csv", 2)):
        with warnings.catch_warnings(record=True, action="always") as said:
            scores = ictal.evaluate(copy, labels=copy / name, thresholds=False, line_length=False)
        assert scores["labelled"] == count
        assert not [each for each in said if "frequency_hz" in str(each.message)]


def test_an_audit_finds_a_brief_discharge_that_was_passed_over(whole, tmp_path):
    score(whole / "results", tmp_path, min_duration=2.5)
    api = open_api(Location(tmp_path), audit=1000)
    shown = [stretch for _, stretch in stretches_of(api)]
    assert any(each.start < 5001 < each.stop for each in shown)
    assert api.events(near_misses=False)["page"]["detail"] == 0.5
    assert max(each.stop - each.start for each in shown) < 20


def test_the_report_and_the_review_page_give_frequencies(copy):
    ictal.report(copy)
    assert "Median frequency (Hz)" in (copy / "report.html").read_text(encoding="utf-8")
    assert Client(copy).events()[0]["label"] == "7.0 Hz"


def test_the_methods_paragraph_is_its_own(whole):
    said = record(whole / "results")["methods"]
    assert ictal.Model.load("absence").identity in said and "shorter than 1 s" in said
    assert "Fumeaux" not in said
