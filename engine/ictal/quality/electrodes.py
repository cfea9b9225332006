"""Which of many electrodes are bad in the minutes around one seizure.

`health` needs hours of a lead's history. A clip has none, so here a channel is held against its
neighbours and its own time before the onset. A seizure can be large, clip, flatten or turn fast,
so after the onset only what no seizure does condemns a channel. The rest is a doubt.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ictal.intervals import Intervals, covered
from ictal.quality.notes import PARAMETERS
from ictal.quality.sizes import BANDS, log_size, logarithm, quantile_of_known
from ictal.results.quality import Fault
from ictal_kernels.bands import Periodogram, band_powers
from ictal_kernels.features import parameters
from ictal_kernels.features.faults import CLIPPED, FAULTS, LOST, STEP, Seconds, find_faults
from ictal_kernels.filters import notch_frequencies


@dataclass(frozen=True)
class ElectrodeParameters:
    """Times are in seconds. The limits that whole recordings share are in `notes.PARAMETERS`."""

    window: int = 2  # which tells a line within 0.75 Hz of the mains from a rhythm
    lasting: float = 6.0  # a fault that comes near or after the onset must fill this long
    near: float = 10.0  # this long either side of the onset
    #: A line has this many times the power 4 Hz to either side, which is beyond its swelling.
    narrow: float = 10.0
    hum: float = 100.0  # a bad electrode has this many times its neighbours' hum, in power,...
    hum_share: float = 10.0  # ...and this many times theirs for its own fast activity
    unlike: float = 10.0  # a size this many times smaller or larger than its neighbours'
    spread: float = 5.0  # the median of sound channels is within this many times their quartile
    shared: float = 0.75  # a fault of this share of the channels is the recording's


ELECTRODES = ElectrodeParameters()
MAINS = (50.0, 60.0)
#: Clear of the mains. A brain can be white up to the first for some seconds, but not beyond.
_GAMMA, _HIGH_GAMMA = (25.0, 45.0), (65.0, 95.0)


class Signs(NamedTuple):
    """What each channel shows by itself. All but `flat` are (channels, windows, ...)."""

    flat: np.ndarray  # it lacks samples, or holds one value
    clipped: np.ndarray
    lost: np.ndarray
    steps: np.ndarray
    powers: np.ndarray  # the log of each of `BANDS`, and of gamma
    tilt: np.ndarray  # the log of each band's density over the lowest band's
    lines: np.ndarray  # the log power at each of `_lines`
    narrow: np.ndarray  # whether that stands clear of the spectrum beside it
    aside: np.ndarray  # the greatest log power 2 or 4 Hz to either side


def read_signs(samples: np.ndarray, rate: float, onset: float, flat: float) -> Signs:
    """From (channels, n) raw samples. `onset` is in seconds from the first, and a channel that
    holds one value for `flat` seconds is flat."""
    second = Seconds.at(rate).length
    length = ELECTRODES.window * second
    if samples.shape[1] < length:
        samples = np.pad(samples, ((0, 0), (0, length - samples.shape[1])), mode="reflect")
    count = samples.shape[1] // length
    missing = ~np.isfinite(samples).all(axis=1)
    if missing.any():
        samples = np.nan_to_num(samples, posinf=0, neginf=0)
    rails = np.stack([samples.min(axis=1), samples.max(axis=1)], axis=1)
    measures = _brief_faults(samples[:, : count * length], rails, rate)
    measures = measures.reshape(len(samples), count, ELECTRODES.window, -1)
    clipped = measures[..., CLIPPED].mean(axis=2) > PARAMETERS.clipped

    bands = [*(parameters.BANDS[band] for band in BANDS), _GAMMA, _HIGH_GAMMA]
    bins = [(f + by - 0.75, f + by + 0.75) for f in _lines(rate) for by in (0, -2, 2, -4, 4)]
    periodogram = Periodogram.half_open(rate, length, [*bands, *bins])
    every = logarithm(band_powers(samples, np.arange(count) * length, periodogram))
    powers, lines = every[..., : len(bands)], every[..., len(bands) :]
    density = powers - np.log(np.ptp(bands, axis=1))
    # A rate that lacks some of `BANDS` cannot show that a channel is white.
    density = density[..., [high < rate / 2 or high <= _GAMMA[0] for _, high in bands]]
    line = lines[..., ::5]
    near, beside = (np.maximum(lines[..., at::5], lines[..., at + 1 :: 5]) for at in (1, 3))
    return Signs(
        missing | _flat(samples, rails, rate, onset, flat),
        clipped,
        # Signal that rests on a rail holds its value too.
        (measures[..., LOST].mean(axis=2) > PARAMETERS.most_lost) & ~clipped,
        measures[..., STEP].any(axis=2) & ~clipped,
        powers[..., :-1],
        density - density[..., :1],
        line,
        line > beside + math.log(ELECTRODES.narrow),
        np.maximum(near, beside),
    )


def judge_electrodes(
    parts: Sequence[Signs],
    names: Sequence[str],
    rate: float,
    times: tuple[float, float, float],
    notched: float | None = None,
) -> list[Fault]:
    """A bad channel has one fault, which is not `scored` and lasts throughout. Others have doubts.

    `parts` hold the channels in turn, and `times` are the samples' start, the onset and their
    end. Hum that all channels share is no doubt if it is to be `notched`.
    """
    signs = Signs(*map(np.concatenate, zip(*parts, strict=True)))
    start, onset, stop = times
    window = ELECTRODES.window * Seconds.at(rate).length / rate
    starts = start + window * np.arange(signs.clipped.shape[1])
    before = (starts + window <= onset + 1e-6) | (starts == start)
    near = starts >= onset - ELECTRODES.near

    def is_bad(flags: np.ndarray, certain: np.ndarray | bool = False) -> np.ndarray:
        """For much of the time before the onset, or for long in a way that no seizure is."""
        lasting = (certain & near & flags).sum(axis=1) >= ELECTRODES.lasting / ELECTRODES.window
        bad = (lasting | (flags[:, before].mean(axis=1) > PARAMETERS.most_lost)) & ~signs.flat
        return bad & (bad.sum() < ELECTRODES.shared * (~signs.flat).sum())

    dead, fallen, loud = _no_signal(signs, before)
    bad = {"flat": signs.flat, "no signal": is_bad(dead | fallen, fallen)}
    far, drowned, hum = _hum(signs, before, rate, signs.flat | bad["no signal"], notched)
    bad = {"hum": is_bad(far, drowned), **bad}
    bad |= {"clipping": is_bad(signs.clipped), "dropouts": is_bad(signs.lost, True)}
    bad["steps"] = is_bad(signs.steps)
    doubts = {
        "hum": hum,
        "no signal": _lasting(dead | fallen),
        "clipping": signs.clipped,
        "dropouts": signs.lost,
        "steps": _lasting(signs.steps),
        "noise": loud & before,
    }
    faults = []
    for c, name in enumerate(names):
        if problem := next((each for each, which in bad.items() if which[c]), None):
            faults.append(Fault(name, start, stop, problem, False))
            continue
        for problem, flags in doubts.items():
            if flags[c].any():
                found = covered(starts[flags[c]], window).join(PARAMETERS.apart)
                faults += [Fault(name, *each, problem, True) for each in found]
    return faults


def _lines(rate: float) -> list[float]:
    return [line for mains in MAINS for line in notch_frequencies(rate, mains)]


def _flat(
    samples: np.ndarray, rails: np.ndarray, rate: float, onset: float, seconds: float
) -> np.ndarray:
    """A large seizure can rest on a rail for a while, which is only clipping."""
    flat = np.zeros(len(samples), bool)
    repeated = samples[:, 1:] == samples[:, :-1]
    needed = min(max(seconds * rate, 2), samples.shape[1]) - 1
    for row in np.flatnonzero(repeated.sum(axis=1) >= needed):
        runs = Intervals.where(repeated[row])
        runs = runs[runs.durations >= needed]
        railed = np.isin(samples[row, runs.starts.astype(np.intp)], rails[row])
        railed &= runs.starts >= (onset - ELECTRODES.near) * rate
        early = runs.overlap(0, (onset + ELECTRODES.near) * rate) / rate
        flat[row] = not railed.all() or early >= ELECTRODES.lasting
    return flat


def _brief_faults(samples: np.ndarray, rails: np.ndarray, rate: float) -> np.ndarray:
    """(channels, seconds, 3) of `find_faults`, which is costly and so is spared the seconds that
    neither repeat values nor jump."""
    grid = Seconds.at(rate)
    seconds = samples.reshape(len(samples), -1, grid.length)
    probes = seconds[..., :: grid.stride]
    jumps = np.abs(np.diff(probes)).max(axis=2) > FAULTS.step_size / 2 * np.ptp(probes, axis=2)
    repeats = (seconds[..., 1:] == seconds[..., :-1]).mean(axis=2) > PARAMETERS.clipped / 2
    measures, suspect = np.zeros((*jumps.shape, 3), np.float32), jumps | repeats
    if suspect.any():
        chosen, own = seconds[suspect], rails[np.nonzero(suspect)[0]]
        found = find_faults(chosen, chosen, 0, rate)[1][:, 0]
        railed = ((chosen == own[:, :1]) | (chosen == own[:, 1:])).mean(axis=1)
        found[:, CLIPPED] = np.maximum(found[:, CLIPPED], railed)
        measures[suspect] = found
    return measures


def _no_signal(signs: Signs, before: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(channels, windows): white or tiny; fallen further than a decrement does; and huge."""
    size, gamma = log_size(signs.powers[..., :-1]), signs.powers[..., -1]
    usual, unlike = _usual(size, before), math.log(ELECTRODES.unlike)
    # One window's spectrum is too uncertain, so each is taken with those on either side.
    padded = np.pad(signs.tilt, ((0, 0), (1, 1), (0, 0)), mode="reflect")
    tilt = np.ptp(padded[:, :-2] + padded[:, 1:-1] + padded[:, 2:], axis=2) / 3
    white = tilt < math.log(PARAMETERS.white)
    neighbours = _neighbours(usual, signs.flat)
    # Fast activity of low voltage may be white, but its gamma rises.
    falls = np.where(white & (gamma < _usual(gamma, before)), 1, 2) * math.log(PARAMETERS.faint)
    dead = white | ((usual < neighbours - unlike) & before)
    free = ~signs.clipped  # signal that rests on a rail is small too
    return dead & free, (size < usual - falls) & free, usual > neighbours + unlike


