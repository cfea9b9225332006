"""The user's own functions and estimators: their errors, their way to a cluster's workers, and
how to tell that they have changed. None of them is ever stored."""

from __future__ import annotations

import dis
import hashlib
import importlib
import os
import pickle
import sys
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cached_property
from types import CodeType, FunctionType, MappingProxyType, ModuleType, SimpleNamespace
from typing import Any

import cloudpickle

from ictal.errors import WriteError


class UserCodeError(WriteError):
    """Every subject would fail alike, so the whole run stops, as for an unwritable output."""


@contextmanager
def blamed(what: str, remedy: str) -> Iterator[None]:
    """Whatever is raised within becomes a sentence that begins with `what`."""
    try:
        yield
    except (MemoryError, UserCodeError):  # the first makes a GPU try smaller batches
        raise
    except Exception as error:
        text = str(error).strip().partition("\n")[0].rstrip(".")
        cause = f"{type(error).__name__}: {text:.300}".removesuffix(": ")
        raise UserCodeError(f"{what} ({cause}); {remedy}.") from error


class Portable:
    """A value that crosses a cluster as bytes, and is loaded only by a task that uses it."""

    def __init__(self, value: Any, what: str) -> None:
        self.value, self._what = value, what

    def __getstate__(self) -> dict[str, Any]:
        return {"_pickled": self._pickled, "_what": self._what}

    @cached_property
    def value(self) -> Any:
        remedy = "install what it imports where they run"
        with blamed(f"{self._what} cannot be loaded by the cluster's workers", remedy):
            return pickle.loads(self._pickled)

    @cached_property
    def _pickled(self) -> bytes:
        remedy = "keep open files, locks and connections out of it, or leave out the cluster"
        with blamed(f"{self._what} cannot be sent to a cluster", remedy), ExitStack() as undo:
            # Workers cannot import a file that lies beside the user's script.
            home = sys.modules.get(getattr(self.value, "__module__", ""))
            known = cloudpickle.list_registry_pickle_by_value()
            if home and not _is_library(vars(home)) and home.__name__ not in known:
                cloudpickle.register_pickle_by_value(home)
                undo.callback(cloudpickle.unregister_pickle_by_value, home)
            return bytes(cloudpickle.dumps(self.value))


def fingerprint(value: Any) -> str:
    """A hash of an object, with the user's code and every value that this can reach.

    What cannot be hashed gets a new one each time, so that it is never taken for unchanged.
    """
    return _Hasher(exact=True).digest(value) or uuid.uuid4().hex[:16]


def outline(value: Any) -> str:
    """As `fingerprint`, but blind to modules and to lists, dicts and sets, which may be caches.

    So it is the same on other machines with this Python. It is empty for what cannot be hashed.
    """
    return _Hasher(exact=False).digest(value)


class _Hasher(pickle.Pickler):
    """A pickle only names functions, classes and modules. This describes those of the user."""

    def __init__(self, exact: bool) -> None:
        self._exact, self._hash = exact, hashlib.sha256()
        self._seen: dict[int, tuple[int, Any]] = {}
        super().__init__(SimpleNamespace(write=self._hash.update), protocol=4)
        self.fast = True  # without a memo, equal values give equal bytes

    def digest(self, value: Any) -> str:
        try:
            self.dump(value)
        except Exception:
            return ""
        return self._hash.hexdigest()[:16]

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, list | dict | set | ModuleType) and not self._exact:
            return ()
        if isinstance(value, set | frozenset):
            return tuple(sorted(value, key=repr))
        if isinstance(value, MappingProxyType):
            return tuple(value.items())
        if isinstance(value, property):
            return (value.fget,)
        if isinstance(value, CodeType):
            # A notebook and a module compile the same function to different steps.
            signs = (s.argrepr for s in dis.get_instructions(value) if s.opname.endswith("_OP"))
            steps = value.co_code if self._exact else tuple(signs)
            return steps, value.co_consts, value.co_names, value.co_varnames
        if isinstance(value, FunctionType | type | ModuleType):
            if id(value) in self._seen:
                return self._seen[id(value)][0]
            self._seen[id(value)] = len(self._seen), value
            return self._described(value)
        if callable(value) and hasattr(value, "__wrapped__"):  # such as lru_cache's
            return type(value), value.__wrapped__, getattr(value, "__dict__", None)
        return None

    def _described(self, value: FunctionType | type | ModuleType) -> tuple[Any, ...]:
        held: tuple[Any, ...] = ()
        if isinstance(value, FunctionType):
            home = value.__globals__
            cells = tuple(cell.cell_contents for cell in value.__closure__ or ())
            held = cells, value.__defaults__, tuple((value.__kwdefaults__ or {}).items())
        else:
            module = value if isinstance(value, ModuleType) else sys.modules.get(value.__module__)
            home = vars(module) if module else {}
        if _is_library(home):
            installed = self._exact and home.get("__file__") and os.stat(home["__file__"]).st_mtime
            return home["__name__"], getattr(value, "__qualname__", ""), installed, held
        if isinstance(value, FunctionType):
            return value.__code__, held, vars(value), tuple(_used(value.__code__, home))
        members = (
            (name, member)
            for name, member in vars(value).items()
            if callable(member) or not name.startswith(("__", "_abc_"))
        )
        return getattr(value, "__bases__", ()), tuple(members)


def _used(code: CodeType, namespace: Mapping[str, Any]) -> Iterator[Any]:
    """The globals that some code reads, and the modules that it imports."""
    for step in dis.get_instructions(code):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            if step.argval in ("globals", "eval", "exec"):
                raise pickle.PicklingError("What this code reads cannot be told.")
            yield namespace.get(step.argval)
        elif step.opname == "IMPORT_NAME":
            yield importlib.import_module(step.argval)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _used(inner, namespace)


def _is_library(namespace: Mapping[str, Any]) -> bool:
    package, file = str(namespace.get("__name__")).partition(".")[0], str(namespace.get("__file__"))
    is_known = package in sys.stdlib_module_names or package in ("ictal", "ictal_kernels")
    return is_known or "site-packages" in file or "dist-packages" in file
