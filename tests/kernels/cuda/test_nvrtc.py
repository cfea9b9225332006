"""Every .cu file goes through CuPy's own NVRTC wrapper, which needs no GPU."""

import importlib
import io
import pkgutil
import re
from pathlib import Path

import pytest

import ictal_kernels.cuda

compiler = pytest.importorskip("cupy.cuda.compiler")
FOLDER = Path(ictal_kernels.cuda.__file__).parent
NAMES = sorted(path.relative_to(FOLDER).as_posix()[:-3] for path in FOLDER.rglob("*.cu"))


def programs_of(name):
    from ictal_kernels.cuda.launch import Program

    modules = pkgutil.walk_packages([str(FOLDER)], "ictal_kernels.cuda.")
    found = [value for m in modules for value in vars(importlib.import_module(m.name)).values()]
    return {value for value in found if isinstance(value, Program) and value.name == name}


@pytest.mark.parametrize("architecture", ["75", "80", "90"])
@pytest.mark.parametrize("name", NAMES)
def test_compiles_without_spills_or_warnings(name, architecture, monkeypatch):
    # CuPy files this function's result under the current device, and there may be none.
    chooser = compiler._get_arch_for_options_for_nvrtc.__wrapped__
    monkeypatch.setattr(compiler, "_get_arch_for_options_for_nvrtc", chooser)
    assert programs_of(name)
    for program in programs_of(name):
        assert_compiles(program, architecture)


def assert_compiles(program, architecture):
    from ictal_kernels.cuda.launch import NVRTC_OPTIONS, SHARED_BYTES

    log = io.StringIO()
    # CuPy adds the first of these. A program taken from NVRTC's cache would come with no log.
    options = (*NVRTC_OPTIONS, "-ftz=true", "--ptxas-options=-v", "--no-cache")
    binary, _ = compiler.compile_using_nvrtc(program.source, options, architecture, log_stream=log)

    assert binary.startswith(b"\x7fELF")
    assert "warning" not in log.getvalue()
    reports = dict(re.findall(r"entry function '(\w+)'(.*?Used.*?)$", log.getvalue(), re.S | re.M))
    assert reports.keys() == program.kernels.keys()
    for kernel, report in reports.items():
        assert "0 bytes spill stores, 0 bytes spill loads" in report, kernel
        static = re.search(r"(\d+) bytes smem", report)
        body = program.source.partition(f"KERNEL {kernel}(")[2].partition("\n}\n")[0]
        dynamic = SHARED_BYTES if "dynamic_shared" in body else 0
        assert dynamic + (int(static[1]) if static else 0) <= 48 * 1024, kernel
