import numpy as np
import pytest

import ictal
from ictal.scoring.validation import latency
from support.labelled_signals import RATE, SMALL_GRID, cohort
from support.recording_files import write_edf

pytestmark = pytest.mark.filterwarnings("ignore::ictal.IctalWarning")
GAINS = {"EEG1": 100.0, "EEG2": 300.0}


def test_each_channel_keeps_its_own_spike_scale_whatever_the_stored_order(monkeypatch, tmp_path):
    recordings, labels = cohort(subjects=2)
    (tmp_path / "cohort").mkdir()
    for recording, names in zip(recordings, (["EEG1", "EEG2"], ["EEG2", "EEG1"]), strict=True):
        values = recording.read() * np.array([[GAINS[name]] for name in names])
        write_edf(
            tmp_path / f"cohort/{recording.subject}.edf", values, per_record=RATE, names=names
        )
    ictal.features(tmp_path / "cohort", tmp_path / "f.zarr", pairs="none", quiet=True)
    scales, features_at = [], latency.features_at

    def spy(recording, times, plan, backend, sigma, extra):
        scales.append(dict(zip(recording.names, sigma, strict=True)))
        return features_at(recording, times, plan, backend, sigma, extra=extra)

    monkeypatch.setattr(latency, "features_at", spy)
    options = SMALL_GRID | {"scheme": "leave-one-out", "report": False}
    ictal.validate(tmp_path / "f.zarr", tmp_path / "out", labels=labels, **options)
    # The background is noise whose rms is the gain.
    assert scales == [pytest.approx(GAINS, rel=0.05)] * len(labels)
