"""What a report is made of: sections of text, tables and pictures."""

import base64
import io
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import pandas as pd

from ictal.io.locations import Location
from ictal.results.folder import REPORT_FIGURES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS = 200
_LARGEST_SVG = 900_000  # bytes; above this the page holds a PNG instead


@dataclass
class Picture:
    caption: str
    source: str  # a data URL
    file: str

    @classmethod
    def drawn(cls, folder: Location, name: str, figure: "Figure", caption: str) -> "Picture":
        """Save the figure as SVG beside the results, and keep it for the page."""
        file, svg = f"figures/{REPORT_FIGURES}{name}.svg", _saved(figure, "svg")
        (folder / file).write_bytes(svg)
        if len(svg) > _LARGEST_SVG:
            return cls(caption, _url("png", _saved(figure, "png")), file)
        return cls(caption, _url("svg+xml", svg), file)

    @classmethod
    def stored(cls, folder: Location, stem: str, caption: str) -> "Picture":
        return cls(caption, _url("png", (folder / f"{stem}.png").read_bytes()), f"{stem}.svg")


@dataclass
class ReportTable:
    header: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    caption: str

    @classmethod
    def of(cls, frame: pd.DataFrame, caption: str = "") -> "ReportTable":
        if len(frame) > MOST_ROWS:
            caption += f" These are the first {MOST_ROWS} of {len(frame):,} rows."
        return cls(
            [heading(column) for column in frame.columns],
            [kind.kind in "iuf" for kind in frame.dtypes],
            [list(map(shown, row)) for row in frame[:MOST_ROWS].itertuples(index=False)],
            caption,
        )


@dataclass
class ReportSection:
    title: str
    text: str = ""
    tables: list[ReportTable] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)


def heading(name: object) -> str:
    words = str(name).replace("_s_a_day", " (s a day)").replace("_", " ")
    words = words.removesuffix(" s") + " (s)" if words.endswith(" s") else words
    return words.upper() if words in ("auroc", "auc") else words[:1].upper() + words[1:]


def shown(value: Any) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{name}: {shown(each)}" for name, each in value.items())
    if isinstance(value, list):
        return ", ".join(map(shown, value)) or "none"
    if pd.isna(value):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if isinstance(value, Real):
        return f"{float(value):,.1f}" if abs(float(value)) >= 10 else f"{float(value):.3g}"
    return str(value)


def span(seconds: float) -> str:
    """A length of time, in the unit that suits it."""
    for least, size, unit in ((7200, 3600, "h"), (120, 60, "min")):
        if seconds >= least:
            return f"{shown(seconds / size).removesuffix('.0')} {unit}"
    return f"{shown(float(seconds)).removesuffix('.0')} s"


def _saved(figure: "Figure", kind: str) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format=kind, dpi=150, metadata={"Date": None} if kind == "svg" else {})
    return content.getvalue()


def _url(kind: str, content: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
