"""The methods paragraph, from what ran."""

from __future__ import annotations

from collections.abc import Collection

from ictal.chronic.run import QUALITY_METHODS
from ictal.intervals import HOUR
from ictal.reporting.numbers import span
from ictal.spectral.options import Settings, in_hertz
from ictal.spectral.parameters import ARTIFACTS, MAINS, SUPPRESSED_HZ, SUPPRESSION
from ictal.version import __version__


def methods_paragraph(settings: Settings, mains: Collection[float], seizure_source: str) -> str:
    """`mains` has the frequencies that were left out."""
    row = "clock hour" if settings.every == HOUR else span(settings.every)
    bands = ", ".join(f"{name} {in_hertz(band)}" for name, band in settings.bands.items())
    sentences = [
        f"Power spectral densities were estimated with ictal {__version__} for each channel and "
        f"{row} by Welch's method, in {settings.window:g} s segments that overlapped by half, each "
        "with its mean removed and a Hann taper.",
        f"Band power was the density's integral from the lower edge up to, but not including, the "
        f"upper ({bands}), and relative power its ratio to the power in "
        f"{in_hertz(settings.relative_to)}.",
    ]
    if mains:
        hum = " or ".join(f"{each:g}" for each in sorted(mains))
        sentences.append(
            f"Frequencies within {max(MAINS.reach, 2 / settings.window):g} Hz of the mains "
            f"({hum} Hz) and its harmonics were replaced in the bands by the mean of their two "
            "neighbours."
        )
    else:
        sentences.append("Mains hum was not removed.")
    if settings.keep_artifacts:
        sentences.append("Flat or missing signal was left out, and artifacts were kept.")
    else:
        sentences += [
            QUALITY_METHODS,
            f"So were segments that touched dropouts (those of under {ARTIFACTS.bridged:.0%} of a "
            "stretch were bridged by lines), clipping or a transient. A transient "
            f"had at least {ARTIFACTS.loud:g} times the highest power that its hour held for "
            f"{span(ARTIFACTS.held)} (or, far above the level of sleep, for "
            f"{span(ARTIFACTS.lasting)}), in a slow, a middle or a fast band, without the spectrum "
            "and length of a discharge or of sleep.",
        ]
    if seizure_source:
        sentences.append(
            f"Segments that touched a seizure (from {seizure_source}) were left out. Post-ictal "
            f"suppression lasted from a seizure's end until the power in "
            f"{in_hertz(SUPPRESSED_HZ)} regained {SUPPRESSION.share:.0%} of the baseline: the "
            f"{100 * SUPPRESSION.quiet:g}th percentile of one-minute medians in the hour before. "
            f"Its depth was that of its lowest {span(SUPPRESSION.lowest)}."
        )
    else:
        sentences.append("No seizures were given, so any that occurred were not left out as such.")
    sentences.append("Group means took each animal as one observation.")
    return " ".join(sentences)
