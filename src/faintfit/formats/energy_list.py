"""Photon energies from a text or CSV file, one a row."""

import re
from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.formats.text import TextTable, is_number, read_table

_ENERGY = re.compile(
    r"(?:(?:photon|event)[ _]?)?(?:e|en|energ(?:y|ies|ie|ia|ía)|énergie|)"
    r"[\W_]*(?:in )?(?:[km]?ev)?\W*",
    re.IGNORECASE,
)
_UNIT = re.compile(r"(?:(?<![a-z])|(?<=energy))([km]?ev)(?![a-z])", re.IGNORECASE)
_NOT_ENERGY = re.compile(r"(?i)(?<![a-z])(pi|pha|chan|channels?|times?|wavelength|lambda)(?![a-z])")
_BINNED = re.compile(r"(?i)(counts?|cts|rate|flux|weight)(?![a-z])")
_MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--")


@dataclass(frozen=True, eq=False)
class EnergyList:
    values: Floats
    unit: str | None  # in lower case, if the file states one
    warnings: tuple[str, ...] = ()


def _names_energy(cell: str) -> bool:
    return bool(re.search(r"\w", cell) and _ENERGY.fullmatch(cell))


def _is_header(cells: list[str]) -> bool:
    return any(map(_names_energy, cells)) and not any(map(is_number, cells))


def _split_unit(cell: str) -> tuple[str, str | None]:
    match = re.fullmatch(r"(.*?)[\s(\[]*([km]?ev)[)\]]?", cell, re.IGNORECASE)
    return (match[1], match[2].lower()) if match else (cell, None)


def _under_header(table: TextTable, header: list[str]) -> tuple[list[str], list[int], list[str]]:
    named = [index for index, cell in enumerate(header) if _names_energy(cell)]
    if len(named) > 1:
        raise InputError(f"{table.source}: has several energy columns. Keep one.")
    if binned := [cell for cell in header if _BINNED.match(cell)]:
        raise InputError(
            f"{table.source}: has a column {binned[0]!r}, so a row is not one photon. "
            "List each photon's energy on its own row, or give an OGIP spectrum."
        )
    for row, line in zip(table.rows, table.lines, strict=True):
        if len(row) > len(header):
            raise InputError(
                f"{table.source}, line {line}: has more cells than the header. "
                "If commas mark decimals, separate the columns with semicolons."
            )
    return [row[named[0]] for row in table.rows], table.lines, [header[named[0]]]


def _lone_column(table: TextTable) -> tuple[list[str], list[int], list[str]]:
    """The cells, their lines, and the text above them."""
    first = next((n for n, row in enumerate(table.rows) if _is_data(row)), len(table.rows))
    above = [" ".join(row) for row in table.rows[:first]]
    rows, lines = table.rows[first:], table.lines[first:]
    if above and _NOT_ENERGY.search(above[-1]):
        raise InputError(
            f"{table.source}: is headed {above[-1][:40]!r}, which names no energies. "
            "Give a column headed 'energy (keV)' or 'energy (eV)'."
        )
    if table.delimiter == " ":  # a number and its unit
        rows = [[" ".join(row)] if _split_unit(row[-1])[0] == "" else row for row in rows]
    if len(rows) == 1 and len(rows[0]) > 2:  # all on one line
        return rows[0], lines * len(rows[0]), above
    counter = [row[0].partition(",")[0] for row in rows[:50]]
    numbered = (
        len(counter) > 2
        and "," in rows[0][0]
        and any(counter == [str(n + start) for n in range(len(counter))] for start in (0, 1))
    )
    if numbered or any(len(row) > 1 for row in rows):
        raise InputError(
            f"{table.source}: has several columns, and none is headed 'energy'. "
            "Add a header, or keep only the energies."
        )
    return [row[0] for row in rows], lines, above


def _is_data(row: list[str]) -> bool:
    """A mistyped first number must not pass for a title."""
    cell = _split_unit(row[0])[0]
    return bool(is_number(cell) or re.fullmatch(r"[-+.\u2212]?\d\S*|#\S+|(?i:nan)", cell))


def read_energy_list(path: PathLike) -> EnergyList:
    """Read the column headed "energy", or the only column. The unit is whatever the file says."""
    table = read_table(path, _is_header)
    cells, lines, labels = (
        _under_header(table, table.header) if table.header else _lone_column(table)
    )
    units = {unit.lower() for label in labels for unit in _UNIT.findall(label)}
    values, missing = [], []
    for cell, line in zip(cells, lines, strict=True):
        number, unit = (cell, None) if cell[-1:].isdigit() else _split_unit(cell)
        if unit:
            units.add(unit)
        if number.lower() not in _MISSING:
            values.append(table.number(number, line, "energy"))
            if values[-1] < 0:
                raise InputError(f"{path}, line {line}: the energy {cell} is negative. Remove it.")
        elif not unit:  # a unit alone is the row of units under a header
            missing.append(line)
    if missing:
        raise InputError(f"{path}, line {missing[0]}: has no energy. Fill or remove the row.")
    if not values:
        raise InputError(f"{path}: holds no photon energies. Give one number on each line.")
    if len(units) > 1:
        raise InputError(f"{path}: names more than one unit of energy. Use eV or keV throughout.")
    return EnergyList(np.array(values), units.pop() if units else None, table.warnings)
