"""`band_powers` and `morlet`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from array_api_compat import array_namespace, device
from numpy.typing import ArrayLike

from ictal.errors import IctalError, public
from ictal.kernels.arrays import Job, readable, slices, thread_count
from ictal.kernels.signals import Signal, Sliding, as_floats
from ictal.kernels.sweep import Stretch, Sweep
from ictal_kernels import bands as band_kernels
from ictal_kernels.backends import Array, Backend
from ictal_kernels.bands import Periodogram
from ictal_kernels.filters import bridge
from ictal_kernels.morlet import Wavelets, convolve
from ictal_kernels.samples import centred
from ictal_kernels.shim import last_true
from ictal_kernels.wavelet import MORLET

_WINDOW_SAMPLES = 2**22  # in all the windows of one job: a few milliseconds' work
_CUDA_WINDOW_SAMPLES = 2**26  # as long on a GPU, whose kernel divides them to suit its memory
_WAVELET_SAMPLES = 2**17  # in a block, and in a job of short rows
_REACHES = 24  # of the longest wavelet in a block, which fills the lanes with its segments
_CYCLES = 1.0, 1000.0


@public
def band_powers(
    x: Any,
    sample_rate: float | None = None,
    *,
    bands: Sequence[Sequence[float]] | Mapping[str, Sequence[float]],
    window: float,
    step: float | None = None,
    workers: int | None = None,
) -> Any:
    """The power in each frequency band, in sliding windows.

    It is ``scipy.signal.spectrogram`` with ``window="hamming"``, which takes off each window's
    mean, integrated over ``low <= f < high``. A sine of amplitude A has the power A²/2.

    Parameters
    ----------
    x : array, shape (..., time)
        NumPy, CuPy, PyTorch, Dask or xarray.
    sample_rate : float, optional
        In Hz. A DataArray may state its own.
    bands : list of (low, high), or dict of them by name
        In Hz, up to half the rate.
    window : float
        In seconds. It is fastest when its samples have no prime factor above 5.
    step : float, optional
        Window i starts at i × `step` seconds. By default the windows do not overlap.
    workers : int, optional
        Threads. By default one for each core, or one in each Dask task.

    Returns
    -------
    array, shape (..., windows, bands)
        float32 in the unit of `x` squared, and NaN for a window with a sample that is not finite.
        A DataArray has the dimensions ``time``, each window's start, and ``band``.

    Examples
    --------
    >>> import numpy as np
    >>> from ictal.kernels import band_powers
    >>> x = 10 * np.sin(2 * np.pi * 6 * np.arange(2000) / 250)
    >>> band_powers(x, 250, bands={"theta": (4, 8), "gamma": (30, 80)}, window=4).round(2)
    array([[50.,  0.],
           [50.,  0.]], dtype=float32)
    """
    signal = Signal(x, sample_rate)
    windows = signal.sliding(window, step)
    names, edges = _bands(bands, signal.rate)
    periodogram = Periodogram.half_open(signal.rate, windows.length, edges.tolist())
    for name, (low, high), (first, stop) in zip(names, edges, periodogram.bins, strict=True):
        if first == stop:
            raise IctalError(
                f"The band {name} holds none of the frequencies of a {window:g} s window; widen "
                f"it, or give window={np.ceil(100 / (high - low)) / 100:g} or more."
            )
    sweep = BandPowers(windows, periodogram)
    powers = sweep.over(signal.values, thread_count(workers, signal.values))
    if signal.labels is None:
        return powers
    times = signal.times(windows.starts(range(windows.count)))
    powers = signal.labelled(powers, "power", {"time": times, "band": names})
    return powers.assign_coords(low_hz=("band", edges[:, 0]), high_hz=("band", edges[:, 1]))


def _bands(given: Any, rate: float) -> tuple[list[Any], np.ndarray]:
    edges = as_floats(list(given.values()) if isinstance(given, Mapping) else given)
    if edges.ndim != 2 or edges.shape[1] != 2 or not edges.size:
        raise IctalError(
            f"bands={given!r:.60} cannot be used; give a list of (low, high) in Hz, or a dict of "
            'them, such as {"theta": (4, 8)}.'
        )
    spans = [f"{low:g}-{high:g}" for low, high in edges]
    for span, (low, high) in zip(spans, edges, strict=True):
        if not 0 <= low < high:
            raise IctalError(f"bands= has {span} Hz; give (low, high) with 0 <= low < high.")
        if high > rate / 2 * (1 + 1e-9):
            raise IctalError(
                f"bands= has {span} Hz, but a rate of {rate:g} Hz carries only what is below half "
                f"of it; end the band at {rate / 2:g} Hz or lower."
            )
    return [*map(str, given)] if isinstance(given, Mapping) else spans, edges


class BandPowers(Sweep):
    """No window depends on another, so each is a block."""

    probes = ("onset bands",)

    def __init__(self, windows: Sliding, periodogram: Periodogram) -> None:
        self.windows, self.periodogram = windows, periodogram
        self.count, self.firsts = windows.count, range(windows.count)
        self.after = (len(periodogram.bins),)

    def needs(self, blocks: range) -> tuple[int, int]:
        return self.windows.under(blocks)

    def jobs(self, stretch: Stretch) -> Iterator[Job]:
        windows = self.windows
        samples = _CUDA_WINDOW_SAMPLES if stretch.backend.name == "cupy" else _WINDOW_SAMPLES
        most = int(samples // max(windows.length, windows.step * windows.rate))
        for blocks in slices(stretch.blocks, most):
            part = self.narrowed(stretch, blocks)
            for rows in slices(range(len(stretch.out)), most // len(blocks)):
                yield partial(self._fill, part, slice(rows.start, rows.stop))

    def _fill(self, part: Stretch, rows: slice) -> None:
        starts = self.windows.starts(part.blocks) - part.origin
        kernel = part.backend.kernel(band_kernels.band_powers)
        part.out[rows] = kernel(readable(part.samples[rows]), starts, self.periodogram)


@public
def morlet(
    x: Any,
    sample_rate: float | None = None,
    *,
    frequencies: ArrayLike,
    cycles: ArrayLike = MORLET.cycles,
    workers: int | None = None,
) -> Any:
    """The complex Morlet wavelet transform, at every sample.

    A coefficient's size is the amplitude at that frequency, in the unit of `x`, and its angle is 0
    at a peak. Apart from that scale, it is MNE's ``tfr_array_morlet``.

    Parameters
    ----------
    x : array, shape (..., time)
        NumPy, CuPy, PyTorch, Dask or xarray.
    sample_rate : float, optional
        In Hz. A DataArray may state its own.
    frequencies : list of float
        In Hz, below half the rate. The size of a steady tone ripples above 0.4 of the rate, sooner
        with fewer cycles, and anywhere with fewer than 2.
    cycles : float or list of float, default 7.695
        MNE's ``n_cycles``, for all the frequencies or for each. A wavelet's standard deviation is
        ``cycles / (2 * pi * f)`` seconds, and it reaches five of those either way. The default is
        the wavelet of `coupling`.
    workers : int, optional
        Threads. By default one for each core, or one in each Dask task.

    Returns
    -------
    array, shape (..., frequencies, time)
        complex64. A coefficient is NaN if its wavelet reaches a sample that is not finite, and
        unreliable if it reaches past an end. A DataArray gains the dimension ``frequency``.

    Examples
    --------
    >>> import numpy as np
    >>> from ictal.kernels import morlet
    >>> x = 3 * np.cos(2 * np.pi * 10 * np.arange(2000) / 250)
    >>> coefficients = morlet(x, 250, frequencies=[10, 40])
    >>> coefficients.shape
    (2, 2000)
    >>> np.abs(coefficients[:, 1000]).round(3)
    array([3., 0.], dtype=float32)
    """
    signal = Signal(x, sample_rate)
    hertz, widths = signal.frequencies("frequencies", frequencies), as_floats(cycles)
    usable = (widths >= _CYCLES[0]) & (widths <= _CYCLES[1])
    if widths.shape not in ((), hertz.shape) or not usable.all():
        raise IctalError(
            f"cycles={cycles!r:.60} cannot be used; give one number from {_CYCLES[0]:g} to "
            f"{_CYCLES[1]:g}, or one for each of the {len(hertz)} frequencies."
        )
    each = np.broadcast_to(widths, hertz.shape)
    wavelets = Wavelets(signal.rate, tuple(hertz.tolist()), tuple(each.tolist()))
    sweep = Morlet(wavelets, signal.shape[-1])
    found = sweep.over(signal.values, thread_count(workers, signal.values))
    if signal.labels is None:
        return found
    found = signal.labelled(found, "morlet", {"frequency": hertz, signal.labels.dims[-1]: None})
    own = signal.labels.drop_vars("frequency", errors="ignore")
    return found.assign_coords(own.coords).assign_attrs(own.attrs)


class Morlet(Sweep):
    dtype, probes = "complex64", ("morlet",)

    def __init__(self, wavelets: Wavelets, samples: int) -> None:
        self.wavelets, self.reach = wavelets, max(wavelets.reaches)
        self.count, self.before = samples, (len(wavelets.frequencies),)
        self.firsts = range(0, samples, max(_WAVELET_SAMPLES, _REACHES * self.reach))

    def needs(self, blocks: range) -> tuple[int, int]:
        items = self.items(blocks)
        return items.start - self.reach, items.stop + self.reach

    def jobs(self, stretch: Stretch) -> Iterator[Job]:
        for block in self.each_block(stretch):
            first, (count, length) = self.firsts[block.blocks.start], block.samples.shape
            for rows in slices(range(count), _WAVELET_SAMPLES // length):
                samples, out = (each[rows.start : rows.stop] for each in (block.samples, block.out))
                yield partial(self._fill, samples, first - block.origin, out, block.backend)

    def _fill(self, samples: Array, first: int, out: Array, backend: Backend) -> None:
        samples, xp = readable(samples), array_namespace(samples)
        missing = ~xp.isfinite(samples)
        broken = bool(xp.any(missing))
        samples = centred(bridge(samples) if broken else samples)
        backend.kernel(convolve)(xp.astype(samples, xp.float32), self.wavelets, first, out)
        if broken:
            distance = _distance_to(missing)[:, first : first + out.shape[-1]]
            for index, reach in enumerate(self.wavelets.reaches):
                out[:, index, :] = xp.where(distance <= reach, _NO_VALUE, out[:, index, :])


_NO_VALUE = complex(np.nan, np.nan)


def _distance_to(flags: Array) -> Array:
    """From each place along the last axis to the nearest one that is set, or a great many."""
    xp = array_namespace(flags)
    places = xp.arange(flags.shape[-1], dtype=xp.int32, device=device(flags))

    def backwards(some: Array) -> Array:
        last = last_true(some)
        return xp.where(last < 0, 2**31 - 1, places - last)

    return xp.minimum(backwards(flags), xp.flip(backwards(xp.flip(flags, axis=-1)), axis=-1))
