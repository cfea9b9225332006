"""`ictal.classify`: the classifier on a table of events, such as one that a user has edited."""

from __future__ import annotations

import os

import numpy as np
import pandas as pd

from ictal.discharges import method
from ictal.discharges.parameters import ARTIFACT, IIS, RULES, TOO_SHORT
from ictal.discharges.results import CHANNEL, FLAGS, thresholds
from ictal.errors import IctalError, public, warn
from ictal.intervals import Floats
from ictal.io.locations import PathLike
from ictal.io.tables import Table, read_tables
from ictal.io.tables.headings import CHANNEL as CHANNEL_HEADINGS
from ictal.io.tables.headings import SUBJECT, Heading
from ictal.results.tables import TEXT_COLUMNS

#: The columns that decide a class, in the order of `EventFeatures`, with the values each may take.
FEATURES = {
    "spike_rate_hz": (0, np.inf),
    "intensity": (0, np.inf),
    "duration_s": (0, np.inf),
    "amplitude_mv": (0, np.inf),
    "tonic_code": (TOO_SHORT, 2),
    "intensity_ratio": (0, 1),
}
_STALE_DURATION = 0.01  # seconds


@public
def classify(events: pd.DataFrame | PathLike, *, fixed_thresholds: bool = False) -> pd.DataFrame:
    """Classify a table of events, such as an edited one, by thresholds learned from it.

    Each ``subject`` and ``channel``, where those columns exist, has its own thresholds. A row that
    has a duration and no other feature is a lone spike, or stays an artifact, and has no say in
    the thresholds. The signal is not read, so change `duration_s` when you change a time.

    Parameters
    ----------
    events : pandas.DataFrame or path
        The table, or an ``events.csv`` in any form that a spreadsheet saves. It needs
        ``duration_s``, ``spike_rate_hz``, ``intensity``, ``amplitude_mv``, ``tonic_code`` and
        ``intensity_ratio``.
    fixed_thresholds : bool, default False
        Use the authors' fall-back values, instead of learning any from the table.

    Returns
    -------
    pandas.DataFrame
        A copy with ``class`` and the flags. Its ``attrs["thresholds"]`` lists the thresholds.

    Examples
    --------
    >>> import ictal
    >>> import pandas as pd
    >>> events = pd.DataFrame({
    ...     "duration_s": [45.0, 8.0],
    ...     "spike_rate_hz": [3.2, 0.9],
    ...     "intensity": [120.0, 30.0],
    ...     "amplitude_mv": [1.5, 1.1],
    ...     "tonic_code": [1, 0],
    ...     "intensity_ratio": [0.8, 0.1],
    ... })
    >>> ictal.classify(events, fixed_thresholds=True)["class"].tolist()
    ['SLE', 'IIE']
    """
    if isinstance(events, str | os.PathLike):
        events = _read_events(events)
    if not isinstance(events, pd.DataFrame):
        raise IctalError(
            f"classify was given a {type(events).__name__}; give it a DataFrame of events, or the "
            "path of an events.csv."
        )
    values = _feature_values(events)
    was_artifact = np.array([word == ARTIFACT for word in _text(events, "class", IIS)], bool)
    classes = np.where(was_artifact, ARTIFACT, IIS).astype(object)
    classes[np.isnan(values).all(axis=0)] = None  # an empty row is no spike
    flags, learned = np.full((len(FLAGS), len(events)), np.nan), []
    channels = _channels(events, ~np.isnan(values[0]))
    floors = _unitless_floors(events.iloc[[rows[0] for rows in channels.values()]])
    for (name, rows), floor in zip(channels.items(), floors.tolist(), strict=True):
        features = method.EventFeatures(*np.ascontiguousarray(values[:, rows]))
        verdict = method.classify(features, floor, bool(fixed_thresholds))
        classes[rows], flags[:, rows] = verdict.classes, verdict.flags
        learned.append(dict(zip(CHANNEL, name, strict=True)) | thresholds(verdict))
    columns = {name: pd.array(flag, "Int64") for name, flag in zip(FLAGS, flags, strict=True)}
    result = events.assign(**{"class": classes}, **columns)
    result.attrs["thresholds"] = learned
    _check_durations(events)
    if not fixed_thresholds:
        _check_counts(channels)
    return result


