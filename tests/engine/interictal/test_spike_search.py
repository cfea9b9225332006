"""What is a spike and what is not, in signals whose spikes are known."""

import numpy as np
import pandas as pd
import pytest
import scipy.signal

from ictal.interictal import method
from ictal.interictal.parameters import SEARCH
from ictal.intervals import Intervals
from ictal.simulation import cohort
from ictal.simulation.events import SPIKES, look_alike_signal
from ictal.simulation.subjects import Design
from ictal_kernels.spikes import filter_bank, slope_spectra
from support import spike_signals as signals
from support.spike_signals import add, add_spikes, matched, noise, search, spread


@pytest.fixture
def random():
    return np.random.default_rng(1)


def assert_found(found, true, recall=1.0):
    """All those in scored time, and at most one that is false."""
    right, got = matched(found.spikes.time, true)
    scored = found.lost().index(true) < 0
    assert (~right).sum() <= 1 and got[scored].mean() >= recall and not got[~scored].any()
    return scored


@pytest.mark.parametrize("rate", [100, 173.61, 250, 1000, 2000, 10_000])
def test_every_shape_width_and_polarity_at_any_rate(rate, random):
    x, true = noise(random, 200, rate, 1.5), spread(random, 200, 3)
    signs = random.choice([-1, 1], len(true))
    durations = np.geomspace(max(0.03, 8 / rate), 0.2, len(true))
    for n, (time, sign, duration) in enumerate(zip(true, signs, durations, strict=True)):
        add_spikes(x, rate, [time], 10 * sign, list(signals.SHAPES)[n % 5], duration)
    found = search(x, rate)
    assert assert_found(found, true, 0.97).all()
    right, got = matched(found.spikes.time, true)
    # On a slope of the background, a biphasic spike's second phase may be the taller.
    is_biphasic = np.arange(len(true)) % 5 == list(signals.SHAPES).index("biphasic")
    assert (is_biphasic[got] | (np.sign(found.spikes.amplitude[right]) == signs[got])).all()


@pytest.mark.parametrize("hum", [0, 50, 60.03])
def test_time_amplitude_and_width_are_the_waves_own(hum, random):
    x, true = noise(random, 120, 1000, 2), spread(random, 120, 4)
    add_spikes(x, 1000, true, -40, "bell", 0.06)  # a squared sine, so 30 ms at half height
    x += 500 + 30 * np.sin(2 * np.pi * hum * np.arange(len(x)) / 1000)
    spikes = search(x, 1000).spikes
    np.testing.assert_allclose(spikes.time, true, atol=0.003)
    assert spikes.amplitude.mean() == pytest.approx(-40, rel=0.02)
    assert spikes.width_ms.mean() == pytest.approx(30, rel=0.05)


@pytest.mark.parametrize("factor", [-1e-6, 1e5])
def test_unit_and_polarity_change_only_the_amplitudes(factor, random):
    x = noise(random, 300, 250)
    add_spikes(x, 250, spread(random, 200, 3), 6)
    signals.add_seizure(random, x, 250, 220, 40, 8)
    one, other = search(x, 250), search(factor * x, 250)
    assert len(one.spikes) > 50 and one.quality.equals(other.quality)
    np.testing.assert_array_equal(one.spikes.time, other.spikes.time)
    np.testing.assert_allclose(factor * one.spikes.amplitude, other.spikes.amplitude, rtol=1e-3)


@pytest.mark.parametrize("change", ["up", "down", "fading"])
def test_the_threshold_follows_the_level(change, random):
    x, true = noise(random, 1800, 200), spread(random, 1800, 5)
    add_spikes(x, 200, true, 8)
    done = np.linspace(0, 1, len(x))
    x *= {"up": 1 + 7.0 * (done > 0.5), "down": 1 + 7.0 * (done < 0.5), "fading": 20**-done}[change]
    assert assert_found(search(x, 200), true, 0.99).mean() > 0.98


@pytest.mark.parametrize("rate", [250, 1000])
def test_look_alikes_are_not_spikes(rate, random):
    x, times = noise(random, 900, rate, 1.5), spread(random, 900, 6)
    waves = list(signals.look_alikes(random, rate).values())
    for n, time in enumerate(times):
        add(x, rate, time, waves[n % len(waves)], random.uniform(5, 20) * random.choice([-1, 1]))
    found = search(x, rate)
    assert len(found.spikes) <= 1 and found.lost().total < 450


def test_dropouts_clipping_and_a_dead_lead_are_unscored_and_not_quiet(random):
    x, true = noise(random, 3000, 250, 1.5), spread(random, 3000, 5)
    add_spikes(x, 250, true, 9)
    dropouts = Intervals(starts := 100.3 + 17 * np.arange(30), starts + 0.2)
    for n, (start, stop) in enumerate(dropouts):
        x[round(250 * start) : round(250 * stop)] = (-300, x[round(250 * start)])[n % 2]
    x[250 * 900 : 250 * 1200] = x[250 * 900 : 250 * 1200].clip(-1.5, 1.5)
    x[250 * 1800 : 250 * 2700] = 0.05 * random.standard_normal(250 * 900)
    found = search(np.round(100 * x), 250)
    assert_found(found, true, 0.98)
    assert (dropouts - found.lost()).total < 0.5 and found.lost("dropouts").total < 60
    assert (found.lost("clipping") & Intervals(900, 1200)).total > 290
    assert (found.lost("no signal") & Intervals(1800, 2700)).total > 890
    assert found.hourly.hours_scored.sum() == pytest.approx(
        (3000 - found.lost().total) / 3600, abs=1e-4
    )
    assert found.lost().total < 1350


