"""Each command writes the columns that were released, and the same on a cluster or in a bucket."""

import json
import shutil
from contextlib import contextmanager
from functools import cache
from unittest import mock

import pandas as pd
import pytest

import ictal
from ictal.execution.executor import Executor
from ictal.execution.probes import PROBES
from ictal.io.locations import Location
from ictal.results.blocks import read_group
from ictal.results.declaration import declarations
from ictal_kernels.backends import Backend
from support.every_command import RUNS, headers, run_one, simulate_inputs
from support.report_pages import bare_abbreviations, page_of, raw_names
from support.surface import broken_tables, contents, released

every_command = pytest.mark.parametrize("command", RUNS)
ASKED, WORKLOADS = {}, {}  # by the commands that have run


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    return simulate_inputs(tmp_path_factory.mktemp("every") / "inputs")


@cache
def local(command, inputs):
    with (
        kernels_asked() as ASKED[command],
        mock.patch("ictal.run.Executor", wraps=Executor) as made,
    ):
        run_one(command, inputs, inputs.with_name(command))
    WORKLOADS[command] = made.call_args.args[0]
    return inputs.with_name(command)


@contextmanager
def kernels_asked():
    asked, kernel = set(), Backend.kernel
    with mock.patch.object(Backend, "kernel", lambda own, k: asked.add(k) or kernel(own, k)):
        yield asked


@every_command
def test_a_gpus_first_use_check_covers_its_kernels(command, inputs):
    local(command, inputs)
    with kernels_asked() as probed:
        for name in WORKLOADS[command].probes:
            PROBES[name](1).expected()
    assert ASKED[command] and ASKED[command] <= probed


@every_command
def test_it_still_writes_the_released_columns(command, inputs):
    assert released()["columns"].keys() <= RUNS.keys()
    assert broken_tables(contents(local(command, inputs)), released()["columns"][command]) == []


@pytest.mark.parametrize("declared", [*declarations()], ids=lambda declared: declared.command)
def test_it_leaves_only_what_it_declares(declared, inputs):
    folder = local(declared.command, inputs)
    left = {file.name for file in folder.iterdir() if not file.name.startswith(".")}
    shared = {"run.json", "recordings.json", "figures", "protocol.toml", "protocol-files"}
    assert left - shared <= set(declared.files)
    for name, form in declared.formats.items():
        if name == "design.json":  # which only a study has; test_design.py reads it
            continue
        head = read_group(Location(folder / name)) if name.endswith(".zarr") else None
        assert form.stamp.items() <= (head or json.loads((folder / name).read_text())).items()


@pytest.mark.parametrize("command", [each.command for each in declarations()])
def test_its_report_is_in_words(command, inputs, tmp_path):
    folder = shutil.copytree(local(command, inputs), tmp_path / "copy")
    ictal.report(folder)
    page = page_of(folder)
    assert (raw_names(page), bare_abbreviations(page)) == ([], set())
    assert page.count("<thead>") == page.count("</caption>\n  <thead>")


@pytest.mark.parametrize("command", ["spectra", "spikes", "detect", "coupling", "states", "onset"])
def test_its_protocol_repeats_it(command, inputs, run, tmp_path):
    moved = shutil.copytree(local(command, inputs), tmp_path / "moved")
    for output in (tmp_path / "new", moved):
        done = run(command, "-o", output, "--protocol", moved / "protocol.toml")
        assert done.status == 0, done.stderr
        for table in local(command, inputs).glob("*.csv"):
            assert (output / table.name).read_bytes() == table.read_bytes(), table.name


@every_command
def test_a_cluster_gives_the_local_result(command, inputs, cluster, tmp_path):
    here = local(command, inputs)
    done = run_one(command, inputs, tmp_path, "--scheduler", cluster[0])
    assert f"2 workers of the cluster at {cluster[0]}" in done.stderr
    assert_same_tables(command, tmp_path, here)


@every_command
def test_a_bucket_gives_the_local_result(command, inputs, bucket, tmp_path):
    here = local(command, inputs)
    run_one(command, bucket.upload(inputs, "lab/inputs"), "s3://lab/out")
    for name, stamp in Location("s3://lab/out").entries().items():
        if stamp:
            (tmp_path / name).write_bytes(bucket.objects[f"lab/out/{name}"][0])
    assert_same_tables(command, tmp_path, here)
    stored = Location("s3://lab/out").stamps().keys() ^ Location(here).stamps().keys()
    assert not stored


def assert_same_tables(command, there, here):
    if command == "train":
        weights = [json.loads((f / "model.json").read_text())["weights"] for f in (there, here)]
        assert weights[0] == pytest.approx(weights[1], rel=1e-6)
        return
    tables = {name: pd.read_csv(here / name) for name in headers(here)}
    assert any(map(len, tables.values()))
    for name, table in tables.items():
        pd.testing.assert_frame_equal(pd.read_csv(there / name), table, rtol=1e-6, obj=name)
