"""How every Numba loop here is compiled."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

import numba
from numba.extending import register_jitable

try:
    from ictal_kernels.cpu.numba_private import cached_kernel, helper_options, install_timer

    #: Why Numba can only be used plainly, or nothing.
    OBSTACLE = ""
except (ImportError, AttributeError) as error:
    OBSTACLE = str(error)

# Sums may be reordered, which is what lets them vectorise; NaN and infinity keep their meaning.
_REORDER = {"reassoc", "contract", "nsz", "arcp"}

_listener: Callable[[], None] | None = None


def kernel(function: Any = None, *, fastmath: bool = False) -> Any:
    """Compile a loop that Python calls: cached, and without the GIL.

    Use as `@kernel`, or as `@kernel(fastmath=True)` to let floating-point sums be reordered.
    """
    if function is None:
        return partial(kernel, fastmath=fastmath)
    options = {"nogil": True, **_options(fastmath)}
    return numba.njit(function, **options) if OBSTACLE else cached_kernel(function, options, _tell)


def inline(function: Any = None, *, fastmath: bool = False) -> Any:
    """A helper that is compiled into the kernels that call it. From Python it runs as Python."""
    if function is None:
        return partial(inline, fastmath=fastmath)
    return register_jitable(**_helper_options(True, fastmath))(function)


def helper(function: Any) -> Any:
    """As `inline`, for a long function: it stays a call, so that it is not compiled many times."""
    return register_jitable(**_helper_options(False, fastmath=False))(function)


def on_compile(listener: Callable[[], None] | None) -> None:
    """Have `listener` called once, before the next kernel that is not in the cache is compiled."""
    global _listener
    _listener = listener


def timed_loading(tell: Callable[[float], None]) -> AbstractContextManager[Any]:
    """On leaving, `tell` gets the seconds, if any, in which loops were compiled or loaded."""
    return nullcontext() if OBSTACLE else install_timer("numba:compiler_lock", tell)


def _tell() -> None:
    global _listener
    listener, _listener = _listener, None
    if listener is not None:
        listener()


def _helper_options(inlined: bool, fastmath: bool) -> dict[str, Any]:
    return _options(fastmath) | ({"forceinline": inlined} if OBSTACLE else helper_options(inlined))


def _options(fastmath: bool) -> dict[str, Any]:
    return {"error_model": "numpy", "fastmath": set(_REORDER) if fastmath else False}