def test_spikes_that_reach_the_rail_still_count(random):
    x, true = noise(random, 300, 500), spread(random, 300, 2)
    add_spikes(x, 500, true, 12, "bell", 0.07)
    assert assert_found(search(np.round(100 * x.clip(-8, 8)), 500), true).all()


def test_a_seizure_is_unscored_on_every_channel_also_across_an_hours_edge(random):
    x = np.stack([noise(random, 4000, 100, 1.5) for _ in range(2)])
    true = spread(random, 4000, 10)
    add_spikes(x[1], 100, true, 9)
    seizures = Intervals([1000, 3570], [1060, 3603])
    for onset, offset in seizures:
        signals.add_seizure(random, x[0], 100, onset, offset - onset, 9)
    found = search(x, 100)
    assert_found(found, true, 0.99)
    for channel in "AB":
        lost = found.lost("spike train", channel=channel)
        assert (seizures - lost).total < 1 and (lost - seizures).total < 25


@pytest.mark.parametrize(("count", "apart"), [(2, 0.08), (5, 0.05)])
def test_a_polyspike_is_one_spike(count, apart, random):
    x, true = noise(random, 200, 500, 1.5), spread(random, 200, 4)
    for n in range(count):
        add_spikes(x, 500, true + n * apart, 10, "bell", 0.035)
    right, got = matched(search(x, 500).spikes.time, true, count * apart)
    assert right.mean() > 0.9 and got.all()


def test_one_spike_a_second_is_no_seizure(random):
    x, true = noise(random, 600, 250, 1.5), np.cumsum(0.4 + random.exponential(0.6, 550))
    add_spikes(x, 250, true, random.uniform(8, 14, len(true)))
    assert assert_found(search(x, 250), true, 0.98).mean() > 0.95


def test_a_lead_with_endless_trains_is_named_and_can_be_left_out(random):
    x, true = np.stack([noise(random, 300, 250) for _ in range(2)]), spread(random, 300, 5)
    add_spikes(x[0], 250, true, 9)
    add_spikes(x[1], 250, np.arange(0, 300, 0.25), 6, "bell", 0.08)
    found = search(x, 250)
    assert "most of all on B" in found.warnings and found.hourly.hours_scored.sum() < 0.005
    without = search(x, 250, exclude=pd.DataFrame({"subject": ["rat"], "channel": ["B"]}))
    assert matched(without.spikes.time, true)[1].all()


def test_a_spike_on_several_channels_is_listed_where_it_stands_out_most(random):
    x, true = np.stack([noise(random, 200, 500) for _ in range(3)]), spread(random, 200, 5)
    add_spikes(x[0], 500, true + 0.02, -8)
    add_spikes(x[1], 500, true, 16)
    add_spikes(x[2], 500, true + 1, 9)
    spikes = search(x * [[100], [1], [1]], 500).spikes
    assert list(spikes.channel) == ["B", "C"] * len(true)
    assert list(spikes.channels) == ["A;B", "C"] * len(true)


def test_a_higher_threshold_keeps_the_larger_spikes(random):
    x, true = noise(random, 300, 250), spread(random, 300, 3)
    add_spikes(x, 250, true, np.resize([7, 25], len(true)))
    assert_found(search(x, 250), true, 0.98)
    assert_found(search(x, 250, threshold=18), true[1::2])


def test_each_filter_gives_its_bumps_height_and_ignores_theta(random):
    time = np.arange(SEARCH.segment + 62) / SEARCH.rate
    theta = 20 * np.sin(2 * np.pi * 8 * time)
    background = noise(random, len(time) / SEARCH.rate, SEARCH.rate) + theta
    taps = method.filter_taps(slope_spectra(background[31:-31], SEARCH.frame, SEARCH.bins))
    *matched_ones, plain = filter_bank(theta + 1000, taps).std(axis=1) / theta.std()
    assert max(matched_ones) < 1 / 8 and plain == pytest.approx(1, abs=0.05)
    for number, width in enumerate(SEARCH.bumps):
        bump = 7 * scipy.signal.windows.gaussian(len(time) + 1, width * SEARCH.rate)[:-1]
        assert filter_bank(bump, taps)[number].max() == pytest.approx(7, rel=1e-4)


def test_the_simulators_spikes_are_where_it_says_and_are_found():
    (life,) = cohort.lives(Design(1, 2, 1, 250, seed=4))
    true, drawn = life.spikes(), np.zeros(7200 * 250)
    for number, onset, offset, _ in life.look_alikes.query("type == @SPIKES").itertuples():
        (bout,) = look_alike_signal(life.animal, SPIKES, number, offset - onset)
        drawn[round(onset * 250) :][: len(bout)] += bout
    peaks = scipy.signal.find_peaks(drawn, 2)[0] / 250
    assert all(each.mean() > 0.98 for each in matched(peaks, true.time, 0.005))
    found = search(life.samples(0, len(drawn)), 250)
    right, got = matched(found.spikes.time, true.time)
    brain = life.background.brain(0, len(drawn)).reshape(-1, 1000).std(axis=1)
    large = (true["size"] > 5 * brain[(true.time // 4).astype(int)]) & (
        found.lost().index(true.time) < 0
    )
    others = life.look_alikes.query("type != @SPIKES")
    large &= Intervals(others.onset, others.offset).index(true.time) < 0
    assert large.sum() > 50 and right.mean() >= 0.95 and got[large].mean() >= 0.95
