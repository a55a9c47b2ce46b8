"""Memory settings for the processes that are ours alone: the command and its workers."""

import ctypes
import gc
import os
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h
# A user who sets any of these has chosen when memory goes back to the system.
_MALLOC_SETTINGS = (
    "MALLOC_MMAP_THRESHOLD_",
    "MALLOC_MMAP_MAX_",
    "MALLOC_TRIM_THRESHOLD_",
    "MALLOC_TOP_PAD_",
)


def keep_memory_at_hand() -> None:
    """Spend less time on freeing memory that will be needed again."""
    # Numba's imports make very many objects that live to the end. Searching them for garbage
    # as often as Python would takes a quarter of a short command's time.
    gc.set_threshold(200_000)
    if (
        "glibc.malloc" in os.environ.get("GLIBC_TUNABLES", "")
        or os.environ.keys() & _MALLOC_SETTINGS
    ):
        return
    # Each grid frees and takes the same few megabytes; glibc should not return them in between.
    with suppress(AttributeError, ValueError, OSError):  # any other C library
        if os.confstr("CS_GNU_LIBC_VERSION"):
            library = ctypes.CDLL(None)
            library.mallopt(_M_MMAP_THRESHOLD, 2**25)
            library.mallopt(_M_TRIM_THRESHOLD, 2**27)
