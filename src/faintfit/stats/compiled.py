"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any

from numba import njit


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, without the interpreter's lock, and keep the code if that is possible.

    Numba keeps it beside the source or, if that is read-only, in the user's cache folder.
    """
    try:
        return njit(cache=True, nogil=True, error_model="numpy", **options)(function)
    except RuntimeError:  # nowhere to write
        return njit(nogil=True, error_model="numpy", **options)(function)


def compiled_in_any_order(function: Callable[..., Any]) -> Any:
    """The same, but sums may be reordered, which lets the compiler use vectors for them."""
    return compiled(function, fastmath={"reassoc", "contract", "nsz"})
