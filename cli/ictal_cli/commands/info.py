import json as json_module
from functools import partial
from typing import Annotated, Any

import typer

import ictal
from ictal_cli.options import READING, InputsArgument, with_options
from ictal_cli.summaries import printing

_SHOWN = 10  # segments and annotations; --json has them all


@with_options(READING)
def info(
    inputs: InputsArgument,
    json: Annotated[bool, typer.Option("--json", help="Print everything, as JSON.")] = False,
    **options: Any,
) -> None:
    """Show each subject's start, channels, segments and annotations.

    Example: ictal info cohort/
    """
    printing(partial(ictal.info, inputs, **options), partial(_show, as_json=json))


def _show(subjects: Any, as_json: bool) -> None:
    if as_json:
        print(json_module.dumps(subjects, indent=1))
    else:
        print("\n\n".join("\n".join(map(_printable, _lines(subject))) for subject in subjects))


def _lines(subject: dict[str, Any]) -> list[str]:
    files, channels = subject["files"], subject["channels"]
    width = max((len(channel["name"]) for channel in channels), default=0)
    return [
        subject["subject"] + (f" (group {subject['group']})" if subject["group"] else ""),
        f"  start: {subject['start'] or 'unknown'}",
        f"  recorded: {_clock(sum(length for _, length in subject['segments']))}",
        f"  files: {files[0]}" + (f" to {files[-1]} ({len(files)})" if len(files) > 1 else ""),
        f"  channels: {len(channels)}",
        *(
            f"    {each['name']:{width}}  {each['rate']:9.7g} Hz  {each['samples']:>13,} samples  "
            + (each["unit"] or "unit unknown")
            + ("" if each["eeg_like"] else "  (skipped by default)")
            for each in channels
        ),
        *_listed("segments", [f"{_clock(a)} for {_clock(b)}" for a, b in subject["segments"]]),
        *_listed(
            "annotations", [f"{_clock(n['onset'])}  {n['text']}" for n in subject["annotations"]]
        ),
    ]


def _listed(title: str, items: list[str]) -> list[str]:
    more = [f"and {len(items) - _SHOWN} more (see --json)"] if len(items) > _SHOWN else []
    return [f"  {title}: {len(items)}", *(f"    {item}" for item in items[:_SHOWN] + more)]


def _clock(seconds: float) -> str:
    minutes, rest = divmod(round(abs(seconds), 3), 60)
    text = f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{rest:06.3f}".removesuffix(".000")
    return f"-{text}" if seconds < 0 else text


def _printable(line: str) -> str:
    """A file's text must not be able to steer the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in line)
