"""All that leans on Numba's private interfaces, which any release of it may change.

With a Numba that is not known to work, importing this raises `ImportError`. `jit.py` then compiles
plainly, and the kernels that need more give way to their definitions.

Numba's own cache misses a change to a helper or a constant in another file, wants to write beside
the source, and lets two processes overwrite each other's entries. This one keeps a file for each
compiled signature, named by a hash of the kernel's module and of every kernel module that it
imports, in `ICTAL_CACHE` or else the user's cache folder.
"""

from __future__ import annotations

import hashlib
import re
import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
from numba import types
from numba.core import caching, cgutils, compiler, serialize
from numba.core.event import install_timer
from numba.core.runtime import rtsys
from numba.core.typing.templates import ConcreteTemplate, infer_global, signature

from ictal_kernels.cache import cache_folders

__all__ = [
    "array_data",
    "cached_kernel",
    "cgutils",
    "declare",
    "helper_options",
    "install_timer",
    "nothing",
]

#: The first version that has not been tested. pyproject.toml has the same bound.
UNTESTED = (0, 69)
if tuple(map(int, re.findall(r"\d+", numba.__version__)[:2])) >= UNTESTED:
    raise ImportError(f"Numba {numba.__version__} is newer than any that ictal was tested with")

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^\s*(?:from|import) ictal_kernels([\w.]*)(?: import (\([^)]*\)|.*))?", re.M)


def cached_kernel(function: Any, options: dict[str, Any], on_miss: Callable[[], None]) -> Any:
    compiled = numba.njit(
        function, no_cfunc_wrapper=True, pipeline_class=_WithOwnHelpers, **options
    )
    compiled._cache = _SourceKeyedCache(function, on_miss)
    return compiled


def helper_options(inlined: bool) -> dict[str, Any]:
    """For a function that only kernels call."""
    pipeline = _Inlined if inlined else _OnlyLinked
    return {"no_cfunc_wrapper": True, "no_cpython_wrapper": True, "pipeline_class": pipeline}


def declare(function: Any, result: Any, cases: Sequence[tuple[Any, ...]]) -> None:
    """Give a function these types of argument in compiled code."""
    body = {"key": function, "cases": [signature(result, *case) for case in cases]}
    infer_global(function, types.Function(type("Template", (ConcreteTemplate,), body)))


def array_data(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    """The pointer to an array's first element."""
    return context.make_array(kind)(context, builder, array).data


def nothing(context: Any) -> Any:
    """The result of a function that has none."""
    return context.get_dummy_value()


class _OnlyLinked(compiler.Compiler):
    """Leaves a helper as LLVM's code, for the kernels that call it to optimise and compile.

    Numba would do both for each helper, and again for each of its callers. Its first, quick passes
    stay, or the counting of references to arrays would be left inside the callers' loops.
    """

    inlining = "noinline"

    def compile_extra(self, function: Any) -> Any:
        library = self.state.targetctx.codegen().create_library(function.__qualname__)
        add, finalise = library.add_ir_module, library._finalize_final_module

        def add_marked(module: Any) -> None:
            for each in module.functions:
                if not (each.is_declaration or each.linkage):  # the helper itself
                    each.attributes.add(self.inlining)
            add(module)

        def keep_code_and_compile_none() -> None:
            library._finalized = True
            module = library._get_module_for_linking()
            # Numba writes to the helper's environment, so that variable alone has to exist.
            names = (each.name for each in module.global_variables if "NumbaEnv" in each.name)
            variables = "\n".join(f'@"{name}" = common global i8* null' for name in names)
            library._final_module = llvm.parse_assembly(variables)
            finalise()

        library._optimize_final_module = lambda: None
        library.add_ir_module = add_marked
        library._finalize_final_module = keep_code_and_compile_none
        self.state.library = library
        return super().compile_extra(function)


class _Inlined(_OnlyLinked):
    """Numba's own `forceinline` passes to all that a helper calls, which is then compiled twice."""

    inlining = "alwaysinline"


class _WithOwnHelpers(compiler.Compiler):
    """Makes a kernel call its own copies of its helpers, as it does once loaded from the cache.

    Otherwise the process that compiles it calls the helpers as they were first compiled, which can
    round differently, so a first run would differ from the next and from a cluster's workers.
    """

    def compile_extra(self, function: Any) -> Any:
        library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library.enable_object_caching()
        optimise = library._optimize_final_module

        def optimise_and_hide_helpers() -> None:
            optimise()
            for each in library._final_module.functions:
                if each.linkage.name == "linkonce_odr" and _PACKAGE.name in each.name:
                    each.linkage = "internal"

        library._optimize_final_module = optimise_and_hide_helpers
        self.state.library = library
        return super().compile_extra(function)


class _SourceKeyedCache(caching.NullCache):
    def __init__(self, function: Any, on_miss: Callable[[], None]) -> None:
        self._function, self._on_miss = function, on_miss
        # Read now, so that a later edit cannot file the code that was imported under a new hash.
        self._sources = _sources_hash(Path(function.__code__.co_filename))

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Loading needs Numba's runtime, but not the slow import of all that it can compile.
        rtsys.initialize(context)
        for folder in cache_folders():
            # Whatever is wrong with an entry, compiling again is the remedy.
            with suppress(Exception):
                entry = (folder / self._name(signature, context.codegen())).read_bytes()
                if hashlib.sha256(entry[32:]).digest() == entry[:32]:
                    return compiler.CompileResult._rebuild(context, *serialize.loads(entry[32:]))
        self._on_miss()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:
            return
        code = serialize.dumps(compiled._reduce())
        for folder in cache_folders():
            unfinished = folder / f"{uuid.uuid4().hex}.tmp"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                unfinished.write_bytes(hashlib.sha256(code).digest() + code)
                unfinished.replace(folder / self._name(signature, compiled.codegen))
                return
            except OSError:
                with suppress(OSError):
                    unfinished.unlink()

    def _name(self, signature: Any, codegen: Any) -> str:
        function = self._function
        key = (
            self._sources,
            function.__module__,
            function.__code__.co_firstlineno,
            [cell.cell_contents for cell in function.__closure__ or ()],
            str(signature),
            codegen.magic_tuple(),  # the processor and its features
            numba.__version__,
            numba.config.BOUNDSCHECK,
            sys.implementation.cache_tag,
        )
        return f"{function.__name__}-{hashlib.sha256(repr(key).encode()).hexdigest()[:32]}.nbc"


@cache
def _sources_hash(module: Path) -> str:
    found, waiting = set(), [module]
    while waiting:
        if (path := waiting.pop()) not in found:
            found.add(path)
            waiting.extend(_imported(path))
    return hashlib.sha256("".join(sorted(map(_source, found))).encode()).hexdigest()


@cache
def _source(module: Path) -> str:
    return module.read_text(encoding="utf-8")


def _imported(module: Path) -> Iterator[Path]:
    """The files of the kernel modules that this one imports."""
    for dotted, names in _IMPORT.findall(_source(module)):
        base = _PACKAGE.joinpath(*dotted.split("."))
        for stem in (base, *(base / name for name in re.findall(r"\w+", names))):
            yield from filter(Path.is_file, (stem.with_suffix(".py"), stem / "__init__.py"))
