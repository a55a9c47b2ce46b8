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
from typing import Any, Literal

import numpy as np

Row = dict[str, Any]

_FITS_BLOCK = 2880
_NO_INTEGER = -1
_ROWS_AT_ONCE = 500
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


@dataclass(frozen=True)
class Column:
    name: str
    kind: Literal["text", "integer", "float"] = "float"
    unit: str = ""


def to_ascii(text: str) -> str:
    """FITS text is printable ASCII, so anything else is written as a Python escape."""
    return text.encode("unicode_escape").decode("ascii")


def from_ascii(text: str) -> str:
    return text.encode("ascii").decode("unicode_escape")


class Spool:
    """Rows kept in a nameless file in `folder`, which can be read back any number of times."""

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


def csv_cell(value: object) -> object:
    # A spreadsheet would run such text as a formula, quoted or not.
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def write_csv(path: Path, columns: Sequence[Column], rows: Spool) -> None:
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(column.name for column in columns)
        writer.writerows([csv_cell(row.get(column.name)) for column in columns] for row in rows)


def _fits_unit(unit: str) -> str | None:
    """None for a unit that FITS cannot spell, such as 3.31e14 cm-5."""
    from astropy.units import Unit

    try:
        return Unit(unit).to_string("fits") or None
    except ValueError:
        return None


def _fits_value(column: Column, value: Any) -> Any:
    if column.kind == "text":
        return to_ascii(value or "")
    if value is None:
        return _NO_INTEGER if column.kind == "integer" else np.nan
    return value


def write_fits(
    path: Path, columns: Sequence[Column], rows: Spool, keywords: dict[str, Any]
) -> None:
    """Astropy makes the headers; the rows follow in pieces, as a million would not fit at once."""
    from astropy.io import fits

    formats = {"integer": "K", "float": "D"}
    definitions = fits.ColDefs(
        [
            fits.Column(
                column.name,
                formats.get(column.kind, f"{rows.widths.get(column.name, 1)}A"),
                unit=_fits_unit(column.unit),
                null=_NO_INTEGER if column.kind == "integer" else None,
            )
            for column in columns
        ]
    )
    header = fits.BinTableHDU.from_columns(definitions, name="RESULTS").header
    header["NAXIS2"] = len(rows)
    header.update({k: to_ascii(v) if isinstance(v, str) else v for k, v in keywords.items()})
    layout = definitions.dtype.newbyteorder(">")

    with path.open("wb") as file:
        file.write((fits.PrimaryHDU().header.tostring() + header.tostring()).encode("ascii"))
        records = (tuple(_fits_value(c, row.get(c.name)) for c in columns) for row in rows)
        while piece := list(islice(records, _ROWS_AT_ONCE)):
            file.write(np.array(piece, dtype=layout).tobytes())
        file.write(bytes(-file.tell() % _FITS_BLOCK))
