import pandas as pd
import pytest

import ictal
from ictal.discharges import graph

pytestmark = pytest.mark.filterwarnings("ignore::ictal.errors.IctalWarning")


def test_workers_keep_what_threads_would_and_a_lost_file_fails_one_subject(
    cluster, tmp_path, monkeypatch
):
    for name, value in {"SPAN_SECONDS": 100, "PORTION_SAMPLES": (1, 1), "_FAN_IN": 3}.items():
        monkeypatch.setattr(graph, name, value)
    design = {"kind": "slice-discharges", "animals": 2, "hours": 0.2, "rate": 500}
    ictal.simulate(tmp_path / "slices", seed=3, quiet=True, **design)
    files = sorted((tmp_path / "slices").glob("*/*.edf"))
    lost, good = (ictal.open(file.parent) for file in files)
    options = {"stimulus": "stim", "event_figures": 1, "quiet": True}
    expected = ictal.detect(good, tmp_path / "here", **options)
    files[0].unlink()
    with pytest.raises(ictal.PartialFailure, match=f"{lost.subject} was left out") as failure:
        ictal.detect([lost, good], tmp_path / "there", scheduler=cluster[0], **options)
    pd.testing.assert_frame_equal(failure.value.result, expected, check_exact=True)
    here, there = (
        {file.name: file.read_bytes() for file in (tmp_path / name).glob(".resume/detect/*/*")}
        for name in ("here", "there")
    )
    assert here == there
    assert {"quartiles-7", "pulses-7", "traces-7"} <= here.keys()
    assert any(name.startswith("figures-") for name in here)


def test_a_workers_error_is_spelled_for_whoever_called(cluster, run, tmp_path):
    ictal.simulate(tmp_path / "slice", kind="slice-discharges", animals=1, hours=0.1, rate=500)
    store = tmp_path / "store.zarr"
    ictal.ingest(tmp_path / "slice", store, quiet=True)
    shard = max(store.rglob("c/*/*"), key=lambda file: file.stat().st_size)
    shard.write_bytes(shard.read_bytes()[:-1])
    with pytest.raises(ictal.IctalError, match=r"left out: .* again with overwrite=True\.$"):
        ictal.detect(store, tmp_path / "out", scheduler=cluster[0], quiet=True)
    done = run("detect", store, "-o", tmp_path / "out", "--scheduler", cluster[0], "--quiet")
    assert done.stderr.endswith("again with --overwrite.\n")
