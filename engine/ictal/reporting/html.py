"""report.html: one file that opens offline, made from a results folder alone."""

import warnings
from collections.abc import Iterator

import jinja2
import pandas as pd

from ictal.errors import collect_warnings
from ictal.io.locations import Location, PathLike
from ictal.reporting import review_sections
from ictal.reporting.sections import Picture, Section, Table, heading, shown
from ictal.results.folder import REPORT, Results
from ictal.results.review import current_review

_PICTURE_BUDGET = 8_000_000  # characters, which keeps the page under 10 MB


def report(results: PathLike) -> str:
    """Write a results folder's report.html again, with any review so far, and return its path."""
    return str(write_report(results))


def write_report(folder: PathLike) -> Location:
    results = Results(folder)
    record, declared = results.record, results.declared
    counts_follow = declared.counts is not None
    with warnings.catch_warnings(), collect_warnings() as since_the_run:
        review = current_review(results)
        # The page's own fonts draw the names, so Matplotlib's need not have every letter.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        if declared.report:
            numbers, sections = declared.report(results, review)
        else:
            numbers, sections = record["summary"], [*_method_sections(results)]
    notice, methods = review_sections.NOT_REVIEWED if counts_follow else "", ""
    if review:
        sections.append(review_sections.review_section(review))
        notice = review_sections.review_notice(review, counts_follow=counts_follow)
        methods = review_sections.review_methods(review, counts_follow=counts_follow)
    if results.edited:
        notice = review_sections.EDITED.format(*results.edited) + f" {notice}" * bool(review)
    templates = jinja2.Environment(loader=jinja2.PackageLoader(__package__), autoescape=True)
    templates.filters |= {"heading": heading, "shown": shown}
    page = templates.get_template("report.html").render(
        title=declared.title,
        name=results.location.name,
        run=record | {"warnings": [*dict.fromkeys(since_the_run + record["warnings"])]},
        numbers={name: value for name, value in numbers.items() if _is_brief(value)},
        details={name: value for name, value in numbers.items() if not _is_brief(value)},
        sections=sections,
        review=notice,
        review_methods=methods,
        inputs=_inputs(results),
    )
    target = results.location / REPORT
    target.write_bytes(page.encode(errors="replace"))
    return target


def _method_sections(results: Results) -> Iterator[Section]:
    """What the method listed in run.json."""
    tables = [
        Table.of(
            results.table(each["file"], each["columns"])[each["columns"]],
            f"{each['caption']} ({each['file']})",
        )
        for each in results.record["tables"]
    ]
    figures = [figure for figure in results.record["figures"] if figure["in_report"]]
    section, size = Section("Figures"), 0
    for figure in figures:
        picture = Picture.stored(results.location, figure["file"], figure["caption"])
        if (size := size + len(picture.source)) > _PICTURE_BUDGET:
            break
        section.pictures.append(picture)
    if left_out := len(results.record["figures"]) - len(section.pictures):
        section.text = f"The folder figures/ holds {left_out} more."
    if figures:
        yield section
    if tables:
        yield Section("Tables", tables=tables)


def _inputs(results: Results) -> Table:
    frame = pd.DataFrame(results.record["inputs"])
    frame["start"] = frame["start"].fillna("unknown").str.replace("T", " ").str[:19]
    frame["rate_hz"] = frame["rate"].map("{:.7g}".format)
    columns = ["subject", "start", "hours", "files", "rate_hz", "channels", "skipped_channels"]
    return Table.of(frame[columns].rename(columns={"rate_hz": "rate (Hz)"}))


def _is_brief(value: object) -> bool:
    return not isinstance(value, dict | list) and len(shown(value)) <= 16
