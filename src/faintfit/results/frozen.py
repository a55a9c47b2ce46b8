"""JSON values that cannot be changed in place."""

import math
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from faintfit.arrays import Floats


class FrozenDict(dict[str, Any]):
    """A read-only dict. Unlike a mapping proxy it can be pickled, and so sent between workers."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("a result cannot be changed; to_dict() gives a copy that can")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


def _plain_numbers(values: Any) -> bool:
    """Long lists of finite numbers are common, and need no walk."""
    return len(values) > 8 and set(map(type, values)) <= {int, float} and math.isfinite(sum(values))


def freeze(value: Any) -> Any:
    """Dicts become read-only and lists tuples. Numbers that JSON lacks become None."""
    if type(value) in (str, int, bool, type(None)):
        return value
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict | Mapping):
        return FrozenDict({key: freeze(item) for key, item in value.items()})
    if isinstance(value, list | tuple):
        return tuple(value if _plain_numbers(value) else map(freeze, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def thaw(value: Any) -> Any:
    """Plain dicts and lists again."""
    if isinstance(value, dict):
        return {key: thaw(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return list(map(thaw, value) if {tuple, FrozenDict} & set(map(type, value)) else value)
    return value


def plain(value: Any) -> Any:
    """Strict JSON values, from any that `freeze` takes."""
    return thaw(freeze(value))


def rounded(values: Floats, digits: int = 5) -> list[float]:
    """To so many significant digits, which keeps stored curves short."""
    size = np.floor(np.log10(np.maximum(np.abs(values), 1e-17)))
    scale = 10.0 ** np.maximum(digits - 1 - size, 0)
    return list((np.rint(values * scale) / scale).tolist())
