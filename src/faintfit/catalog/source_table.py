"""Tables of sources, as text, ECSV, FITS or an Astropy table."""

import logging
import math
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from faintfit.errors import InputError
from faintfit.flags import Flag, with_code
from faintfit.formats.fits_table import Table as FitsTable
from faintfit.formats.text import TextTable, decode, is_number, read_table

FILE_COLUMNS = ("spectrum", "bkg", "rmf", "arf")
NUMBER_UNITS = {"distance": "pc", "redshift": "", "nh_galactic": "10**22 cm-2"}
_KNOWN = ("name", *FILE_COLUMNS, *NUMBER_UNITS)
_NO_NUMBER = ("", "-", "--", "nan", "na", "n/a", "null", "none")

_log = logging.getLogger("faintfit")


@dataclass(frozen=True, slots=True)
class SourceRow:
    """One row of the work. None leaves a value to the options, or to the spectrum's header."""

    name: str
    spectrum: str = ""
    bkg: str | None = None
    rmf: str | None = None
    arf: str | None = None
    distance: float | None = None
    redshift: float | None = None
    nh_galactic: float | None = None
    problem: str = ""  # why the row cannot be fitted
    # From an event list: the observation, without its bulky response, and where the source is.
    extracted: Any = None
    position: tuple[float | None, ...] = ()  # x, y, ra, dec


@dataclass(frozen=True)
class SourceRows:
    """Sources that are made one at a time, when their turn comes."""

    title: str
    count: int
    rows: Iterator[SourceRow]
    from_events: bool = False


def name_from_file(spectrum: str) -> str:
    return re.sub(r"(?i)(\.(pha[23]?|pi|grp|fits?|ftz|ds|gz))+(?=$|[{\[])", "", Path(spectrum).name)


def _heading(cell: str) -> tuple[str, str]:
    """The column and its unit: "NH galactic [cm-2]" heads nh_galactic."""
    name, unit = cell.strip().removeprefix("#"), ""
    if name.endswith((")", "]")) and (opening := re.search(r"[(\[]", name)):
        name, unit = name[: opening.start()], name[opening.end() : -1]
    return re.sub(r"[\s-]+", "_", name.strip().lower()), unit.strip()


def has_spectrum_column(headings: Sequence[str]) -> bool:
    return any(_heading(cell)[0] == "spectrum" for cell in headings)


def _unit_factor(label: str, column: str, unit: Any) -> float:
    if unit is None or not str(unit):
        return 1.0
    from astropy.units import Unit

    try:
        return float(Unit(unit).to(NUMBER_UNITS[column]))
    except (ValueError, TypeError):
        raise InputError(
            f"{label}: the column {column} has the unit '{unit}', which does not convert to "
            f"{NUMBER_UNITS[column] or 'a plain number'}. Correct the unit, or leave it out."
        ) from None


def resolve(cell: str, folder: Path) -> str:
    """An absolute path, since a cluster's workers have working folders of their own."""
    if cell.lower() == "none":
        return "none"
    path = str(folder.absolute() / os.path.expanduser(cell))  # noqa: PTH111
    if "\\" in cell and not os.path.exists(path):  # noqa: PTH110
        return resolve(cell.replace("\\", "/"), folder)  # a table written on Windows
    return path


class _Layout:
    """Where a table keeps the columns that we know, and in which units."""

    def __init__(self, label: str, folder: Path, headings: Sequence[str], units: Sequence[Any]):
        self.folder = folder
        self.places: dict[str, int] = {}
        self.factors: dict[str, float] = {}
        if not has_spectrum_column(headings):
            raise InputError(
                f"{label}: has no column named 'spectrum'; its first row holds "
                f"{', '.join(headings)[:200]!r}. Head the column of spectrum files 'spectrum'."
            )
        for place, cell in enumerate(headings):
            column, unit = _heading(cell)
            if column in self.places:
                raise InputError(f"{label}: has two columns named '{column}'. Remove one.")
            if column in _KNOWN:
                self.places[column] = place
            if column in NUMBER_UNITS:
                self.factors[column] = _unit_factor(label, column, units[place] or unit)
        # A misspelt "distance" or "bkg" would otherwise change the results unnoticed.
        if unused := [cell for cell in headings if cell and _heading(cell)[0] not in _KNOWN]:
            _log.warning(
                with_code("%s: not using the columns %s. Those used are %s.", Flag.COLUMNS_UNUSED),
                label,
                ", ".join(map(repr, unused[:12])) + (" and more" if len(unused) > 12 else ""),
                ", ".join(_KNOWN),
            )

    def source(
        self,
        cells: Sequence[str] | dict[int, str],
        where: str,
        number: Callable[[str, str], float],
        problem: str,
    ) -> SourceRow:
        text = {column: cells[place] for column, place in self.places.items()}
        name = text.get("name") or name_from_file(text["spectrum"])
        values: dict[str, Any] = {
            column: resolve(text[column], self.folder)
            for column in FILE_COLUMNS
            if text.get(column)
        }
        if not text["spectrum"]:
            problem = problem or f"{where}: names no spectrum. Fill the cell, or remove the row."
        try:
            for column, factor in self.factors.items():
                if text[column].lower() not in _NO_NUMBER:
                    values[column] = number(text[column], column) * factor
        except InputError as error:
            problem = problem or str(error)
        return SourceRow(name, problem=problem, **values)


