"""Which of a table's rows are seizures, by every column that has a say in it."""

from __future__ import annotations

import re
from collections.abc import Callable

from ictal.errors import listed, warn
from ictal.io.channels import folded
from ictal.io.labels import words
from ictal.io.labels.words import SEIZURE, UNSURE, Meaning
from ictal.io.tables.headings import Heading
from ictal.io.tables.table import ANSWERS, Cells, Table, is_figures

_OF = "(?:event|trial|marker|mark|annotation|seizure|sz|episode)"
_KIND = "(?:type|class|classification|category|label|kind|name|description|text)s?"
COLUMNS = {
    "type": (
        "type",
        "eventtype",
        "trialtype",
        "class",
        "label",
        "event",
        "description",
        f"annotations?|markers?|{_OF}{_KIND}|typeof{_OF}|classification|category|labels|events|kind",
    ),
    "decision": ("decision",),
}
_DECISIONS = {"accepted": SEIZURE, "added": SEIZURE, "": "unreviewed"}
_DECISIONS |= {"noted": "noted", "audited": "audited"}
#: The headings of questions, by the answer that a seizure has.
_QUESTIONS = {
    True: "(?:is|real|true|confirmed)?(?:seizure|sz|ictal)(?:yn|yesno|confirmed)?"
    "|(?:is)?(?:confirmed|verified|valid|accept(?:ed)?|included?|keep|real|truepositive|tp)",
    False: "(?:is)?(?:excluded?|reject(?:ed)?|ignored?|deleted?|art[ie]fact|falsepositive|fp)",
}
_GRADES = "stage|score|grade"  # whose 0 may be no seizure; Racine's is one without behaviour
_CODES = f"code|value|id|state|{_GRADES}"  # where even a number may be a type
#: Columns whose words describe a seizure or its animal, and cannot make it none.
_HARMLESS = (
    ".*(?:group|sex|genotype|strain|treatment|drug|dose|side|hemisphere|region|channels?|chnames"
    "|light|dark|(?:ed|seen)by$|initials|scorer|rater|reviewer|observer|cage|cohort|condition|phase|period|video|file|tid|time"
    "|statusepilepticus|triggered|faint|focal|focus|current).*"
)
#: Likewise, unless they say otherwise.
_DESCRIPTIVE = ".*(?:pattern|morphology|severity|semiology|racine|comment|note|remark).*"
_VERDICT = ".*(?:check|verif|confirm|valid|real|true|accept|review|correct|agree|keep).*"
#: Of `ictal simulate`'s labels, where even the pattern `spike-wave` is a seizure's.
_SIMULATED = {"pattern", "size", "faint", "focal", "focus"}
_EDGES = {"start", "stop", "end", "onset", "offset", "point"}


def row_reader(table: Table, default: str) -> Callable[[Cells], tuple[str, Meaning]]:
    """A function that gives a row's text and what it means. It settles the table's columns.

    `default` is the text of a row that has none.
    """
    questions = _questions(table)
    _find_type(table)
    if "decision" in table and not table.texts("decision") and "file_onset" not in table:
        table.unused.append("decision")
    is_reviewed = "decision" in table and "decision" not in table.unused
    edges = [key for key in table.unused if set() < set(map(folded, table.texts(key))) <= _EDGES]
    for key in edges:
        table.unused.remove(key)
    remarks = [] if is_reviewed else [key for key in table.unused if _may_matter(table, key)]
    is_simulated = {table.headings[key].text for key in table.unused} == _SIMULATED
    if "type" not in table and not (questions or is_reviewed or is_simulated):
        _warn_of_remarks(table, remarks)
    is_of_seizures = "type" in table and re.search("seizure|sz", table.headings["type"].name)
    # In ictal's own tables, the lab's word for a seizure has no say in whether it is one.
    is_decided = is_reviewed and (is_of_seizures or "counted" in table)
    blank = [str(number) for number, cells in table.rows if not cells["type"] and cells["onset"]]
    if (
        blank
        and not (default or is_decided)
        and SEIZURE in map(words.label_type, table.texts("type"))
    ):
        warn(
            f"{table.name} has no type in row {listed(blank, 5)}, which is taken for a seizure; "
            "if it is not one, fill it in."
        )

    def read(cells: Cells) -> tuple[str, Meaning]:
        text = "" if is_decided else cells["type"] or default
        text = ": ".join([text or SEIZURE, *(cells[key] for key in edges)]) if edges else text
        said = words.meaning(text or SEIZURE)
        is_unknown = not (said.is_plain or said.kind == UNSURE or words.names_seizure(text))
        if is_of_seizures and is_unknown:  # whatever stands under `Seizure type` is a kind of one
            said = Meaning(SEIZURE, is_plain=False)
        if is_reviewed and (said.kind == SEIZURE or is_unknown):
            decision = folded(cells["decision"])
            kind = _DECISIONS.get(decision) or words.label_type(decision)
            is_plain = decision in _DECISIONS or words.meaning(decision).is_plain
            return _both(text, decision or kind), Meaning(kind, said.edge, is_plain)
        if said.kind != SEIZURE:
            return text, said
        for key, wanted in questions.items():
            if kind := _answered(table, key, cells[key], wanted):
                answer = f"{table.headings[key].text}: {cells[key] or 'blank'}"
                return _both(text, answer), Meaning(kind, said.edge, kind != UNSURE)
        for key in remarks:
            if cells[key] and (kind := words.overrules(cells[key])):
                table.excused.add(key)
                # Under a type that says seizure, `movement artifact` is what came with it.
                if cells["type"] and words.is_accompaniment(cells[key]):
                    return _both(text, cells[key]), said._replace(is_plain=False)
                return _both(text, cells[key]), Meaning(kind, said.edge, is_plain=False)
        return text, said

    return read


