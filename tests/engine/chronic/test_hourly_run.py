"""What a method that measures clock hours is given, shown by the smallest one: line length."""

import json
import shutil
import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ictal
from ictal.chronic import graph
from ictal.chronic.hour import WINDOW, Measured, windows_of
from ictal.chronic.run import HourlyRun
from ictal.execution.workload import Workload
from ictal.intervals import HOUR, Intervals, covered
from ictal.results.design import DesignOptions, with_design
from ictal.results.quality import Fault
from ictal.study.strata import group_means, strata
from support import cage
from support.deciding import decide
from support.scoring import signal, table, write_cohort, write_edf


@dataclass(frozen=True)
class LineLength:
    margin: float = 1.0
    keeps_faults: bool = False

    def key(self, recording, start, stop):
        return 1

    def __call__(self, hour, backend):
        x, rate = backend.to_host(hour.signal), hour.recording.rate
        lengths = [
            sum(
                np.abs(
                    np.diff(row[round(a * rate) - hour.first : round(b * rate) - hour.first])
                ).sum()
                for a, b in times
            )
            for row, times in zip(x.astype(float), hour.usable, strict=True)
        ]
        seconds = [times.total for times in hour.usable]
        return Measured({"lengths": np.array(lengths), "seconds": seconds})


class Found(NamedTuple):
    hours: pd.DataFrame
    scored: dict
    seizures: Intervals


def finish(subject, _):
    rows = [
        (part.start, subject.recording.names[channel], length, seconds)
        for part in subject.parts()
        for channel, length, seconds in zip(part.channels, *part.values.values(), strict=True)
    ]
    hours = pd.DataFrame(rows, columns=["time", "channel", "length", "seconds"])
    return Found(hours, subject.scored(), subject.seizures)


def measure(inputs, output, method=LineLength(), labels=None, exclude=None, **options):
    study = dict.fromkeys(DesignOptions.__annotations__) | {"exclude": exclude}
    options = {"quiet": True, "overlap": "refuse", "subjects": None, **options}
    run = HourlyRun(
        "lengths", inputs, output, {}, options, Workload(()), labels=labels, study=study
    )
    with warnings.catch_warnings(action="ignore"), run:
        found = run.measure(method, finish, label="Lengths")
    return run.end(found)


def told(folder):
    return " ".join(json.loads((folder / "run.json").read_text())["warnings"])


def lost(folder, channel, problem):
    rows = table(folder, "quality.csv").query("channel == @channel and problem == @problem")
    return Intervals(rows.onset[~rows.scored], rows.offset[~rows.scored])


@pytest.fixture
def reads(monkeypatch):
    """The start of each hour that is read."""
    seen, read = [], graph.read_hour
    monkeypatch.setattr(graph, "read_hour", lambda *a: seen.append(a[1]) or read(*a))
    return seen


@pytest.mark.parametrize("backend", ["numba", "numpy"])
def test_clock_hours_hold_every_sample_once_across_files_and_gaps(tmp_path, backend):
    x = signal(9000, [], channels=2, rate=200)
    files = [(0, 1000), (1000, 2405), (2500, 2507), (2600, 9000)]
    for start, stop in files:  # it begins at 22:20
        values = x[:, 200 * start : 200 * stop]
        write_edf(tmp_path / "in" / "rat" / f"{start:05}.edf", values, 1200 + start, 200)
    found = measure(tmp_path / "in", tmp_path / "out", backend=backend)["rat"]
    pieces = {-1200: [(0, 2400)], 2400: [(2400, 2405), (2600, 6000)], 6000: [(6000, 9000)]}
    assert list(found.hours.time.unique()) == list(pieces)
    for time, channel, length, seconds in found.hours.itertuples(index=False):
        own = [x["AB".index(channel), 200 * a : 200 * b] for a, b in pieces[time]]
        assert seconds == pytest.approx(sum(map(len, own)) / 200)
        assert length == pytest.approx(sum(np.abs(np.diff(part)).sum() for part in own), rel=1e-6)
    assert lost(tmp_path / "out", "A", "too short") == Intervals(2500, 2507)
    assert len(table(tmp_path / "out", "quality.csv")) == 2


