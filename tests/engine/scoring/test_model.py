import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from ictal import IctalError, Model
from ictal.intervals import DAY, HOUR
from ictal.results.windows import FeatureSettings
from ictal.scoring.layout import Layout
from ictal.scoring.method import combine_channels
from ictal.scoring.parameters import ChannelRule, EventRule
from ictal.scoring.standardisation import Standardisation
from support.labelled_signals import made_up_windows, recording

ONE = Layout(("rms", "skewness", "spikes"))
MONTAGE = Layout(("rms",), ("EEG1", "EEG2", "EEG3"), ("max_correlation",), ((0, 1), (1, 2)))


def model_of(layout, weights, method="robust", **changes):
    scaling = replace(Standardisation.named(method), **changes)
    return Model(FeatureSettings(rate=100), layout, scaling, tuple(weights), -1.0)


def standardised(model, windows, day=0):
    time, values = windows.read(day * DAY, (day + 1) * DAY)
    inputs = model.layout.gather(values, windows.columns)
    return model.standardisation.apply(time, inputs, model.baseline(windows, day), model.layout)


def column(windows, name):
    return windows.values[:, windows.columns.index(name)]


def test_robust_is_the_median_and_mad_of_transformed_features():
    windows = made_up_windows(2 * HOUR)
    column(windows, "EEG1:skewness")[::2] *= -1
    windows.values[5:40] = np.nan
    rms, skewness, spikes = (column(windows, f"EEG1:{name}") for name in ONE.features)
    plain = np.column_stack([np.log(rms), np.abs(skewness), np.log1p(spikes)]).astype(float)
    spread = stats.median_abs_deviation(plain, scale="normal", nan_policy="omit")
    expected = (plain - np.nanmedian(plain, axis=0)) / spread
    np.testing.assert_allclose(
        standardised(model_of(ONE, [1, 1, 1]), windows)[:, 0], expected, atol=1e-3
    )


def test_hourly_is_a_z_score_within_each_hour():
    windows = made_up_windows(DAY + 2.5 * HOUR)
    windows.values[-180:] *= 9
    rms = column(windows, "EEG1:rms")[8640:].astype(float)
    expected = np.concatenate([stats.zscore(hour) for hour in np.split(rms, [360, 720])])
    found = standardised(model_of(ONE, [1, 1, 1], "hourly"), windows, day=1)
    np.testing.assert_allclose(found[:, 0, 0], expected, atol=1e-4)


def test_floor_and_clip_bound_a_feature_that_never_varies():
    windows = made_up_windows(HOUR)
    column(windows, "EEG1:spikes")[:] = 0
    column(windows, "EEG1:spikes")[:2] = np.e - 1, 1e9
    found = standardised(model_of(ONE, [1, 1, 1], floor=(0.1, 0.1, 0.5)), windows)
    np.testing.assert_allclose(found[:3, 0, 2], [2, 20, 0], atol=1e-5)


def test_the_last_day_reaches_back_to_fill_its_baseline():
    model = model_of(ONE, [1, 1, 1])
    assert model.standardisation.range(2.25 * DAY, 1) == (DAY, 2 * DAY)
    assert model.standardisation.range(2.25 * DAY, 2) == (1.25 * DAY, 2.25 * DAY)
    assert model.standardisation.range(HOUR, 0) == (0, HOUR)
    assert model.standardisation.range(3 * DAY, 2, (5, 50)) == (5, 50)
    with pytest.raises(IctalError, match="takes no baseline"):
        model_of(ONE, [1, 1, 1], "hourly").standardisation.range(DAY, 0, (5, 50))


def test_a_short_ictal_or_empty_baseline_is_doubted():
    model, windows = model_of(ONE, [0.1, 0, 0]), made_up_windows(HOUR)
    assert model.baseline(windows, 0).doubt is None
    assert "under 30 minutes" in model.baseline(windows, 0, (0, 600)).doubt
    windows.values[180:] *= 8
    assert "largely seizure" in model.baseline(windows, 0).doubt
    windows.values[:] = np.nan
    assert "no usable window" in model.baseline(windows, 0).doubt