def _text_rows(table: TextTable, layout: _Layout, width: int) -> Iterator[SourceRow]:
    for line, cells in table.rows():
        where, problem = f"{table.source}, line {line}", ""
        if len(cells) > width:
            problem = (
                f"{where}: has {len(cells)} cells, but the header has {width}. "
                f"Put quotes around any name or number that holds a {table.delimiter!r}."
            )

        def number(cell: str, column: str, line: int = line) -> float:
            return table.number(cell, line, column)

        yield layout.source(cells, where, number, problem)


def _plain_list(path: Path) -> SourceRows | None:
    """File names, one a line, as `ls` writes them."""
    lines = [line.strip() for line in decode(path)[0].split("\n")]
    files = [resolve(line, path.parent) for line in lines if line and not line.startswith("#")]
    if not any(os.path.isfile(file) for file in files[:100]):  # noqa: PTH113
        return None
    return SourceRows(
        path.name, len(files), (SourceRow(name_from_file(file), file) for file in files)
    )


def _read_ecsv(path: Path, text: str) -> SourceRows:
    from astropy.table import Table

    try:
        table = Table.read(text.lstrip().split("\n"), format="ascii.ecsv")
    except (ValueError, KeyError, TypeError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{path}: is not valid ECSV ({cause}). Correct it, or use CSV.") from None
    return from_astropy(table, path)


def _check_rows(table: TextTable, layout: _Layout) -> int:
    """Refuse the faults of one row that would spoil others. Returns the number of rows."""
    count = 0
    for count, (line, cells) in enumerate(table.rows(), 1):
        where, spectrum = f"{table.source}, line {line}", cells[layout.places["spectrum"]]
        if "\n" in spectrum or (not spectrum and any("\n" in cell for cell in cells)):
            raise InputError(f"{where}: a quote is never closed. Close or remove it.")
        if count == 1 and spectrum.lower() in _NO_NUMBER:
            numbers = (cells[layout.places[column]] for column in layout.factors)
            if any(cell.lower() not in _NO_NUMBER and not is_number(cell) for cell in numbers):
                raise InputError(
                    f"{where}: seems to be a row of units. "
                    "Remove it, and put them in the header, as in 'distance (kpc)'."
                )
    return count


def read_text_table(path: Path) -> SourceRows:
    if re.match(r"\s*#\s*%ECSV", text := decode(path)[0]):
        return _read_ecsv(path, text)
    del text
    table = read_table(path, has_spectrum_column)
    for warning in table.warnings:
        _log.warning("%s", with_code(warning))
    if table.header is None and (listed := _plain_list(path)):
        return listed
    headings = table.header or next((cells for _, cells in table.rows()), [])
    layout = _Layout(str(path), path.parent, headings, [None] * len(headings))
    return SourceRows(
        path.name, _check_rows(table, layout), _text_rows(table, layout, len(headings))
    )


def _as_text(value: Any) -> str:
    """A masked cell reads as empty; `str` of a float32 is the number that its author typed."""
    if value is None or value is np.ma.masked:
        return ""
    text = value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)
    return text.strip()


def _typed_rows(
    layout: _Layout, columns: dict[int, Any], label: str, title: str, length: int
) -> SourceRows:
    """`columns` holds the arrays that `layout` uses, by their places."""

    def source(index: int) -> SourceRow:
        where = f"{label}, row {index + 1}"

        def number(cell: str, column: str) -> float:
            with suppress(ValueError):
                if math.isfinite(value := float(cell)):
                    return value
            raise InputError(f"{where}: the {column} {cell!r} is not a number. Correct it.")

        cells = {place: _as_text(values[index]) for place, values in columns.items()}
        return layout.source(cells, where, number, "")

    return SourceRows(title, length, map(source, range(length)))


def from_astropy(table: Any, path: Path | None = None) -> SourceRows:
    """Paths are relative to the table's file, or to the working folder if it has none."""
    from astropy.table import Table

    table = Table(table, copy=False)  # a QTable's cells would carry their units
    label = str(path or "the table")
    units = [getattr(column, "unit", None) for column in table.itercols()]
    layout = _Layout(label, path.parent if path else Path(), table.colnames, units)
    columns = {place: table.columns[place] for place in layout.places.values()}
    return _typed_rows(layout, columns, label, path.name if path else "Catalogue", len(table))


def from_fits(table: FitsTable, path: Path) -> SourceRows:
    """Copies only the columns in use, and text as bytes: survey catalogues are large."""
    names = table.headings
    units = [table.header.text(f"TUNIT{place + 1}") for place in range(len(names))]
    layout, columns = _Layout(str(path), path.parent, names, units), {}
    for place in layout.places.values():
        name = names[place].upper()
        if table.holds_text(name):
            columns[place] = table.texts(name)
        else:
            missing = table.nulls(name)
            columns[place] = np.ma.array(table.native(name), mask=missing is not None and missing)
    return _typed_rows(layout, columns, str(path), path.name, table.rows)
