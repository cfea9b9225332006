"""An onset run's page, paragraph and terminal say the same, and only what ran."""

import pandas as pd
import pytest

import ictal
from ictal.io.array import from_array
from ictal.localisation import method
from ictal.localisation.clip import Onset
from ictal.localisation.epileptogenicity import EpileptogenicityMap
from ictal.localisation.figures import seizure_figure
from ictal.localisation.page import _QUESTIONS
from support.drawn_texts import drawn_texts, unreadable
from support.onset_cases import case
from support.report_pages import bare_abbreviations, page_of, raw_names, table_of
from support.scoring import record, write_edf

pytestmark = pytest.mark.filterwarnings("ignore::ictal.IctalWarning")
QUICK = {"figures": False, "quiet": True, "backend": "numpy", "overwrite": True}


def test_a_top_channel_that_is_not_the_first_has_both_times_everywhere(run, tmp_path, monkeypatch):
    def onset(self, threshold=None):
        times = self.ratios[:, 0] * float("nan")
        times[:2] = 6, 7
        return Onset(7.0, times, self.ratios[:, 0])

    def drawn(*given):
        figures.append(seizure_figure(*given))
        return figures[-1]

    figures, names = [], [f"Left hippocampal depth electrode, contact {n}" for n in range(4)]
    monkeypatch.setattr(EpileptogenicityMap, "onset", onset)
    monkeypatch.setattr("ictal.localisation.figures.seizure_figure", drawn)
    samples = case("fast").samples[:4, 120 * 512 : 160 * 512]
    write_edf(tmp_path / "rat.edf", samples.round().astype(float), rate=512)
    done = run("onset", tmp_path / "rat.edf", "--at", 10, "--method", "ei", "-o", tmp_path / "out")
    assert "A, B (at +7 s, first channel +6 s)" in done.stdout
    (row,) = table_of(page_of(tmp_path / "out"), "summary.csv")
    assert (row["Onset time (s)"], row["First channel (s)"]) == ("7", "6")
    assert any(t.endswith("+7 s,\nfirst channel +6 s") for t, _ in drawn_texts(figures[0]))
    long = from_array(samples, 512, names=names)
    ictal.onset(long, tmp_path / "long", at=10, method="ei", **QUICK | {"figures": True})
    assert unreadable(figures[1], names) == []


def test_regions_overlap_and_tests_are_on_a_page_without_figures(tmp_path):
    ictal.simulate(tmp_path / "in", kind="onset", animals=1, hours=0.125, channels=16, quiet=True)
    given = {name: tmp_path / f"in/{name}.csv" for name in ("labels", "regions")}
    ictal.onset(tmp_path / "in", tmp_path / "out", **given, **QUICK)
    page = page_of(tmp_path / "out")
    (focus,) = set(pd.read_csv(tmp_path / "in/planted.csv").query("is_onset")["channel"])
    assert table_of(page, "region_onset.csv")[0]["Regions"] == f"{focus[:-1]} (1 of 8)"
    agreed = table_of(page, "region_consensus.csv")[0]
    assert [agreed[name] for name in ("Region", "Share", "In the consensus")] == [
        focus[:-1],
        "100%",
        "yes",
    ]
    assert len(table_of(page, "agreement.csv")) == 3
    tests = pd.read_csv(tmp_path / "out/statistics.csv")
    assert len(table_of(page, "statistics.csv")) == (tests["n"] > 0).sum() > 0
    assert (raw_names(page), bare_abbreviations(page)) == ([], set())
    text = record(tmp_path / "out")["methods"]
    assert "A region was an onset" in text and ("tested by" in text) == tests["p"].notna().any()


def test_the_paragraph_names_only_the_steps_that_were_taken(tmp_path):
    def told(samples, rate, **options):
        ictal.onset(from_array(samples, rate), tmp_path, at=10, method="ei", **QUICK | options)
        return record(tmp_path)["methods"]

    samples = case("fast").samples[:9, 120 * 512 : 160 * 512]
    text = told(samples, 512)
    assert "Signals were band-passed" in text and "referenced to the median" in text
    assert not any(word in text for word in ("left out", "region", "consensus", "tested"))
    text = told(samples[:, ::2], 256, bad_channels=[1, 2], mains=60)
    assert "resampled to 512 Hz, then notched at 60, 120, 180 Hz" in text
    assert "kept the reference" in text and "left out of 1 seizure" in text
    assert "bands too high for the sampling rate" in text


def test_every_measure_has_its_question():
    assert _QUESTIONS.keys() == method.MEASURES.keys()
