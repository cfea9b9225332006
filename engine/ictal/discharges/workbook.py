"""events.xlsx: the sheets of the authors' program, each column under the letter it has there.

After the last of those come the subject and the channel, a person's label and comment, what else a
review has said, and the rhythm.
"""

import numpy as np
import pandas as pd

from ictal.discharges import method
from ictal.discharges.parameters import (
    ARTIFACT,
    CODES,
    IIS,
    NOT_COUNTED,
    QUESTIONABLE,
    REVIEW,
    SLE,
    DetectSettings,
)
from ictal.discharges.results import CHANNEL, DETECTORS, is_saturated, is_unchecked
from ictal.errors import warn
from ictal.results.tables import AtLeast
from ictal.version import __version__

_SHEET_ROWS = 2**20 - 1
#: Columns A to AA, and their headings.
_HEADINGS = {
    "onset": "Onset (s)",
    "offset": "Offset (s)",
    "duration_s": "Duration (s)",
    "spike_rate_hz": "Spike rate (Hz)",
    "intensity": "Intensity (10⁴ mV²)",
    "amplitude_mv": "Peak-to-peak amplitude (mV)",
    "code": "Class (0 review, 1 SLE, 1.5 questionable SLE, 2 IIE, 3 IIS, 4 artifact)",
    "light_triggered": "Light-triggered",
    "rate_flag": "Rate ≥ {rate_hz}",
    "intensity_flag": "Intensity ≥ {intensity}",
    "duration_flag": "Duration > {duration_s}",
    "artifact_flag": "Artifact: {amplitude_mv}",
    "tonic_code": "Tonic phase",
    "preictal_rate_hz": "Preictal rate (Hz)",
    "tonic_rate_hz": "Tonic rate (Hz)",
    "clonic_rate_hz": "Clonic rate (Hz)",
    "tonic_min_rate_hz": "Least tonic rate (Hz)",
    "intensity_ratio": "Intensity ratio",
    "ratio_sle_flag": "SLE ratio ≥ {ratio_sle}",
    "second_ratio": "Intensity ratio for IIE",
    "ratio_iie_flag": "IIE ratio ≥ {ratio_iie}",
    "tonic_start_s": "Tonic start (s)",
    "tonic_end_s": "Tonic end (s)",
    "rounded_ratio": "Intensity ratio, rounded",
    "second_rounded_ratio": "Intensity ratio for IIE, rounded",
    "pulse_delay_s": "Pulse to onset peak (s)",
    "pulse_interval_s": "Pulse to next pulse (s)",
}
_LETTERS = dict(zip([*"ABCDEFGHIJKLMNOPQRSTUVWXYZ", "AA"], _HEADINGS, strict=True))
_HUMAN = ("Human label", "Human comment")
_OF_A_REVIEW = ("class", "decision", "grade", "seizure_type", "reviewer", *DETECTORS)
_RHYTHM = {"rate_saturated": "Rate saturated", "spike_frequency_hz": "Spike frequency (Hz)"}
_COUNTS = ("spike_rate_hz", "preictal_rate_hz", "tonic_rate_hz", "clonic_rate_hz")
_FIRST_ROUND = {
    "rate_flag": ("spike_rate_hz", "rate_hz"),
    "intensity_flag": ("intensity", "intensity"),
    "duration_flag": ("duration_s", "duration_s"),
}


