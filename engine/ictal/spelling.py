"""Messages are written with the command line's flags. This spells them as Python's keywords.

A function's own flags follow from its signature. The lists here are for the flags of another
command that a message may name, and for those whose values or opposites are spelled too.
"""

import inspect
import re
from collections.abc import Callable, Mapping

_NUMBER = r"-?(?:\d+(?:\.\d+)?(?:e[-+]?\d+)?|inf|nan)"
_QUOTED = r"""'[^'\n]*'|"[^"\n]*\""""
#: Options that take no value: `--overwrite` is True, and `--no-montage` is False.
_SWITCHES = """
    all-windows append blind browser decrements figures fixed-baseline fixed-thresholds guard
    line-length low-frequencies montage overwrite per-channel quiet report rhythmic-artifact
    shape-check sleep thresholds
"""
_OPPOSITES = {"--moving-baseline": "fixed_baseline=False", "--pooled": "per_channel=False"}
_WITH_VALUES = """
    after amplitude-hz analyses animals artifact-multiple at audit bad-channels baseline before
    channel-count channel-table channels components covariance current current-type day-start
    deviations duration event-figures exclude faults folder folds format held-out-hours hours join
    keep-channels labels lights mains merge min-duration model output pairs parameters
    penalty per periods
    phase-hz port price protocol rate regions release reviewer sample-rate sample-type scaling
    scheduler seconds seed sensitivity spike-multiple split start-from start-pattern step stimulus
    subject-pattern subjects surrogate-method surrogates threshold time-zone types window workers
"""
#: The words that are an option's value, and not the rest of the sentence, when they follow it.
_WORDS = {
    "backend": "auto|numba|numpy|cupy|torch",
    "device": r"auto|cpu|cuda(?::\d+)?|mps",
    "kind": "cohort|trial|slice-states|slice-discharges|onset",
    "method": "imprint|ei|lem",
    "overlap": "refuse|shift",
    "scheme": "pooled|leave-one-out|continuous|external",
    "standardisation": "following|robust|hourly|global",
}

KEYWORDS = {
    **{f"--{name}": f"{name.replace('-', '_')}=" for name in [*_WITH_VALUES.split(), *_WORDS]},
    **{f"--{name}": f"{name.replace('-', '_')}=True" for name in _SWITCHES.split()},
    **{f"--no-{name}": f"{name.replace('-', '_')}=False" for name in _SWITCHES.split()},
    **_OPPOSITES,
}

_END = r"(?![\w/\\=-]|\.\w)"
_PARTS = re.compile(
    rf"""
    `[^`\n]*` | (?<!\w)(?:{_QUOTED})(?!\w)  # a whole command line, or the user's own words
    | (?<![^\s(]) (?P<flag>--[a-z][a-z-]*) {_END}
      (?: [ ](?:is[ ])? (?P<numbers>{_NUMBER}(?:[ ]{_NUMBER})+) {_END}
        | [ ](?:is[ ])? (?P<value>{_NUMBER}|{_QUOTED}|[A-Z]{{4,}}|None|True|False) {_END}
        | [ ]is[ ] (?P<values>[(\[][^;\n]*?[)\]])
        | [ ](?P<word>[a-z][\w:-]*\w) {_END}
      )?
    """,
    re.VERBOSE,
)
_REST_OF_A_PATH = re.compile(r"(?: [\w()-]+){1,3}(?:\\[\w()-]+)*(?:/|\.[A-Za-z]\w{1,4}\b)")


def keywords_of(function: Callable[..., object]) -> dict[str, str]:
    """`KEYWORDS`, and the flags of a function's other options."""
    own: dict[str, str] = {}
    for name, parameter in inspect.signature(function).parameters.items():
        flag = name.replace("_", "-")
        if isinstance(parameter.default, bool):
            own |= {f"--{flag}": f"{name}=True", f"--no-{flag}": f"{name}=False"}
        elif parameter.kind is parameter.KEYWORD_ONLY:
            own[f"--{flag}"] = f"{name}="
    return own | KEYWORDS


def as_keywords(
    message: str, given: Callable[[], str] = str, keywords: Mapping[str, str] = KEYWORDS
) -> str:
    """`--folds 3` as `folds=3`. What is part of a path, or of the text `given()`, is left."""

    def respelled(found: re.Match[str]) -> str:
        flag = found["flag"]
        if flag not in keywords or _is_users_text(message, *found.span("flag"), given()):
            return found[0]
        keyword, rest = keywords[flag], found[0].removeprefix(flag)
        if rest.startswith((" is", " has", " cannot")):
            keyword = keyword.removesuffix("True")  # about the switch, whatever it was given
        if not keyword.endswith("="):
            return keyword + rest
        if found["numbers"]:
            return f"{keyword}({found['numbers'].replace(' ', ', ')})"
        if found["word"] and re.fullmatch(_WORDS.get(flag[2:], ""), found["word"]):
            return f'{keyword}"{found["word"]}"'
        return keyword + (found["value"] or found["values"] or rest)

    return _PARTS.sub(respelled, message)


def _is_users_text(message: str, start: int, end: int, given: str) -> bool:
    if _REST_OF_A_PATH.match(message, end):
        return True
    flag = message[start:end]
    if flag not in given:
        return False
    before, after = re.findall(r"\w+ $", message[:start]), re.findall(r"^ \w+", message[end:])
    phrases = [word + flag for word in before] + [flag + word for word in after]
    return any(phrase in given for phrase in phrases)
