"""What `spikes` leaves in its folder."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ictal.results.declaration import Declaration
from ictal.results.design import DESIGN
from ictal.results.quality import QUALITY

if TYPE_CHECKING:
    from ictal.results.folder import Results

SPIKES, HOURLY, WAVEFORMS = "spikes.csv", "hourly.csv", "waveforms.csv"
PERIOD_RATES, GROUP_RATES = "period_rates.csv", "group_rates.csv"
CHANNEL_RATES, TIME_OF_DAY = "channel_rates.csv", "time_of_day.csv"
TABLES = SPIKES, HOURLY, PERIOD_RATES, GROUP_RATES, CHANNEL_RATES, TIME_OF_DAY, WAVEFORMS


def _report(results: Results, _: object) -> tuple[dict[str, Any], list[Any]]:
    from ictal.interictal.report import sections  # Matplotlib is slow to import

    return results.record["summary"], sections(results)


DECLARATIONS = (
    Declaration(
        command="spikes",
        title="Interictal spikes",
        files=(*TABLES, QUALITY, DESIGN),
        report=_report,
    ),
)
