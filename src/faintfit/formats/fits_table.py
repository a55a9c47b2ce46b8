"""Columns of a FITS binary table as NumPy arrays, variable-length ones included."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.errors import InputError
from faintfit.formats.fits_header import Content, Header, damaged

_FORMAT = re.compile(r"(\d*)([PQ]?)([LXBIJKAEDCM])")
_BYTES = {"L": 1, "B": 1, "A": 1, "I": 2, "J": 4, "E": 4, "K": 8, "D": 8, "C": 8, "M": 16}
_NUMBERS = {"B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_POINTERS = {"P": ">u4", "Q": ">u8"}


@dataclass(frozen=True)
class Column:
    number: int  # from 1, as in TTYPEn
    offset: int  # bytes into the row
    repeat: int
    code: str
    pointer: str  # "P" or "Q" if the values lie in the heap

    @property
    def width(self) -> int:
        if self.pointer:
            return self.repeat * 2 * np.dtype(_POINTERS[self.pointer]).itemsize
        return (self.repeat + 7) // 8 if self.code == "X" else self.repeat * _BYTES[self.code]


class Table:
    """One binary table. Column names are upper case; numbers come back as float64 copies."""

    def __init__(self, header: Header, index: int, content: Content, start: int) -> None:
        self.header = header
        self.index = index  # the extension's number; the primary header is 0
        self.name = header.name
        self.rows = header.size("NAXIS2")
        self._row_bytes = header.size("NAXIS1")
        self._data = memoryview(content)[start : start + header.data_bytes]

    @cached_property
    def columns(self) -> dict[str, Column]:
        columns: dict[str, Column] = {}
        offset = 0
        for number in range(1, self.header.size("TFIELDS") + 1):
            form = _FORMAT.match(self.header.text(f"TFORM{number}").upper())
            if not form:
                raise damaged(self.name, f"TFORM{number} of extension {self.index} is not valid")
            column = Column(number, offset, int(form[1] or 1), form[3], form[2])
            columns.setdefault(self.header.text(f"TTYPE{number}").upper(), column)
            offset += column.width
        if offset != self._row_bytes or offset * self.rows > len(self._data):
            raise damaged(self.name, f"the columns of extension {self.index} do not fill its rows")
        return columns

    def has(self, *names: str) -> bool:
        return all(name in self.columns for name in names)

    def keyword(self, stem: str, name: str) -> str:
        """The column's own keyword: ("TLMIN", "F_CHAN") might give "TLMIN4"."""
        return f"{stem}{self._column(name).number}"

    def unit(self, name: str) -> str:
        return self.header.text(self.keyword("TUNIT", name))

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
        """A column with one number in each row."""
        if self.is_vector(name):
            raise InputError(
                f"{self.name}: the column {name} has several values in a row, where one is "
                "expected. Check that this is the right file."
            )
        return self.leading(name, np.ones(self.rows, np.int64))

    def cell(self, name: str, row: int) -> Floats:
        """All the numbers in one row, counted from 0."""
        wanted = np.zeros(self.rows, np.int64)
        wanted[row] = self.lengths(name)[row]
        return self.leading(name, wanted)

    def text(self, name: str, row: int) -> str:
        column = self._column(name)
        if column.pointer:
            size, start = self._pointers(name)[row]
            raw = self._heap()[start : start + size]
        else:
            start = row * self._row_bytes + column.offset
            raw = self._data[start : start + column.width]
        return bytes(raw).partition(b"\0")[0].decode("latin-1").strip()

    def leading(self, name: str, wanted: Ints) -> Floats:
        """The first `wanted[i]` numbers of each row i, joined. Null values become NaN."""
        column = self._column(name)
        if column.code not in _NUMBERS:
            raise InputError(
                f"{self.name}: the column {name} does not hold numbers. "
                "Check that this is the right file."
            )
        if ((wanted < 0) | (wanted > self.lengths(name))).any():
            raise damaged(self.name, f"a row of the column {name} has too few values")
        dtype = np.dtype(_NUMBERS[column.code])
        if column.pointer:
            stored = self._from_heap(name, wanted, dtype)
        else:
            stored = self._field(column.offset, dtype, column.repeat)
            if (wanted < column.repeat).any():
                stored = stored[np.arange(column.repeat) < wanted[:, None]]
        with np.errstate(all="ignore"):  # the callers refuse what is not finite
            values = stored.astype(np.float64).ravel()
            null = self.header.get(self.keyword("TNULL", name))
            if isinstance(null, int) and dtype.kind != "f":
                values[values == null] = np.nan
            if (scale := self.header.number(self.keyword("TSCAL", name))) is not None:
                values *= scale
            if zero := self.header.number(self.keyword("TZERO", name)):
                values += zero
        return values

    def _column(self, name: str) -> Column:
        if name not in self.columns:
            raise InputError(
                f"{self.name}: extension {self.index} has no {name} column. "
                "Check that this is the right file."
            )
        return self.columns[name]

    def _field(self, offset: int, dtype: np.dtype, repeat: int) -> np.ndarray:
        if not self.rows or not repeat:
            return np.empty((self.rows, repeat), dtype)
        strides = (self._row_bytes, dtype.itemsize)
        return np.ndarray((self.rows, repeat), dtype, self._data, offset, strides)

    def _heap(self) -> memoryview:
        # Some writers put THEAP = 0 for "no gap".
        return self._data[self.header.size("THEAP", 0) or self.rows * self._row_bytes :]

    def _pointers(self, name: str) -> Ints:
        """Each row's (length, offset in the heap), checked to lie inside the heap."""
        column = self._column(name)
        if not column.repeat:
            return np.zeros((self.rows, 2), np.int64)
        pairs = self._field(column.offset, np.dtype(_POINTERS[column.pointer]), 2).astype(float)
        pairs[pairs[:, 0] == 0] = 0
        if (pairs[:, 1] + pairs[:, 0] * _BYTES.get(column.code, 1) > len(self._heap())).any():
            raise damaged(self.name, f"the column {name} points outside the table")
        return pairs.astype(np.int64)

    def _from_heap(self, name: str, wanted: Ints, dtype: np.dtype) -> np.ndarray:
        heap, used = self._heap(), wanted > 0
        starts = self._pointers(name)[used, 1]
        stops = starts + wanted[used] * dtype.itemsize
        pieces = [heap[a:b] for a, b in zip(starts.tolist(), stops.tolist(), strict=True)]
        return np.frombuffer(b"".join(pieces), dtype)
