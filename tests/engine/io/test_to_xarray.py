"""A Recording as a lazy DataArray, and back again."""

import pickle
import tracemalloc
from dataclasses import replace
from datetime import datetime
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import ictal
from ictal.io.time_index import TimeIndex
from support.scoring import RATE, START, signal, write_edf

VALUES = signal(90, [], channels=2)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """60 s, a gap of 40 s, and 30 s."""
    folder = tmp_path_factory.mktemp("lazy") / "rat1"
    write_edf(folder / "a.edf", VALUES[:, : 60 * RATE])
    write_edf(folder / "b.edf", VALUES[:, 60 * RATE :], at=100)
    return ictal.open(folder)


def test_it_has_the_samples_with_nan_in_the_gaps_and_their_labels(recording):
    array = recording.to_xarray()
    assert (array.dims, array.dtype) == (("channel", "time"), np.float32)
    np.testing.assert_array_equal(array, np.insert(VALUES, [60 * RATE] * 40 * RATE, np.nan, axis=1))
    np.testing.assert_array_equal(array.time, pd.date_range(START, periods=130 * RATE, freq="10ms"))
    assert (list(array.channel.values), list(array.unit.values)) == (["A", "B"], ["uV", "uV"])
    assert array.attrs == {
        "sample_rate": RATE,
        "subject": "rat1",
        "start": "2024-03-01T22:00:00",
        "units": "uV",
    }


def test_chunks_join_up_and_without_a_start_the_times_are_seconds(monkeypatch):
    monkeypatch.setattr("ictal.io.to_xarray._CHUNK_SAMPLES", 1998)
    array = ictal.open(VALUES, sample_rate=173.61).to_xarray()
    assert array.chunks == ((2,), (999,) * 9 + (9,))
    np.testing.assert_array_equal(array, VALUES)
    np.testing.assert_array_equal(array.time, np.arange(9000) / 173.61)


def test_ninety_days_take_no_memory_and_each_task_has_its_own_files(recording):
    part = recording.parts[0]
    parts = tuple(part._replace(at=3600.0 * hour) for hour in range(90 * 24))
    months = replace(recording, parts=parts, duration=90 * 86400.0)
    recording.to_xarray().sel(time="2024-03-01")  # imports
    tracemalloc.start()
    array = months.to_xarray()
    days = (array - array.mean("channel")).sel(channel="B", time=slice("2024-03-03", "2024-03-04"))
    assert "2024-03-01T22:00:00" in repr(array)
    assert xr.concat([array[0] - array[1], array[1] * 2], "pair", coords="different").shape[0] == 2
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**23
    assert days.shape == (2 * 86400 * RATE,)
    moment = array.sel(time="2024-05-01T03:00:01.004", method="nearest")
    np.testing.assert_array_equal(moment, VALUES[:, RATE])
    assert len(pickle.dumps(array.data.dask[array.data.name, 0, 200])) < 3000


def test_its_name_is_the_same_for_the_same_samples_only(recording):
    part = recording.parts[0]
    elsewhere = part._replace(source=replace(part.source, path="rat2/a.edf"))
    others = [recording.select("A"), replace(recording, parts=(elsewhere, recording.parts[1]))]
    again = pickle.loads(pickle.dumps(recording))
    assert again.to_xarray().data.name == recording.to_xarray().data.name
    assert len({each.to_xarray().data.name for each in [recording, *others]}) == 3


def timed(rate, count):
    return xr.Dataset(coords=xr.Coordinates.from_xindex(TimeIndex.of(START, rate, count)))


def test_times_are_exact_after_a_year_at_a_rate_that_is_not_whole():
    numbers = np.array([1, 5_000_000_001, 31_000_000_007])
    times = timed(1017.2526, 2**35).isel(time=numbers).time.values
    exact = [round(int(n) * 10**9 / Fraction(1017.2526)) for n in numbers]
    assert (times - np.datetime64(START)).astype("m8[ns]").astype(int).tolist() == exact


MOMENTS = st.datetimes(datetime(2024, 3, 1, 21, 58), datetime(2024, 3, 1, 22, 4))
LABELS = MOMENTS | st.builds(datetime.isoformat, MOMENTS, timespec=st.just("minutes"))
STEPS = st.sampled_from([None, 1, 3, -1, -2])


@settings(max_examples=120)
@given(
    st.builds(slice, st.integers(0, 900), st.none(), st.sampled_from([1, 7])),
    st.builds(slice, st.none() | LABELS, st.none() | LABELS, STEPS) | LABELS | st.lists(MOMENTS),
    st.sampled_from([None, "nearest", "ffill", "bfill"]),
)
def test_it_selects_as_a_pandas_index_does(part, label, method):
    lazy = timed(7.3, 1000).isel(time=part)
    listed = xr.Dataset(coords={"time": lazy.time.values})

    def selected(times):
        try:
            return times.sel(time=label, method=None if isinstance(label, slice) else method).time
        except KeyError:
            return "none"

    np.testing.assert_array_equal(selected(lazy), selected(listed), strict=True)


def test_other_slices_of_it_align_and_join(recording):
    array = recording.to_xarray()
    np.testing.assert_array_equal(array[:, :10] + array[:, 5:20], 2 * VALUES[:, 5:10])
    joined = xr.concat([array[:, :2], array[:, 5:7]], "time")
    np.testing.assert_array_equal(joined.time, array.time[[0, 1, 5, 6]])


def test_opened_again_it_is_the_same_recording_with_its_gaps(recording):
    again = ictal.open(recording.to_xarray())
    assert ictal.info(again) == ictal.info(recording)
    assert list(again.segments) == [(0, 60), (100, 130)]


def test_what_was_done_to_it_is_not_lost_on_opening(recording):
    array = recording.to_xarray()
    assert ictal.open(array.assign_coords(channel=["L", "R"])).names == ["L", "R"]
    np.testing.assert_array_equal(ictal.open(-array).read(0, 60), -VALUES[:, : 60 * RATE])
    part = ictal.open(array.sel(channel="B")[50::2])
    assert (part.names, part.channels[0].unit, part.rate) == (["B"], "uV", RATE / 2)
    assert part.start == START.replace(microsecond=500_000)
    np.testing.assert_array_equal(part.read(), recording.read()[1:, 50::2])
