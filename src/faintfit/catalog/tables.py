"""The table of results as CSV and FITS, written a few rows at a time."""

import csv
import json
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from faintfit.formats.fits.opening import open_fits

if TYPE_CHECKING:
    from astropy.table import Table

Row = dict[str, Any]
# "single" is a float of 32 bits. The kind of a text table's column is "unknown" until it is read.
Kind = Literal["text", "integer", "float", "single", "logical", "unknown"]

_FITS_BLOCK = 2880
_NO_INTEGER = -1
_ROWS_AT_ONCE = 500
_NO_COPIED_INTEGER = -(2**63)  # a user's column may hold -1
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_SIGNED_NUMBER = re.compile(r"[+-][\d.][\d.,: ]*([eE][+-]?\d+)?")  # a declination too
FORMATS: dict[Kind, str] = {"integer": "K", "float": "D", "single": "E", "logical": "L"}
_STORED_AS = {"K": ">i8", "D": ">f8", "E": ">f4", "L": "i1"}
MOST_COLUMNS = 999  # of a FITS table


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind = "float"
    unit: str = ""
    key: str = ""  # of a copied column's cells in a row; ours go by their names

    def cell(self, row: Row) -> Any:
        return row.get(self.key or self.name)

    @property
    def null(self) -> int | None:
        if self.kind != "integer":
            return None
        return _NO_COPIED_INTEGER if self.key else _NO_INTEGER


def to_ascii(text: str) -> str:
    """FITS text is printable ASCII, so anything else is written as a Python escape."""
    return text.encode("unicode_escape").decode("ascii")


def from_ascii(text: str) -> str:
    return text.encode("ascii").decode("unicode_escape")


class Spool:
    """This keeps rows in a nameless file in `folder`, to be read back any number of times."""

    def __init__(self, folder: Path) -> None:
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._length = 0
        self.widths: dict[str, int] = {}

    def append(self, row: Row) -> None:
        self._file.write(json.dumps(row, allow_nan=False).encode() + b"\n")
        self._length += 1
        for name, value in row.items():
            if isinstance(value, str):
                self.widths[name] = max(self.widths.get(name, 1), len(to_ascii(value)))

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Row]:
        self._file.seek(0)
        return map(json.loads, self._file)

    def close(self) -> None:
        with suppress(OSError):  # on a full disk, rows that nobody will read fail to flush
            self._file.close()


def kept_as_text(text: str) -> str:
    # A spreadsheet would run such text as a formula, quoted or not.
    return f"'{text}" if _FORMULA.match(text) else text


def csv_cell(value: object) -> object:
    is_text = isinstance(value, str) and not _SIGNED_NUMBER.fullmatch(value)
    return kept_as_text(str(value)) if is_text else value


def write_csv(path: Path, columns: Sequence[Column], rows: Spool) -> None:
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(csv_cell(column.name) for column in columns)
        writer.writerows([csv_cell(column.cell(row)) for column in columns] for row in rows)


def _fits_unit(column: Column) -> str | None:
    """Spell a unit for FITS, or return None for one of ours that it lacks, as 3.31e14 cm-5."""
    from astropy.units import Unit

    try:
        return Unit(column.unit).to_string("fits") or None
    except ValueError:
        return to_ascii(column.unit)[:60] or None if column.key else None


def _fits_value(column: Column, value: Any) -> Any:
    if column.kind == "text":
        return to_ascii(value or "")
    if column.kind == "logical":
        return ord(value[0]) if value else 0
    if column.kind == "integer":
        return column.null if value is None else int(value)
    return np.nan if value is None else float(value)


def write_fits(
    path: Path, columns: Sequence[Column], rows: Spool, keywords: dict[str, Any]
) -> None:
    """Astropy makes the headers; the rows follow in pieces, as a million would not fit at once."""
    from astropy.io import fits

    formats = [
        FORMATS.get(column.kind, f"{rows.widths.get(column.key or column.name, 1)}A")
        for column in columns
    ]
    layout = np.dtype([("", _STORED_AS.get(it) or f"S{it[:-1]}") for it in formats])
    # Card by card, as Astropy's columns would complain of a user's headings, and are slow to load.
    header = fits.BinTableHDU().header
    header["NAXIS1"], header["NAXIS2"], header["TFIELDS"] = layout.itemsize, len(rows), len(columns)
    for number, (column, form) in enumerate(zip(columns, formats, strict=True), 1):
        cards = {
            "TYPE": to_ascii(column.name),
            "FORM": form,
            "UNIT": _fits_unit(column),
            "NULL": column.null,
        }
        header.extend([(f"T{key}{number}", it) for key, it in cards.items() if it is not None])
    header["EXTNAME"] = "RESULTS", "extension name"
    header.update({k: to_ascii(v) if isinstance(v, str) else v for k, v in keywords.items()})

    with path.open("wb") as file:
        file.write((fits.PrimaryHDU().header.tostring() + header.tostring()).encode("ascii"))
        records = (tuple(_fits_value(c, c.cell(row)) for c in columns) for row in rows)
        while piece := list(islice(records, _ROWS_AT_ONCE)):
            file.write(np.array(piece, dtype=layout).tobytes())
        file.write(bytes(-file.tell() % _FITS_BLOCK))


def read_fits(path: Path) -> "Table":
    """Read what `write_fits` wrote, with its text as it was given."""
    from astropy import table as tables

    with open_fits(path) as hdus:
        table = tables.Table.read(hdus["RESULTS"]).copy()
        for name in table.colnames:
            if table[name].dtype.kind in "SU":
                table[name] = tables.Column(list(map(from_ascii, hdus["RESULTS"].data[name])))
    table.rename_columns(table.colnames, list(map(from_ascii, table.colnames)))
    return table
