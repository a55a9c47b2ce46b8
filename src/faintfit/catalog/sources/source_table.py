"""Tables of sources, as text, ECSV, FITS or an Astropy table."""

import json
import logging
import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from faintfit.catalog.sources.layout import NO_NUMBER, SourceColumns, TableUse
from faintfit.catalog.sources.source_rows import (
    RepeatableRows,
    SourceRow,
    SourceRows,
    name_from_file,
    resolve,
)
from faintfit.catalog.tables import Column, Kind
from faintfit.errors import InputError
from faintfit.flags import with_code
from faintfit.formats.fits.opening import open_fits
from faintfit.formats.text.tables import TextTable, decode, is_number, read_table

_log = logging.getLogger("faintfit")
_KINDS: dict[str, Kind] = {"b": "logical", "i": "integer", "u": "integer", "f": "float"}


def _text_rows(table: TextTable, layout: SourceColumns, width: int) -> Iterator[SourceRow]:
    for line, cells in table.rows():
        where, problem = f"{table.source}, line {line}", ""
        if len(cells) > width:
            problem = (
                f"{where}: has {len(cells)} cells, but the header has {width}. "
                f"Put quotes around any name, number or prior that holds a {table.delimiter!r}."
            )

        def number(cell: str, column: str, line: int = line) -> float:
            return table.number(cell, line, column)

        yield layout.source(cells, where, number, problem)


def _plain_list(path: Path) -> SourceRows | None:
    """Read file names, one a line as `ls` writes them, or return None if none is a file."""
    lines = [line.strip() for line in decode(path)[0].split("\n")]
    files = [resolve(line, path.parent) for line in lines if line and not line.startswith("#")]
    if not any(os.path.isfile(file) for file in files[:100]):  # noqa: PTH113
        return None
    rows = RepeatableRows(lambda: (SourceRow(name_from_file(file), file) for file in files))
    return SourceRows(path.name, len(files), rows)


def _read_ecsv(path: Path, text: str, use: TableUse) -> SourceRows:
    from astropy.table import Table

    try:
        table = Table.read(text.lstrip().split("\n"), format="ascii.ecsv")
    except (ValueError, KeyError, TypeError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{path}: is not valid ECSV ({cause}). Correct it, or use CSV.") from None
    return from_astropy(table, use, path)


def _check_rows(table: TextTable, layout: SourceColumns) -> int:
    """Refuse the faults of one row that would spoil others, and return the number of rows."""
    count, leading = 0, layout.places.get("spectrum", 0)
    for count, (line, cells) in enumerate(table.rows(), 1):
        where, spectrum = f"{table.source}, line {line}", cells[leading]
        if "\n" in spectrum or (not spectrum and any("\n" in cell for cell in cells)):
            raise InputError(f"{where}: a quote is never closed. Close or remove it.")
        if count == 1 and spectrum.lower() in NO_NUMBER:
            numbers = (cells[layout.places[column]] for column in layout.factors)
            if any(cell.lower() not in NO_NUMBER and not is_number(cell) for cell in numbers):
                raise InputError(
                    f"{where}: seems to be a row of units. "
                    "Remove it, and put them in the header, as in 'distance (kpc)'."
                )
    return count


def read_text_table(path: Path, use: TableUse) -> SourceRows:
    if re.match(r"\s*#\s*%ECSV", text := decode(path)[0]):
        return _read_ecsv(path, text, use)
    del text
    table = read_table(path, use.is_header)
    for warning in table.warnings:
        _log.warning("%s", with_code(warning))
    if table.header is None and not use.of_regions and (listed := _plain_list(path)):
        return listed
    headings = table.header or next((cells for _, cells in table.rows()), [])
    layout = SourceColumns(str(path), path.parent, [Column(it, "unknown") for it in headings], use)
    rows = partial(_text_rows, table, layout, len(headings))
    return layout.listed(path.name, _check_rows(table, layout), rows)


def _as_text(value: Any) -> str:
    """A masked cell reads as empty; `str` of a float32 is the number that its author typed."""
    if value is None or value is np.ma.masked:
        return ""
    if isinstance(value, np.ndarray):
        return json.dumps(value.tolist(), default=_as_text)
    return value.decode("utf-8", "replace").rstrip() if isinstance(value, bytes) else str(value)


def _described(name: str, column: Any) -> Column:
    dtype = getattr(column, "dtype", np.dtype(object))
    kind = _KINDS.get(dtype.kind, "text") if len(column.shape) == 1 else "text"
    unit = getattr(column, "unit", None)
    is_single = kind == "float" and dtype.itemsize <= 4
    return Column(name, "single" if is_single else kind, "" if unit is None else str(unit))


def from_astropy(table: Any, use: TableUse, path: Path | None = None) -> SourceRows:
    """Paths are relative to the table's file, or to the working folder if it has none."""
    from astropy.coordinates import SkyCoord
    from astropy.table import Table

    table = Table(table, copy=False)  # a QTable's cells would carry their units
    for name in [it for it in table.colnames if isinstance(table[it], SkyCoord)]:
        prefix, place = (
            "" if {"ra", "dec"}.isdisjoint(table.colnames) else f"{name}_",
            table[name].icrs,
        )
        del table[name]
        table[f"{prefix}ra"], table[f"{prefix}dec"] = place.ra.to("deg"), place.dec.to("deg")
    label, columns = str(path or "the table"), list(table.itercols())
    described = list(map(_described, table.colnames, columns))
    layout = SourceColumns(label, path.parent if path else Path(), described, use)

    def source(index: int) -> SourceRow:
        where = f"{label}, row {index + 1}"

        def number(cell: str, column: str) -> float:
            with suppress(ValueError):
                if math.isfinite(value := float(cell)):
                    return value
            raise InputError(f"{where}: the {column} {cell!r} is not a number. Correct it.")

        return layout.source([_as_text(each[index]) for each in columns], where, number, "")

    title = path.name if path else "Catalogue"
    return layout.listed(title, len(table), lambda: map(source, range(len(table))))


def from_fits(path: Path, extension: int, use: TableUse) -> SourceRows:
    from astropy.table import Table

    with open_fits(path) as hdus:
        try:
            table = Table.read(hdus[extension], unit_parse_strict="silent").copy()
        except Exception as error:  # Astropy raises many kinds for a bad header
            cause = str(error).partition("\n")[0]
            raise InputError(f"{path}: cannot be read ({cause}). Write the table again.") from None
    return from_astropy(table, use, path)
