"""The one look of every figure, and how users' names are made to fit in it."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

from cycler import cycler

from ictal.intervals import DAY, HOUR, Intervals

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Okabe and Ito's palette, which stays distinct for readers with colour blindness.
COLOURS = {
    "blue": "#0072B2",
    "red": "#D55E00",
    "green": "#009E73",
    "orange": "#E69F00",
    "purple": "#CC79A7",
    "sky": "#56B4E9",
    "ink": "#222222",
    "grey": "#8A8A8A",
}
#: Time that holds nothing to count.
HATCHED: dict[str, Any] = {
    "facecolor": "#D9D9D9",
    "edgecolor": "#555555",
    "hatch": "////",
    "linewidth": 0,
}

TEXT_POINTS, TITLE_POINTS = 9, 10
_LEADING = 1.33  # a line's height over its letters' size
_KEY_LABEL, _KEY_MARK = 2.8, 0.65  # inches: the widest label, and its mark with the space around
#: A line ends after a space if it can, or else after one of these marks, or else anywhere.
_BREAKS = (r"\S+ *", r"[^-_/.,;:]+[-_/.,;: ]*|.", r". *")

_STYLE: dict[Any, Any] = {
    "font.size": TEXT_POINTS,
    "axes.titlesize": TITLE_POINTS,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=list(COLOURS.values())),
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "svg.fonttype": "none",
    "svg.hashsalt": "ictal",
}


def new_figure(width: float = 9.0, height: float = 4.0) -> Figure:
    """A figure of this size in inches, made without pyplot, so that it needs no display."""
    import matplotlib  # slow, and a method's report.py is imported for its paragraph alone too
    from matplotlib.figure import Figure

    matplotlib.rcParams.update(_STYLE)
    return Figure(figsize=(width, height), layout="constrained")


def shade(axes: Axes, times: Intervals, zero: float = 0, unit: float = 1, **style: Any) -> None:
    """From top to bottom, where the axis counts from `zero` in steps of `unit` seconds."""
    if bars := list(zip((times.starts - zero) / unit, times.durations / unit, strict=True)):
        axes.broken_barh(bars, (0, 1), transform=axes.get_xaxis_transform(), **style)


def time_unit(length: float) -> tuple[int, str]:
    """The seconds in the unit that suits an axis this long, and its name."""
    units = (3 * DAY, DAY, "Days"), (2 * HOUR, HOUR, "Hours"), (-1, 60, "Minutes")
    return next((size, word) for least, size, word in units if length > least)


def plain(text: object) -> str:
    """A user's text, which Matplotlib must not read as mathematics."""
    return _printable(text).replace("$", r"\$")


class Labels(NamedTuple):
    texts: list[str]
    width: float  # of the widest, in inches
    height: float  # of the tallest


def fitted(
    names: Iterable[object], inches: float, size: float = TEXT_POINTS, *, bold: bool = False
) -> Labels:
    """Users' names as labels no wider than this, for which the figure must then leave `height`.

    None is shortened, since the part that was lost could be what tells two groups apart.
    """
    ems = inches * 72 / size
    broken = [_lines(_printable(name), ems, bold) for name in names]
    widest = max((_ems(line, bold) for lines in broken for line in lines), default=0)
    tallest = max(map(len, broken), default=1) * _LEADING
    texts = ["\n".join(map(plain, lines)) for lines in broken]
    return Labels(texts, widest * size / 72, tallest * size / 72)


def add_key(figure: Figure, key: Mapping[str, Any], size: float = TEXT_POINTS) -> None:
    """A legend of these labels and marks above the figure, which grows to hold it."""
    if not key:
        return
    labels = fitted(key, _KEY_LABEL, size)
    widths = [fitted([name], _KEY_LABEL, size).width + _KEY_MARK for name in key]
    room = figure.get_figwidth() - 0.1
    columns = len(key) if sum(widths) < room else int(room // max(widths))
    legend = figure.legend(
        key.values(), ["-"] * len(key), loc="outside upper left", ncols=columns, fontsize=size
    )
    for text, label in zip(legend.get_texts(), labels.texts, strict=True):
        text.set_text(label)  # Matplotlib would drop one that began with an underscore
    rows = math.ceil(len(key) / columns)
    figure.set_figheight(figure.get_figheight() + rows * (labels.height + 0.08))


def _lines(text: str, ems: float, bold: bool) -> list[str]:
    def pieces(whole: str, breaks: tuple[str, ...]) -> list[str]:
        if not breaks or _ems(whole.rstrip(), bold) <= ems:
            return [whole]
        return [each for part in re.findall(breaks[0], whole) for each in pieces(part, breaks[1:])]

    lines = [""]
    for piece in pieces(text, _BREAKS):
        if lines[-1] and _ems((lines[-1] + piece).rstrip(), bold) > ems:
            lines.append("")
        lines[-1] += piece
    return [line.strip() for line in lines]


def _ems(text: str, bold: bool) -> float:
    return sum(_advance(letter, bold) for letter in text)


@cache
def _advance(letter: str, bold: bool) -> float:
    """A letter's width over its size. One that the font lacks is taken as square, as Chinese is."""
    from matplotlib.font_manager import FontProperties, findfont
    from matplotlib.ft2font import FT2Font

    font = FT2Font(findfont(FontProperties(weight="bold" if bold else "normal")))
    if not font.get_char_index(ord(letter)):
        return 1.0
    font.set_size(100, 72)
    return float(font.load_char(ord(letter)).linearHoriAdvance / 2**16 / 100)


def _printable(text: object) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in str(text))


def short_name(text: object, longest: int = 32) -> str:
    """A user's name for something, as a label of one line. Names mostly differ at their ends."""
    name = str(text)
    return plain(name if len(name) <= longest else "…" + name[1 - longest :])
