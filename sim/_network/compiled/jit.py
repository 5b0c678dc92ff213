"""How the loops are compiled."""

from collections.abc import Callable
from typing import Any

from numba import njit

# Nothing here allocates, so reference counting is off. It would slow down both the loop and its compilation.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

inlined = njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)


def cached(function: Callable[..., Any]) -> Callable[..., Any]:
    try:
        return njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder is writable, so each process compiles for itself.
        return njit(nogil=True, **_OPTIONS)(function)