def _both(text: str, other: str) -> str:
    return f"{text} ({other})" if text else other


def _questions(table: Table) -> dict[str, bool]:
    """Columns of yes and no, such as `Confirmed`, with the answer that a seizure has."""
    questions = {
        key: wanted
        for key in table.unused
        for wanted, heading in _QUESTIONS.items()
        if key not in table.excused
        and table.headings[key].rank([heading]) is not None
        and (texts := {folded(text) for text in table.texts(key)})
        and texts & ANSWERS.keys()
        and not any(is_figures(text) for text in texts - ANSWERS.keys())  # it numbers them
    }
    for key, wanted in questions.items():
        table.unused.remove(key)
        if not wanted and any(_answered(table, key, text, wanted) for text in table.texts(key)):
            warn(
                f"{table.name}: rows marked under '{table.headings[key].text}' are not taken for "
                "seizures; if they are, rename that column."
            )
    for key in table.unused:
        answers = {ANSWERS.get(folded(text)) for text in table.texts(key)}
        if False in answers and table.headings[key].rank([_VERDICT]) is not None:
            table.excused.add(key)
            warn(
                f"{table.name}: rows count whatever '{table.headings[key].text}' says; if it tells "
                "seizures from false ones, head it 'confirmed'."
            )
    return questions


def _answered(table: Table, key: str, text: str, wanted: bool) -> str:
    """The kind of a row whose answer is not a seizure's."""
    if not text:
        return UNSURE if wanted else ""
    if (answer := ANSWERS.get(folded(text))) is None:
        return "" if wanted and words.label_type(text) == SEIZURE else UNSURE
    return "" if answer == wanted else "rejected"


def _find_type(table: Table) -> None:
    """It is the column that speaks of seizures, unless that is one of occasional remarks."""

    def speaks(key: str) -> bool:
        return any(map(words.names_seizure, table.texts(key)))

    if speaks("type") or any(words.meaning(text).is_plain for text in table.texts("type")):
        return
    for key in table.unused:
        heading = table.headings[key]
        is_full = all(cells[key] for _, cells in table.rows)
        is_typed = heading.rank(COLUMNS["type"]) is not None
        if (is_full or is_typed) and heading.rank([_HARMLESS]) is None and speaks(key):
            table.take(key, "type")
            return


def _may_matter(table: Table, key: str) -> bool:
    heading: Heading = table.headings[key]
    texts = table.texts(key)
    is_worded = any(re.search(r"[^\W\d]|\?", text) and not is_figures(text) for text in texts)
    return heading.rank([_HARMLESS]) is None and (is_worded or heading.rank([_CODES]) is not None)


def _warn_of_remarks(table: Table, remarks: list[str]) -> None:
    """With no type, every row is a seizure, though a column that is not understood may differ."""
    for key in remarks:
        texts = sorted(text for text in table.texts(key) if not words.overrules(text))
        is_serial = len(texts) == len(table.rows) and all(re.search(r"\d", t) for t in texts)
        is_other = any(
            (words.meaning(t).is_plain or words.is_borderline(t)) and words.label_type(t) != SEIZURE
            for t in texts
        )
        is_descriptive = table.headings[key].rank([_DESCRIPTIVE]) is not None
        has_no_grade = "0" in texts and table.headings[key].rank([_GRADES]) is not None
        varies = is_other or (len(texts) > 1 and not is_descriptive)
        remedy = "delete the rows that are not seizures" if has_no_grade else "head it 'type'"
        if has_no_grade or (varies and not is_serial):
            table.excused.add(key)
            warn(
                f"{table.name} has no type column, so its rows are taken for seizures whatever "
                f"'{table.headings[key].text}' says ({listed((t[:40] for t in texts), 5)}); if "
                f"that tells seizures from other rows, {remedy}."
            )
