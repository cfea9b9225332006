"""Hours done, speed and time left, on standard error: a bar on a terminal, lines in a log."""

from __future__ import annotations

import sys
import threading
import time
from datetime import timedelta

LOG_INTERVAL = 30.0  # seconds between lines where there is no terminal


class Progress:
    """`total` is seconds of recording when `timed`, and otherwise a count of tasks."""

    def __init__(self, label: str, total: float, *, timed: bool, quiet: bool) -> None:
        self._label, self._total, self._timed, self._quiet = label, total, timed, quiet
        self._done, self._lock = 0.0, threading.Lock()
        self._began = self._logged = time.monotonic()
        self._bar = None
        if not quiet and sys.stderr.isatty():
            from rich import console, progress

            self._bar = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(bar_width=24),
                progress.TextColumn("{task.fields[state]}"),
                console=console.Console(stderr=True),
                refresh_per_second=4,
                redirect_stdout=False,
                transient=True,
            )
            self._task = self._bar.add_task(label, total=total, state=self._state())

    def __enter__(self) -> Progress:
        if self._bar:
            self._bar.start()
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if self._bar:
            self._bar.stop()
        if not failure and self._timed:
            self._log()

    def advance(self, amount: float) -> None:
        with self._lock:
            self._done += amount
            if self._bar:
                self._bar.update(self._task, completed=self._done, state=self._state())
            elif time.monotonic() - self._logged > LOG_INTERVAL and self._is_unfinished:
                self._log()

    @property
    def _is_unfinished(self) -> bool:
        return self._total - self._done > 1e-6 * self._total

    def _log(self) -> None:
        self._logged = time.monotonic()
        if not self._quiet:
            print(f"{self._label}: {self._state()}", file=sys.stderr, flush=True)

    def _state(self) -> str:
        if self._timed:
            digits = 1 if self._total >= 3600 else 3
            parts = [f"{self._done / 3600:,.{digits}f} of {self._total / 3600:,.{digits}f} h"]
        else:
            parts = [f"{self._done:,.0f} of {self._total:,.0f}"]
        if self._done:
            speed = self._done / max(time.monotonic() - self._began, 1e-3)
            if self._timed:
                parts.append(f"{speed:,.0f}x real time")
            if self._is_unfinished:
                parts.append(f"{timedelta(seconds=round((self._total - self._done) / speed))} left")
        return ", ".join(parts)
