import json
import re
import shutil
import socket

import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

import ictal
from ictal.io.array import from_array
from ictal.io.recording import Recording
from ictal.reporting.review.filters import Filters
from ictal.reporting.review.signals import Overview, highest_by_column, spectrogram
from ictal.results.folder import Results
from support.reviewing import MARKUP, SECONDS, Client, samples, score, unpacked
from support.scoring import RATE


def test_only_the_page_itself_with_the_token_is_answered(results):
    http = Client(results).http
    event = {"track": "rat7", "onset": 10, "offset": 20}

    def status(path="/token/api/change", **headers):
        return http.post(path, json=event, headers=headers).status_code

    assert [status(path) for path in ("/", "/api/change", "/toke/api/change", "/é/")] == [403] * 4
    for host in ("lab.example", "localhost.example:80", "127.0.0.1.example"):
        assert status(Host=host, Origin=f"http://{host}") == 403
    for origin in ("http://lab.example", "null", "http://localhost:81"):
        assert status(Host="localhost:9000", Origin=origin) == 403
    assert not (results / "decisions.jsonl").exists()
    assert status(Host="localhost:9000", Origin="http://localhost:9000") == 200  # a tunnel
    assert http.get("/token/main.js").mimetype == "text/javascript"
    for path in ("run.json", "../app.py", "..%2Fapp.py", "static/main.js", f"{results}/run.json"):
        assert http.get(f"/token/{path}", follow_redirects=True).status_code == 404


def test_a_change_that_cannot_be_right_is_refused(results):
    client = Client(results)
    event = client.events("rat7")[0]
    own = {"id": event["id"], "revision": ""}
    for body in (
        own | {"decision": "perhaps"},
        own | {"onset": 1030, "offset": 1010},
        own | {"onset": "nan", "offset": 1010},
        own | {"note": "x" * 2001},
        own | {"restore": "12345678"},
        *(own | {"grade": grade} for grade in (8, -1, 2.5, "3", True)),
        own | {"seizure_type": "not offered"},
        own | {"event_class": "SLE"},
        own | {"decision": "accepted", "reviewer": "x" * 101},
        {"id": "gone", "revision": "", "decision": "accepted"},
        {"track": "rat7", "onset": SECONDS + 5, "offset": SECONDS + 50},
        {"track": "nobody", "onset": 5, "offset": 50},
    ):
        answer = client.post(**body)
        assert answer.status_code in (400, 409) and answer.json["problem"]
    assert not (results / "decisions.jsonl").exists()


@pytest.mark.timeout(60)  # a command that does not refuse serves for ever
def test_the_command_refuses_in_a_sentence(results, run, tmp_path):
    assert "holds no run.json" in run("review", tmp_path).stderr
    assert "does not exist" in run("review", "memory://results").stderr
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = run("review", results, "--port", taken.getsockname()[1])
    assert done.status == 2 and "is taken" in done.stderr
    assert "keys for 13" in run("review", results, "--types", ",".join("abcdefghijklmn")).stderr
    assert "--audit is 0" in run("review", results, "--audit", 0).stderr
    record = (results / "run.json").read_text(encoding="utf-8")
    (results / "run.json").write_text(record.replace('"screen"', '"coupling"'), encoding="utf-8")
    assert "lists no events to review" in run("review", results).stderr


