"""The reports of `coupling` and `states` claim only what the run found, and what it did."""

import numpy as np
import pytest
from scipy import stats

import ictal
from ictal.io.array import from_array
from ictal.substates.peaks import ABOVE, UNMEASURED, UNTESTED, WITHIN
from ictal.substates.statistics import auc_interval
from record_release import archives, unpack
from support.report_pages import bare_abbreviations, page_of, raw_names, table_of, words_of
from support.scoring import record, table
from support.slices import coupled, pink

pytestmark = pytest.mark.filterwarnings("ignore::ictal.IctalWarning")
SMALL = {"phase_hz": "2,4,6,9", "amplitude_hz": "60,120,180", "quiet": True, "report": False}


def test_a_peak_is_announced_only_with_its_evidence(tmp_path):
    signals = from_array(
        [pink(30), coupled(30), np.zeros(30_000)], 1000, names=["noise", "theta", "dead"]
    )
    cells = ictal.coupling(signals, tmp_path, **SMALL | {"report": True})
    peaks, page = table(tmp_path, "peaks.csv"), page_of(tmp_path)
    assert peaks["verdict"].tolist() == [WITHIN, ABOVE, UNMEASURED]
    highest = cells.loc[cells.groupby("channel")["mi"].idxmax()]
    np.testing.assert_allclose(peaks["z"][:2], highest["z"], rtol=1e-5)
    shown = [float(row["z-score"]) for row in table_of(page, "its evidence")[:2]]
    np.testing.assert_allclose(shown, highest["z"], rtol=0.01)
    noise, theta = (tmp_path / f"{each['file']}.svg" for each in record(tmp_path)["figures"])
    assert "Peak at" not in noise.read_text("utf-8") and "Peak at 6" in theta.read_text("utf-8")
    assert "noise: no coupling above chance" in page and "theta: strongest at 6 Hz" in page
    assert not raw_names(page) and not bare_abbreviations(page)


def test_about_one_channel_of_noise_in_twenty_is_above_chance(tmp_path):
    noise = from_array([pink(15, 500, seed=seed) for seed in range(120)], 500)
    cells = ictal.coupling(noise, tmp_path, surrogates=59, mains="none", **SMALL)
    most = stats.binom.isf(0.01, 120, 0.05)
    assert 0 < record(tmp_path)["summary"]["channels_above_chance"] <= most
    assert (cells.groupby("channel")["z"].max() > stats.norm.isf(0.05)).sum() > 3 * most


@pytest.mark.parametrize(
    ("options", "cause", "scored"),
    [
        ({"surrogates": 0}, "no surrogates were drawn", False),
        ({"surrogates": 20, "surrogate_method": "shuffle"}, "noise also beats", True),
    ],
)
def test_a_peak_that_was_not_tested_says_so(tmp_path, options, cause, scored):
    ictal.coupling(from_array(coupled(10, 4000), 4000), tmp_path, mains=50, **SMALL | options)
    ictal.report(tmp_path)
    assert table(tmp_path, "peaks.csv")["verdict"].item() == UNTESTED and cause in page_of(tmp_path)
    methods = record(tmp_path)["methods"]
    assert "decimated to 1,000 Hz and notched at 50 Hz" in methods and "No peak was" in methods
    assert ("20 block shuffles" in methods) == ("Z-scores" in methods) == scored


@pytest.mark.parametrize("archive", archives("0.1.0-commands.zip"), ids=lambda each: each.stem)
def test_a_released_folder_has_its_z_and_no_verdict(archive, tmp_path):
    folder = unpack(archive, tmp_path) / "coupling"
    ictal.report(folder)
    (row,), cells = table_of(page_of(folder), "its evidence"), table(folder, "comodulogram.csv")
    assert row["Verdict"] == UNTESTED and "An earlier version" in page_of(folder)
    assert float(row["z-score"]) == pytest.approx(cells["z"][cells["mi"].idxmax()], abs=0.05)


def test_what_gave_nothing_is_on_the_page_and_not_in_the_methods(tmp_path):
    signals = from_array([pink(70, 250), np.zeros(17_500)], 250, names=["LFP", "dead"])
    options = {"analyses": "roc,surrogates,power", "mains": "none", "quiet": True, "report": False}
    assert ictal.states(signals, tmp_path, **options).empty
    ictal.report(tmp_path)
    page, methods = page_of(tmp_path), record(tmp_path)["methods"]
    assert words_of(page).count("gave nothing, since no seizure was found") == 2
    assert [row["Seizures"] for row in table_of(page, "channels.csv")] == ["0", "–"]
    assert all(said in methods for said in ("not notched", "(30–110 Hz)", "giving 12 means"))
    assert not any(said in methods for said in ("Gamma", "z-scored", "correlated", "tests"))


@pytest.mark.parametrize("seizures", [3, 12])
def test_the_interval_of_an_auc_covers_the_true_area(seizures):
    """Each seizure, and each quiet stretch, has a level of its own, as neighbours do."""
    random, truth = np.random.default_rng(seizures), np.tile(np.arange(80) // 20 == 2, seizures)
    stretch = np.cumsum(np.diff(truth, prepend=False))
    area, covered = stats.norm.cdf(2 / np.sqrt(2 * (1 + 0.5**2))), []
    for _ in range(400):
        levels = 0.5 * random.standard_normal(stretch.max() + 1)[stretch]
        low, high = auc_interval(2 * truth + levels + random.standard_normal(len(truth)), truth)
        covered.append(low < area < high)
    assert 0.9 < np.mean(covered) < 0.99