def _read_events(path: PathLike) -> pd.DataFrame:
    """events.csv as a spreadsheet has saved it, indexed by the row numbers that it shows."""
    headings = {name: [Heading.of(name).name] for name in (*FEATURES, "onset", "offset")}
    columns = headings | {"subject": SUBJECT, "channel": CHANNEL_HEADINGS}
    tables = read_tables(path, columns=columns, required=list(FEATURES))
    frames = []
    for table in tables:
        if (unit := table.headings["duration_s"].unit) not in ("", "s"):
            raise IctalError(f"{table.name} has durations in {unit}; give duration_s in seconds.")
        values = {
            name: [
                row[name] if name in TEXT_COLUMNS else _value(table, row[name])
                for _, row in table.rows
            ]
            for name in table.headings
        }
        frame = pd.DataFrame(values, index=pd.Index([n for n, _ in table.rows], name="row"))
        is_by_sheet = len(tables) > 1 and "subject" not in table
        frames.append(frame.assign(subject=table.sheet) if is_by_sheet else frame)
    return pd.concat(frames)


def _value(table: Table, cell: str) -> float | str:
    try:
        return table.number(cell)
    except ValueError:
        return cell or np.nan


def _feature_values(events: pd.DataFrame) -> Floats:
    """(features, rows), checked."""
    if unclear := [name for name in FEATURES if list(events.columns).count(name) != 1]:
        raise IctalError(
            f"The table of events needs exactly one column each for {', '.join(unclear)}; name "
            "them as in the events.csv that detect writes, or give that file's path."
        )
    values = np.array([_numbers(events, name, *limits) for name, limits in FEATURES.items()])
    empty = np.isnan(values)
    measured = ~empty[[name != "duration_s" for name in FEATURES]].all(axis=0)
    for column, row in np.argwhere(empty & measured)[:1]:
        raise IctalError(
            f"The event at {_place(events, row)} has no {list(FEATURES)[column]}; fill it in "
            "or remove the row."
        )
    return values


def _numbers(events: pd.DataFrame, name: str, low: float, high: float) -> Floats:
    numbers = _as_floats(events[name])
    allowed = np.isfinite(numbers) & (numbers >= low) & (numbers <= high)
    for row in np.flatnonzero(events[name].notna().to_numpy() & ~allowed)[:1]:
        limits = f"from {low} to {high}" if np.isfinite(high) else f"of {low} or more"
        raise IctalError(
            f"The event at {_place(events, row)} has {name} '{events[name].iloc[row]}'; give a "
            f"number {limits}."
        )
    return numbers


def _as_floats(column: pd.Series) -> Floats:
    return pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)


def _text(events: pd.DataFrame, name: str, default: str) -> list[str]:
    if name not in events:
        return [default] * len(events)
    return ["" if pd.isna(value) else str(value) for value in events[name]]


def _check_durations(events: pd.DataFrame) -> None:
    if "onset" in events and "offset" in events:
        onset, offset, duration = (_as_floats(events[c]) for c in ("onset", "offset", "duration_s"))
        if len(stale := np.flatnonzero(abs(offset - onset - duration) > _STALE_DURATION)):
            warn(
                f"duration_s is not offset − onset at {_place(events, stale[0])} "
                f"({len(stale)} in all); the classes follow duration_s, so edit it with the times."
            )


def _check_counts(channels: dict[tuple[str, ...], list[int]]) -> None:
    """A mistyped subject or channel shows itself here, as a channel of one event."""
    if few := [name for name, rows in channels.items() if len(rows) < RULES.least_events]:
        name = ", ".join(filter(None, few[0])) or "the table"
        more = f" Likewise {len(few) - 1} more channels." if len(few) > 1 else ""
        warn(
            f"Thresholds are learned from {RULES.least_events} events or more and {name} has "
            f"{len(channels[few[0]])}, so the fixed ones were used.{more}"
        )


def _place(events: pd.DataFrame, row: int) -> str:
    return f"{events.index.name or 'index'} {events.index[row]}"


def _channels(events: pd.DataFrame, measured: np.ndarray) -> dict[tuple[str, ...], list[int]]:
    """The measured rows of each subject and channel, in order of appearance."""
    names = list(zip(*(_text(events, column, "") for column in CHANNEL), strict=True))
    rows: dict[tuple[str, ...], list[int]] = {}
    for row in np.flatnonzero(measured).tolist():
        rows.setdefault(names[row], []).append(row)
    return rows


def _unitless_floors(first_rows: pd.DataFrame) -> Floats:
    """NaN for each channel whose amplitudes really are millivolts."""
    if "unitless_floor" not in first_rows:
        return np.full(len(first_rows), np.nan)
    return _numbers(first_rows, "unitless_floor", 0, np.inf)
