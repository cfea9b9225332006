"""The methods' consensus, its agreement with marked channels, and the figures across seizures."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics

import ictal
from ictal.io.array import from_array
from ictal.localisation import cohort_figures, tables
from ictal.localisation.channels import read_marked
from ictal.localisation.clip import Onset
from ictal.localisation.consensus import AGREEMENT, agreement, vote
from ictal.localisation.method import MEASURES, Localisation
from ictal.localisation.parameters import METHODS, Comparison, Parameters
from ictal.localisation.planning import MarkedSeizure
from ictal.results.folder import Results
from support.report_pages import page_of, table_of, words_of

NAMES = "abcdefghij"


def onsets(*sets, names=NAMES):
    times = ([0.0 if name in chosen else np.nan for name in names] for chosen in sets)
    found = (Onset(0.0, np.array(each), np.zeros(len(names))) for each in times)
    return dict(zip(METHODS, found, strict=True))


@pytest.mark.parametrize(
    ("sets", "agreed", "note"),
    [
        (("ab", "bc", "cd"), "bc", ""),
        (("ab", "", "bc"), "b", "EI named none"),
        (("abcdefgh", "a", "b"), "ab", ""),
        (("abcdefghi", "a", "b"), "", "Imprint named 9 of 10, too many; those that vote share no"),
        ((NAMES, "a", ""), None, "only EI votes; Imprint named 10 of 10"),
        (("", "", ""), None, "no method votes"),
    ],
)
def test_only_a_method_that_narrows_it_down_has_a_vote(sets, agreed, note):
    _, found, said = vote(onsets(*sets), Comparison())
    assert (None if found is None else "".join(np.array([*NAMES])[found])) == agreed
    assert said.startswith(note)


@given(st.lists(st.tuples(*[st.sampled_from([False, True, None])] * 2), max_size=20))
def test_agreement_is_scikit_learns_on_the_channels_that_were_judged(pairs):
    pairs = [(True, False), *pairs]
    named = {n: found for n, (found, _) in enumerate(pairs) if found is not None}
    marked = {n: truth for n, (_, truth) in enumerate(pairs) if truth is not False}
    found, truth = np.array([pair for pair in pairs if None not in pair], int).T
    options = {"zero_division": np.nan}
    with warnings.catch_warnings(action="ignore"):
        expected = [
            *(len(truth), truth.sum(), found.sum(), found @ truth, pairs.count((None, True))),
            metrics.recall_score(truth, found, **options),
            metrics.recall_score(truth, found, pos_label=0, **options),
            metrics.precision_score(truth, found, **options),
            metrics.cohen_kappa_score(truth, found),
        ]
    np.testing.assert_allclose(agreement(named, marked), expected, atol=1e-12)


def test_across_seizures_neither_a_lost_channel_nor_a_missing_vote_counts_against():
    def seizure(number, *sets, names=NAMES):
        found = onsets(*sets, names=names)
        scans = {name: [each] * len(Parameters().scan(name)) for name, each in found.items()}
        answer = Localisation([*names], found, scans, np.zeros(len(names), bool), [], {}, [])
        return MarkedSeizure("p", number, 0, 9, (0, 9)), answer

    lost = {"names": NAMES[1:]}
    localised = [
        seizure(1, "abc", "abc", ""),
        seizure(2, "b", "b", "b", **lost),
        seizure(3, "bd", "", "bd", **lost),
        seizure(4, "d", "", ""),
    ]
    found = tables.subject_tables(localised, Parameters(), None, {"cut": {"a": True, "c": True}})
    assert found["method_consensus"]["channels"].tolist() == ["a;b;c", "b", "b;d", ""]
    agreed = found["subject_consensus"].query("is_onset")
    assert agreed[["channel", "onsets", "seizures"]].to_numpy().tolist() == [
        ["a", 1, 1],
        ["b", 3, 3],
    ]
    rows = found["marked_by_seizure"].query("method == 'consensus'")[AGREEMENT[:5]]
    expected = [[10, 2, 3, 2, 0], [9, 1, 1, 0, 1], [9, 1, 2, 0, 1], [0, 0, 0, 0, 2]]
    assert rows.to_numpy().tolist() == expected
    assert found["marked_agreement"]["sensitivity"].tolist() == [0.5, 0.5, 0, 0.5]


@pytest.fixture
def read(tmp_path):
    """Two subjects, of which only the first has a channel C1."""
    recordings = [
        from_array(np.zeros((len(names), 100)), 100, names=names, subject=subject)
        for subject, names in {"p": ["A1", "B1", "C1"], "q": ["A1", "B1", "D1"]}.items()
    ]

    def marked(text):
        (tmp_path / "marked.csv").write_text(text, encoding="utf-8")
        return read_marked(tmp_path / "marked.csv", recordings)

    return marked


@pytest.mark.parametrize(
    "text",
    [
        "channel\nA1\nC1",
        "a1\nC1",
        "A1, C1",
        "A1;C1",
        "Resected contacts\nA1\nC1",
        'Patient,Channels\np,"A1, C1"\nq,A1',
        "marked,channel\n1,A1\nyes,C1",
        "channel;marked\nA1;1,0\nC1;x",
    ],
)
def test_a_list_of_marked_channels(read, text):
    assert read(text) == {"p": {"marked": {"A1": True, "C1": True}}, "q": {"marked": {"A1": True}}}


def test_a_no_is_never_silently_a_mark(read):
    assert read("channel,soz\nA1,")["p"] == {"soz": {"A1": False}}
    with pytest.warns(ictal.IctalWarning, match="every row is taken as marked whatever 'status'"):
        read("channel,status\nA1,resected\nB1,spared")


def test_each_column_of_yes_and_no_is_a_marking(read):
    text = (
        "subject,name,SOZ,resected,region\np,A1,yes,,x1\np,B1,n/a,TRUE,x2\np,D1,no,no,x3\nr,A1,1,1,"
    )
    with pytest.warns(ictal.IctalWarning) as caught:
        found = read(text)
    assert found == {"p": {"SOZ": {"A1": True, "B1": None}, "resected": {"A1": False, "B1": True}}}
    said = " ".join(str(each.message) for each in caught)
    for words in ("'region' is not used", "D1 of p, r, which no recording has", "no channel of q"):
        assert words in said


@pytest.mark.filterwarnings("ignore::ictal.IctalWarning")
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("channel\nX1\nX2", "none of the recordings' channels, only X1, X2"),
        ("channel,soz\nA1,1\nB1,0\nC1,maybe", "row 4: 'soz' is 'maybe'"),
        ("channel,resected\nA1,+\nB1,-", r"row 2: 'resected' is '\+'"),
        ("channel,soz\nA1,1\nA1,0", "row 3: A1 has another answer"),
        ("channel,zone\nA1,inside\nB1,outside\nC1,outside", "marks every channel of p"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(read, text, message):
    with pytest.raises(ictal.IctalError, match=message):
        read(text)


def test_the_clinicians_table_in_the_terminal_and_the_report(run, data, tmp_path):
    folder = data / "ecog-onset"
    options = "--at", 10, "--baseline", -10, -2, "--no-figures", "--backend", "numpy"
    done = run(
        "onset", folder / "pt01.edf", *options, "--marked", folder / "channels.csv", "-o", tmp_path
    )
    assert "consensus: none (only EI votes; Imprint named 14 of 14, too many" in done.stdout
    assert "2 of 10 marked, and 0 others" in done.stdout
    assert Results(tmp_path).table("quality.csv").empty
    rows = table_of(page_of(tmp_path), "marked_agreement.csv")
    assert [(row["Method"], row["Sensitivity"], row["Precision"]) for row in rows] == [
        ("Imprint", "100%", "71%"),
        ("EI", "20%", "100%"),
        ("LEM", "0%", "–"),
        ("consensus", "–", "–"),
    ]


@pytest.mark.filterwarnings("ignore::ictal.IctalWarning")
def test_the_protocol_keeps_the_marked_channels_and_no_design_applies(tmp_path):
    recording = from_array(np.random.default_rng(0).normal(size=(2, 10_000)).cumsum(axis=1), 500)
    options = {"at": 10, "method": "ei", "figures": False, "report": False, "quiet": True}
    ictal.onset(recording, tmp_path, marked=pd.DataFrame({"channel": ["ch1"]}), **options)
    assert "/marked/data-frame.csv" in (tmp_path / "protocol.toml").read_text(encoding="utf-8")
    with pytest.raises(ictal.IctalError, match="does not apply"):
        ictal.report(tmp_path, lights="07:00-19:00")


def test_the_report_has_the_consensus_and_the_figures_across_seizures(run, tmp_path):
    sim, out = tmp_path / "sim", tmp_path / "out"
    ictal.simulate(sim, kind="onset", animals=1, hours=0.125, channels=16, quiet=True)
    options = "--labels", sim / "labels.csv", "--no-figures", "--backend", "numpy"
    done = run("onset", sim, *options, "-o", out)
    (focus,) = set(pd.read_csv(sim / "planted.csv").query("is_onset")["channel"])
    assert f"(2 of 2 had a vote): {focus} (2 of 2)\n" in done.stdout
    assert table_of(page_of(out), "subject_consensus.csv")[0]["Channels"] == f"{focus} (2 of 2)"
    assert "How alike a subject's onsets are" in words_of(page_of(out))
    assert focus in (out / "figures/report-onsets-1.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize("seizures", [1, 30])
def test_every_measure_is_drawn_with_each_seizures_values(seizures):
    rows = [
        (name, band)
        for name, (point, _) in MEASURES.items()
        for band in (["4.4-7.4 Hz", "12.5-27.4 Hz"] if point == "1b" else [""])
    ]
    measures = pd.DataFrame(rows * seizures, columns=["measure", "band"])
    measures[["a", "b"]] = np.random.default_rng(0).random((len(measures), 2))
    figure = cohort_figures.decision_figure(measures, tables.statistics_table(measures))
    assert len(figure.axes) == len(MEASURES)
    drawn = [line.get_xydata() for axes in figure.axes for line in axes.lines]
    assert np.isin(measures[["a", "b"]], np.concatenate(drawn)).all()


def test_a_channel_that_was_left_out_is_not_drawn_as_quiet():
    rows = [(1, "a", True), (1, "b", False), (3, "b", True)]
    table = pd.DataFrame(rows, columns=["seizure", "channel", "is_onset"]).assign(method="ei")
    (axes,) = cohort_figures.subject_figure(table, ["a", "b"]).axes
    assert axes.images[0].get_array().tolist() == [[1, None], [0, 1]]
    assert [label.get_text() for label in axes.get_xticklabels()] == ["1", "3"]