def sheets(
    events: pd.DataFrame, channels: pd.DataFrame, settings: DetectSettings
) -> dict[str, pd.DataFrame]:
    rounded = method.round_ratio(events["intensity_ratio"].to_numpy(float))
    table = _as_shown(events).assign(
        code=events["class"].map(CODES),
        second_ratio=events["intensity_ratio"],
        rounded_ratio=rounded,
        second_rounded_ratio=rounded,
    )
    kind, measured = table["class"], table["tonic_code"].notna()
    lone, set_aside = ~measured & kind.isin([IIS, ARTIFACT, *NOT_COUNTED]), {}
    first, second = _headings(channels, "threshold_"), _headings(channels, "threshold_second_")
    table["Human label"], table["Human comment"] = kind.mask(is_unchecked(table)), table.get("note")
    if "decision" in table:
        set_aside = {"Not counted": _sheet(table[kind.isin(NOT_COUNTED)], "A-H", first)}
    return {
        "Events": _sheet(table[~lone], "A-AA", first),
        "Second round": _sheet(_second_round(table[measured], channels), "A-U", second),
        "Artifacts": _sheet(table[~measured & (kind == ARTIFACT)], "A-C", first),
        "IIS": _sheet(table[~measured & (kind == IIS)], "A-C H", first),
        "Review": _sheet(table[kind == REVIEW], "A-H", first),
        "Questionable SLE": _sheet(table[kind == QUESTIONABLE], "A-H M-Q", first),
        "SLE": _sheet(table[kind == SLE], "A-H M-R Z-AA", first),
        **set_aside,
        "Details": channels.assign(
            artifact_multiple=settings.artifact_multiple,
            join=settings.join,
            mains=settings.mains,
            stimulus=settings.stimulus,
            fixed_thresholds=settings.fixed_thresholds,
            version=__version__,
        ),
    }


def _sheet(rows: pd.DataFrame, letters: str, headings: dict[str, str]) -> pd.DataFrame:
    if len(rows) > _SHEET_ROWS:
        warn(f"A sheet of events.xlsx stops at Excel's {_SHEET_ROWS:,} rows; the CSV has all.")
    order, columns = list(_LETTERS), []
    for first, _, last in (each.partition("-") for each in letters.split()):
        columns += list(_HEADINGS)[order.index(first) : order.index(last or first) + 1]
    columns += [*CHANNEL, *_HUMAN, *(_OF_A_REVIEW if "decision" in rows else ())]
    columns += _RHYTHM if "spike_rate_hz" in columns else ()
    return rows[columns].head(_SHEET_ROWS).rename(columns=headings | _RHYTHM)


def _as_shown(events: pd.DataFrame) -> pd.DataFrame:
    """A count that is saturated shows as a lower bound."""
    flags, shown = is_saturated(events).tolist(), {}
    for name in _COUNTS:
        pairs = zip(events[name], flags, strict=True)
        shown[name] = np.array([AtLeast(value) if low else value for value, low in pairs], object)
    return events.assign(**shown)


def _headings(channels: pd.DataFrame, prefix: str) -> dict[str, str]:
    """Each heading with its threshold; where channels differ, the Details sheet has them."""
    learned = channels[channels["threshold_rate_hz"].notna()]

    def text(name: str) -> str:
        values = learned.get(prefix + name, learned[f"threshold_{name}"]).unique()
        if len(values) != 1:
            return "see Details"
        return "no outliers" if pd.isna(values[0]) else f"{values[0]:.2f}"

    names = ("rate_hz", "intensity", "duration_s", "amplitude_mv", "ratio_sle", "ratio_iie")
    thresholds = {name: text(name) for name in names}
    return {column: heading.format(**thresholds) for column, heading in _HEADINGS.items()}


def _second_round(events: pd.DataFrame, channels: pd.DataFrame) -> pd.DataFrame:
    """The events that round one left, with round two's flags."""
    passed = (events[list(_FIRST_ROUND)] == 1).all(axis=1)
    pool = events[~passed & (events["class"] != ARTIFACT)]
    limits = channels.set_index(CHANNEL).reindex(pd.MultiIndex.from_frame(pool[CHANNEL]))
    flags = {}
    for flag, (feature, name) in _FIRST_ROUND.items():
        values, limit = pool[feature].to_numpy(float), limits[f"threshold_second_{name}"].to_numpy()
        flags[flag] = (values > limit if flag == "duration_flag" else values >= limit).astype(int)
    return pool.assign(**flags)
