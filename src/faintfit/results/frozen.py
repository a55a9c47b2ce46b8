"""JSON values that cannot be changed in place, and records that give them types."""

import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from types import UnionType
from typing import Any, NoReturn, dataclass_transform, get_args, get_origin, get_type_hints

import numpy as np

from faintfit.arrays import Floats


class FrozenDict(dict[str, Any]):
    """This dict is read-only. Unlike a mapping proxy it can be pickled, and sent to workers."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("a result cannot be changed; to_dict() gives a copy that can")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


_REQUIRED = object()
_PLAIN = frozenset({str, int, bool, type(None)})


def _attribute(name: str, default: Any) -> property:
    def read(record: "Record") -> Any:
        return record[name] if default is _REQUIRED else record.get(name, default)

    return property(read)


@dataclass_transform(kw_only_default=True)
class Record(FrozenDict):
    """A record's typed fields are its keys too, as released programs read them that way."""

    def __init_subclass__(cls) -> None:
        for name in cls.__annotations__:
            setattr(cls, name, _attribute(name, cls.__dict__.get(name, _REQUIRED)))

    def __init__(self, stored: Mapping[str, Any] | None = None, /, **values: Any) -> None:
        kinds = declared_types(type(self))
        given = values if stored is None else stored
        super().__init__({name: as_declared(it, kinds.get(name)) for name, it in given.items()})


@cache
def declared_types(kind: type) -> dict[str, Any]:
    return get_type_hints(kind)


@cache
def _holds_records(kind: Any) -> bool:
    is_record = isinstance(kind, type) and (issubclass(kind, Record) or is_dataclass(kind))
    return is_record or any(map(_holds_records, get_args(kind)))


def as_declared(value: Any, kind: Any) -> Any:
    """Freeze `value`, making its mappings the records or dataclasses that `kind` declares."""
    if not _holds_records(kind):
        return freeze(value)
    origin, inner = get_origin(kind), get_args(kind)
    if origin is UnionType:
        return None if value is None else as_declared(value, inner[0])
    if origin is tuple:
        return tuple(as_declared(item, inner[0]) for item in value)
    if origin is not None:
        return FrozenDict({key: as_declared(item, inner[1]) for key, item in value.items()})
    if isinstance(value, kind):
        return value
    if issubclass(kind, Record):
        return kind(value)  # type: ignore[call-arg]
    return kind(**{each.name: value[each.name] for each in fields(kind) if each.name in value})


def _plain_numbers(values: Any) -> bool:
    """Long lists of finite numbers are common, and need no walk."""
    return len(values) > 8 and set(map(type, values)) <= {int, float} and math.isfinite(sum(values))


def freeze(value: Any) -> Any:
    """Dicts become read-only and lists tuples. Numbers that JSON lacks become None."""
    kind = type(value)
    if kind is float:
        return value if math.isfinite(value) else None
    if kind in _PLAIN or isinstance(value, Record):
        return value
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return tuple(value if _plain_numbers(value) else map(freeze, value))
    if isinstance(value, dict | Mapping):
        return FrozenDict({key: freeze(item) for key, item in value.items()})
    return None if isinstance(value, float) and not math.isfinite(value) else value


def thaw(value: Any) -> Any:
    """Copy a frozen value into plain dicts and lists."""
    if type(value) is float or type(value) in _PLAIN:
        return value
    if isinstance(value, dict):
        return {key: thaw(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return list(value if set(map(type, value)) <= {int, float} else map(thaw, value))
    if is_dataclass(value):
        return {each.name: thaw(getattr(value, each.name)) for each in fields(value)}
    return value


def plain(value: Any) -> Any:
    """Make strict JSON values of any that `freeze` takes."""
    return thaw(freeze(value))


def rounded(values: Floats, digits: int = 5) -> tuple[float, ...]:
    """Round to so many significant digits, which keeps stored curves short."""
    size = np.floor(np.log10(np.maximum(np.abs(values), 1e-17)))
    scale = 10.0 ** np.maximum(digits - 1 - size, 0)
    return tuple((np.rint(values * scale) / scale).tolist())
