import math

import numpy as np
import pandas as pd
import pytest

from ictal.intervals import HOUR, Intervals
from ictal.reporting.study import headline
from ictal.reporting.study_figures import raster_figure, time_of_day_figure
from ictal.study.outcomes import hours_table
from ictal.study.results import Study
from support.studies import animal


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (
            (0.4, 0.2, 0.8, 0.0123),
            "60% lower (rate ratio 0.40, 95% interval 0.20 to 0.80, p = 0.012)",
        ),
        (
            (1.25, 0.5, 3, 0.5),
            "25% higher (rate ratio 1.25, 95% interval 0.50 to 3.00, p = 0.50). Ch",
        ),
        (
            (0.997, 0.9, 0.9996, 0.04997),
            "0.3% lower (rate ratio 0.997, 95% interval 0.90 to 0.9996, p = 0.04997)",
        ),
        ((0.001, 0, 0.1, 1e-9), "over 99% lower"),
        ((0, 0, 0.1, 1e-9), "100% lower (rate ratio 0, 95% interval 0 to 0.10, p < 0.001)"),
        ((math.inf, 2, math.inf, 0.01), "rose from none (rate ratio ∞"),
        ((3, math.nan, math.nan, math.nan), "3.0 times as high (rate ratio 3.00). Too few."),
        ((math.nan,) * 4, "there is no estimate. Too few."),
    ],
)
def test_the_headline_says_what_the_ratio_means(values, words):
    row = dict(zip(("rate_ratio", "ci_low", "ci_high", "p_value"), values, strict=True))
    effects = pd.DataFrame([row]).assign(comparison="a", kind="group", period="b", note="Too few.")
    assert words in headline(Study([], None, None, effects))


def test_brief_gaps_are_drawn_by_their_share():
    """Half of every six minutes is lost, and then all of the last fifth."""
    starts = np.arange(8000) / 10
    subjects = [animal("a", [], np.c_[starts, starts + 0.05]), animal("b", [], [(0, 1000)])]
    axes = raster_figure(subjects, ["all"]).axes[0]
    (hatched,) = (patch for patch in axes.patches if patch.get_hatch())
    area = sum(np.ptp(box, axis=0).prod() for box in hatched.get_path().to_polygons())
    assert area / (0.88 * 1000 / 24) == pytest.approx(0.6, abs=0.01)


def test_the_time_of_day_is_by_scored_time_under_a_reversed_cycle():
    subject = animal("a", [1.25, 2.5], [(1, 1.5), (2, 4)])
    axes = time_of_day_figure(hours_table([subject]), ["all"], (20 * HOUR, 8 * HOUR)).axes[0]
    np.testing.assert_equal(np.array(axes.lines[0].get_ydata())[:5], [np.nan, 2, 1, 0, np.nan])
    dark, unscored = (
        Intervals.of((box[:, 0].min(), box[:, 0].max()) for box in patch.get_path().to_polygons())
        for patch in axes.patches
    )
    assert (list(dark), list(unscored)) == ([(8, 20)], [(0, 1), (4, 24)])
