"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any

from numba import njit


def compiled(function: Callable[..., Any]) -> Any:
    """Compile on first use, without the interpreter's lock, and keep the code if that is possible.

    Numba keeps it beside the source or, if that is read-only, in the user's cache folder.
    """
    try:
        return njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # nowhere to write
        return njit(nogil=True, error_model="numpy")(function)
