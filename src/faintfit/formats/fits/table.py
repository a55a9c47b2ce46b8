"""Columns of a FITS table, binary or ASCII, as NumPy arrays, variable-length ones included."""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faintfit.arrays import Floats, Ints, Mask
from faintfit.errors import InputError
from faintfit.formats.fits.header import Content, Header, compressed_table, damaged

_BINARY_FORMAT = re.compile(r"(\d*)([PQ]?)([LXBIJKAEDCM])")
_ASCII_FORMAT = re.compile(r"([AIFED])([1-9]\d*)(?:\.(\d+))?")
_BYTES = {"L": 1, "B": 1, "A": 1, "I": 2, "J": 4, "E": 4, "K": 8, "D": 8, "C": 8, "M": 16}
_NUMBERS = {"B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_OTHER_KINDS = {"A": "text", "L": "true or false", "X": "bits", "C": "complex", "M": "complex"}
_POINTERS = {"P": ">u4", "Q": ">u8"}
_UNSIGNED_ZERO = 2**63  # the TZERO of unsigned 64-bit integers


@dataclass(frozen=True)
class ColumnLayout:
    number: int  # from 1, as in TTYPEn
    offset: int  # bytes into the row
    width: int  # bytes
    repeat: int
    code: str
    pointer: str = ""  # "P" or "Q" if the values lie in the heap


class FitsTable:
    """One binary table. Column names are upper case, and every array is a copy."""

    def __init__(
        self, header: Header, primary: Header, index: int, content: Content, start: int
    ) -> None:
        self.header, self.primary = header, primary
        self.index = index  # the extension's number; the primary header is 0
        self.name = header.name
        self.rows = header.size("NAXIS2")
        self._row_bytes = header.size("NAXIS1")
        self._data = memoryview(content)[start : start + header.data_bytes]

    @property
    def extension(self) -> str:
        return self.header.text("EXTNAME").upper()

    def inherited(self, keyword: str) -> str:
        """A keyword's text, from the primary header if the table's own has none."""
        return self.header.text(keyword) or self.primary.text(keyword)

    @cached_property
    def headings(self) -> list[str]:
        """The columns' names as they are written."""
        count = self.header.size("TFIELDS")
        if count > 999:
            raise damaged(self.name, f"extension {self.index} claims {count:,} columns")
        return [self.header.text(f"TTYPE{number + 1}") for number in range(count)]

    @cached_property
    def _names(self) -> list[str]:
        return [heading.upper() for heading in self.headings]

    @cached_property
    def columns(self) -> dict[str, ColumnLayout]:
        columns = self._layout()
        filled = self._row_bytes * self.rows <= len(self._data)
        if not filled or (self.rows and not self._row_bytes):
            raise damaged(self.name, f"extension {self.index} is smaller than its rows")
        return dict(zip(self._names, columns, strict=True))

    def _format(self, number: int, pattern: re.Pattern[str]) -> re.Match[str]:
        form = pattern.match(self.header.text(f"TFORM{number}").upper())
        if not form:
            raise damaged(self.name, f"TFORM{number} of extension {self.index} is not valid")
        return form

    def _layout(self) -> list[ColumnLayout]:
        columns, offset = [], 0
        for number in range(1, len(self._names) + 1):
            count, pointer, code = self._format(number, _BINARY_FORMAT).groups()
            repeat = int(count or 1)
            if pointer:
                width = repeat * 2 * np.dtype(_POINTERS[pointer]).itemsize
            else:
                width = (repeat + 7) // 8 if code == "X" else repeat * _BYTES[code]
            if repeat > 1 and code in _NUMBERS:  # its dimensions may leave the end unused
                sides = re.findall(r"\d+", self.header.text(f"TDIM{number}"))
                repeat = min(repeat, math.prod(map(int, sides))) if sides else repeat
            columns.append(ColumnLayout(number, offset, width, repeat, code, pointer))
            offset += width
        if offset != self._row_bytes:
            raise damaged(self.name, f"the columns of extension {self.index} do not fill its rows")
        return columns

    def has(self, *names: str) -> bool:
        return all(name in self._names for name in names)

    def keyword(self, stem: str, name: str) -> str:
        """The column's own keyword: ("TLMIN", "F_CHAN") might give "TLMIN4"."""
        return f"{stem}{self._column(name).number}"

    def unit(self, name: str) -> str:
        return self.header.text(self.keyword("TUNIT", name))

    def setting(self, stem: str, name: str) -> float | None:
        """The number in a column's keyword; None if there is no such column or number."""
        return self.header.finite(self.keyword(stem, name)) if self.has(name) else None

    def bits(self, name: str) -> int:
        """How many bits a row of a bit field has; 0 for any other column."""
        column = self._column(name)
        return column.repeat if column.code == "X" and not column.pointer else 0

    def lengths(self, name: str) -> Ints:
        """The number of values in each row."""
        column = self._column(name)
        if column.pointer:
            return self._pointers(name)[:, 0]
        return np.full(self.rows, column.repeat)

    def is_vector(self, name: str) -> bool:
        column = self._column(name)
        return column.repeat > 1 or bool(column.pointer and (self.lengths(name) > 1).any())

    def scalars(self, name: str) -> Floats:
        """A column with one number in each row. Null values become NaN."""
        return self._as_floats(name, self._stored_scalars(name))

    def native(self, name: str, rows: Mask | slice | None = None) -> NDArray[Any]:
        """A column's values, one a row, in a type no wider than needed. See also `nulls`.

        Whole numbers stay whole. A bit field becomes one, its first bit the highest.
        """
        column, chosen = self._column(name), slice(None) if rows is None else rows
        if column.code == "L" and column.repeat == 1 and not column.pointer:
            return self._field(column.offset, np.dtype("u1"), 1)[chosen, 0] == ord("T")
        if 0 < self.bits(name) <= 64:
            packed = np.zeros(self.rows, np.uint64)
            for byte in self._field(column.offset, np.dtype("u1"), column.width).T:
                packed = packed << 8 | byte
            return packed[chosen] >> (-column.repeat % 8)
        return self._scaled(name, self._stored_scalars(name)[chosen])

    def nulls(self, name: str) -> Mask | None:
        """The rows in which a column of whole numbers is undefined; None if none can be."""
        null = self._null(name)
        return None if null is None else self._stored_scalars(name) == null

    def cell(self, name: str, row: int) -> Floats:
        """All the numbers of a column in one row, counted from 0."""
        column = self._column(name)
        if column.pointer:
            wanted = np.zeros(self.rows, np.int64)
            wanted[row] = self.lengths(name)[row]
            return self.leading(name, wanted)
        return self._as_floats(name, self._fixed(name)[row])

    def block(self, name: str, rows: Ints, part: slice) -> Floats:
        """A `part` of the numbers in some rows of equal length. No other row is touched."""
        if self._column(name).pointer:
            return np.array([self.cell(name, row)[part] for row in rows])
        return self._as_floats(name, self._fixed(name)[rows, part]).reshape(len(rows), -1)

    def holds_text(self, name: str) -> bool:
        return self._column(name).code == "A"

    def text(self, name: str, row: int) -> str:
        (cell,) = self._texts(name, slice(row, row + 1))
        return cell.partition(b"\0")[0].decode("latin-1").strip()

    def leading(self, name: str, wanted: Ints) -> Floats:
        """The first `wanted[i]` numbers of each row i, joined. Null values become NaN."""
        return self._as_floats(name, self._stored(name, wanted))

    def _column(self, name: str) -> ColumnLayout:
        if self._names.count(name) != 1:
            how_many = "more than one" if self.has(name) else "no"
            raise InputError(
                f"{self.name}: extension {self.index} has {how_many} {name} column. "
                "Check that this is the right file."
            )
        if self._compressed:
            raise compressed_table(self.name)
        return self.columns[name]

    @cached_property
    def _compressed(self) -> bool:
        return self.header.get("ZTABLE") is True

    def _dtype(self, name: str) -> np.dtype:
        code = self._column(name).code
        if code not in _NUMBERS:
            raise InputError(
                f"{self.name}: the column {name} does not hold numbers that can be used: it is "
                f"{_OTHER_KINDS[code]}. Check that this is the right file."
            )
        return np.dtype(_NUMBERS[code])

    def _fixed(self, name: str) -> NDArray[Any]:
        column = self._column(name)
        return self._field(column.offset, self._dtype(name), column.repeat)

    def _stored_scalars(self, name: str) -> NDArray[Any]:
        self._dtype(name)
        column = self._column(name)
        if self.is_vector(name):
            raise InputError(
                f"{self.name}: the column {name} has several values in a row, where one is "
                "expected. Check that this is the right file."
            )
        if column.repeat and not column.pointer:
            return self._fixed(name)[:, 0]
        return self._stored(name, np.ones(self.rows, np.int64))

    def _stored(self, name: str, wanted: Ints) -> NDArray[Any]:
        column, dtype = self._column(name), self._dtype(name)
        if ((wanted < 0) | (wanted > self.lengths(name))).any():
            raise InputError(
                f"{self.name}: a row of the column {name} has too few values. Make the file again."
            )
        if column.pointer:
            return self._from_heap(name, wanted, dtype)
        if (wanted < column.repeat).any():
            return self._fixed(name)[np.arange(column.repeat) < wanted[:, None]]
        return self._fixed(name)

    def _texts(self, name: str, rows: slice) -> NDArray[np.bytes_] | list[bytes]:
        column = self._column(name)
        if not self.holds_text(name):
            raise InputError(
                f"{self.name}: the column {name} does not hold text. "
                "Check that this is the right file."
            )
        if column.pointer or not column.width:
            heap, pointers = self._heap(), self._pointers(name)[rows].tolist()
            return [bytes(heap[start : start + size]) for size, start in pointers]
        return self._field(column.offset, np.dtype(f"S{column.width}"), 1)[rows, 0].copy()

    def _null(self, name: str) -> int | None:
        null = self.header.get(self.keyword("TNULL", name))
        return null if type(null) is int and self._column(name).code in "BIJK" else None

    def _scaled(self, name: str, stored: NDArray[Any]) -> NDArray[Any]:
        scale, zero = (self.header.number(self.keyword(key, name)) for key in ("TSCAL", "TZERO"))
        if scale in (None, 1) and not zero:
            return stored.astype(stored.dtype.newbyteorder("="))
        scale, zero = 1.0 if scale is None else scale, zero or 0.0
        if stored.dtype.kind != "f" and scale == 1 and zero.is_integer():
            # In floating point, a small count would be lost beside this zero.
            if zero == _UNSIGNED_ZERO and stored.dtype.itemsize == 8:
                return stored.astype(np.uint64) ^ np.uint64(_UNSIGNED_ZERO)
            if abs(zero) < 2**53 and stored.dtype.itemsize < 8:
                return stored.astype(np.int64) + int(zero)
        with np.errstate(all="ignore"):  # the callers refuse what is not finite
            return stored.astype(np.float64) * scale + zero

    def _as_floats(self, name: str, stored: NDArray[Any]) -> Floats:
        with np.errstate(invalid="ignore"):
            values = self._scaled(name, stored).astype(np.float64, copy=False)
        if (null := self._null(name)) is not None:
            values[stored == null] = np.nan
        return values.ravel()

    def _field(self, offset: int, dtype: np.dtype, repeat: int) -> NDArray[Any]:
        if not self.rows or not repeat:
            return np.empty((self.rows, min(repeat, 1)), dtype)
        strides = (self._row_bytes, dtype.itemsize)
        return np.ndarray((self.rows, repeat), dtype, self._data, offset, strides)

    def _heap(self) -> memoryview:
        # Some writers put THEAP = 0 for "no gap".
        return self._data[self.header.size("THEAP", 0) or self.rows * self._row_bytes :]

    def _pointers(self, name: str) -> Ints:
        """Each row's (length, offset in the heap), checked to lie inside the heap."""
        column = self._column(name)
        if not column.repeat or not self.rows:
            return np.zeros((self.rows, 2), np.int64)
        pairs = self._field(column.offset, np.dtype(_POINTERS[column.pointer]), 2).astype(float)
        pairs[pairs[:, 0] == 0] = 0
        if (pairs[:, 1] + pairs[:, 0] * _BYTES.get(column.code, 1 / 8) > len(self._heap())).any():
            raise damaged(self.name, f"the column {name} points outside the table")
        return pairs.astype(np.int64)

    def _from_heap(self, name: str, wanted: Ints, dtype: np.dtype) -> NDArray[Any]:
        heap, used = self._heap(), wanted > 0
        starts = self._pointers(name)[used, 1]
        stops = starts + wanted[used] * dtype.itemsize
        pieces = [heap[a:b] for a, b in zip(starts.tolist(), stops.tolist(), strict=True)]
        return np.frombuffer(b"".join(pieces), dtype)


class AsciiTable(FitsTable):
    """A table whose numbers are written out. A blank or null field is NaN."""

    def _layout(self) -> list[ColumnLayout]:
        columns = []
        for number in range(1, len(self._names) + 1):
            code, width, _ = self._format(number, _ASCII_FORMAT).groups()
            offset = self.header.size(f"TBCOL{number}") - 1
            if not 0 <= offset <= self._row_bytes - int(width):
                raise damaged(self.name, f"column {number} lies outside extension {self.index}")
            columns.append(ColumnLayout(number, offset, int(width), 1, "A" if code == "A" else "D"))
        return columns

    def _fixed(self, name: str) -> NDArray[Any]:
        self._dtype(name)
        column = self._column(name)
        code, _, decimals = self._format(column.number, _ASCII_FORMAT).groups()
        cells = self._field(column.offset, np.dtype(f"S{column.width}"), 1)[:, 0].tolist()
        undefined = ("", self.header.text(self.keyword("TNULL", name)))
        values = np.full((self.rows, 1), np.nan)
        for row, cell in enumerate(cell.decode("latin-1").strip() for cell in cells):
            if cell in undefined:
                continue
            where = f"{self.name}: row {row + 1} of the column {name} holds {cell[:30]!r}"
            try:
                values[row] = value = float(cell.upper().replace("D", "E"))
            except ValueError:
                raise InputError(f"{where}, which is not a number. Correct it.") from None
            # The standard then implies a decimal point, but Astropy does not.
            if code != "I" and int(decimals or 0) and "." not in cell and 0 < abs(value) < np.inf:
                raise InputError(f"{where}, with no decimal point, which is ambiguous. Add one.")
        whole = code == "I" and (np.abs(values) < 2**53).all() and not (values % 1).any()
        return values.astype(np.int64) if whole else values
