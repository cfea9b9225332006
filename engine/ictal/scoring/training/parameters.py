"""The constants of training: those of Fumeaux et al. 2020, and ours."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ictal.errors import IctalError
from ictal.intervals import HOUR

#: The paper's best penalty and component count. Of fits that tie, the nearest to them is kept.
PAPER_PENALTY, PAPER_COMPONENTS = 0.01, 50
TIE = 1e-6
#: The threshold is lowered until cross-validation finds this share of the seizures.
LEAST_SENSITIVITY = 0.8
#: A channel shows a seizure if its line length rises by this share of the clearest channel's rise.
INVOLVED = 0.5
#: Calibration keeps the ranking even when cross-validation finds it no better than chance.
LEAST_SLOPE = 1e-3
#: The principal axes that a model records, for the figures of `validate`.
SHOWN_AXES = 3


@dataclass(frozen=True)
class Sampling:
    """Fumeaux et al. 2020, in seconds."""

    before: float = HOUR  # the time before each seizure that is taken...
    margin: float = 30.0  # ...less this much next to it
    random_hours: int = 10
    distance: float = 2 * HOUR  # of the random hours from any seizure
    pieces: int = 20  # ours: a short recording is cut into about so many, so every fold has some


SAMPLING = Sampling()


@dataclass(frozen=True)
class TuningGrid:
    """The settings to try. The defaults are those of Fumeaux et al. 2020."""

    penalties: tuple[float, ...] = tuple(float(f"1e-{power}") for power in range(11))
    components: tuple[int, ...] = tuple(range(5, 96, 15))
    folds: int = 5

    @classmethod
    def of(
        cls,
        penalty: float | Sequence[float] | None = None,
        components: int | Sequence[int] | None = None,
        folds: int = 5,
    ) -> TuningGrid:
        """From a user's values, each one number, several, or None for the paper's."""
        penalties = np.ravel(cls.penalties if penalty is None else penalty).astype(float)
        counts = np.ravel(cls.components if components is None else components).astype(float)
        if not len(penalties) or not np.all((penalties > 0) & np.isfinite(penalties)):
            raise IctalError(f"--penalty is {penalty}; give a number above 0, such as 0.01.")
        if not len(counts) or not all(count >= 1 and count.is_integer() for count in counts):
            raise IctalError(f"--components is {components}; give a whole number, 1 or more.")
        if not isinstance(folds, int | np.integer) or folds < 2:
            raise IctalError(f"--folds is {folds}; give a whole number, 2 or more.")
        falling = tuple(sorted(set(penalties.tolist()), reverse=True))
        return cls(falling, tuple(sorted({int(count) for count in counts})), int(folds))

    def capped(self, features: int) -> TuningGrid:
        counts = tuple(sorted({min(count, features) for count in self.components}))
        return TuningGrid(self.penalties, counts, self.folds)
