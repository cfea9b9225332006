"""`ictal.open`: one subject's recording, from files or from an array."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ictal.errors import IctalError, PartialFailure, public
from ictal.io.array import Given, as_recording, from_array, from_lazy, from_mne, is_lazy
from ictal.io.channels import ChannelChoice
from ictal.io.discovery import find_recordings
from ictal.io.formats import reader
from ictal.io.locations import Location, PathLike
from ictal.io.options import ReadOptions, check_rate, picked
from ictal.io.recording import Recording

if TYPE_CHECKING:
    import pandas as pd


@public
def open(
    source: Any,
    *,
    subject: str | None = None,
    names: Sequence[str] | None = None,
    unit: str = "",
    channels: ChannelChoice | None = None,
    subjects: PathLike | pd.DataFrame | None = None,
    subject_pattern: str | None = None,
    start_pattern: str | None = None,
    time_zone: str | None = None,
    overlap: str = "refuse",
    sample_rate: float | None = None,
    channel_count: int | None = None,
    sample_type: str | None = None,
) -> Recording:
    """One subject's recording, whose samples are read when they are asked for.

    Parameters
    ----------
    source : path, list of paths, array, pyabf.ABF or mne.io.Raw
        A file, a folder, a store, or the path or URL of a Zarr array. A NumPy array is shaped
        (channels, samples). A Dask, xarray or Zarr array may be either way round, is not loaded,
        and brings the names, unit, rate and start that it carries.
    subject : str, optional
        Picks one subject where there are several, and names an array or a ``Raw``.
    names : list of str, optional
        An array's channel names, in place of any of its own.
    unit : str, optional
        The unit of an array's values, such as ``"uV"``, in place of any of its own.
    channels : str, int or list of them, optional
        Names in any case, patterns such as ``"EEG*"``, or numbers from 1. By default, `open` and
        `info` take every channel, and the commands that analyse take those that look like EEG.
    subjects : path or pandas.DataFrame, optional
        A table that says whose each file is: ``file`` and ``subject``, and optionally ``channels``,
        ``group`` and ``start``. By default each sub-folder is a subject.
    subject_pattern : str, optional
        A regular expression whose group finds the subject in a file's name: ``"(rat[0-9]+)_"``.
    start_pattern : str, optional
        Reads each file's start from its name, with ``strptime`` codes: ``"rat_%Y%m%d_%H%M%S"``.
    time_zone : str, optional
        Where the recordings were made, such as ``"Europe/London"``. It keeps the files in order
        when the clocks change, and puts starts that are given in UTC on the lab's clock.
    overlap : {"refuse", "shift"}, default "refuse"
        For a file that overlaps the one before with other samples: leave it out, or move it and
        all after it later, as when a clock was set back.
    sample_rate : float, optional
        In Hz, for arrays and for ``.npy``, ``.csv`` and raw files that do not state it. It does
        not resample. For an array that is open in Python it overrides the array's own, with a
        warning.
    channel_count : int, optional
        How many channels a raw binary file interleaves.
    sample_type : str, optional
        The type of a raw binary file's numbers, such as ``"int16"``.

    Returns
    -------
    Recording
        Every function that takes paths takes this too.

    Raises
    ------
    IctalError
        If the source cannot be read, or holds several subjects and none is picked.
    PartialFailure
        If some files could not be used. Its ``result`` is the recording without them.

    Notes
    -----
    In a folder, hidden files and ictal's own results are passed over. Files without a header count
    only with `sample_rate`, and another program's Zarr only where it lies beside no recording.

    In the `subjects` table, ``file`` is a name, a path, a pattern or a folder's name. Several
    undated files in a row with a ``start`` follow each other from then. `start_pattern` also takes
    ``%s`` for Unix time and ``*`` for any text, and overrules a header that disagrees. A BIDS
    ``scans.tsv`` dates its files unasked. A store's or a results folder's subjects are on a clock
    already, so they can only be renamed or split by channel.

    Channels are matched across files by name, whatever their order, gain or unit of voltage. A
    blank name becomes ``ch3`` by its position, and a repeated one ``EEG#2``. Of a signal that an
    NWB file holds twice, the unfiltered one is used, or the LFP if that is above 5 kHz. A rig's
    event channel is left out of the notes if it has over 10,000 events and over one in 10 s.

    A Dask, xarray or Zarr array is described by its own labels:

    - Time is the dimension named ``time`` or ``t``, or with clock times, or else the last. Of
      unnamed axes it is the longer.
    - The rate and start are the time coordinate's, or else the attributes ``sample_rate`` (also
      ``fs``, ``sfreq`` and the like) and ``start``. A jump forward in the times is a gap, and
      uneven times are refused.
    - ``channel``, ``units``, ``subject``, ``scale_factor``, ``add_offset`` and ``_FillValue`` are
      used. A Zarr chunk that is absent or holds only the fill value is missing signal.

    A second run reuses its work only for a Zarr in a folder or at a URL, an array in memory, or an
    unchanged `Recording.to_xarray`. To see an array's traces in `review`, `ingest` it first. Keep
    Dask chunks below about 100 MB. A ``Raw`` is loaded, without its bad channels. A ``pyabf.ABF``
    gives its ``data`` as you left them, and needs its file for the times of ABF 1 sweeps.

    A file may have 8,192 channels and a rate of 10 MHz, and a subject may span 30 years.

    Examples
    --------
    >>> import ictal
    >>> import numpy as np
    >>> import xarray as xr
    >>> ictal.open(np.zeros((2, 5000)), sample_rate=500, names=["left", "right"], unit="uV")
    <Recording 'array': 10 s of left, right>
    >>> labels = {"time": np.arange(5000) / 250, "channel": ["left", "right"]}
    >>> ictal.open(xr.DataArray(np.zeros((5000, 2)), labels), subject="rat1").rate
    250.0
    """
    options = picked(ReadOptions, locals())
    given = Given(None if sample_rate is None else check_rate(sample_rate), names, unit)
    if array := _as_array(source, given, subject):
        source, options["sample_rate"] = array, None
    elif names is not None or unit:
        raise IctalError("names= and unit= describe an array; leave them out for anything else.")
    elif hasattr(source, "ch_names") and hasattr(source, "first_samp"):
        source = from_mne(source, subject=subject or "array")
    cohort = find_recordings(source, all_channels=True, **options)
    chosen = [each for each in cohort.recordings if subject in (None, each.subject)]
    if len(chosen) != 1:
        listed = ", ".join(each.subject for each in cohort.recordings[:20])
        raise IctalError(f"The input holds {listed}; give one of them as subject=.")
    if cohort.failures:
        raise PartialFailure(cohort.failures, chosen[0])
    return chosen[0]


def _as_array(source: Any, given: Given, subject: str | None) -> Recording | None:
    if is_lazy(source):
        return from_lazy(source, given._replace(insists=given.rate is not None), subject or "")
    if isinstance(source, str | os.PathLike):
        # Otherwise it is found as any file is, so that the rules for subjects apply to it.
        is_described = subject or given.names is not None or given.unit
        if is_described and reader("store").is_foreign(location := Location(source).absolute()):
            return as_recording(reader("plain_zarr").describe(location, given), subject or "")
    if not _is_array(source):
        return None
    if given.rate is None:
        raise IctalError("An array does not state its rate; give sample_rate= in Hz.")
    return from_array(
        source, given.rate, names=given.names, unit=given.unit, subject=subject or "array"
    )


def _is_array(source: Any) -> bool:
    if isinstance(source, list | tuple) and source:
        return isinstance(source[0], int | float | list | tuple | np.ndarray | np.number)
    return hasattr(source, "__array__")
