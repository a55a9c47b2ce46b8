"""Photon energies from a text or CSV file, one a row."""

import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice, pairwise, repeat, takewhile

import numpy as np

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.flags import Caution
from faintfit.formats.text.tables import Row, TextTable, is_number, read_table

_ENERGY = re.compile(
    r"(?:(?:photon|event)[ _]?)?(?:e|en|energ(?:y|ies|ie|ia|ía)|énergie|)"
    r"[\W_]*+(?:in )?(?:[km]?ev)?\W*",
    re.IGNORECASE,
)
_UNIT = re.compile(r"(?:(?<![a-z])|(?<=energy))([km]?ev)(?![a-z])", re.IGNORECASE)
_NOT_ENERGY = re.compile(r"(?i)(?<![a-z])(pi|pha|chan|channels?|times?|wavelength|lambda)(?![a-z])")
_BINNED = re.compile(r"(?i)(counts?|cts|rate|flux|weight)(?![a-z])")
_MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--")
_MOST_TITLES = 10_000
_MOST_KNOWN = 200_000

Cells = Iterator[tuple[int, str]]  # each with its line


@dataclass(frozen=True, eq=False)
class EnergyList:
    values: Floats
    unit: str | None  # in lower case, if the file states one
    warnings: tuple[Caution, ...] = ()


def _names_energy(cell: str) -> bool:
    return bool(re.search(r"\w", cell) and _ENERGY.fullmatch(cell))


def _is_header(cells: list[str]) -> bool:
    for name, unit in pairwise(cells):
        if unit.startswith(("(", "[")) and _names_energy(name) and _names_energy(unit):
            return False  # "energy (keV)", cut at its space
    return any(map(_names_energy, cells)) and not any(map(is_number, cells))


def _split_unit(cell: str) -> tuple[str, str | None]:
    match = re.search(r"([km]?ev)[)\]]?\Z", cell, re.IGNORECASE)
    if match is None:
        return cell, None
    return cell[: match.start()].rstrip(" \t\u00a0\u202f\u2009(["), match[1].lower()


def _under_header(table: TextTable, header: list[str]) -> tuple[Cells, list[str]]:
    named = [index for index, cell in enumerate(header) if _names_energy(cell)]
    if len(named) > 1:
        raise InputError(f"{table.source}: has several energy columns. Keep one.")
    if binned := [cell for cell in header if _BINNED.match(cell)]:
        raise InputError(
            f"{table.source}: has a column {binned[0]!r}, so a row is not one photon. "
            "List each photon's energy on its own row, or give an OGIP spectrum."
        )

    def cells() -> Cells:
        for line, row in table.rows():
            if len(row) > len(header):
                raise InputError(
                    f"{table.source}, line {line}: has more cells than the header. "
                    "If commas mark decimals, separate the columns with semicolons."
                )
            yield line, row[named[0]]

    return cells(), [header[named[0]]]


def _lone_column(table: TextTable) -> tuple[Cells, list[str]]:
    """The cells of a table's only column, and the text above them."""
    titles = takewhile(lambda row: not _is_data(row[1]), table.rows())
    above = [" ".join(cells) for _, cells in islice(titles, _MOST_TITLES)]
    if above and _NOT_ENERGY.search(above[-1]):
        raise InputError(
            f"{table.source}: is headed {above[-1][:40]!r}, which names no energies. "
            "Give a column headed 'energy (keV)' or 'energy (eV)'."
        )
    rows: Iterator[Row] = islice(table.rows(), len(above), None)
    if table.delimiter == " ":  # a number and its unit
        rows = ((n, [" ".join(row)] if _split_unit(row[-1])[0] == "" else row) for n, row in rows)
    top = list(islice(rows, 50))
    if len(top) == 1 and len(top[0][1]) > 2:  # all on one line
        return zip(repeat(top[0][0]), top[0][1]), above
    counter = [row[0].partition(",")[0] for _, row in top]
    numbered = (
        len(counter) > 2
        and "," in top[0][1][0]
        and any(counter == [str(n + start) for n in range(len(counter))] for start in (0, 1))
    )

    def cells() -> Cells:
        for line, row in chain(top, rows):
            if numbered or len(row) > 1:
                raise InputError(
                    f"{table.source}: has several columns, and none is headed 'energy'. "
                    "Add a header, or keep only the energies."
                )
            yield line, row[0]

    return cells(), above


def _is_data(row: list[str]) -> bool:
    """Whether a row is data and no title, even if its first number is mistyped."""
    cell = _split_unit(row[0])[0]
    return bool(is_number(cell) or re.fullmatch(r"[-+.\u2212]?\d\S*|#\S+|(?i:nan)", cell))


def read_energy_list(path: PathLike) -> EnergyList:
    """Read the column headed "energy", or the only column. The unit is whatever the file says.

    A heading with nothing under it is a list of no photons.
    """
    table = read_table(path, _is_header)
    cells, labels = _under_header(table, table.header) if table.header else _lone_column(table)
    units = {unit.lower() for label in labels for unit in _UNIT.findall(label)}
    values, known = array("d"), dict[str, float]()  # long lists repeat their cells
    for line, cell in cells:
        if cell in known:
            values.append(known[cell])
            continue
        number, unit = (cell, None) if cell[-1:].isdigit() else _split_unit(cell)
        if unit:
            units.add(unit)
        if number.lower() in _MISSING:
            if unit:  # a unit alone is the row of units under a header
                continue
            raise InputError(f"{path}, line {line}: has no energy. Fill or remove the row.")
        values.append(table.number(number, line, "energy"))
        if values[-1] < 0:
            raise InputError(f"{path}, line {line}: the energy {cell} is negative. Remove it.")
        if len(known) < _MOST_KNOWN:
            known[cell] = values[-1]
    if not values and table.header is None:
        raise InputError(f"{path}: holds no photon energies. Give one number on each line.")
    if len(units) > 1:
        raise InputError(f"{path}: names more than one unit of energy. Use eV or keV throughout.")
    return EnergyList(np.array(values), units.pop() if units else None, table.warnings)
