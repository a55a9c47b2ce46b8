"""Read a tabulated probability density, such as that of a photometric redshift."""

import re
from dataclasses import replace
from itertools import islice

import numpy as np

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.formats.text.tables import Row, TextTable, is_number, read_table

_DELIMITERS = ("\t", ";", "|", ",", " ")
_ROWS_TRIED = 200
_LIKE_A_NUMBER = re.compile(r"[-+.\u2212]*\d|[-+]?(nan|inf)$|#", re.IGNORECASE)
# Headings of columns that would pass for a value and its density, but are something else.
_LOGARITHM = re.compile(r"\b(log|lg\b|ln\b|ln[pz]\b|lnprob)")
_CUMULATIVE = re.compile(r"\b(cdf|cum)")
_DENSITY = re.compile(r"\b(pz?\b|pdf|pdz|prob|dens)")


def _with_two_columns(table: TextTable) -> TextTable:
    """Split by the delimiter that gives the most pairs of numbers: a title can suggest another."""

    def pairs(candidate: TextTable) -> int:
        rows = islice(candidate.rows(), _ROWS_TRIED)
        return sum(len(cells) == 2 and all(map(is_number, cells)) for _, cells in rows)

    return max((table, *(replace(table, delimiter=each) for each in _DELIMITERS)), key=pairs)


def _is_heading(cells: list[str]) -> bool:
    """Whether a row is a heading. One with a mistyped number is not, and so is not skipped."""
    if len(cells) == 2 and is_number(cells[1]):
        return False
    return not _LIKE_A_NUMBER.match(cells[0])


def _check_headings(table: TextTable, first_line: int) -> None:
    """Refuse a table whose headings, even in a comment, suggest other than value and density."""
    above = "\n".join(table.text.split("\n", first_line - 1)[:-1]).rstrip()
    header = above.rpartition("\n")[2].lstrip("# \t")
    names = [cells for _, cells in replace(table, text=header).rows()]
    if not names or len(names[0]) != 2:
        return
    value, density = (name.lower().replace("_", " ") for name in names[0])
    if _LOGARITHM.search(f"{value} {density}"):
        cause = "a logarithm"
    elif _CUMULATIVE.search(density):
        cause = "a cumulative probability"
    elif _DENSITY.match(value) and not _DENSITY.search(density):
        cause = "that the density comes first"
    else:
        return
    raise InputError(
        f"{table.source}: the header {header[:60]!r} suggests {cause}. Give the value itself, then "
        "the probability density per unit of it. If the columns hold those, rename them."
    )


def _pair(table: TextTable, row: Row) -> tuple[float, float]:
    line, cells = row
    if len(cells) != 2:
        raise InputError(
            f"{table.source}, line {line}: has {len(cells)} column(s). Give two numbers, a value "
            "and its probability density, or begin the line with # if it is a comment."
        )
    value, density = table.number(cells[0], line), table.number(cells[1], line, "density")
    if density < 0:
        raise InputError(
            f"{table.source}, line {line}: the density {cells[1]} is negative. "
            "Give the density itself, not its logarithm."
        )
    return value, density


def read_prior_table(path: PathLike) -> tuple[Floats, Floats]:
    """Read a table's rising values, and the density at each in any normalisation."""
    table = _with_two_columns(read_table(path, lambda cells: False))
    rows = list(table.rows())
    start = next((at for at, (_, cells) in enumerate(rows) if not _is_heading(cells)), len(rows))
    rows = rows[start:]
    if rows:
        _check_headings(table, rows[0][0])
    pairs = [_pair(table, row) for row in rows]
    if len(pairs) < 2:
        raise InputError(
            f"{path}: has fewer than two rows of numbers. "
            "Give a value and its probability density on each line."
        )
    values, densities = np.array(pairs).T
    direction = 1 if values[-1] > values[0] else -1
    if len(wrong := np.flatnonzero(np.diff(values) * direction <= 0)):
        line, cells = rows[wrong[0] + 1]
        raise InputError(
            f"{path}, line {line}: the value {cells[0]} is repeated or out of order. "
            "Put the values in the first column, sorted, and each once."
        )
    if not densities.any():
        raise InputError(f"{path}: every density is 0. Check the second column.")
    return values[::direction], densities[::direction]
