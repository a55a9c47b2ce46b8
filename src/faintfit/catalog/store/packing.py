"""A result's JSON values as few bytes, and back again without any loss.

Its floats and its long lists of numbers are taken out. The text that remains is nearly the same
for every source, so a dictionary compresses it well.

`text` is the JSON in raw deflate with that dictionary. In it, 0.0 stands for the next float of
`numbers`, and 1.0 for its next list. `numbers` has three parts, little-endian, in raw deflate:

1. The numbers of floats and of lists, and each list's length, form and order, as uint32.
2. The floats, in 64 bits.
3. All lists' 64-bit integers, in zigzag code: every lowest byte, then every second, and so on.

Take a list's running sum as many times as its order says. Form 0 then holds integers, and form 1
the bits of floats. Forms 5 to 7 hold decimals of that many digits, d: with f = 10^(d−1), the
integer ±(9 f k + m) is ±m / 10^(d+16−k), where k is the largest of 0 to 20 that leaves m ≥ f, or 0.
"""

import json
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from faintfit.arrays import Floats

Codes = NDArray[np.int64]

# As no other float is left in the text, these cannot be mistaken for a value.
_A_FLOAT, _A_LIST = 0.0, 1.0
_SHORTEST_LIST = 9
_INTEGERS, _FLOAT_BITS = 0, 1  # a list's form; any other is its number of significant digits
_DIGITS = (5, 6, 7)
_MOST_DIFFERENCES = 4
_DECADES = range(-17, 4)  # within which a power of ten that scales to 5 or 6 digits is exact
_NO_HEADER = -zlib.MAX_WBITS


class Packed(NamedTuple):
    text: bytes  # JSON, which the store compresses
    numbers: bytes


class _ListCoding(NamedTuple):
    length: int
    form: int
    differences: int


def _scales(decades: Codes, digits: int) -> Floats:
    # From integers, as a machine's `pow` may be off in the last bit.
    return np.array([float(10 ** (digits - 1 - each)) for each in _DECADES])[decades]


def _decimal_codes(values: Floats, digits: int) -> Codes:
    """Number each value among all decimals of so many digits, which keeps a curve smooth."""
    sizes, first = np.fmin(np.abs(values), 10.0**_DECADES.stop), 10 ** (digits - 1)
    starts = np.array([float(f"1e{each}") for each in _DECADES[1:]])
    decades = np.searchsorted(starts, sizes, side="right")
    codes = 9 * first * decades + np.rint(sizes * _scales(decades, digits)).astype(np.int64)
    return np.where(values < 0, -codes, codes)


def _decimals(codes: Codes, digits: int) -> Floats:
    sizes, first = np.abs(codes), 10 ** (digits - 1)
    decades = np.clip((sizes - first) // (9 * first), 0, len(_DECADES) - 1)
    return np.sign(codes) * (sizes - 9 * first * decades) / _scales(decades, digits)


def _codes(values: Codes | Floats) -> tuple[int, Codes]:
    """Find the shortest form that gives back every bit."""
    if values.dtype == np.int64:
        return _INTEGERS, values.view(np.int64)
    for digits in _DIGITS:
        codes = _decimal_codes(values.view(np.float64), digits)
        if _decimals(codes, digits).tobytes() == values.tobytes():
            return digits, codes
    return _FLOAT_BITS, values.view(np.int64)


def _encode_list(values: Codes | Floats) -> tuple[_ListCoding, Codes]:
    """Differences of differences are small along a smooth curve. Overflow undoes itself."""
    form, codes = _codes(values)
    tried = np.tile(codes, (_MOST_DIFFERENCES + 1, 1))
    for order in range(1, len(tried)):
        tried[order, 1:] = tried[order - 1, 1:] - tried[order - 1, :-1]
    best = int(np.frexp(tried)[1].sum(axis=1).argmin())
    return _ListCoding(len(codes), form, best), tried[best]


def _decode_list(layout: _ListCoding, codes: Codes) -> list[Any]:
    for _ in range(layout.differences):
        codes = np.cumsum(codes)
    if layout.form == _INTEGERS:
        return codes.tolist()
    is_bits = layout.form == _FLOAT_BITS
    return (codes.view(np.float64) if is_bits else _decimals(codes, layout.form)).tolist()


def _as_array(values: list[Any] | tuple[Any, ...]) -> Codes | Floats | None:
    kinds = set(map(type, values)) if len(values) >= _SHORTEST_LIST else None
    if kinds == {float}:
        return np.array(values, np.float64)
    if kinds == {int} and max(map(abs, values)) < 2**63:
        return np.array(values, np.int64)
    return None


def pack(data: Any) -> Packed:
    floats: list[float] = []
    lists: list[tuple[_ListCoding, Codes]] = []

    def emptied(value: Any) -> Any:
        if isinstance(value, float):
            floats.append(value)
            return _A_FLOAT
        if isinstance(value, dict):
            return {key: emptied(item) for key, item in value.items()}
        if not isinstance(value, list | tuple):
            return value
        if (array := _as_array(value)) is None:
            return list(map(emptied, value))
        lists.append(_encode_list(array))
        return _A_LIST

    text = json.dumps(emptied(data), separators=(",", ":")).encode()
    head = [len(floats), len(lists), *(number for layout, _ in lists for number in layout)]
    signed = np.concatenate([np.empty(0, np.int64), *(codes for _, codes in lists)])
    folded = ((signed << 1) ^ (signed >> 63)).astype("<i8")  # the sign goes to the lowest bit
    planes = folded.view(np.uint8).reshape(-1, 8).T
    parts = np.array(head, "<u4"), np.array(floats, "<f8"), *planes
    # Each part's bytes have their own statistics, so each gets its own block.
    deflater = zlib.compressobj(wbits=_NO_HEADER)
    blocks = [deflater.compress(it.tobytes()) + deflater.flush(zlib.Z_BLOCK) for it in parts]
    return Packed(text, b"".join(blocks) + deflater.flush())


def _lists(layouts: list[_ListCoding], planes: bytes) -> Iterator[list[Any]]:
    folded = np.frombuffer(planes, np.uint8).reshape(8, -1).T.copy().view("<u8").ravel()
    signed = (folded >> 1).astype(np.int64) ^ -(folded & 1).astype(np.int64)
    start = 0
    for layout in layouts:
        yield _decode_list(layout, signed[start : start + layout.length])
        start += layout.length


def unpack(packed: Packed) -> Any:
    raw = zlib.decompress(packed.numbers, _NO_HEADER)
    n_floats, n_lists = np.frombuffer(raw, "<u4", 2).tolist()
    layouts = np.frombuffer(raw, "<u4", 3 * n_lists, offset=8).reshape(-1, 3).tolist()
    start = 8 + 12 * n_lists
    taken_out = {
        repr(_A_FLOAT): iter(np.frombuffer(raw, "<f8", n_floats, offset=start).tolist()),
        repr(_A_LIST): _lists(
            [_ListCoding(*each) for each in layouts], raw[start + 8 * n_floats :]
        ),
    }
    return json.loads(packed.text, parse_float=lambda mark: next(taken_out[mark]))
