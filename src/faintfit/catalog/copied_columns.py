"""The user's own columns, on their way from the table of sources to the results."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from faintfit.catalog.tables import Column, Kind, Row, to_ascii

_WHOLE = re.compile(r"0|-?[1-9]\d{0,18}")
_DECIMAL = re.compile(r"[+-]?((0|[1-9]\d{0,14})(\.\d*)?|\.\d+)([eE][+-]?\d\d?)?|NaN|nan")
_LONGEST_NAME = 60  # a FITS card holds 68 characters


def _key(index: int) -> str:
    return f"copied {index}"


def copied_cells(cells: Sequence[str]) -> Row:
    """Keep a user's cells as text, so that the CSV has them exactly as they were written."""
    return {_key(index): cell for index, cell in enumerate(cells) if cell}


def _holds(kind: Kind, cell: str, is_stated: bool) -> bool:
    """A stated kind fails only where a source's rows differ. 007 and 1,5 are text."""
    if kind == "integer":
        return bool(_WHOLE.fullmatch(cell)) and abs(int(cell)) < 2**63
    if kind == "logical":
        return cell in ("True", "False")
    return " " not in cell if is_stated else bool(_DECIMAL.fullmatch(cell))


def _kinds(columns: Sequence[Column], rows: Iterable[Row]) -> list[Kind]:
    left: dict[str, list[Kind]] = {
        _key(index): ["integer", "float"] if each.kind == "unknown" else [each.kind]
        for index, each in enumerate(columns)
    }
    numeric = {
        _key(i): each.kind != "unknown" for i, each in enumerate(columns) if each.kind != "text"
    }
    for row in rows if numeric else ():
        for key in numeric.keys() & row.keys():
            left[key] = [kind for kind in left[key] if _holds(kind, row[key], numeric[key])]
    return [kinds[0] if kinds else "text" for kinds in left.values()]


def _repeats_our_position(name: str, key: str, rows: Iterable[Row]) -> bool:
    return name in ("ra", "dec") and all(
        float(row[key]) == row.get(name) for row in rows if key in row
    )


def copied_columns(
    columns: Sequence[Column], ours: Iterable[Column], rows: Iterable[Row]
) -> list[Column]:
    """Give each user's column the kind that holds all its cells, and a name that is not taken."""
    taken, found = {each.name.lower() for each in ours}, []
    for index, (column, kind) in enumerate(zip(columns, _kinds(columns, rows), strict=True)):
        if kind in ("integer", "float", "single") and _repeats_our_position(
            column.name, _key(index), rows
        ):
            continue
        name = column.name or f"column_{index + 1}"
        while len(to_ascii(name).replace("'", "''")) > _LONGEST_NAME:
            name = name[:-1]
        stem, number = name, 1
        while name.lower() in taken:
            name, number = f"user_{stem}" + f"_{number}" * (number > 1), number + 1
        taken.add(name.lower())
        found.append(replace(column, name=name, kind=kind, key=_key(index)))
    return found
