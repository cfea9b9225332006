import json
import tomllib
import warnings
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ictal
from demo_result import main as print_demo_result
from ictal.intervals import Intervals
from ictal.simulation.subjects import Design
from ictal.simulation.trial import study, subjects

HALF_DAY = 43_200


def seconds(column):
    return (pd.to_datetime(column) - datetime(2024, 1, 1, 8)).dt.total_seconds()


@pytest.fixture(scope="module")
def onsets():
    """Those of many animals of the default length, by group."""
    animals = subjects(Design(animals=120, hours=36, channels=1, rate=100, seed=5))
    return {
        group: [animal.labels.onset.to_numpy() for animal in animals if animal.group == group]
        for group in ("vehicle", "drug")
    }


def counts(animals, width=HALF_DAY):
    return np.array(
        [np.histogram(own, np.arange(0, 3 * HALF_DAY + 1, width))[0] for own in animals]
    )


def test_only_the_treated_period_of_the_drug_group_has_the_recorded_ratio(onsets):
    planted = study(Design(120, 36, 1, 100)).truth["effect"]["rate_ratio"]
    vehicle, drug = (counts(onsets[group]).sum(axis=0) for group in ("vehicle", "drug"))
    # Within about three standard errors.
    assert vehicle / vehicle[0] == pytest.approx([1, 1, 1], rel=0.15)
    assert drug / drug[0] == pytest.approx([1, planted, 1], rel=0.2)


def test_animals_differ_and_seize_in_clusters_and_more_in_the_light(onsets):
    totals = counts(onsets["vehicle"]).sum(axis=1)
    assert totals.var() > 4 * totals.mean()
    assert study(Design(120, 36, 1, 100)).protocol["lights"] == "02:00-14:00"
    hour = (np.concatenate(onsets["vehicle"]) / 3600 + 8) % 24
    assert 1.5 < np.sum((hour >= 2) & (hour < 14)) / np.sum((hour < 2) | (hour >= 14)) < 2.1
    # Beyond what its animal and its hour explain, a busy half hour is followed by another.
    halves = counts(onsets["vehicle"], 1800)
    extra = halves - np.outer(halves.sum(axis=1), halves.sum(axis=0)) / halves.sum()
    assert np.corrcoef(extra[:, 1:].ravel(), extra[:, :-1].ravel())[0, 1] > 0.05


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    animals=st.integers(1, 4),
    hours=st.floats(0.01, 0.3) | st.floats(0.3, 50),
    channels=st.integers(1, 3),
    seed=st.integers(0, 999),
)
def test_the_tables_agree_at_any_size(animals, hours, channels, seed):
    design = Design(animals, hours, channels, 100, seed)
    periods = study(design).tables["periods.csv"]
    starts, ends = seconds(periods.start), seconds(periods.end)
    assert [*starts, design.seconds] == [0, *ends]
    for animal in subjects(design):
        labels, excluded = animal.labels, animal.tables["exclude.csv"].query("channel == ''")
        (start,), (end,) = seconds(excluded.start), seconds(excluded.end)
        assert starts[1] <= start < end <= ends[1]
        assert labels.onset.min() < ends[0] and labels.offset.max() <= design.seconds
        assert not Intervals(start, end).overlap(labels.onset, labels.offset).any()
        handled = animal.tables["look_alikes.csv"].query("type == 'cage change'")
        assert handled[["onset", "offset"]].to_numpy().tolist() == [[start, end]]
        assert np.isfinite(animal.read(start - 1, end + 1)).all()


def test_a_loose_lead_is_noisy_exactly_while_it_is_excluded():
    animal = subjects(Design(1, 1, 2, 100))[0]
    (lead,) = animal.tables["exclude.csv"].query("channel != ''").itertuples()
    assert (lead.start, lead.end) == ("2024-01-01 08:40:00", "2024-01-01 09:00:00")
    before, during = (np.median(abs(animal.read(at, at + 1200)), axis=1) for at in (0, 2400))
    assert (during > 2 * before).tolist() == [name == lead.channel for name in animal.channels]


