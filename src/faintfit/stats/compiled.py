"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any

import numba
from numba import njit
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

# `_QuickCache` relies on Numba's insides, so it serves only the versions that it was tested with.
_KNOWN_VERSIONS = {(0, 68)}
ANY_ORDER = frozenset({"reassoc", "contract", "nsz"})


class _QuickCache(FunctionCache):
    """Loads a kernel without first importing all that a compilation would need.

    That takes a fifth of a short command's time. Numba still does it when it has to compile.
    """

    makes_arrays = True

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if self.makes_arrays:
            rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, without the interpreter's lock, and keep the code if that is possible.

    Numba keeps it beside the source or, if that is read-only, in the user's cache folder.
    """
    try:
        kernel = njit(cache=True, nogil=True, error_model="numpy", **options)(function)
    except RuntimeError:  # nowhere to write
        return njit(nogil=True, error_model="numpy", **options)(function)
    if numba.version_info.short in _KNOWN_VERSIONS and hasattr(kernel, "_cache"):
        kernel._cache.__class__ = _QuickCache
        kernel._cache.makes_arrays = options.get("_nrt", True)
    return kernel


def compiled_bare(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a kernel that is given all its arrays, and calls only others like it.

    It needs none of Numba's memory management, so it loads sooner. Those of every fit are such.
    """
    return compiled(function, _nrt=False, **options)


def inlined(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a part of other kernels, which is given all its arrays and is never called by Python.

    A call would cost more than a short sum, as it copies every array's shape and counts references.
    """
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return njit(error_model="numpy", forceinline=True, **options)(function)


def inlined_in_any_order(function: Callable[..., Any]) -> Any:
    """Compile as `inlined` does, but let sums be reordered, so that they can use vectors."""
    return inlined(function, fastmath=set(ANY_ORDER))
