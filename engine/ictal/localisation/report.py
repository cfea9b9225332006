"""What the report shows of an onset run, and its methods paragraph.

The drawing is in figures.py, since a run without figures need not wait for Matplotlib to import.
"""

from __future__ import annotations

import io
import threading
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ictal.localisation.clip import Clip
from ictal.localisation.method import Localisation
from ictal.localisation.parameters import METHODS, Epileptogenicity, Imprint, LowEntropy, Parameters
from ictal.localisation.planning import MarkedSeizure
from ictal.localisation.tables import Tables
from ictal.run import Run
from ictal.version import __version__

_FIGURES_IN_REPORT = 12
_SHOWN = {
    "concordance": ("Each subject's consensus channels, and median κ between its seizures", None),
    "summary": (
        "Each method's onset",
        ["subject", "seizure", "method", "latency", "count", "channels", "note"],
    ),
    "sizes": ("Onset size, as a share of the channels", None),
    "statistics": ("Tests at the decision points; n is the seizures that qualify", None),
}
_DECISIONS = {
    "fixed_baseline": ("a moving baseline", "a fixed baseline"),
    "per_channel": ("a baseline pooled over channels", "a baseline for each channel"),
    "low_frequencies": ("low-frequency increases ignored", "low-frequency increases counted"),
    "decrements": ("decrements ignored", "decrements counted"),
}
_drawing = threading.Lock()  # Matplotlib is not thread-safe


class DrawnFigure(NamedTuple):
    """A figure that a task has drawn, which `Run.add_figure` can save as it does any other."""

    png: np.ndarray  # of bytes
    svg: np.ndarray

    def savefig(self, stream: BinaryIO, *, format: str, **_: Any) -> None:
        stream.write(getattr(self, format))

    def set_layout_engine(self, _: str) -> None:
        """It is laid out already."""


def draw_seizure(seizure: MarkedSeizure, clip: Clip, found: Localisation) -> DrawnFigure:
    png, svg = io.BytesIO(), io.BytesIO()
    with _drawing:
        from ictal.localisation.figures import seizure_figure

        figure = seizure_figure(str(seizure), clip, found)
        figure.savefig(png, format="png", dpi=120, metadata={})
        figure.savefig(svg, format="svg", dpi=120, metadata={"Date": None})
    return DrawnFigure(*(np.frombuffer(each.getvalue(), np.uint8) for each in (png, svg)))


def add_seizure_figure(run: Run, seizure: MarkedSeizure, figure: Any, count: int) -> None:
    """`count` is how many seizures have a figure, with this one."""
    run.add_figure(
        f"{seizure.subject}_seizure_{seizure.number}",
        figure,
        f"{seizure}: each method's onset channels and times on the traces, and its scores.",
        report=count <= _FIGURES_IN_REPORT,
    )


def describe(run: Run, tables: Tables, parameters: Parameters, figures: bool) -> None:
    """Give the run its headline numbers, the tables and figure to show, and its methods."""
    for name, (caption, columns) in _SHOWN.items():
        run.show_table(f"{name}.csv", caption, columns or list(tables[name]))
    if figures and len(tables["agreement"]):
        from ictal.localisation.figures import overlap_figure

        rule = parameters.comparison
        caption = (
            f"Seizures by overlap: similar is above {rule.similar:.0%} both ways, and minimal is "
            f"below {rule.minimal:.0%} both ways."
        )
        run.add_figure("overlap", overlap_figure(tables["agreement"]), caption)
    found = tables["summary"].groupby("method")["found"]
    run.summary["seizures"] = int(found.size().max())
    run.summary |= {f"found_by_{name}": int(found.sum()[name]) for name in parameters.methods}
    run.methods = methods_text(parameters)


def methods_text(parameters: Parameters) -> str:
    before, imprint, ei, lem = (
        parameters.preprocessing,
        parameters.imprint,
        parameters.ei,
        parameters.lem,
    )
    described = {
        "imprint": (
            f"baseline {imprint.baseline[0]:g} to {imprint.baseline[1]:g} s; at least "
            f"{imprint.threshold:g} MADs in {imprint.share:.0%} of {imprint.span:g} s"
        ),
        "ei": (
            f"Bartolomei et al. 2008; v = {ei.bias:g}, λ = {ei.alarm:g}, τ = {ei.tau:g} s, "
            f"index above {ei.threshold:g}"
        ),
        "lem": (
            f"ictal's own reading of Vila-Vidal et al. 2020; baseline {lem.reference_period[0]:g} "
            f"to {lem.reference_period[1]:g} s, activation above percentile {lem.percentile:g}, "
            f"entropy below {lem.entropy:g}"
        ),
    }
    used = ", ".join(
        f"{METHODS[method]} ({described[method]}{_turned(getattr(parameters, method))})"
        for method in parameters.methods
    )
    notched = f", notched at {before.mains:g} Hz and its harmonics" if before.mains else ""
    referenced = (
        f" and, with {before.reference_channels} or more channels, referenced to their median"
    )
    return (
        f"Seizure onsets were localised with ictal {__version__}, after Gascoigne et al. (arXiv "
        f"2410.13466). Signals were resampled to {before.rate:g} Hz{notched}, band-passed at "
        f"{before.band[0]:g}–{before.band[1]:g} Hz (zero-phase Butterworth, order {before.order})"
        f"{referenced if before.reference else ''}. The methods were {used}. These results are "
        "for research, not for clinical decisions."
    )


def _turned(rule: Imprint | Epileptogenicity | LowEntropy) -> str:
    """The decision points at which a method departs from its published form."""
    return "".join(
        f"; changed to {words[getattr(rule, name)]}"
        for name, words in _DECISIONS.items()
        if getattr(rule, name) != getattr(type(rule), name)
    )
