"""Runs of `spectra`, and what SciPy says that they should give."""

import warnings

import numpy as np
import scipy.signal

import ictal
from ictal.intervals import Intervals
from support.scoring import table

BANDS = {"delta": (0.5, 4), "theta": (4, 8), "beta": (13, 30), "gamma": (30, 45)}


def measured(inputs, output, **options):
    """band_powers.csv. The warnings are in the run's record."""
    options = {"bands": BANDS, "relative_to": (0.5, 45), "report": False} | options
    with warnings.catch_warnings(action="ignore", category=ictal.IctalWarning):
        return ictal.spectra(inputs, output, quiet=True, overwrite=True, **options)


def welch(pieces, rate, window=4):
    """The frequencies, and the mean density of all the segments of these unbroken pieces."""
    n = round(window * rate)
    pieces = [np.asarray(piece, float) for piece in pieces if len(piece) >= n]
    each = [scipy.signal.welch(piece, rate, nperseg=n)[1] for piece in pieces]
    counts = [(len(piece) - n) // (n - n // 2) + 1 for piece in pieces]
    return np.arange(n // 2 + 1) * rate / n, np.average(each, axis=0, weights=counts)


def powers(hertz, density, bands=BANDS):
    return (
        np.array([density[(hertz >= a) & (hertz < b)].sum() for a, b in bands.values()]) * hertz[1]
    )


def left_out(folder, problem=None):
    rows = table(folder, "quality.csv").query("not scored")
    rows = rows[rows.problem == problem] if problem else rows
    return Intervals(rows.onset, rows.offset)
