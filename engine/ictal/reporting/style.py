"""The one look of every figure."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from cycler import cycler

if TYPE_CHECKING:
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

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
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


def plain(text: object) -> str:
    """A user's text, which Matplotlib must not read as mathematics."""
    return "".join(c if c.isprintable() else " " for c in str(text)).replace("$", r"\$")


def short_name(text: object, longest: int = 32) -> str:
    """A user's name for something, as a label. Names mostly differ at their ends."""
    name = str(text)
    return plain(name if len(name) <= longest else "…" + name[1 - longest :])
