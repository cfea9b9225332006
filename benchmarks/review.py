"""The review page: from a key to the next event's traces, in one hour and in thirty days.

The thirty days are one simulated hour's file laid end to end, so every event is read from a file
that the system has cached. Nothing is fetched ahead of the key.
"""

import signal
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

import ictal
from harness import ICTAL, Figure, show
from scale import repeated, simulated

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.browsers import Page, started

DAYS, CHANNELS, RATE, PRESSES = 30, 3, 500, 40

# Timed inside the page: from the key's event until all panels are drawn.
_PRESS = """(key) => new Promise((resolve) => {
  const began = performance.now(), { dataset } = document.body, before = dataset.shown;
  new MutationObserver((_, observer) => {
    if (dataset.shown === undefined || (dataset.shown === before && key !== "w")) return;
    document.getElementById("traces").getContext("2d").getImageData(0, 0, 1, 1);
    observer.disconnect();
    resolve(performance.now() - began);
  }).observe(document.body, { attributes: true });
  document.body.dispatchEvent(new KeyboardEvent("keydown", { key, bubbles: true }));
})"""


@contextmanager
def served(results: Path) -> Iterator[str]:
    command = [ICTAL, "review", results, "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            yield server.stdout.readline().decode().strip()
        finally:
            server.send_signal(signal.SIGTERM)


def press(page: Page, key: str) -> float:
    time.sleep(0.05)
    return page.settle().run(f"({_PRESS})(arguments[0])", key)


def figures() -> list[Figure]:
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        folder = Path(scratch)
        hour = simulated(folder / "recording", 1, CHANNELS, RATE)
        for name, recording in (("hour", hour), ("month", repeated(hour, 24 * DAYS))):
            events = len(ictal.score(recording, folder / name, quiet=True, report=False))
            assert events > 1, "there is no next event to move to"
        return in_the_browser(folder, events)


def in_the_browser(folder: Path, events: int) -> list[Figure]:
    with ExitStack() as held:
        browser = held.enter_context(started("chromium"))
        short, long = (
            browser.open(held.enter_context(served(folder / name))) for name in ("hour", "month")
        )
        # The two take turns, so that a busy moment slows both. The hour has few events to visit.
        pairs = [(press(short, "np"[turn % 2]), press(long, "n")) for turn in range(PRESSES + 2)]
        in_hour, in_month = map(list, zip(*pairs[2:], strict=True))
        deciding = [press(long, "a") for _ in range(PRESSES)]
        widest = [press(long, "w") for _ in range(6)]
    ratio = float(np.median(in_month) / np.median(in_hour))
    what = f"`review`, {DAYS} days with {events:,} events"
    how = f"key to drawn traces in Chromium; {CHANNELS} channels at {RATE} Hz"
    return [
        Figure("`review`, one hour: next event", in_hour, "ms", "", how),
        Figure(f"{what}: next event", in_month, "ms", "100", "the files are in the system's cache"),
        Figure(f"{what}: next event, against one hour", [ratio], "×", "1.5", "ratio of medians"),
        Figure(f"{what}: accept, save and show the next", deciding, "ms", "", "with the tables"),
        Figure(f"{what}: all of it in view, the first time", widest[:1], "ms"),
        Figure(f"{what}: all of it in view, again", widest[1:], "ms"),
    ]


if __name__ == "__main__":
    show(figures())
