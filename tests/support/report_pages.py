"""Reading a report.html as its reader would."""

import html
import re

#: A heading with an underscore, a bare unit or letter, a lowered abbreviation, or a time without
#: its unit.
RAW = re.compile(
    r"_|(?i:\b(?:hz|mv|uv|ms|s)$)|^\w$|\b(?i:auroc|auc|roc|ppv|plv|sle|iie|iis|ei|lem|xi|kappa)\b"
    r"(?<![A-Z])|^(?:Onset|Offset|Duration|Latency)$"
)
#: What a biologist need not have spelled out, a journal, and the simulated channels' names.
_FAMILIAR = re.compile(r"SD|(EEG|LFP)\d?|CPU|GPU|NVIDIA|ENEURO|F1|[LR][A-Z]\d+|[LR]A")


def page_of(folder):
    return (folder / "report.html").read_text(encoding="utf-8")


def texts(page, tags):
    found = re.findall(rf"<({tags})\b[^>]*>(.*?)</\1>", page, re.DOTALL)
    return [html.unescape(re.sub("<[^>]*>", "", text)).replace("\xa0", " ") for _, text in found]


def words_of(page):
    return " ".join(texts(page, "th|td|dt|dd|h2|p|li|caption|figcaption"))


def table_of(page, caption):
    """The rows of the first table whose caption has these words, each by its headings."""
    table = next(
        table
        for table in re.findall("<table>.*?</table>", page, re.DOTALL)
        if any(caption in each for each in texts(table, "caption"))
    )
    rows = (texts(row, "td") for row in table.split("<tr>")[2:])
    return [dict(zip(texts(table, "th"), row, strict=True)) for row in rows]


def raw_names(page):
    headings = [text for text in texts(page, "th|dt|h2") if RAW.search(text)]
    return headings + [text for text in texts(page, "td") if re.fullmatch(r"[A-Za-z]+_\w+", text)]


def bare_abbreviations(page):
    """Those that are neither in the page's list, nor in brackets after their meaning."""
    words = words_of(page)
    short = set(re.findall(r"\b([A-Z][A-Z0-9]+)s?\b", words))
    explained = {*texts(page, "abbr"), *re.findall(r"[a-z] \(([A-Z]+)s?\)", words)}
    return {word for word in short - explained if not _FAMILIAR.fullmatch(word)}
