"""The report's figures across seizures: the decision points, concordance, and each subject's map.

They are drawn from the folder's tables.
"""

from __future__ import annotations

import math
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ictal.io.file_order import natural_order
from ictal.localisation.figures import COLOUR, MARKER
from ictal.localisation.names import CONSENSUS, SHORT_NAMES
from ictal.reporting.numbers import shown
from ictal.reporting.style import COLOURS, HATCHED, add_key, fitted, new_figure

#: For each measure that compares two sets of channels: its title, its scale, and each set's name
#: with the method whose colour it takes.
_PAIRED = {
    "fixed_baseline": (
        "1a. Fixed baseline",
        "Rise (MADs)",
        {"Imprint": "imprint", "EI only": "ei"},
    ),
    "moving_baseline": (
        "1a. Moving baseline",
        "Rise (MADs)",
        {"EI": "ei", "Imprint only": "imprint"},
    ),
    "low_frequencies": (
        "2. Low frequencies",
        "Share that the EI names",
        {"LEM, fast": "lem", "LEM, slow only": ""},
    ),
    "per_channel_baseline": (
        "1b. Each channel's own baseline",
        "Rise (MADs)",
        {"Imprint": "imprint", "LEM only": "lem"},
    ),
    "pooled_baseline": (
        "1b. Pooled baseline",
        "Rise (MADs)",
        {"LEM": "lem", "Imprint only": "imprint"},
    ),
    "preictal_power": (
        "1b. Power before the seizure",
        "Power (MADs)",
        {"LEM only": "lem", "Imprint": "imprint"},
    ),
}
#: For each that correlates two numbers: its title, and the names of a and b.
_CORRELATED = {
    "electrodecrement": (
        "3. Electrodecrement",
        "Decremental share of Imprint",
        "Share of LEM in Imprint",
    ),
    "removal_imprint_in_lem": (
        "3. Without decrements",
        "Change in the share of Imprint in LEM",
        "Change in Imprint's size",
    ),
    "removal_lem_in_imprint": (
        "3. Without decrements",
        "Change in the share of LEM in Imprint",
        "Change in Imprint's size",
    ),
    "entropy_relaxation": ("An empty LEM, relaxed", "Entropy limit", "Share of channels named"),
}
_ACROSS = 3  # panels; one with bands has a row to itself


def decision_figure(measures: pd.DataFrame, tests: pd.DataFrame) -> Figure:
    """A panel for each measure that any seizure qualified for, and a dot for each seizure."""
    own = dict(list(measures.groupby("measure")))
    names = [name for name in (*_PAIRED, *_CORRELATED) if name in own]
    wide = [name for name in names if own[name]["band"].nunique() > 1]
    narrow = [name for name in names if name not in wide]
    rows = math.ceil(len(narrow) / _ACROSS)
    figure = new_figure(9, 2.5 * (rows + len(wide)))
    grid = figure.add_gridspec(rows + len(wide), _ACROSS)
    places = {name: grid[divmod(n, _ACROSS)] for n, name in enumerate(narrow)}
    places |= {name: grid[rows + n, :] for n, name in enumerate(wide)}
    for name, place in places.items():
        draw = _draw_pairs if name in _PAIRED else _draw_scatter
        draw(figure.add_subplot(place), name, own[name], tests[tests["measure"] == name])
    return figure


def _draw_pairs(axes: Axes, name: str, rows: pd.DataFrame, tests: pd.DataFrame) -> None:
    title, scale, sets = _PAIRED[name]
    bands = sorted(set(rows["band"]), key=natural_order)
    places = np.array([bands.index(band) for band in rows["band"]]) + np.array([[-0.2], [0.2]])
    places += _spread(len(rows), 0.05)
    values = rows[["a", "b"]].to_numpy(dtype=np.float64).T
    ends = np.full((1, len(rows)), np.nan)
    lines = (np.vstack([each, ends]).T.ravel() for each in (places, values))
    axes.plot(*lines, color=COLOURS["grey"], linewidth=0.5, alpha=0.6)
    for (label, method), x, y in zip(sets.items(), places, values, strict=True):
        axes.plot(x, y, label=label, **_dots(method))
    if "MADs" in scale:
        axes.set_yscale("symlog", linthresh=1)
        axes.yaxis.set_major_formatter("{x:g}")
        low, high = np.nanmin(values, initial=0), np.nanmax(values, initial=1)
        axes.set_ylim(2 * low - 0.2, 2 * high)
    else:
        axes.set_ylim(-0.05, 1.05)
    if len(bands) > 1:
        texts = [f"{band}\n{_tested(tests[tests['band'] == band], chr(10))}" for band in bands]
        axes.set_xticks(range(len(bands)), texts, size=7.5)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
    else:
        axes.set_xticks([-0.2, 0.2], sets)
        title += f"\n{', '.join(filter(None, [bands[0], _tested(tests)]))}"
    axes.set(xlim=(-0.5, len(bands) - 0.5), ylabel=scale)
    axes.set_title(title, size=9)


