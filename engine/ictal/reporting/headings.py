"""The names of columns, summaries and classes, in words and with their units.

A name that follows the project's habits needs no entry here. A method gives any other heading
with its table, in `ReportTable.of`; a name that is already in words is left as it is.
"""

import re

#: What the end of a name says of its unit, tried in order.
_ENDINGS = {
    "_s_a_day": " (s a day)",
    "_seconds_per_day": " time (s a day)",
    "_per_day": " a day",
    "_per_hour": " an hour",
    "_per_week": " a week",
    "_seconds": " time (s)",
    "_s": " (s)",
    "_ms": " (ms)",
    "_hz": " (Hz)",
    "_mv": " (mV)",
    "_uv": " (µV)",
    "_percent": " (%)",
    "_low": ", lower limit",
    "_high": ", upper limit",
}
#: Times are in seconds throughout, and their names do not say so.
_TIMES = re.compile(r"(\w+_)?(onset|offset|duration|latency)|interval|time|step")
#: Words that are not written as a name has them.
_WORDS = {
    **{word: word.upper() for word in ("auc", "auroc", "roc", "ppv", "plv", "sd", "ei", "lem")},
    **{word: word.upper() for word in ("sle", "iie", "iis", "epsc", "ipsc")},
    **{word: word.title() for word in ("imprint", "wilcoxon", "spearman", "fisher", "pearson")},
    "kappa": "κ",
    "mi": "modulation index",
    "sem": "standard error",
}
#: Names that the rules above would leave unclear.
_HEADINGS = {
    "n": "Number (n)",
    "n_other": "Number in the other set",
    "mean_other": "Mean of the other set",
    "p": "p-value",
    "p_value": "p-value",
    "p_corrected": "Corrected p-value",
    "r": "Correlation (r)",
    "z": "z-score",
    "f1": "F1 score",
    "xi": "Fitted ξ",
    "sample_rate": "Sampling rate (Hz)",
    "mains": "Mains (Hz)",
    "review": "To review",
    "proper_duration": "Duration of the seizure proper (s)",
    "dropped_by_guard": "Dropped for want of power",
    "longest_free_run": "Longest free run (days)",
    "seizure_free_days": "Seizure-free days",
    "ppv_window": "PPV by window",
    "ppv_minute": "PPV by minute",
    "ppv_hour": "PPV by hour",
}
#: The columns that hold ictal's names for things. Any other may hold a user's, which stay as typed.
_OUR_NAMES = re.compile(r"(\w+_)?class|method(_[ab])?|measure|analysis|test|kind|current_type")
_NAME = re.compile(r"[\w%]+")


def heading(name: object) -> str:
    text = str(name)
    if text in _HEADINGS:
        return _HEADINGS[text]
    if _NAME.fullmatch(text):
        ending = next((each for each in _ENDINGS if text.endswith(each)), "")
        unit = _ENDINGS.get(ending, " (s)" if _TIMES.fullmatch(text) else "")
        text = in_words(text.removesuffix(ending)) + unit
    # A symbol keeps its case, as in "p-value" and "κ".
    return text[0].upper() + text[1:] if re.match("[a-z]{2}", text) else text


def in_words(name: str) -> str:
    """One of ictal's own names, such as a class, as it would stand in a sentence."""
    return " ".join(_WORDS.get(word, word) for word in name.split("_"))


def holds_our_names(column: object) -> bool:
    return bool(_OUR_NAMES.fullmatch(str(column)))
