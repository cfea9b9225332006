"""What a label's text says, as a person would read it."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple

from ictal.io.channels import folded
from ictal.io.tables.headings import spaced

SEIZURE, UNSURE = "seizure", "unsure"
START, END = "start", "end"

_NAME = (
    r"(?:seizures?|seizing|seiz|szr|siezures?|(?:[a-z]{2})?szs?|ictal|ictus|sles?|srs|gtcs?|tonic|clonic"
    r"|convulsive|convulsions?|nonconvulsive|electrographic|absences?|status epilepticus"
    r"|racine(?: (?:stage|scale|score|grade))? ?(?:[1-8]|i{1,3}|iv|vi?)"
    r"|(?:krampf)?anf[aä]lle?|crises?|crisis?|convulsi[oó]n(?:es)?|aanval|приступ|судороги)"
)
_MENTION = re.compile(rf"(?<![^\W\d]){_NAME}(?![^\W\d])|发作|發作|発作|발작")
_ALONE = re.compile(r"1|true|yes|y|focal|generali[sz]ed|se")
_CLAUSES = re.compile(r"[,;:()\[\]+|]|\.(?: |$)| [-–—] |\b(?:with|and|but|then|followed by)\b")
# Before a seizure's name, in its clause.
_DENIED = re.compile(
    r"\b(?:no|not|never|without|false|isn'?t|keine?|pas|sin|нет|resembl\w+|mimic\w*|like)"
    r" (?:\w+ )*$|\b(?:non|pseudo|non ?epileptic|psychogenic|absence of|rejected) $|[非无無]$"
)
_BESIDE = re.compile(
    r"\b(?:pre|post|inter|peri|anti) $"
    r"|\b(?:before|after|during|between|since|prior to|following|from) (?:\w+ ){0,2}$"
)
# After it.
_NO_EVENT = re.compile(
    r" ?(?:free|of(?! \w+ (?:origin|onset|type))|emg|rem|watch|threshold|medication|monitoring"
    r"|detect(?:ion|or)|button|なし)\b"
)
_REFUSAL = (
    r"(?:false (?:positive|alarm|detection)|fp|rejected|reject|excluded?|ruled out|deleted?"
    r"|ignored?|not (?:real|seen|observed|present|found)|absent|duplicate)"
)
_ARTIFACT = r"(?:art[ie]fa[ck]ts?|artf|noise)"
_DOUBT = re.compile(
    r"\?|\b(?:questionable|possibl[ey]|poss|probabl[ey]|maybe|perhaps|unsure|uncertain|unclear"
    r"|doubtful|suspect\w*|suspicious|(?:un)?likely|potential|unconfirmed|candidate|ambiguous"
    r"|not (?:sure|certain|confirmed|clear)|or(?! \d)|vs)\b"
)
_NEVER_A_SEIZURE = re.compile(
    rf"(?:\w+ )?(?:{_ARTIFACT}|groom\w*|scratch\w*|inter ?ictal(?: \w+)?|{_REFUSAL})"
)
_KNOWN_OTHER = re.compile(
    r"bckg|background|baseline|normal|art[ie]?f|noise|ictal|spike|sleep|wake|chew|scratch|groom"
    r"|pop|dropout|iie|iis|other|rejected|unreviewed|recording|lights? o|eyes|inject|movement"
    r"|\b(?:no|not|non|none|0|false|n?rem|n[1-3]|bad|eyem|musc|elpp|shiv|eat\w*|drink\w*|walk\w*)\b"
)
# To some laboratories these are the seizures, and to others they are not.
_BORDERLINE = re.compile(
    r"(?<![a-z])(?:swds?|hpds?|onset)(?![a-z])|spikes? ?(?:and|&)? ?(?:slow )?waves?"
    r"|racine|after ?discharge"
)
_OF_BEHAVIOUR = re.compile("motor|behav|convuls|clinical")  # to deny these is not to deny the EEG
#: As `ictal export` words an annotation. The lab's type may be any words, which mean nothing here.
DESCRIBED = re.compile(rf"{SEIZURE}(?:; grade: (?P<grade>[0-7]))?(?:; type: (?P<type>.+))?")
_STAGE = re.compile(r"(?:stage|grade|class) ?[1-8]")
_SLEEP_STAGE = re.compile(r"sleep stage.*|stage (?:w|wake|r|rem|n\d|\?)")
_EDGES = {
    START: r"(?:starts?|started|onset|begins?|beginning|began|beginn|d[eé]but|inicio)",
    END: r"(?:ends?|ended|stops?|stopped|offset|termination|terminate[sd]|finish(?:ed)?|ende|fin)",
}
_LAST_WORDS = {START: "on", END: "off|over"}  # as in `seizure over`, not `seizure over the left`


class Meaning(NamedTuple):
    kind: str  # SEIZURE, UNSURE, or else the user's own words in lower case
    edge: str = ""  # START or END, for a mark at one end of an event
    is_plain: bool = True  # whether it is safe to take it so without a warning


def words(text: str) -> str:
    plain = re.sub(r"(?<=\S)[-–/]|[-–/](?=\S)", " ", spaced(text[:500]))
    plain = plain.replace("non convulsive", "nonconvulsive")
    return re.sub(r"\b(sz|seizure)(?=start|onset|end|offset|stop)", r"\1 ", plain)


def label_type(text: str) -> str:
    return meaning(text).kind


@lru_cache(maxsize=4096)
def meaning(text: str) -> Meaning:
    plain, own = words(text), folded(text)
    clauses = [clause.strip() for clause in _CLAUSES.split(plain) if clause.strip()]
    if _ALONE.fullmatch(plain) or DESCRIBED.fullmatch(text):
        return Meaning(SEIZURE)
    if edge := next(
        (e for e, said in _EDGES.items() if re.fullmatch(f"(?:eeg )?{said}", plain)), ""
    ):
        # In clinical records, a bare onset is a seizure's. A bare start may be anything's.
        return Meaning(SEIZURE if "onset" in plain else own, edge, is_plain=edge == END)
    affirmed = [clause for clause in clauses if _affirms(clause)]
    if not affirmed:
        if _is_doubt(plain) or re.search(r"not (?:sure|certain|clear)", plain):
            return Meaning(UNSURE, is_plain=plain == UNSURE)
        if names_seizure(text):
            return Meaning(
                own, is_plain=len(plain.split()) <= 3 and not _OF_BEHAVIOUR.search(plain)
            )
        # `During sleep` or a whole sentence may well describe a seizure.
        is_brief = len(plain.split()) <= 3 and not re.match(r"(?:during|while|in|with) ", plain)
        is_known = _KNOWN_OTHER.search(plain) or is_sleep_stage(text)
        return Meaning(own, is_plain=bool(is_known) and is_brief and not is_borderline(text))
    others = [clause for clause in clauses if clause not in affirmed]
    if re.search(rf"\b{_REFUSAL}\b", plain) or {"no", "false", "none"} & set(others[-1:]):
        return Meaning(own, is_plain=False)
    is_doubted = all(
        _DOUBT.search(clause)
        or re.search(rf"{_NAME} (?:like )?{_ARTIFACT}|{_ARTIFACT} {_NAME}", clause)
        for clause in affirmed
    ) or any(_is_doubt(clause) for clause in others)
    # Whether `seizure (artifact)` has one or is one, only its writer knows.
    is_mixed = re.search(rf"(?:^|[,;:(-] ?){_ARTIFACT}(?:$|[,;:)])", plain)
    kind = UNSURE if is_doubted else SEIZURE
    return Meaning(kind, _edge(affirmed[0], others), not (is_doubted or is_mixed))


def _affirms(clause: str) -> bool:
    """Whether it says that there was a seizure, with or without doubt."""
    clause = re.sub(r"\bnot (?:sure|certain|clear)\b", "unsure", clause)
    # Neighbouring names, as in `no tonic clonic seizure`, are one.
    for found in re.finditer(rf"(?:(?:{_MENTION.pattern}) ?)+", clause):
        before, after = clause[: found.start()], clause[found.end() :]
        if not (_DENIED.search(before) or _BESIDE.search(before) or _NO_EVENT.match(after)):
            return True
    return False


def _is_doubt(clause: str) -> bool:
    """Doubt of the whole, as in `maybe` or `maybe noise`, and not of a detail."""
    rest = re.sub(rf"{_DOUBT.pattern}|{_ARTIFACT}|\ban?\b", "", clause)
    return bool(_DOUBT.search(clause)) and not rest.strip()


def _edge(clause: str, others: list[str]) -> str:
    clause = re.sub(r" ?(?:\?|#? ?\d+)", "", clause)
    found = [
        edge
        for edge, said in _EDGES.items()
        if re.search(rf"^{said}\b|\b(?:{said}|{_LAST_WORDS[edge]})$|{_NAME} {said}\b", clause)
        or any(re.fullmatch(f"{said}|{_LAST_WORDS[edge]}", other) for other in others)
    ]
    return found[0] if len(found) == 1 else ""


def names_seizure(text: str) -> bool:
    """Whether it speaks of seizures at all, if only to deny one."""
    return bool(_MENTION.search(words(text)))


def overrules(remark: str) -> str:
    """The kind that a remark makes of a row which would be a seizure, if it changes that."""
    plain, said = words(remark).strip(" .!"), meaning(remark)
    if said.kind == UNSURE:
        return UNSURE
    denies = re.search(
        r"\b(?:no|not|non)(?: an?)?(?: real| true)? (?:seizure|sz|ictal)s?(?:$|[,;.(])", plain
    )
    is_other = any(_NEVER_A_SEIZURE.fullmatch(each.strip()) for each in re.split("[,;]", plain)[:1])
    is_other = is_other and not re.match(r"(?:no|not|some|with|without|slight|little) ", plain)
    return said.kind if said.kind != SEIZURE and (denies or is_other) else ""


def is_accompaniment(remark: str) -> bool:
    """Whether it names what may come with a seizure, as well as be mistaken for one."""
    return bool(re.fullmatch(rf"\w+ {_ARTIFACT}|(?:\w+ )?(?:groom|scratch)\w*", words(remark)))


def is_borderline(text: str) -> bool:
    return bool(_BORDERLINE.search(words(text)))


def is_bare_stage(text: str) -> bool:
    """`Stage 2` is Racine's to some, and sleep to others."""
    return bool(_STAGE.fullmatch(words(text)))


def is_sleep_stage(text: str) -> bool:
    return bool(_SLEEP_STAGE.fullmatch(words(text)))