def test_its_protocol_is_the_whole_analysis_and_takes_out_the_cage_change(run, tmp_path, capsys):
    trial, plain, results = (tmp_path / name for name in ("trial", "plain", "results"))
    sizes = ("--animals", 6, "--hours", 3, "--channels", 2)
    assert "--protocol" in run("simulate", "--kind", "trial", "-o", trial, *sizes).stdout
    handled = pd.read_csv(trial / "look_alikes.csv").query("type == 'cage change'")

    def mistaken(folder):
        found = pd.read_csv(folder / "seizures.csv").merge(handled, on="subject")
        return found.query("onset_x < offset_y and offset_x > onset_y").subject.nunique()

    quietly = ("--quiet", "--no-report")
    assert run("score", trial, "-o", plain, *quietly).status == 0
    assert mistaken(plain) >= 4
    scored = run("score", trial, "-o", results, "--protocol", trial / "protocol.toml", *quietly)
    compared = run("evaluate", results, "--labels", trial / "labels.csv", "--no-line-length")
    assert scored.status == compared.status == 0
    assert "Warning" not in scored.stderr + compared.stderr
    assert mistaken(results) == 0
    periods = pd.read_csv(results / "periods.csv")
    hours = periods.groupby("period").hours_scored.median().to_dict()
    assert hours == pytest.approx({"baseline": 1, "treatment": 55 / 60, "washout": 1}, abs=0.01)

    print_demo_result(trial, results)
    first = pd.read_csv(results / "effects.csv").iloc[0]
    estimate = f"{first.rate_ratio:.2f} (95% interval {first.ci_low:.2f} to {first.ci_high:.2f})"
    assert estimate in capsys.readouterr().out


def test_sleep_and_faults_apply_and_another_kind_leaves_none_of_its_files(tmp_path):
    sizes = {"animals": 2, "hours": 0.1, "channels": 1, "rate": 100, "quiet": True}
    ictal.simulate(tmp_path, kind="trial", sleep=True, faults="all", **sizes)
    written = json.loads((tmp_path / "simulation.json").read_text())["tables"]
    protocol = tomllib.loads((tmp_path / "protocol.toml").read_text())
    named = {protocol[key] for key in ("subjects", "periods", "exclude")}
    assert named | {"sleep.csv", "faults.csv"} < set(written)
    ictal.simulate(tmp_path, overwrite=True, **sizes)
    left = {path.name for path in tmp_path.glob("*.*")}
    assert left == {"labels.csv", "look_alikes.csv", "subjects.csv", "simulation.json"}


def test_a_real_protocol_is_never_replaced(tmp_path):
    (tmp_path / "protocol.toml").write_text("threshold = 0.9")
    with pytest.raises(ictal.IctalError, match=r"protocol\.toml exists"):
        ictal.simulate(tmp_path, kind="trial", animals=1, hours=0.1, overwrite=True)
    assert (tmp_path / "protocol.toml").read_text() == "threshold = 0.9"


def test_simulating_among_other_recordings_gets_a_warning(tmp_path):
    sizes = {"animals": 1, "hours": 0.01, "channels": 1, "rate": 100, "quiet": True}
    with warnings.catch_warnings(action="error", category=ictal.IctalWarning):
        ictal.simulate(tmp_path, **sizes)
        ictal.simulate(tmp_path, **sizes)
    own = tmp_path / "mouse1" / "week1" / "monday.edf"
    own.parent.mkdir(parents=True)
    (tmp_path / "rat01" / "rat01_0000.edf").rename(own)
    with pytest.warns(ictal.IctalWarning, match=r"other recordings \(.*monday\.edf\)"):
        ictal.simulate(tmp_path, **sizes)
    assert own.exists()
