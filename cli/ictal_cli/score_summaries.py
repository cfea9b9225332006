"""What `train`, `validate` and `evaluate` print."""

from typing import Any

from ictal.errors import counted

Metrics = dict[str, Any]
_MOST_MISTAKES = 12
#: Each column's heading and format.
_COLUMNS = {
    "subject": ("subject", ""),
    "threshold": ("threshold", "g"),
    "hours_scored": ("hours scored", ",.1f"),
    "seizures": ("labelled", "d"),
    "found": ("found", "d"),
    "false_alarms": ("false alarms", "d"),
    "false_alarms_per_day": ("a day", ",.2f"),
    "auroc": ("AUROC", ".4f"),
}


def print_training(model: Any, output: str) -> None:
    record, settings, subjects = model.training, model.settings, len(model.training["subjects"])
    takes = f"the channels {', '.join(model.channels)}" if model.channels else "any channels"
    rate = f"{settings.rate:g} Hz or more" if settings.rate else "any rate"
    folds, start = record["fold_aurocs"], record.get("started_from")
    how = f"toward model {start}" if start else f"{record['components']} components"
    print(
        f"Trained on {record['seizures']} seizures of {counted(subjects, 'subject')}: "
        f"{len(model.weights)} features of {settings.window:g} s windows.\n"
        f"Penalty {record['penalty']:g}, {how}.\n"
        f"Cross-validated AUROC {record['auroc']:.4f} (worst fold {min(folds):.4f}); "
        f"{record['seizures_found']} of {record['seizures']} seizures reach the threshold, "
        f"{model.rule.threshold:g}.\n"
        "Those scores chose the model, so they flatter it; `ictal validate` gives fair ones.\n"
        f"The model is in {output}. It takes {takes}, at {rate}."
    )


def print_evaluation(metrics: Metrics) -> None:
    _print_scores(metrics)
    if metrics["onset_error"] is not None:
        onset, offset = metrics["onset_error"], metrics["offset_error"]
        _print_line("Median edge error", f"{onset:.2f} s at onset, {offset:.2f} s at offset")
    if metrics["labelled"] != metrics["seizures"]:
        print(
            f"The {metrics['labelled']} labels count as {metrics['seizures']} seizures under the "
            "SzCORE rules; --merge 0 --split inf keeps them as they are."
        )
    mistakes = metrics["mistakes"]
    if mistakes:
        print()
    for each in sorted(mistakes, key=lambda each: each["mistake"] != "missed")[:_MOST_MISTAKES]:
        times = f"{each['onset']:.0f} to {each['offset']:.0f} s"
        print(f"{each['mistake'].capitalize()}: {_printable(each['subject'])}, {times}")
    if len(mistakes) > _MOST_MISTAKES:
        print(f"... and {len(mistakes) - _MOST_MISTAKES} more, which --json lists.")


def print_thresholds(metrics: Metrics) -> None:
    if metrics["thresholds"]:
        print("\nAt each threshold:")
        _print_table(metrics["thresholds"])


def print_validation(metrics: Metrics, output: str) -> None:
    _print_scores(metrics)
    if metrics["scheme"] == "leave-one-out":
        _print_line("Mean of subjects' AUROC", _number(metrics["mean_subject_auroc"], ".4f"))
    for row in metrics["sensitivities"]:
        wanted = f"at sensitivity {row['wanted_sensitivity']:g}"
        _print_line("Specificity", f"{row['specificity']:.4f} {wanted}")
    values = [
        f"{_number(metrics[f'ppv_{unit}'], '.1%')} by {unit}"
        for unit in ("window", "minute", "hour")
    ]
    _print_line("Predictive value", ", ".join(values))
    latency = metrics["latency"]
    _print_line(
        "Latency",
        f"median {_number(latency['median'], '.1f')} s; {latency['within_5_s']:.0%} within 5 s, "
        f"{latency['within_12_s']:.0%} within 12 s",
    )
    used = sorted({model["threshold"] for model in metrics["models"]})
    _print_line(
        "Thresholds" if len(used) > 1 else "Threshold", ", ".join(f"{level:g}" for level in used)
    )
    print_thresholds(metrics)
    print(f"\nThe tables and figures are in {output}.")


def _print_scores(metrics: Metrics) -> None:
    rows = [*metrics["subjects"], metrics | {"subject": "all"}]
    if metrics["line_length"]:
        rows.append(metrics["line_length"] | {"subject": "line length alone"})
    _print_table(rows)
    print()
    for label, name, form in (
        ("Sensitivity", "sensitivity", ".1%"),
        ("Precision", "precision", ".1%"),
        ("F1", "f1", ".3f"),
        ("False alarms a day", "false_alarms_per_day", ",.2f"),
        ("AUROC of windows", "auroc", ".4f"),
    ):
        text = _number(metrics[name], form)
        if interval := metrics.get(f"{name}_interval"):
            text += f" (95% interval {interval[0]:{form}} to {interval[1]:{form}})"
        if metrics[name] is not None:
            _print_line(label, text)


def _print_line(label: str, text: str) -> None:
    print(f"{label:<25}{text}")


def _print_table(rows: list[Metrics]) -> None:
    columns = [
        [heading, *(_number(row.get(name), form) for row in rows)]
        for name, (heading, form) in _COLUMNS.items()
        if any(row.get(name) is not None for row in rows)
    ]
    widths = [max(map(len, column)) for column in columns]
    for first, *cells in zip(*columns, strict=True):
        print(first.ljust(widths[0]), *map(str.rjust, cells, widths[1:]), sep="  ")


def _number(value: object, form: str) -> str:
    return "-" if value is None else _printable(format(value, form))


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)