def test_few_channels_give_their_highest_and_many_the_mean_of_three():
    nan = np.nan
    log_odds = np.array([[9, 0, 3, 1, nan], [9, 0, 3, 1, 0], [nan, 2, nan, nan, nan], [nan] * 5])
    np.testing.assert_allclose(
        combine_channels(log_odds, ChannelRule(margin=None)), [9, 13 / 3, 2, nan]
    )
    np.testing.assert_allclose(combine_channels(log_odds, ChannelRule(margin=2)), [9, 7, 2, nan])


def test_a_dead_lead_takes_the_mean_of_the_live_ones():
    model, windows = model_of(MONTAGE, [1, 2, 3, 0, 0]), made_up_windows(HOUR, channels=3)
    windows.values[0, ["EEG2" in name for name in windows.columns]] = np.nan
    windows.values[1] = np.nan
    first, _, third = standardised(model, windows)[0, 0, :3]
    whole, alone = model.predict(*windows.read(), windows.columns, model.baseline(windows, 0))
    assert whole[0] == pytest.approx(expit(first + (first + third) + 3 * third - 1), rel=1e-4)
    np.testing.assert_allclose(alone[0], expit(np.array([first, np.nan, third]) * 6 - 1), rtol=1e-4)
    assert np.isnan(whole[1])


@pytest.mark.parametrize("layout", [ONE, MONTAGE])
@pytest.mark.parametrize("method", ["robust", "hourly"])
def test_a_day_without_windows_gives_no_probabilities(layout, method):
    model, windows = model_of(layout, [1] * len(layout.kinds), method), made_up_windows(HOUR, 3)
    windows = replace(windows, time=windows.time[:0], values=windows.values[:0])
    whole, alone = model.predict(*windows.read(), windows.columns, model.baseline(windows, 0))
    assert (whole.shape, alone.shape) == ((0,), (0, 3))


def test_a_montage_is_found_in_any_order_and_case():
    model, values = model_of(MONTAGE, [1] * 5), np.zeros((4, 1000), np.float32)
    assert model.check(recording(values, names=["eeg3", "x", "EEG1", "Eeg2"])).names == [
        "EEG1",
        "Eeg2",
        "eeg3",
    ]
    with pytest.raises(IctalError, match=r"no channel EEG3.*--no-montage"):
        model.check(recording(values[:2]))
    with pytest.raises(IctalError, match=r"sampled at 90 Hz.*100 Hz or more"):
        model.check(recording(values, rate=90))
    with pytest.raises(IctalError, match=r"is in mV.*learnt in uV"):
        replace(model, unit="uV").check(recording(values, unit="mV"))


def test_a_saved_model_is_the_same_model(tmp_path):
    model = replace(model_of(MONTAGE, [0.1, 2, 3, 4, 5], floor=(0.5,) * 5), rule=EventRule(0.3))
    model.save(tmp_path / "model.json")
    loaded = Model.load(tmp_path / "model.json")
    assert (loaded, loaded.identity) == (model, model.identity)
    assert replace(model, rule=EventRule(0.9)).identity == model.identity
    assert replace(model, intercept=0.0).identity != model.identity


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda file: file.update(format_version=5), "upgrade ictal"),
        (lambda file: file.pop("format"), "not an ictal model"),
        (lambda file: file["weights"].pop("rms"), "lacks 'rms'"),
        (lambda file: file.update(intercept=float("nan")), "not finite"),
        (lambda file: file.update(inputs=3), "damaged"),
        (lambda file: file["features"].update(window=-1), "damaged"),
        (lambda file: file["standardisation"].update(floor=[1]), "does not match"),
        (lambda file: file["standardisation"].update(method="global"), "does not match"),
        (lambda file: file["channel_rule"].update(top=0), "channel rule"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, damage, message):
    path = tmp_path / "model.json"
    model_of(ONE, [1, 2, 3]).save(path)
    stored = json.loads(path.read_text())
    damage(stored)
    path.write_text(json.dumps(stored))
    with pytest.raises(IctalError, match=message):
        Model.load(path)
