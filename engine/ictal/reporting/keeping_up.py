"""While a review is served: write the slow results again whenever the reviewer pauses."""

from __future__ import annotations

import time
from collections.abc import Callable

from ictal.errors import IctalError, StorageFailure
from ictal.io.locations import Location
from ictal.reporting.outcomes import write_outcomes
from ictal.results.decisions import DECISIONS
from ictal.results.folder import REPORT, Results
from ictal.results.following import followed
from ictal.results.review import current_review

#: A pause is this many seconds, or this many times as long as the writing took, so that a large
#: study's report does not keep slowing the page.
LEAST_PAUSE, PAUSE_FACTOR = 3.0, 5
_LOOK_EVERY = 0.25


def write_results(folder: Location) -> None:
    """All that follows the folder's review; the report only if there is one."""
    results = Results(folder)
    review = current_review(results)
    if review:
        with review.journal.locked():  # or a decision's own tables could be overwritten
            review.catch_up()
            write_outcomes(results, review)
    with followed(results, review) as shown:
        if (folder / REPORT).exists():
            from ictal.reporting.report import write_report  # Matplotlib is slow to import

            write_report(shown, review)


def keep_up(folder: Location, saved: Callable[[], int]) -> None:
    """Returns on Ctrl-C. `saved` grows with every decision.

    An earlier server may have been killed, so a folder that has decisions is behind at first.
    """
    seen, since, pause = saved(), time.monotonic(), LEAST_PAUSE
    written = None if (folder / DECISIONS).is_file() else seen
    try:
        while True:
            time.sleep(_LOOK_EVERY)
            if saved() != seen:
                seen, since = saved(), time.monotonic()
            elif written != seen and (began := time.monotonic()) > since + pause:
                try:
                    write_results(folder)
                    written = seen
                except (IctalError, StorageFailure):  # the report still says that it is behind
                    pass
                since = time.monotonic()
                pause = max(LEAST_PAUSE, PAUSE_FACTOR * (since - began))
    except KeyboardInterrupt:
        pass
