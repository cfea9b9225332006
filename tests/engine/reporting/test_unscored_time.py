"""Time that was not scored is never drawn or counted as free of seizures."""

import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import ictal
from ictal.reporting.study import headline
from ictal.reporting.study_figures import time_of_day_figure
from ictal.study.outcomes import hours_table
from ictal.study.results import Study
from support.report_pages import page_of, table_of, texts, words_of
from support.scoring import signal, write_edf
from support.studies import animal

pytestmark = pytest.mark.filterwarnings("error:constrained_layout", "ignore::ictal.IctalWarning")
GROUPS = {"live": "a", "flat": "a", "brief": "b", "dead": "c"}


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """An hour each. `brief` is flat after 40 minutes, and `flat` and `dead` throughout."""
    folder = tmp_path_factory.mktemp("unscored")
    for name, seconds in {"live": 3600, "flat": 0, "brief": 2400, "dead": 0}.items():
        values = signal(3600, [(1000, 1040)] if name == "live" else [])
        values[:, seconds * 100 :] = 0
        write_edf(folder / f"{name}.edf", values)
    files = [f"{name}.edf" for name in GROUPS]
    subjects = pd.DataFrame({"file": files, "subject": list(GROUPS), "group": GROUPS.values()})
    return folder, {"subjects": subjects, "quiet": True}


def column(page, caption, name):
    return {next(iter(row.values())): row[name] for row in table_of(page, caption)}


def figure_texts(folder, name):
    tree = ElementTree.parse(folder / f"figures/report-{name}.svg")
    return [node.text for node in tree.iter() if node.tag.endswith("text")]


def test_a_flat_animal_has_no_count_and_is_in_no_n(cohort, tmp_path):
    ictal.screen(cohort[0], tmp_path, deviations=5, **cohort[1])
    page = page_of(tmp_path)
    numbers = dict(zip(texts(page, "dt"), texts(page, "dd"), strict=True))
    assert (numbers["Subjects"], numbers["Of them with nothing scored"]) == ("4", "2")
    counts = column(page, "Rates are by scored time", "Seizures")
    assert counts == {"live": "1", "flat": "–", "brief": "0", "dead": "–"}
    assert column(page, "Each group's subjects", "Subjects") == {"a": "1", "b": "1", "c": "0"}
    assert column(page, "Each group's subjects", "Seizures") == {"a": "1", "b": "0", "c": "–"}
    assert {"a, n=1", "b, n=1", "c, n=0"} <= set(figure_texts(tmp_path, "groups"))
    assert "Nothing was scored" in figure_texts(tmp_path, "burden")


def test_a_study_says_whom_it_did_not_see(cohort, tmp_path):
    ictal.score(cohort[0], tmp_path, report=False, **cohort[1])
    exclusions = pd.DataFrame({"subject": ["live", "brief"], "start": 3000, "end": 3100})
    ictal.report(tmp_path, exclude=exclusions)
    page = page_of(tmp_path)
    assert re.search("no scored time: (flat, dead|dead, flat)", words_of(page))
    assert "only part of the time was scored: 67% for brief." in words_of(page)
    assert column(page, "groups.csv", "Seizures") == {"a": "1", "b": "0", "c": "–"}
    assert column(page, "Kaplan-Meier", "Clusters")["c"] == "–"
    assert column(page, "All by scored time", "Seizures")["flat"] == "–"
    assert column(page, "recorded ones", "Seizures removed") == {"live": "0", "brief": "–"}


def test_a_run_that_scored_nothing_gives_no_number_of_seizures(cohort, tmp_path):
    ictal.score(cohort[0] / "flat.edf", tmp_path, quiet=True)
    assert "<dt>Seizures</dt><dd>–</dd>" in page_of(tmp_path)


def test_the_headline_counts_only_animals_that_were_scored():
    seen, flat = animal("a", [1], [(0, 5)]), animal("b", [], np.empty((0, 2)))
    assert headline(Study.of([seen, flat])).startswith("1 seizure in 5 scored hours of 1 animal.")
    assert headline(Study.of([flat])).startswith("No time was scored")


def test_flat_nights_are_a_gap_and_no_trough():
    """A seizure an hour, but the same six hours of each day are flat."""
    hours = [hour for hour in range(72) if hour % 24 < 18]
    subject = animal("a", np.add(hours, 0.5), [(0, 18), (24, 42), (48, 66)])
    (axes,) = time_of_day_figure(hours_table([subject]), ["all"], None).axes
    rates = axes.lines[0].get_ydata()
    assert np.isnan(rates).sum() == 6 and set(rates[~np.isnan(rates)]) == {1}


def test_the_terminal_gives_a_flat_animal_no_count(cohort, run, tmp_path):
    lines = run("screen", cohort[0] / "flat.edf", "-o", tmp_path, "--no-report").stdout.splitlines()
    assert lines[1].split() == ["flat", "-", "0.00", "1.00"]
