"""What a method writes for its folder: tables, a workbook, figures, and its part of run.json."""

from __future__ import annotations

import dataclasses
import io
import json
from collections.abc import Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ictal.io.locations import Location, safe_name
from ictal.io.waiting import together
from ictal.results.tables import write_table, write_workbook

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Outputs:
    """They are written `aside`, and whoever made this puts them in place once all are done."""

    def __init__(self, aside: Location) -> None:
        self.aside = aside
        self.summary: dict[str, Any] = {}
        self.methods = ""
        self.files: list[str] = []
        self.figures: list[dict[str, Any]] = []
        self.tables: list[dict[str, Any]] = []

    def file(self, name: str) -> Location:
        """Where to write one of the files, or a small store."""
        if name not in self.files:
            self.files.append(name)
        return self.aside / name

    def write_table(self, name: str, table: pd.DataFrame | Iterable[pd.DataFrame]) -> None:
        write_table(self.file(name), table)

    def write_tables(self, tables: Mapping[str, pd.DataFrame]) -> None:
        steps = (partial(write_table, self.file(name), table) for name, table in tables.items())
        together(*steps, at_once=self.aside.is_remote)

    def show_table(self, name: str, caption: str, columns: Iterable[str]) -> None:
        """Have the report show these columns of a table that was written."""
        self.tables.append({"file": name, "caption": caption, "columns": list(columns)})

    def write_workbook(self, name: str, sheets: Mapping[str, pd.DataFrame]) -> None:
        write_workbook(self.file(name), sheets)

    def add_figure(self, name: str, figure: Figure, caption: str, *, report: bool = True) -> None:
        """Save figures/<name>.svg and .png, and list them for the report."""
        stem = f"figures/{safe_name(name)}"
        if stem.lower() in (each["file"].lower() for each in self.figures if each["file"] != stem):
            stem = f"figures/{safe_name(name, marked=True)}"
        for kind, metadata in (("png", {}), ("svg", {"Date": None})):
            content = io.BytesIO()
            figure.savefig(content, format=kind, dpi=120, metadata=metadata)
            self.file(f"{stem}.{kind}").write_bytes(content.getvalue())
            figure.set_layout_engine("none")  # the second format keeps the first one's layout
        self.figures.append({"file": stem, "caption": caption, "in_report": report})

    def described(self) -> dict[str, Any]:
        """Their keys in run.json, but for the lists of files."""
        return {
            "summary": as_json(self.summary),
            "methods": self.methods,
            "figures": self.figures,
            "tables": self.tables,
        }


def as_json(value: Any) -> Any:
    """The value as it would come back from a JSON file, so that the two can be compared."""

    def simpler(item: Any) -> Any:
        if dataclasses.is_dataclass(item) and not isinstance(item, type):
            return dataclasses.asdict(item)
        if isinstance(item, np.ndarray | np.generic):
            return item.tolist()
        if isinstance(item, pd.DataFrame):
            return item.to_dict("list")
        return str(item)

    return json.loads(json.dumps(value, default=simpler), parse_constant=lambda _: None)
