from dataclasses import replace
from datetime import datetime
from types import SimpleNamespace

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from ictal.intervals import Intervals
from ictal.io.array import from_array
from ictal.results.daily import daily_table
from ictal.results.windows import FeatureSettings

H = 3600


def test_days_are_calendar_days_and_a_quiet_one_has_its_row():
    recording = replace(from_array(np.zeros(52 * H), 1.0), start=datetime(2024, 2, 28, 22))
    seizures = pd.DataFrame({"onset": [2 * H - 10, 51 * H], "offset": [2 * H + 30, 51 * H + 20]})
    daily = daily_table(recording, Intervals.of([(0, 3 * H), (5 * H, 52 * H)]), seizures)
    assert daily.date.tolist() == ["2024-02-28", "2024-02-29", "2024-03-01", "2024-03-02"]
    assert daily.hours_scored.tolist() == [2, 22, 24, 2]
    assert daily.hours_not_scored.tolist() == [0, 2, 0, 0]
    assert daily.seizures.tolist() == [1, 0, 0, 1]
    assert daily.seizure_seconds.tolist() == [40, 0, 0, 20]


def test_no_date_is_invented():
    recording = from_array(np.zeros(48 * H), 1.0)
    daily = daily_table(recording, recording.segments, pd.DataFrame({"onset": [], "offset": []}))
    assert daily.date.tolist() == ["day 1", "day 2"]


@given(
    st.lists(st.integers(1, 900_000), min_size=2, max_size=8),
    st.sampled_from([100.0, 403.2258064516129, 487.5]),
    st.sampled_from([(10, 10), (5, 1), (2, 7), (1, 0.3)]),
)
def test_windows_fill_each_segment_and_never_span_a_gap(lengths, rate, shape):
    ranges = np.cumsum(lengths[: len(lengths) // 2 * 2]).reshape(-1, 2)
    settings = FeatureSettings(*shape)
    recording = SimpleNamespace(sample_ranges=ranges, rate=rate, segments=(ranges / rate).tolist())
    whole = settings.times(recording)
    expected = [
        first / rate + step * settings.step
        for first, stop in ranges
        for step in range(int((stop - first) / rate / settings.step) + 1)
        if step * settings.step + settings.window <= (stop - first + 0.499) / rate
    ]
    np.testing.assert_allclose(whole, expected, atol=1e-6)
    by_hour = [settings.times(recording, hour * H, (hour + 1) * H) for hour in range(21)]
    assert np.array_equal(np.concatenate(by_hour), whole)
    assert settings.hours(recording) == [hour for hour, own in enumerate(by_hour) if len(own)]
    assert max(map(len, by_hour)) <= settings.windows_an_hour
