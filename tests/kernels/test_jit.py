"""Compiled code: when it is made, where it is kept, and that it uses the vector units."""

import ctypes
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ictal_kernels
from ictal_kernels.cpu import filters, jit, numba_private, resampling
from ictal_kernels.cpu.features import preparation, span_features, windows
from ictal_kernels.cpu.fourier import Transforms
from ictal_kernels.features import FeaturePlan
from support.features import calibration_of, restless

RESAMPLE = """
import numpy as np
from ictal.execution.executor import Executor
from ictal_kernels.resampling import resample

with Executor(device="cpu") as executor:
    fused = executor.backend.kernel(resample)
    print(round(float(fused(np.ones((1, 99), np.float32), 0, 100.0, 50.0, range(9)).mean()), 3))
"""


@pytest.fixture
def package(tmp_path):
    """A copy of the kernels that cannot be written to."""
    copy = tmp_path / "site" / "ictal_kernels"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(ictal_kernels.__file__).parent, copy, ignore=ignored)
    folders = [copy, *filter(Path.is_dir, copy.rglob("*"))]
    for folder in folders:
        (folder / "__pycache__").touch()  # No mode stops root, but a file in its place does.
        folder.chmod(0o555)
    yield copy
    for folder in folders:
        folder.chmod(0o755)


def resample_in_a_new_process(package, **variables):
    """The answer, and whether the user was told of compiling."""
    environment = {name: value for name, value in os.environ.items() if name != "ICTAL_CACHE"}
    environment |= {"PYTHONPATH": str(package.parent), **variables}
    command = [sys.executable, "-c", RESAMPLE]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return float(done.stdout), "Compiling for this processor" in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="moves the user's cache folder as Linux does")
def test_compiles_once_for_each_source_even_in_a_read_only_package(package, tmp_path):
    def run():
        return resample_in_a_new_process(package, XDG_CACHE_HOME=str(tmp_path / "cache"))

    assert run() == (1, True)
    assert run() == (1, False)
    assert len(list((tmp_path / "cache" / "ictal").iterdir())) == 1
    # A change to a helper in another file, which Numba's own cache would miss.
    lanes = package / "cpu" / "lanes.py"
    lanes.write_text(lanes.read_text("utf-8").replace("fadd(value, moved)", "fsub(value, value)"))
    assert run() == (0, True)


def test_numbas_private_interfaces_are_in_one_module_behind_the_declared_bound():
    root = Path(__file__).parents[2]
    sources = [p for top in ("kernels", "engine", "cli") for p in (root / top).rglob("*.py")]
    private = re.compile(r"numba\.(core|np|cpython)|import.*\bcore\b|context\.(make|get)_")
    assert [p.name for p in sources if private.search(p.read_text("utf-8"))] == ["numba_private.py"]
    needs = tomllib.loads((root / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    (bounds,) = (need for need in needs if need.startswith("numba>="))
    assert bounds.endswith(",<{}.{}".format(*numba_private.UNTESTED))
    assert not jit.OBSTACLE


WITHOUT = """
import sys, numba, numpy as np, ictal
{}
rng, time = np.random.default_rng(0), np.arange(600 * 250) / 250
values = rng.normal(size=len(time)) + np.sin(44 * time)
ictal.features(ictal.open(values[None], sample_rate=250), quiet=True).to_pickle(sys.argv[1])
from ictal_kernels.cpu import jit
assert not jit.OBSTACLE or jit.kernel(lambda x: 2 * x)(21) == 42
"""


@pytest.mark.parametrize(
    "change",
    [
        "numba.__version__ = '0.69.0rc1'",
        "import numba.core.ccallback; del numba.core.caching.NullCache",
    ],
    ids=["newer", "changed"],
)
def test_an_unknown_numba_gives_the_same_features_and_says_so(change, tmp_path):
    def run(line):
        command = [sys.executable, "-c", WITHOUT.format(line), tmp_path / "table"]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return pd.read_pickle(tmp_path / "table"), "The fast loops are not used" in done.stderr

    (fused, warned), (plain, told) = run(""), run(change)
    assert (warned, told) == (False, True)
    pd.testing.assert_frame_equal(plain, fused, rtol=1e-3, atol=1e-3)


def doubled(value):
    return 2 * value


def test_a_cache_that_is_damaged_or_cannot_be_written_only_costs_time(monkeypatch, tmp_path):
    def compiles():
        loop = jit.kernel(doubled)
        assert loop(21) == 42
        return not loop.stats.cache_hits

    monkeypatch.setenv("ICTAL_CACHE", str(tmp_path))
    assert [compiles(), compiles()] == [True, False]
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(entry.read_bytes()[:-100])
    assert [compiles(), compiles()] == [True, False]
    monkeypatch.setenv("ICTAL_CACHE", str(entry / "under a file"))
    assert [compiles(), compiles()] == [True, True]


@pytest.mark.parametrize(
    ("loop", "share"),
    [
        (windows._measure, 0.95),
        (filters._notch, 0.95),
        (resampling._convolve, 0.95),
        (preparation._decode, 0.1),  # left to the compiler, which keeps plain copies for the ends
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_the_loops_are_vector_code_and_release_the_gil(loop, share):
    stored, plan = restless(2, 5, 500), FeaturePlan(500, 2, 60.0, ((0, 1),), 250)
    span_features(stored, calibration_of(stored), 0, np.ones(1), plan)
    compiled = next(iter(loop.overloads.values()))
    # Unlike `inspect_llvm`, this also works on code that came from the cache.
    code = str(compiled.library._get_module_for_linking())
    kinds = re.findall(r"= f(?:add|sub|mul) (?:[a-z]+ )*?(<\d+ x )?float", code)
    assert np.mean([bool(vector) for vector in kinds]) >= share
    assert "PyEval_SaveThread" in code


def test_a_kernel_calls_its_own_helpers_whether_fresh_or_cached():
    stored, plan = restless(2, 5, 500), FeaturePlan(500, 2, 60.0, ((0, 1),), 250)
    span_features(stored, calibration_of(stored), 0, np.ones(1), plan)
    module = next(iter(windows._measure.overloads.values())).library._get_module_for_linking()
    helpers = [f for f in module.functions if re.match(r"_ZN13ictal_kernels.*fourier", f.name)]
    assert {helper.linkage.name for helper in helpers} == {"internal"}


def test_a_transforms_tables_live_as_long_as_its_plans():
    """Two threads may each make a cached one, and only one is then kept."""
    plans = Transforms(2, [1280]).plans
    litter = [np.full(size, -1, np.int32) for size in (1280, 1281) for _ in range(50)]
    order = (ctypes.c_int32 * 1280).from_address(int(plans[1]["order"]))
    assert sorted(order) == [*range(1280)] and litter
