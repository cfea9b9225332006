"""Options that several commands share, each parsed in one place."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ictal.errors import IctalError


def parse_mains(given: object, *, auto: bool = True, option: str = "--mains") -> str | int:
    """50, 60 or "none"; or "auto", for a command that can look for the hum itself."""
    words = ("auto", "none") if auto else ("none",)
    word = str(given).strip().lower()
    if word in words:
        return word
    with suppress(TypeError, ValueError):
        hertz = np.asarray(given, dtype=float).item()
        if hertz in (50, 60):
            return int(hertz)
    cause = ", but this command does not look for hum itself" if word == "auto" else ""
    raise IctalError(f"{option} is {given!r}{cause}; give {', '.join(words)}, 50 or 60.")
