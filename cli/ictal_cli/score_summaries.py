"""What `train`, `validate` and `evaluate` print."""

from typing import Any

from ictal.errors import counted

Metrics = dict[str, Any]
_MOST_MISTAKES = 12
_HEADINGS = {
    "subject": "subject",
    "threshold": "threshold",
    "hours_scored": "hours scored",
    "seizures": "labelled",
    "found": "found",
    "false_alarms": "false alarms",
    "false_alarms_per_day": "a day",
    "auroc": "AUROC",
}
_EVENT_COUNTS = {
    "subject": "subject",
    "true_positives": "true positives",
    "false_negatives": "false negatives",
    "false_positives": "false positives",
    "true_negatives": "true negatives",
}
_EVENT_SCORES = {
    "subject": "subject",
    "sensitivity": "sensitivity",
    "specificity": "specificity",
    "accuracy": "accuracy",
    "mean_onset_error": "mean onset error (s)",
    "mean_offset_error": "mean offset error (s)",
}


def print_training(model: Any, output: str) -> None:
    from ictal.scoring.validation.scores import written

    record, settings, subjects = model.training, model.settings, len(model.training["subjects"])
    takes = f"the channels {', '.join(model.channels)}" if model.channels else "any channels"
    rate = f"{settings.rate:g} Hz or more" if settings.rate else "any rate"
    folds, start = record["fold_aurocs"], record.get("started_from")
    mean, worst, best = (written("auroc", a) for a in (record["auroc"], min(folds), max(folds)))
    how = "toward the model that it started from" if start else f"{record['components']} components"
    print(
        f"Trained on {record['seizures']} seizures of {counted(subjects, 'subject')}: "
        f"{len(model.weights)} features of {settings.window:g} s windows.\n"
        f"Penalty {record['penalty']:g}, {how}.\n"
        f"Cross-validated AUROC {mean} ({worst} to {best} over {len(folds)} folds); "
        f"{record['seizures_found']} of {record['seizures']} seizures reach the threshold, "
        f"{model.rule.threshold:g}.\n"
        "Those scores chose the model, so they flatter it; `ictal validate` gives fair ones.\n"
        f"The model is in {output}. It takes {takes}, at {rate}."
    )


def print_evaluation(metrics: Metrics) -> None:
    from ictal.scoring.validation.scores import auroc_caution

    _print_scores(metrics)
    if metrics["onset_error"] is not None:
        onset, offset = metrics["onset_error"], metrics["offset_error"]
        _print_line("Median edge error", f"{onset:.2f} s at onset, {offset:.2f} s at offset")
    if caution := auroc_caution(metrics):
        print(caution)
    if metrics["labelled"] != metrics["seizures"]:
        print(
            f"The {metrics['labelled']} labels count as {metrics['seizures']} seizures once merged "
            "and split; --merge 0 --split inf keeps them as they are."
        )
    mistakes = metrics["mistakes"]
    if mistakes:
        print()
    for each in sorted(mistakes, key=lambda each: each["mistake"] != "missed")[:_MOST_MISTAKES]:
        times = f"{each['onset']:.0f} to {each['offset']:.0f} s"
        print(f"{each['mistake'].capitalize()}: {_printable(each['subject'])}, {times}")
    if len(mistakes) > _MOST_MISTAKES:
        print(f"... and {len(mistakes) - _MOST_MISTAKES} more, which --json lists.")
    if by_event := metrics["by_event"]:
        print("\nEvent by event, by plain overlap, without lone spikes and narrow artifacts:")
        rows = [*by_event["subjects"], by_event | {"subject": "all"}]
        _print_table(rows, _EVENT_COUNTS)
        print()
        _print_table(rows, _EVENT_SCORES)


def print_thresholds(metrics: Metrics) -> None:
    if metrics["thresholds"]:
        print("\nAt each threshold:")
        _print_table(metrics["thresholds"])


def print_validation(metrics: Metrics, output: str) -> None:
    from ictal.scoring.validation.scores import auroc_caution, validation_scores

    _print_scores(metrics)
    for score in validation_scores(metrics):
        _print_line(score.name, score.value)
    if caution := auroc_caution(metrics):
        print(caution)
    print_thresholds(metrics)
    print(f"\nThe tables and figures are in {output}.")


def _print_scores(metrics: Metrics) -> None:
    from ictal.reporting.numbers import NOTHING
    from ictal.scoring.validation.scores import main_scores

    rows = [*metrics["subjects"], metrics | {"subject": "all"}]
    if metrics["line_length"]:
        rows.append(metrics["line_length"] | {"subject": "line length alone"})
    _print_table(rows)
    print()
    for name, value, interval, _ in main_scores(metrics):
        _print_line(name, value if interval == NOTHING else f"{value} (95% interval {interval})")


def _print_line(label: str, text: str) -> None:
    print(f"{label:<25}{text}")


def _print_table(rows: list[Metrics], headings: dict[str, str] = _HEADINGS) -> None:
    columns = [
        [heading, *(_cell(row, name) for row in rows)]
        for name, heading in headings.items()
        if any(row.get(name) is not None for row in rows)
    ]
    widths = [max(map(len, column)) for column in columns]
    for first, *cells in zip(*columns, strict=True):
        print(first.ljust(widths[0]), *map(str.rjust, cells, widths[1:]), sep="  ")


def _cell(row: Metrics, name: str) -> str:
    from ictal.reporting.numbers import percent, rounded
    from ictal.scoring.validation.scores import written

    value = row.get(name)
    if value is None or (name == "false_alarms" and row.get("hours_scored") == value == 0):
        return "-"
    if name in ("auroc", "false_alarms_per_day"):
        return written(name, value)
    if name in ("sensitivity", "specificity", "accuracy"):
        return percent(value, decimals=1)
    if name.endswith("_error"):
        return rounded(value, 2)
    if name == "hours_scored":
        return rounded(value, 1)
    return f"{value:g}" if name == "threshold" else _printable(str(value))


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)
