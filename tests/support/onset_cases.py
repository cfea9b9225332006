"""Simulated seizures with planted onset channels, and the methods run on them in memory."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ictal.io.array import from_array
from ictal.localisation.graph import read_clip
from ictal.localisation.method import localise
from ictal.localisation.planning import plan_seizures
from ictal.localisation.settings import choose_parameters
from ictal.simulation.spreading_seizure import PATTERNS, subjects
from ictal.simulation.subjects import Design
from ictal_kernels.backends import Backend

NUMPY = Backend("numpy")


class Case(NamedTuple):
    samples: np.ndarray
    rate: float
    onset: float
    offset: float
    planted: set

    def recording(self, subject="case"):
        return from_array(self.samples, self.rate, subject=subject)

    def clip(self, backend=NUMPY, **options):
        recording, parameters = self.recording(), choose_parameters(**options)
        (seizure,) = plan_seizures(recording, [(self.onset, self.offset)], parameters, [])
        return read_clip(recording, seizure, parameters, backend)

    def analysis(self, backend=NUMPY, **options):
        return localise(self.clip(backend, **options), choose_parameters(**options))

    def found(self, method, **options):
        """The indices of one method's onset channels."""
        return set(times_of(self.analysis(method=method, **options).onsets[method]))


def simulated(pattern, *, channels=16, rate=512, seed=0, seconds=216):
    """A seizure at 130 s."""
    subject = subjects(Design(3, seconds / 3600, channels, rate, seed))[PATTERNS.index(pattern)]
    label, planted = subject.labels.iloc[0], subject.tables["planted.csv"].query("is_onset")
    focus = {subject.channels.index(name) for name in planted["channel"]}
    return Case(subject.read(), rate, label["onset"], label["offset"], focus)


case = cache(simulated)


def times_of(onset):
    return {int(channel): onset.times[channel] for channel in np.flatnonzero(onset.channels)}
