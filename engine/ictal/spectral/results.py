"""What `spectra` leaves in its folder."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ictal.results.declaration import Declaration, StoredFormat
from ictal.results.design import DESIGN
from ictal.results.quality import QUALITY

if TYPE_CHECKING:
    from ictal.results.folder import Results

STORE, STORE_FORMAT = "spectra.zarr", StoredFormat("spectra", 1)
BAND_POWERS, TIME_OF_DAY = "band_powers.csv", "time_of_day.csv"
PERIOD_POWERS, GROUP_POWERS, POSTICTAL = "period_powers.csv", "group_powers.csv", "postictal.csv"


def _report(results: Results, _: object) -> tuple[dict[str, Any], list[Any]]:
    from ictal.spectral.report import sections  # Matplotlib is slow to import

    return results.record["summary"], sections(results)


SPECTRA = Declaration(
    command="spectra",
    title="Spectra and band powers",
    files=(
        STORE,
        BAND_POWERS,
        PERIOD_POWERS,
        GROUP_POWERS,
        TIME_OF_DAY,
        POSTICTAL,
        QUALITY,
        DESIGN,
    ),
    formats={STORE: STORE_FORMAT},
    report=_report,
)
DECLARATIONS = (SPECTRA,)