@given(
    st.lists(st.integers(1, 400_000), min_size=2, max_size=8, unique=True),
    st.sampled_from([92.59, 100.0, 173.61]),
    st.floats(0, HOUR),
)
def test_windows_cover_an_hour_and_stay_within_their_stretches(edges, rate, start):
    ranges = np.sort(edges)[: len(edges) // 2 * 2].reshape(-1, 2)
    ranges = ranges[np.diff(ranges)[:, 0] >= round(WINDOW * rate)]
    times = windows_of(ranges, rate, start)
    recorded, windowed = Intervals(*ranges.T / rate), covered(times, round(WINDOW * rate) / rate)
    assert np.all(np.diff(times) > 0)
    assert (windowed - recorded).total < 1e-6
    assert ((recorded & Intervals(start, start + HOUR)) - windowed).total < 1 / rate + 1e-6


def test_faults_are_those_that_scoring_finds(tmp_path, reads):
    x, random = cage.samples(), np.random.default_rng(0)
    x[0, cage.at(500, 620)] = 0
    x[0, cage.at(5000, 6000)] = 5 * random.standard_normal(100_000)
    # Noise that is not white, and so is dead only beside the hours before it.
    x[1, cage.at(2 * HOUR)] = 0.02 * signal(2 * HOUR, [], seed=5)[0] + random.normal(
        0, 0.01, 720_000
    )
    found = measure(cage.opened(x), tmp_path / "out")["rat"]
    assert sorted(reads) == [0, HOUR, 2 * HOUR, 2 * HOUR, 3 * HOUR, 3 * HOUR]
    cage.scored(x, tmp_path / "scored")
    for place in [("A", "flat"), ("A", "no signal"), ("B", "no signal")]:
        assert lost(tmp_path / "out", *place) == lost(tmp_path / "scored", *place) != Intervals()
    assert found.hours.query("channel == 'B'").seconds.tolist() == [HOUR, HOUR, 0, 0]
    for name, rows in found.hours.groupby("channel"):
        assert rows.seconds.sum() == pytest.approx(found.scored[name].total)
    assert "only amplifier noise or hum was not scored on B for 2.0 h" in told(tmp_path / "out")

    reads.clear()
    assert measure(cage.opened(x), tmp_path / "out")["rat"].hours.equals(found.hours)
    assert not reads
    kept = measure(cage.opened(x), tmp_path / "out", LineLength(keeps_faults=True))["rat"]
    assert kept.hours.groupby("channel").seconds.sum().tolist() == [4 * HOUR - 120, 4 * HOUR]


def test_what_a_method_passes_over_is_listed_and_not_scored(tmp_path):
    class Fussy(LineLength):
        def __call__(self, hour, backend):
            passed = Fault("A", hour.start + 10, hour.start + 14, "artifact", False)
            return super().__call__(hour, backend)._replace(left_out=[passed])

    found = measure(cage.opened(cage.samples()), tmp_path, Fussy())["rat"]
    assert list(lost(tmp_path, "A", "artifact")) == [
        (h * HOUR + 10, h * HOUR + 14) for h in range(4)
    ]
    assert found.scored["A"].total == 4 * HOUR - 16


def test_only_the_hours_that_change_are_read_again(tmp_path, reads):
    animal, out = cage.opened(cage.samples()), tmp_path / "out"
    measure(animal, out)
    reads.clear()
    exclude = pd.DataFrame({"subject": ["rat"], "channel": ["B"], "start": [4000], "end": [4503]})
    found = measure(animal, out, exclude=exclude)["rat"]
    assert reads == [HOUR]
    assert found.hours.seconds.tolist() == [HOUR] * 3 + [HOUR - 503] + [HOUR] * 4
    assert lost(out, "B", "excluded") == Intervals(4000, 4503)
    assert not told(out)

    reads.clear()
    (out / ".resume" / "lengths" / "rat" / "2").write_bytes(b"half written")
    assert measure(animal, out, exclude=exclude)["rat"].hours.equals(found.hours)
    assert reads == [2 * HOUR]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    write_cohort(folder / "cohort", animals=2, hours=2)
    exclude = pd.DataFrame({"subject": ["rat1"], "start": [100], "end": [200]})
    with warnings.catch_warnings(action="ignore"):
        ictal.score(folder / "cohort", folder / "scored", exclude=exclude, report=False, quiet=True)
    return folder


def seizures_of(folder, subject):
    rows = table(folder).query("subject == @subject")
    assert len(rows) == 3
    return Intervals(rows.onset, rows.offset)


def test_labelled_seizures_are_left_out_and_not_forgotten(study, tmp_path):
    labels = pd.DataFrame({"subject": ["rat0"], "onset": [3585], "offset": [3625]})
    found = measure(study / "cohort", tmp_path, labels=labels)
    assert found["rat0"].hours.seconds.tolist() == [HOUR - 15, HOUR - 25]
    assert found["rat1"].hours.seconds.tolist() == [HOUR, HOUR]
    assert lost(tmp_path, "A", "seizure") == Intervals(3585, 3625)
    with pytest.raises(ictal.IctalError, match=r"other settings \(labels\)"):
        measure(study / "cohort", tmp_path)


def test_a_finished_score_stands_for_its_recordings_design_and_reviewed_seizures(study, tmp_path):
    scored = shutil.copytree(study / "scored", tmp_path / "scored")
    before = seizures_of(scored, "rat0")
    decide(scored, "rat0", {0: {"decision": "rejected"}})
    found = measure(scored, tmp_path / "out")
    assert found["rat0"].seizures == before[1:]
    assert found["rat1"].scored["A"] == (
        Intervals(0, 2 * HOUR) - Intervals(100, 200) - seizures_of(scored, "rat1")
    )


def test_a_rerun_follows_the_scores_design_unless_it_was_given_its_own(study, tmp_path):
    def spikes_excluded(**options):
        ictal.spikes(scored, tmp_path / "out", report=False, quiet=True, **options)
        return list(lost(tmp_path / "out", "A", "excluded"))

    def excluding(start):
        return pd.DataFrame({"subject": ["rat1"], "start": [start], "end": [start + 100]})

    scored = shutil.copytree(study / "scored", tmp_path / "scored")
    with warnings.catch_warnings(action="ignore"):
        assert spikes_excluded() == [(100, 200)]
        ictal.score(study / "cohort", scored, exclude=excluding(300), report=False, quiet=True)
        assert spikes_excluded() == [(300, 400)]
        assert spikes_excluded(exclude=excluding(500)) == spikes_excluded() == [(500, 600)]


def test_a_reviews_table_stands_for_all_the_seizures_that_count(study, tmp_path):
    scored = shutil.copytree(study / "scored", tmp_path / "scored")
    decide(scored, "rat0", {0: {"decision": "accepted"}})
    ictal.report(scored)
    found = measure(study / "cohort", tmp_path / "out", labels=scored / "reviewed.csv")
    assert found["rat0"].seizures == seizures_of(scored, "rat0")
    assert "does not cover 0.03 h of rat1" in told(tmp_path / "out")  # which the score excluded


def test_seizures_stay_with_a_file_that_is_given_another_start(study, tmp_path):
    starts = {"000000.edf": "2031-05-05 10:00:00", "003600.edf": "2031-05-05 11:00:40"}
    subjects = pd.DataFrame({"file": [*starts], "subject": "rat0", "start": list(starts.values())})
    found = measure(study / "cohort" / "rat0", tmp_path, labels=study / "scored", subjects=subjects)
    before = seizures_of(study / "scored", "rat0")
    first, second = before & Intervals(0, HOUR), before & Intervals(HOUR, 2 * HOUR)
    assert first and second and found["rat0"].seizures == first | second.widen(-40, 40)


def test_an_archived_hour_that_would_have_to_be_measured_again_is_left_out(tmp_path):
    night, scored, out = (tmp_path / name for name in ("night", "scored", "out"))
    for first in (0, 20 * HOUR, 40 * HOUR):
        shutil.rmtree(night, ignore_errors=True)
        write_edf(night / "rat" / f"{first}.edf", signal(20 * HOUR, []), first)
        with warnings.catch_warnings(action="ignore"):
            ictal.score(night, scored, append=True, report=False, quiet=True)
        whole = measure(scored, out)["rat"].hours
    exclude = pd.DataFrame({"subject": ["rat"], "start": [4000], "end": [4100]})
    found = measure(scored, out, exclude=exclude)["rat"]
    assert found.hours.equals(whole[whole.time != HOUR].reset_index(drop=True))
    assert found.scored["A"] == Intervals(0, 60 * HOUR) - Intervals(HOUR, 2 * HOUR)
    assert "archived files and no up-to-date measurement" in told(out)
    assert measure(scored, out, exclude="none")["rat"].hours.equals(whole)


def test_results_as_labels_are_placed_by_the_clock(study, tmp_path):
    shutil.copytree(study / "cohort" / "rat0", tmp_path / "later" / "rat0")
    (tmp_path / "later" / "rat0" / "000000.edf").unlink()
    write_edf(tmp_path / "later" / "rat0" / "007200.edf", signal(900, []), 7200)
    found = measure(tmp_path / "later", tmp_path / "out", labels=study / "scored")["rat0"]
    assert found.seizures == seizures_of(study / "scored", "rat0")[1:].widen(HOUR, -HOUR)
    assert "does not cover 0.25 h of rat0" in told(tmp_path / "out")

    (tmp_path / "later" / "rat0").rename(tmp_path / "later" / "rat9")
    with pytest.raises(ictal.IctalError, match="has no results of rat9"):
        measure(tmp_path / "later", tmp_path / "other", labels=study / "scored")
    with pytest.raises(ictal.IctalError, match="which lists no seizures"):
        measure(study / "cohort", tmp_path / "other", labels=tmp_path / "out")


@pytest.mark.parametrize(("seconds", "rate", "cause"), [(8, 100, "no unbroken"), (60, 20, "slow")])
def test_a_recording_that_cannot_be_judged_is_refused(tmp_path, seconds, rate, cause):
    write_edf(tmp_path / "rat.edf", signal(seconds, [], rate=rate), rate=rate)
    with pytest.raises(ictal.IctalError, match=cause):
        measure(tmp_path / "rat.edf", tmp_path / "out")


def test_strata_cut_periods_by_the_lights():
    periods = pd.DataFrame({"period": ["before", "after"], "start": [0, 5000], "end": [5000, 9000]})
    design = {"periods": periods, "lights": "11:00-23:00"}
    found = strata(with_design([cage.opened(cage.samples())], design))["rat"]  # from 22:00
    assert [(period, phase, list(times)) for period, phase, times in found] == [
        ("before", "all", [(0, 5000)]),
        ("before", "light", [(0, HOUR)]),
        ("before", "dark", [(HOUR, 5000)]),
        ("after", "all", [(5000, 9000)]),
        ("after", "light", []),
        ("after", "dark", [(5000, 9000)]),
    ]


def test_a_group_mean_weighs_each_animal_alike():
    rows = pd.DataFrame({"group": "g", "subject": [*"aaabc"], "value": [1, 2, 3, 6, np.nan]})
    assert group_means(rows, ["group"], ["value"]).to_dict("records") == [
        {"group": "g", "subjects": 2, "value": 4, "value_sem": pytest.approx(2)}
    ]
