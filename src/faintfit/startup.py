"""A quicker start for the processes that are ours alone: the command and its workers."""

import importlib
from types import ModuleType
from typing import Any

# SciPy copies every name of NumPy's when it loads, and so would import these as well.
_SELDOM_USED = ("f2py", "testing", "polynomial", "fft", "char", "rec", "strings")


class _Deferred(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(importlib.import_module(self.__name__), name)


def defer_unused_imports() -> None:
    """Such a part of NumPy is then imported when something in it is first used."""
    import numpy

    for name in _SELDOM_USED:
        vars(numpy).setdefault(name, _Deferred(f"numpy.{name}"))