def _draw_scatter(axes: Axes, name: str, rows: pd.DataFrame, tests: pd.DataFrame) -> None:
    title, across, up = _CORRELATED[name]
    axes.plot(rows["a"], rows["b"], **_dots(""))
    for (a, b), count in Counter(zip(rows["a"], rows["b"], strict=True)).items():
        if count > 1:
            axes.annotate(f"×{count}", (a, b), (3, 2), textcoords="offset points", size=7)
    axes.margins(0.1)
    axes.update_datalim([(0, 0), (0.1 if "Change" in across else 1, 0.1)])
    axes.set(xlabel=across, ylabel=up)
    axes.set_title(f"{title}\n{_tested(tests)}", size=9)


def _tested(tests: pd.DataFrame, between: str = ", ") -> str:
    """Of a measure's first test."""
    count, p = tests.iloc[0][["n", "p"]]
    return f"n = {count}" + ("" if np.isnan(p) else f"{between}p = {shown(p)}")


def concordance_figure(concordance: pd.DataFrame) -> Figure:
    """A row for each subject with two seizures or more, and a mark for each method's median κ."""
    counts = concordance.groupby("subject", sort=False)["seizures"].max()
    names = fitted((f"{name} ({count})" for name, count in counts.items()), 2.5)
    figure = new_figure(9, 1.0 + len(counts) * max(0.35, 1.1 * names.height))
    methods = concordance["method"].unique().tolist()
    panels = {"kappa_consecutive": "Consecutive seizures", "kappa_all": "All pairs of seizures"}
    for axes, (column, title) in zip(
        figure.subplots(1, 2, sharey=True), panels.items(), strict=True
    ):
        for shift, method in zip(_spread(len(methods), 0.22), methods, strict=True):
            own = concordance[concordance["method"] == method]
            rows = counts.index.get_indexer(pd.Index(own["subject"])) + shift
            axes.plot(own[column], rows, **_dots(method, 6, 1))
        axes.axvline(0, color=COLOURS["grey"], linewidth=0.6)
        axes.hlines(np.arange(1, len(counts)) - 0.5, -1, 1.05, color="#DDDDDD", linewidth=0.6)
        low = np.nanmin(concordance[list(panels)].to_numpy(), initial=0)
        axes.set(xlim=(low - 0.05, 1.05), ylim=(len(counts) - 0.5, -0.5), title=title)
        axes.set(xlabel="Median κ")
        axes.set_yticks(range(len(counts)), names.texts)
    add_key(figure, {SHORT_NAMES[m]: Line2D([], [], **_dots(m, 6, 1)) for m in methods})
    return figure


def subject_figure(onsets: pd.DataFrame, channels: list[str]) -> Figure:
    """Each method's onsets by channel and seizure. A channel that has no row was not judged."""
    methods, seizures = onsets["method"].unique().tolist(), sorted(set(onsets["seizure"]))
    names = fitted(channels, 2.0, 7)
    figure = new_figure(9, 1.2 + max(len(channels) * max(0.125, names.height), 0.8))
    panels = figure.subplots(1, len(methods), squeeze=False)[0]
    for axes, method in zip(panels, methods, strict=True):
        own = onsets[onsets["method"] == method]
        cells = own.pivot(index="channel", columns="seizure", values="is_onset")
        values = cells.reindex(index=channels, columns=seizures).to_numpy(dtype=np.float64)
        colours = ListedColormap(["#F4F4F4", COLOUR.get(method, COLOURS["ink"])])
        axes.axhspan(-0.5, len(channels) - 0.5, zorder=-1, **HATCHED)
        axes.imshow(values, colours, vmin=0, vmax=1, aspect="auto", interpolation="none")
        ticks = np.array(MaxNLocator(6, integer=True).tick_values(1, len(seizures)), int)
        ticks = ticks[(ticks >= 1) & (ticks <= len(seizures))] - 1
        axes.set_xticks(ticks, [seizures[tick] for tick in ticks], size=8)
        axes.vlines(np.arange(1, len(seizures)) - 0.5, -0.5, len(channels) - 0.5, "white", lw=0.6)
        title = "Consensus" if method == CONSENSUS else SHORT_NAMES[method]
        axes.set(title=title, xlabel="Seizure", yticks=[], ylim=(len(channels) - 0.5, -0.5))
    panels[0].set_yticks(range(len(channels)), names.texts, size=7)
    key = {"not named": Patch(color="#F4F4F4"), "not judged": Patch(**HATCHED)}
    add_key(figure, key)
    return figure


def _dots(method: str, size: float = 4, alpha: float = 0.75) -> dict[str, Any]:
    look = {"marker": MARKER.get(method, "o"), "color": COLOUR.get(method, COLOURS["ink"])}
    return look | {"linestyle": "none", "markersize": size, "alpha": alpha, "markeredgewidth": 0}


def _spread(count: int, reach: float) -> np.ndarray:
    """Even offsets, so that equal values do not hide each other."""
    return np.linspace(-reach, reach, count) if count > 1 else np.zeros(count)