def test_views_are_the_samples_and_read_no_more_than_they_show(results, monkeypatch):
    client, truth, read = Client(results), samples(1), []
    original = Recording.read_samples
    monkeypatch.setattr(
        Recording, "read_samples", lambda r, a, b: read.append(b - a) or original(r, a, b)
    )
    close = client.view("rat7", 3599.5, 3600.5)["traces"]  # across two files
    assert close["samples"] and (close["begin"], close["step"]) == (0, 1 / RATE)
    np.testing.assert_array_equal(
        unpacked(close["extremes"]).reshape(2, -1, 2)[..., 0], truth[:, 359_950:360_051]
    )
    minute = client.view("rat7", 990, 1050)
    size = round(minute["traces"]["step"] * RATE)
    shown = unpacked(minute["traces"]["extremes"]).reshape(2, -1, 2)[:, :-1]
    columns = truth[:, 99_000:][:, : size * shown.shape[1]].reshape(2, -1, size)
    np.testing.assert_array_equal(shown, np.stack([columns.min(2), columns.max(2)], axis=2))
    above = np.flatnonzero(unpacked(minute["probability"]["values"]) > 0.5)
    assert 990 + above[[0, -1]] * 60 / 500 == pytest.approx([1000, 1040], abs=0.2)
    assert read == [2 * RATE + 1, 61 * RATE + 1]

    while (whole := client.view("rat7", 0, SECONDS, width=1080))["traces"]["pending"] is not None:
        pass
    outline = unpacked(whole["traces"]["extremes"]).reshape(2, 1080, 2)[..., 1]
    windows = scipy.signal.detrend(truth.reshape(2, 1080, -1))
    np.testing.assert_allclose(outline, windows.std(axis=2), rtol=0.01)
    assert len(read) == 2


def test_every_answer_has_the_keys_of_the_first_release(results):
    client = Client(results)
    run = client.get("events")
    event, view = run["events"][0], client.view("rat7", 990, 1050)
    answers = {
        "version": client.get("version"),
        "version command blind has_probability events name subjects": run,
        "track group stop clock": run["subjects"][0],
        "id revision track ends onset offset found proper decision note detected": event,
        "confidence certainty label channels one_channel": event,
        "start stop rate channels units channel files gaps neighbours probability traces": view,
        "id onset offset decision detected": view["neighbours"][0],
        "values threshold": view["probability"],
        "extremes begin step samples referenced spectrogram": view["traces"],
        "id previous_version version events removed": client.post(
            id=event["id"], revision="", decision="accepted"
        ).json,
    }
    assert all(answer.keys() >= set(keys.split()) for keys, answer in answers.items())


def scipy_filtered(values, rate, high_pass=0, low_pass=0, notch=0):
    for kind, hertz in (("highpass", high_pass), ("lowpass", low_pass)):
        if hertz:
            sections = scipy.signal.butter(4, hertz, kind, fs=rate, output="sos")
            values = scipy.signal.sosfiltfilt(sections, values)
    for hertz in (notch, 2 * notch, 3 * notch) if notch else ():
        values = scipy.signal.filtfilt(*scipy.signal.iirnotch(hertz, hertz / 2, rate), values)
    return values


@pytest.mark.parametrize(
    "chosen", [{"high_pass": 0.3}, {"low_pass": 15}, {"high_pass": 3, "low_pass": 30, "notch": 11}]
)
def test_a_filtered_view_is_part_of_scipys_whole_recording(results, chosen):
    traces = Client(results).view("rat7", 3598, 3602, **chosen)["traces"]  # across two files
    shown = unpacked(traces["extremes"]).reshape(2, -1, 2)[..., 0]
    expected = scipy_filtered(samples(1).astype(float), RATE, **chosen)[:, 359_800:360_201]
    np.testing.assert_allclose(shown, expected, atol=1e-4 * np.abs(expected).max())


def test_filters_leave_a_gap_missing_and_its_sides_whole():
    values = (500 + np.random.default_rng(0).normal(size=(1, 60_000))).astype(np.float32)
    expected = scipy_filtered(values.astype(float), 1000, 1, 100, 50)
    values[0, 20_000:25_000] = values[0, 59_000] = np.nan
    shown = Filters(1, 100, 50).apply(values, 1000)
    np.testing.assert_array_equal(np.isnan(shown), np.isnan(values))
    np.testing.assert_allclose(shown[:, 32_000:52_000], expected[:, 32_000:52_000], atol=1e-3)
    assert np.nanmax(np.abs(shown)) < 3  # a step from the level of 500 would ring


