"""Compile a `.cu` file of this folder with NVRTC, and launch its kernels.

CuPy copies arguments to a kernel bit for bit, so a Python int or a strided array becomes a wrong
answer without any error. Here each is converted to, or checked against, its declared type.
"""

from __future__ import annotations

import operator
import re
import threading
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import cupy
import numpy as np

from ictal_kernels.backends import Array

THREADS = 256  # in every block
LANES = 32  # threads in a warp
WARPS = THREADS // LANES
# 177 is "declared but never referenced", as much of a shared header is in any one file.
NVRTC_OPTIONS = ("--std=c++17", "--diag-suppress=177")
#: Dynamic shared memory that any GPU grants a block unasked: 48 KiB, less our static arrays.
SHARED_BYTES = 44 * 1024

_DTYPES = {
    "unsigned char": np.uint8,
    "short": np.int16,
    "int": np.int32,
    "long long": np.int64,
    "float": np.float32,
    "double": np.float64,
    "float2": np.complex64,
}
_compiling = threading.Lock()


class Parameter(NamedTuple):
    name: str
    dtype: type
    is_array: bool


class Program:
    """The kernels of one `.cu` file, compiled at their first launch and cached by CuPy."""

    def __init__(self, name: str, **constants: int | float | str) -> None:
        """`constants` are declared ahead of the file, so that each has one home, in Python.

        A string is a C type, which gets that name.
        """
        self.name = name
        self.source = _declarations({"THREADS": THREADS, "LANES": LANES, **constants}) + _read(
            f"{name}.cu"
        )
        self.kernels = {
            kernel: [_parameter(text, constants) for text in parameters.split(",")]
            for kernel, parameters in re.findall(r"^KERNEL (\w+)\(([^)]*)\)", self.source, re.M)
        }

    def launch(self, kernel: str, blocks: int, *arguments: Any, shared: int = 0) -> None:
        """Queue `blocks` blocks of THREADS threads, with `shared` bytes of dynamic memory each."""
        checked = tuple(
            _checked(kernel, parameter, value)
            for parameter, value in zip(self.kernels[kernel], arguments, strict=True)
        )
        if blocks:
            with _compiling:
                function = _function(self.source, kernel, cupy.cuda.Device().id)
            function((int(blocks),), (THREADS,), checked, shared_mem=int(shared))


def upload(table: np.ndarray, dtype: type) -> Array:
    """A small host table, as a kernel's argument."""
    return cupy.asarray(np.ascontiguousarray(table, dtype=dtype))


def blocks_for(items: int, each: int = THREADS) -> int:
    """Enough blocks for `items`, at `each` a block."""
    return -(-items // each)


@cache
def _function(source: str, kernel: str, device: int) -> Any:
    return _module(source, device).get_function(kernel)


@cache
def _module(source: str, device: int) -> Any:
    return cupy.RawModule(code=source, options=NVRTC_OPTIONS)


def _read(name: str) -> str:
    """Headers are pasted in, since CuPy's cache would not notice a change to an included file."""
    text = resources.files("ictal_kernels.cuda").joinpath(name).read_text(encoding="ascii")
    return re.sub(r'^#include "(.+)"$', lambda found: _read(found[1]), text, flags=re.M)


def _declarations(constants: dict[str, int | float | str]) -> str:
    def declared(name: str, value: int | float | str) -> str:
        if isinstance(value, str):
            return f"using {name} = {value};\n"
        if isinstance(value, int):
            return f"constexpr int {name} = {value};\n"
        return f"constexpr float {name} = {float(value)!r}f;\n"

    return "".join(declared(*each) for each in constants.items())


def _parameter(declaration: str, aliases: dict[str, Any]) -> Parameter:
    *words, name = (
        w for w in re.findall(r"\w+", declaration) if w not in ("const", "__restrict__")
    )
    kind = " ".join(words)
    return Parameter(name, _DTYPES[aliases.get(kind, kind)], "*" in declaration)


def _checked(kernel: str, parameter: Parameter, value: Array) -> Any:
    dtype = parameter.dtype
    if not parameter.is_array:
        return dtype(operator.index(value) if issubclass(dtype, np.integer) else value)
    if not (isinstance(value, cupy.ndarray) and value.dtype == dtype and value.flags.c_contiguous):
        raise TypeError(f"{kernel}: {parameter.name} takes a C-order {dtype.__name__} CuPy array")
    return value