def _hum(
    signs: Signs, before: np.ndarray, rate: float, dead: np.ndarray, notched: float | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(channels, windows): hum far above the neighbours'; drowning the channel as well; in doubt.

    A rhythm's harmonic can lie on the mains, but is weaker than the rhythm's lower ones. A large
    channel has more of a shared hum, but no more for its size.
    """
    fast = np.logaddexp.reduce(signs.powers[..., -3:], axis=2, keepdims=True)  # 12 to 45 Hz
    share, lines = signs.lines - fast, _lines(rate)
    own, many = _usual(signs.lines, before), math.log(ELECTRODES.hum)
    usual_share = np.fmax(_neighbours(_usual(share, before), dead), _neighbours(share, dead))
    for_its_size = share > usual_share + math.log(ELECTRODES.hum_share)
    risen_alone = signs.lines > np.fmax(own, _neighbours(signs.lines, dead)) + many
    far = signs.narrow & (signs.lines > _neighbours(own, dead) + many)
    far &= for_its_size | risen_alone
    strong = signs.narrow & (share > 0)
    drowned = far & strong & np.isin(lines, MAINS)
    left_in = strong & ~np.isin(lines, notch_frequencies(rate, notched))
    # A seizure's rhythm may glide through the mains' frequency, but hum stays there.
    astray = signs.aside > np.maximum(signs.lines + math.log(ELECTRODES.narrow), own + many)
    steady = ~astray.any(axis=1, keepdims=True)
    doubt = (drowned & steady).any(axis=2) | _lasting(((far | left_in) & steady).any(axis=2))
    drowned &= ~_lasting(astray).any(axis=1, keepdims=True)
    return far.any(axis=2), drowned.any(axis=2), doubt


def _usual(values: np.ndarray, before: np.ndarray) -> np.ndarray:
    return np.median(values[:, before], axis=1, keepdims=True)


def _neighbours(values: np.ndarray, dead: np.ndarray) -> np.ndarray:
    """The median log value over channels. Most may be bad, so the lower quartile bounds it."""
    living = np.moveaxis(values[~dead], 0, -1)
    bound = quantile_of_known(living, 0.25) + math.log(ELECTRODES.spread)
    return np.minimum(quantile_of_known(living, 0.5), bound)


def _lasting(flags: np.ndarray) -> np.ndarray:
    return flags & (flags.sum(axis=1, keepdims=True) >= ELECTRODES.lasting / ELECTRODES.window)