def test_an_overview_without_windows_keeps_every_peak_and_reads_once(monkeypatch):
    values = np.zeros((1, 7200 * 10), np.float32)
    values[0, [12_345, 60_001]] = 7, -9
    overview, edges = Overview(from_array(values, 10), None), np.linspace(0, 7200, 101)
    while overview.read(edges)[1] < 7200:
        pass
    monkeypatch.delattr(Recording, "read_samples")
    shown = overview.read(edges)[0][0]
    assert np.argwhere(shown).tolist() == [[17, 1], [83, 0]] and shown[shown != 0].tolist() == [
        7,
        -9,
    ]


@given(st.sets(st.integers(0, 50)), st.integers(1, 9), st.integers(1, 12))
def test_each_column_has_the_highest_value_that_reaches_it(starts, length, step):
    starts, edges = np.array(sorted(starts), float), np.arange(-5, 70, step, dtype=float)
    values = np.sin(starts)
    expected = [
        max(values[(starts < edge + step) & (starts + length > edge)], default=np.nan)
        for edge in edges[:-1]
    ]
    np.testing.assert_array_equal(highest_by_column(starts, length, values, edges), expected)


@pytest.mark.parametrize("hertz", [7, 40, 180])
def test_the_spectrogram_has_scipys_peak(hertz):
    tone = 30 * np.sin(2 * np.pi * hertz * np.arange(10_000, dtype=np.float32) / 1000)
    image = spectrogram(tone, 1000)
    rows = unpacked(image["pixels"], "u1").reshape(-1, image["columns"])[::-1].mean(axis=1)
    centres = np.geomspace(*image["hertz"], 2 * len(rows) + 1)[1::2]
    assert centres[rows == rows.max()].mean() == pytest.approx(hertz, rel=0.05)
    peak = 10 * np.log10(scipy.signal.welch(tone, 1000, nperseg=1000)[1].max())
    assert image["decibels"][1] == np.ceil(peak)


def test_a_blinded_server_never_says_whose_an_event_is_or_when(study, tmp_path):
    folder = shutil.copytree(study, tmp_path / "study")
    results = folder / "scored"
    score(folder, results, overwrite=True)
    told = Client(results)
    told.change(told.events("rat7")[0], note="rat7 again")
    client = Client(results, blind=True)
    events = client.events()
    by_time = [event["id"] for event in told.events()]
    assert [e["id"] for e in events] != by_time and {e["id"] for e in events} == set(by_time)
    assert {event["onset"] for event in events} == {0}

    event = next(e for e in events if e["id"] == by_time[4])
    answers = [client.get("events", near_misses=1), client.view(event["track"], -1e9, 1e9)]
    assert answers[1]["start"] == -600 and answers[1]["channels"] == ["Channel 1", "Channel 2"]
    answers += [client.change(event, decision="accepted", onset=-2, offset=30, note="clear")]
    answers += [client.post(track=event["track"], onset=100, offset=130).json]
    assert "problem" in client.view("rat7", 0, 10)
    shutil.rmtree(folder / "cohort")
    answers += [client.view(event["track"], 0, 10)]
    assert "could not be read" in answers[-1]["problem"]
    assert "000000.edf" in told.view("rat7", 0, 10)["problem"]
    text = re.sub(
        r'"(pixels|extremes|values|id|track|revision)": "[^"]{8,}"', "", json.dumps(answers)
    )
    for secret in ("rat7", "script", "vehicle", "levetir", "2024-", ".edf", "cage", '"scored'):
        assert secret not in text

    zero = told.events("rat7")[0]["found"]
    own = Results(results).table("reviewed.csv").query("decision != 'unreviewed'")
    assert own[["subject", "onset", "note"]].to_numpy().tolist() == [
        ["rat7", zero - 2, "rat7 again; clear"],
        ["rat7", zero + 100, ""],
    ]
    assert MARKUP in Results(results).table("reviewed.csv").subject.tolist()
    with open(ictal.report(results), encoding="utf-8") as page:
        assert "by eye, blind to subject, group and date" in page.read()
