"""A grade and a type, from a review or from labels to every table."""

import re
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import ictal
from ictal.io.labels import read_labels
from ictal.results.folder import Results
from support.deciding import decide
from support.reviewing import MARKUP, Client, put_near_misses, score
from support.scoring import table

#: Words that would make a label no seizure, a doubt, a mere start or a formula.
TYPES = ["sleep", "possible focal onset", "=1+1"]
PERIODS = pd.DataFrame({"period": ["baseline", "drug"], "start": [0, 4000], "end": [4000, 10800]})


def graded(results):
    """rat7's first two are in the baseline. A rejected event's grade counts nowhere."""
    said = {"decision": "accepted", "reviewer": "=A. N."}
    own = {0: {"grade": 0, "seizure_type": TYPES[0]}, 1: {"grade": 5, "seizure_type": TYPES[1]}}
    own |= {2: {"seizure_type": TYPES[2]}, 3: {"grade": 7, "decision": "rejected"}}
    decide(results, "rat7", {place: said | fields for place, fields in own.items()})


def described(labels):
    own = labels[(labels.subject == "rat7") & (labels.type == "seizure")]
    return [
        (None if pd.isna(g) else g, t) for g, t in zip(own.grade, own.seizure_type, strict=True)
    ]


@pytest.mark.filterwarnings("error")
def test_grades_and_types_come_back_from_every_file_that_has_them(results, tmp_path):
    graded(results)
    ictal.export(results, tmp_path / "out", per="subject")
    recordings, expected = Results(results).recordings, list(zip([0, 5, None], TYPES, strict=True))
    for source in (
        "out/rat7/rat7_events.tsv",
        "out/rat7/rat7_seizures.edf",
        "results/reviewed.csv",
    ):
        assert described(read_labels(tmp_path / source, recordings)) == expected
    assert table(results, "reviewed.csv").reviewer.dropna().tolist() == ["'=A. N."] * 4

    ictal.export(results, tmp_path / "again", per="subject", labels=results / "reviewed.csv")
    first, again = (tmp_path / name / "rat7/rat7_events.tsv" for name in ("out", "again"))
    for file in (first, again):
        rows = pd.read_csv(file, sep="\t", keep_default_na=False)
        assert rows.grade.tolist() == ["0", "5", "n/a"] and rows.seizure_type[2] == "'=1+1"


def test_without_grades_an_export_has_only_szcores_columns(results, tmp_path):
    decide(results, "rat7", {0: {"decision": "accepted"}})
    ictal.export(results, tmp_path / "out", per="subject")
    assert len(pd.read_csv(tmp_path / "out/rat7/rat7_events.tsv", sep="\t").columns) == 7


def test_a_study_has_them_by_period(study, results):
    score(study, results, ictal.score, overwrite=True, periods=PERIODS)
    assert "mean_grade" not in table(results, "periods.csv")
    graded(results)
    periods, groups, kinds = (table(results, f"{n}.csv") for n in ("periods", "groups", "grades"))
    own = periods[periods.subject == "rat7"].fillna(-1)
    columns = ["seizures", "seizures_graded", "mean_grade", "highest_grade"]
    assert own[columns].to_numpy().tolist() == [[2, 2, 2.5, 5], [1, 0, -1, -1]]
    assert groups.mean_grade.dropna().tolist() == [2.5]
    sums = kinds.groupby(["subject", "period"], sort=False)[["seizures", "seizures_per_day"]].sum()
    assert sums.to_numpy() == pytest.approx(periods[list(sums)].to_numpy(), abs=1e-5)
    assert kinds.groupby("subject").size().tolist() == [8, 8]  # with each kind's zeros
    assert kinds.query("grade == 5").seizures.tolist() == [0, 0, 1, 0]

    page = Path(ictal.report(results)).read_text(encoding="utf-8")
    section = re.sub(
        r"\s*<[^>]*>\s*", "|", page.partition("Grades and types")[2].partition("<h2")[0]
    )
    section = re.sub(r"\|+", "|", section)
    assert "|Grade 0|Grade 5|Not graded|" in section and "|levetiracetam|baseline|1|1|0|" in section
    assert "Decided by =A. N. (4)" in page and "was given to 2 seizures" in page
    for _ in range(2):  # it is still known for ictal's own with its further sheet
        assert "grades" in openpyxl.load_workbook(results / "study.xlsx").sheetnames
        ictal.report(results)

    blank = {"grade": None, "seizure_type": ""}
    decide(results, "rat7", dict.fromkeys(range(3), blank))
    assert not (results / "grades.csv").exists() and not (results / "study.xlsx").exists()


def test_two_rows_that_are_one_seizure_have_the_higher_grade(results):
    first = {"decision": "accepted", "grade": 2, "seizure_type": "focal", "offset": 3600.0}
    second = {"decision": "accepted", "grade": 4}
    seizures = decide(results, MARKUP, {1: second, 0: first}).review.seizures_of(MARKUP)
    assert len(seizures) == 3 and (seizures.grade[0], seizures.seizure_type[0]) == (4, "focal")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Racine\n3\n0", [(3, ""), (0, "")]),
        ("Racine score (0-7)\nIV\nstage 2", [(4, ""), (2, "")]),
        ("Seizure grade,Seizure type\n5.0,absence\nn/a,seizure", [(5, "absence"), (None, "")]),
        ("type\nRacine 4\nseizure (Racine 3 or 4)", [(4, ""), (None, "")]),
        ("type\nseizure stage V\nRacine 3-4", [(5, ""), (None, "")]),
        ("type,seizure_type\nseizure,HPD\nsz,", [(None, "HPD"), (None, "")]),
    ],
)
@pytest.mark.filterwarnings("error")
def test_labels_give_them_as_labs_write_them(study, tmp_path, text, expected):
    starts = ["subject,onset,offset", "rat7,100,130", "rat7,200,230"]
    lines = map(",".join, zip(starts, text.split("\n"), strict=True))
    (tmp_path / "labels.csv").write_text("\n".join(lines))
    labels = read_labels(tmp_path / "labels.csv", Results(study / "scored").recordings)
    assert described(labels) == expected


def test_what_is_no_grade_is_named_and_its_seizure_still_counts(study):
    labels = pd.DataFrame(
        {"subject": "rat7", "onset": [9, 99, 199], "duration": 9, "Racine": ["3-4", "9", "2"]}
    )
    with pytest.warns(ictal.IctalWarning, match="under 'Racine', 3-4, 9 is no grade"):
        found = read_labels(labels, Results(study / "scored").recordings)
    assert described(found) == [(None, ""), (None, ""), (2, "")]


def test_the_notice_accounts_for_every_difference_from_the_tables(results):
    put_near_misses(results, "rat7", [(2000.0, 2020.0, "brief"), (2500.0, 2520.0, "brief")])
    client = Client(results)
    near = [event for event in client.events("rat7", near_misses=1) if event["reason"]]
    for event, word in zip(near, ["unsure", "rejected"], strict=True):
        client.change(event, decision=word)
    first = client.change(next(e for e in client.events("rat7") if e["detected"]), grade=1)
    client.post(track="rat7", onset=first["offset"] - 5, offset=first["offset"] + 5)
    page = Path(ictal.report(results)).read_text(encoding="utf-8")
    assert table(results, "daily.csv")[["seizures", "unsure"]].sum().tolist() == [8, 1]
    assert "1 accepted, 1 added, 0 rejected, 0 unsure, 7 unreviewed" in page
    assert "for a seizure: 1 rejected, 1 unsure" in page and "ones makes 8 seizures" in page
