"""An onset run's figures for the report, and its methods paragraph. page.py has the tables.

The drawing is in figures.py, since a run without figures need not wait for Matplotlib to import.
"""

from __future__ import annotations

import io
import threading
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ictal.errors import counted, listed
from ictal.io.recording import Recording
from ictal.localisation.clip import Clip
from ictal.localisation.faults import REASONS
from ictal.localisation.method import Localisation
from ictal.localisation.parameters import METHODS, Epileptogenicity, Imprint, LowEntropy, Parameters
from ictal.localisation.planning import MarkedSeizure
from ictal.localisation.tables import Tables
from ictal.run import Run
from ictal.version import __version__
from ictal_kernels.filters import notch_frequencies

_FIGURES_IN_REPORT = 12
_TESTS = {
    "wilcoxon": "Wilcoxon's signed-rank test (one-tailed)",
    "fisher": "Fisher's exact test (two-tailed)",
    "spearman": "Spearman's correlation (two-tailed)",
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
    """Give the run its headline numbers, the figure of overlap, and its methods."""
    if figures and len(tables["agreement"]):
        from ictal.localisation.figures import overlap_figure

        rule = parameters.comparison
        caption = (
            f"Seizures by overlap: similar is above {rule.similar:.0%} both ways, and minimal is "
            f"below {rule.minimal:.0%} both ways."
        )
        run.add_figure("overlap", overlap_figure(tables["agreement"]), caption, report=False)
    found = tables["summary"].groupby("method")["found"]
    run.summary["seizures"] = int(found.size().max())
    run.summary |= {f"found_by_{name}": int(found.sum()[name]) for name in parameters.methods}
    subjects = set(tables["summary"]["subject"])
    recordings = [each for each in run.recordings if each.subject in subjects]
    sentences = [
        f"Onset channels were sought in {counted(run.summary['seizures'], 'seizure')} of "
        f"{counted(len(subjects), 'subject')} with ictal {__version__}, after "
        "Gascoigne et al. (arXiv 2410.13466).",
        *_signals(recordings, tables, parameters),
        _methods(parameters),
        *_comparisons(tables, parameters),
        "These results are for research, not for clinical decisions.",
    ]
    run.methods = " ".join(sentences)


def _signals(
    recordings: Sequence[Recording], tables: Tables, parameters: Parameters
) -> Iterator[str]:
    rule, steps = parameters.preprocessing, []
    if any(each.rate != rule.rate for each in recordings):
        steps.append(f"resampled to {rule.rate:g} Hz")
    if notches := notch_frequencies(rule.rate, rule.mains):
        steps.append(f"notched at {', '.join(f'{each:g}' for each in notches)} Hz")
    low, high = rule.band
    band = f"band-passed at {low:g}–{high:g}" if high < rule.rate / 2 else f"high-passed at {low:g}"
    steps.append(f"{band} Hz (zero-phase Butterworth, order {rule.order})")
    yield f"Signals were {', then '.join(steps)}."

    counts = tables["onset"].groupby(["subject", "seizure"])["channel"].nunique()
    referenced = sum(map(rule.references, counts))
    if not referenced:
        yield "They kept the reference with which they were recorded."
    elif referenced == len(counts):
        yield "They were referenced to the median over channels."
    else:
        yield (
            f"They were referenced to the median over channels in the {referenced} of "
            f"{len(counts)} seizures that had {rule.reference_channels} or more."
        )
    yield (
        "Each channel was checked for mains hum, clipping, dropouts, steps, and flat or absent "
        "brain signal."
    )
    faults = tables["quality"]
    if len(lost := faults[~faults["scored"]]):
        channels, seizures = (
            len(lost.groupby(["subject", each])) for each in ("channel", "seizure")
        )
        yield (
            f"Before any reference was taken, {counted(channels, 'bad channel')} "
            f"{'were' if channels > 1 else 'was'} left out of {counted(seizures, 'seizure')} "
            f"({', '.join(REASONS[problem] for problem in lost['problem'].unique())})."
        )
    top = max(getattr(parameters, name).edges[-1] for name in parameters.methods)
    if slow := [each.subject for each in recordings if min(each.rate, rule.rate) < 2 * top]:
        yield f"In {listed(slow)}, bands too high for the sampling rate were cut or left out."


def _methods(parameters: Parameters) -> str:
    imprint, ei, lem = parameters.imprint, parameters.ei, parameters.lem
    before = f"baseline {ei.baseline[0]:g} to {ei.baseline[1]:g} s, " if ei.uses_baseline else ""
    lasting = (
        f"; with ictal's added condition that a channel's power was {lem.rise:g} times the upper "
        f"quartile of its own baseline in {lem.share:.0%} of {lem.span} s"
    )
    described = {
        "imprint": (
            f"baseline {imprint.baseline[0]:g} to {imprint.baseline[1]:g} s; at least "
            f"{imprint.threshold:g} MADs in {imprint.share:.0%} of {imprint.span:g} s"
        ),
        "ei": (
            f"Bartolomei et al. 2008; {before}v = {ei.bias:g}, λ = {ei.alarm:g}, τ = {ei.tau:g} s, "
            f"index above {ei.threshold:g}"
        ),
        "lem": (
            f"ictal's own reading of Vila-Vidal et al. 2020; baseline {lem.reference_period[0]:g} "
            f"to {lem.reference_period[1]:g} s, activation above percentile {lem.percentile:g}, "
            f"entropy below {lem.entropy:g}{lasting if lem.rise else ''}"
        ),
    }
    used = ", ".join(
        f"{METHODS[method]} ({described[method]}{_turned(getattr(parameters, method))})"
        for method in parameters.methods
    )
    return f"{'The methods were' if len(parameters.methods) > 1 else 'The method was'} {used}."


def _comparisons(tables: Tables, parameters: Parameters) -> Iterator[str]:
    rule = parameters.comparison
    if "region_onset" in tables:
        least = f"{rule.region_share:.0%} of its channels were" if rule.region_share else ""
        yield f"A region was an onset if {least or 'any of its channels was'}."
    if (tables["concordance"]["seizures"] > 1).any():
        yield (
            f"A subject's consensus was what began at least {rule.consensus:.0%} of its seizures, "
            "and their concordance was the median of Cohen's κ."
        )
    if "method_consensus" in tables:
        yield (
            "The methods' consensus in a seizure was the channels named by more than half of the "
            f"methods that named any but at most {rule.widespread:.0%}, if two or more did."
        )
    if len(tables.get("marked_agreement", ())):
        yield "Each answer was compared with the marked channels, over those that were analysed."
    if made := tables["statistics"].dropna(subset="p")["test"].unique().tolist():
        tests = ", and by ".join(_TESTS[name] for name in made)
        yield (
            f"The measures of why methods differ were tested by {tests}. Each seizure was taken "
            "as independent, and p-values were not corrected for multiple tests."
        )


def _turned(rule: Imprint | Epileptogenicity | LowEntropy) -> str:
    """The decision points at which a method departs from its published form."""
    return "".join(
        f"; changed to {words[getattr(rule, name)]}"
        for name, words in _DECISIONS.items()
        if getattr(rule, name) != getattr(type(rule), name)
    )
