"""Its options, warnings, store and report."""

import json

import numpy as np
import pandas as pd
import pytest

import ictal
from ictal.intervals import HOUR
from support.report_pages import page_of, table_of, words_of
from support.scoring import record, signal, table, write_edf
from support.spectra import measured


def told(folder):
    return " ".join(record(folder)["warnings"])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bands": "theta"}, "give names and ranges"),
        ({"bands": {}}, "give names and ranges"),
        ({"bands": "a=9-6"}, "a lower and a higher"),
        ({"bands": {"a": (1, 2, 3)}}, "a lower and a higher"),
        ({"bands": "a=1-2,a=2-3"}, "has a twice"),
        ({"bands": "a=6-6.1"}, "window=10"),
        ({"relative_to": "nan-4"}, "a lower and a higher"),
        ({"window": 0}, "from 0.5 to 60"),
        ({"every": 700}, "divide an hour"),
        ({"every": 2}, "shorter than"),
        ({"mains": 55}, "mains"),
    ],
)
def test_a_bad_option_is_refused_before_anything_is_written(options, cause, tmp_path):
    with pytest.raises(ictal.IctalError, match=cause):
        measured(ictal.open(signal(60, []), sample_rate=100), tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_band_beyond_half_the_rate_is_empty(tmp_path):
    recording = ictal.open(signal(600, []), sample_rate=100)
    found = measured(recording, tmp_path, bands="all=0.5-50,gamma=30-80", relative_to="0.5-80")
    assert found.relative_power[0] == pytest.approx(1) and np.isnan(found.power[1])
    assert "30–80 Hz reaches beyond half the sampling rate" in told(tmp_path)
    assert "a share of 0.5–50 Hz" in told(tmp_path)
    assert "power in 0.5–50 Hz" in record(tmp_path)["methods"]


@pytest.mark.parametrize("hz", [50, 60])
def test_hum_is_warned_of_or_left_out(hz, tmp_path):
    clean, options = signal(1200, [], rate=250), {"bands": "theta=4-8,gamma=30-80"}
    expected = measured(ictal.open(clean, sample_rate=250), tmp_path, **options).power
    assert not told(tmp_path)
    x = clean + 20 * np.sin(2 * np.pi * (hz + 0.07) * np.arange(clean.size) / 250)
    found = measured(ictal.open(x, sample_rate=250), tmp_path, **options).power
    np.testing.assert_allclose(found - expected, [0, 20**2 / 2], atol=1)
    assert f"Hum at {hz} Hz is up to {200 / found[1]:.0%} of the gamma power" in told(tmp_path)
    found = measured(ictal.open(x, sample_rate=250), tmp_path, mains="auto", **options).power
    np.testing.assert_allclose(found, expected, rtol=0.01)
    assert not told(tmp_path) and f"mains ({hz} Hz)" in record(tmp_path)["methods"]


def test_a_newer_store_is_refused_by_name(tmp_path):
    recording, head = (
        ictal.open(signal(60, []), sample_rate=100),
        tmp_path / "spectra.zarr/zarr.json",
    )
    measured(recording, tmp_path)
    stored = json.loads(head.read_text())
    assert stored["attributes"]["format_version"] == 1
    stored["attributes"]["format_version"] = 2
    head.write_text(json.dumps(stored))
    for step in (lambda: ictal.report(tmp_path), lambda: measured(recording, tmp_path)):
        with pytest.raises(ictal.IctalError, match=r"spectra\.zarr"):
            step()


@pytest.mark.filterwarnings("ignore::ictal.IctalWarning")
def test_the_report_of_a_ragged_study(tmp_path):
    """Its rates differ, one animal is dead and one has no seizure, and its names are awkward."""
    names, rates = ["<b>$x^$", "dead", "quiet"], [100, 100, 128]
    for n, rate in enumerate(rates):
        x = signal(2 * HOUR, [(1500, 1540)] * (n == 0), seed=n, rate=rate) * (n != 1)
        x[:, 1540 * rate : 1600 * rate] *= 0.25
        write_edf(tmp_path / "in" / f"{n}.edf", x.round(), rate=rate)
    subjects = pd.DataFrame({"file": ["0.edf", "1.edf", "2.edf"], "subject": names})
    labels = pd.DataFrame({"subject": names[:1], "onset": [1500], "offset": [1540]})
    options = {"subjects": subjects.assign(group=["=$_$", "b", "=$_$"]), "labels": labels}
    measured(tmp_path / "in", out := tmp_path / "out", bands="<i>$^$=4-8", report=True, **options)
    page, drawn = page_of(out), {file.stem for file in (out / "figures").iterdir()}
    assert {
        f"report-{n}-1" for n in ("spectra", "spectrograms", "time-of-day", "seizures")
    } <= drawn
    assert "<b>$" not in page and "<i>$" not in page and "Welch's method" in words_of(page)
    groups = table(out, "group_powers.csv")
    assert groups.subjects.tolist() == [2, 0] and np.isnan(groups.power[1])
    by_animal = table_of(page, "Suppression by animal")
    assert float(by_animal[0]["Median length (s)"]) == pytest.approx(60, abs=3)
