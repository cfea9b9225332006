"""What a run spends once: starting Python, importing, loading compiled code, and ending.

This process has paid for all that already, so a new one scores the same few minutes twice.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from typing import Any

import cloudpickle

from ictal.errors import IctalError
from ictal.io.array import from_array
from ictal.io.recording import Recording
from ictal.scoring.commands import score


def start_up_seconds(brief: Recording, options: Mapping[str, Any]) -> float:
    """`options` are `score`'s. The samples are handed over, so that no storage is timed."""
    stored = brief.read_stored(*brief.sample_ranges[0])[0]
    unit = brief.channels[0].unit
    held = from_array(stored, brief.rate, names=brief.names, unit=unit, subject="sample")
    job = cloudpickle.dumps((held.take(range(len(stored))), options))
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-P", "-m", __name__],
        input=job,
        capture_output=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
    )
    seconds = time.perf_counter() - began
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise IctalError(
            f"A new run could not be started ({cause or f'status {done.returncode}'}); "
            "run `ictal doctor`."
        )
    return max(seconds - 2 * float(done.stdout.split()[-1]), 0.0)


def _second_run(recording: Recording, options: Mapping[str, Any]) -> float:
    for _ in range(2):
        with tempfile.TemporaryDirectory(prefix="ictal-bench-") as folder:
            began = time.perf_counter()
            score(recording, folder, quiet=True, **options)
            seconds = time.perf_counter() - began
    return seconds


def _main() -> None:
    recording, options = pickle.load(sys.stdin.buffer)
    try:
        print(_second_run(recording, options))
    except IctalError:  # A GPU may be set to serve one process at a time, and the caller has it.
        print(_second_run(recording, options | {"device": "cpu", "backend": "numpy"}))


if __name__ == "__main__":
    _main()
