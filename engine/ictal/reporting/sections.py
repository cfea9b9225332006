"""What a report is made of: sections of text, tables and pictures."""

import base64
import io
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from ictal.errors import Absent
from ictal.io.locations import Location
from ictal.reporting.headings import heading, holds_our_names, in_words
from ictal.reporting.numbers import shown
from ictal.results.folder import REPORT_FIGURES, Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS = 200
#: A method that writes a section of this title is not given the usual one as well.
SIGNAL_QUALITY = "Signal quality"
_LARGEST_SVG = 900_000  # bytes; above this the page holds a PNG instead
_PICTURE_BUDGET = 8_000_000  # characters, which keeps the page under 10 MB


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
    def stored(cls, png: Location, figure: Mapping[str, Any]) -> "Picture":
        """`figure` is its entry in run.json."""
        return cls(figure["caption"], _url("png", png.read_bytes()), f"{figure['file']}.svg")


@dataclass
class ReportTable:
    header: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    caption: str

    @classmethod
    def of(
        cls,
        frame: pd.DataFrame,
        caption: str = "",
        headings: Mapping[str, str] | None = None,
        formats: Mapping[str, Callable[[Any], str]] | None = None,
    ) -> "ReportTable":
        """`headings` and `formats` are for the columns that `heading` and `shown` do not suit."""
        if len(frame) > MOST_ROWS:
            caption += f" These are the first {MOST_ROWS} of {len(frame):,} rows."
        writers = [
            (formats or {}).get(column, _our_name if holds_our_names(column) else shown)
            for column in frame.columns
        ]
        rows = [
            [write(value) for write, value in zip(writers, row, strict=True)]
            for row in frame[:MOST_ROWS].itertuples(index=False)
        ]
        header = [(headings or {}).get(column) or heading(column) for column in frame.columns]
        return cls(header, [kind.kind in "iuf" for kind in frame.dtypes], rows, caption)


@dataclass
class ReportSection:
    title: str
    text: str = ""
    tables: list[ReportTable] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)


class StoredFigures:
    """The figures that a run saved, shared out among a page's sections while it has room."""

    def __init__(self, results: Results) -> None:
        self._results, self._size = results, 0

    def section(
        self, title: str, text: str, kind: str | None, *tables: ReportTable
    ) -> ReportSection:
        """With the figures whose names begin with `kind`; with all of them if that is None."""
        section, left_out, deleted = ReportSection(title, text, list(tables)), 0, 0
        for figure in self._results.record["figures"]:
            if kind not in (None, figure["file"].removeprefix("figures/").partition("-")[0]):
                continue
            try:
                picture = self._picture(figure)
            except Absent:
                deleted += 1
                continue
            section.pictures += [picture] if picture else []
            left_out += picture is None
        if left_out:
            section.text += f" The folder figures/ holds {left_out} more."
        if deleted:
            section.text += f" {deleted} figure(s) have been deleted; run the command again."
        return section

    def _picture(self, figure: dict[str, Any]) -> Picture | None:
        if not figure["in_report"] or self._size > _PICTURE_BUDGET:
            return None
        picture = Picture.stored(self._results.file(f"{figure['file']}.png"), figure)
        self._size += len(picture.source)
        return picture if self._size <= _PICTURE_BUDGET else None


def stored_figures(results: Results) -> Iterator[ReportSection]:
    """One section of them all, unless the run meant none for the page."""
    if any(figure["in_report"] for figure in results.record["figures"]):
        yield StoredFigures(results).section("Figures", "", None)


def method_sections(results: Results) -> Iterator[ReportSection]:
    """What the method listed in run.json."""
    tables = [
        ReportTable.of(
            results.table(each["file"], each["columns"])[each["columns"]],
            f"{each['caption']} ({each['file']})",
        )
        for each in results.record["tables"]
    ]
    yield from stored_figures(results)
    if tables:
        yield ReportSection("Tables", tables=tables)


def _our_name(value: object) -> str:
    return in_words(shown(value))


def _saved(figure: "Figure", kind: str) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format=kind, dpi=150, metadata={"Date": None} if kind == "svg" else {})
    return content.getvalue()


def _url(kind: str, content: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
