"""What the columns of a table of sources mean, and the source that one row describes."""

import logging
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from faintfit.catalog.sources.source_rows import (
    RepeatableRows,
    SourceRow,
    SourceRows,
    name_from_file,
    resolve,
)
from faintfit.catalog.tables import Column
from faintfit.errors import InputError
from faintfit.flags import Caution, Flag, with_code
from faintfit.formats.positions import Position, sexagesimal_degrees
from faintfit.models.galactic_map import AUTO, means_auto
from faintfit.units import split_distance

FILE_COLUMNS = ("spectrum", "bkg", "rmf", "arf")
NUMBER_UNITS = {"distance": "pc", "redshift": "", "nh_galactic": "10**22 cm-2"}
NO_NUMBER = ("", "-", "--", "nan", "na", "n/a", "null", "none")
_KNOWN = ("name", *FILE_COLUMNS, *NUMBER_UNITS)
# The first pair that a table has is used.
_COORDINATES = (
    ("ra", "dec"),
    ("ra_deg", "dec_deg"),
    ("raj2000", "dej2000"),
    ("raj2000", "decj2000"),
    ("ra_icrs", "de_icrs"),
    ("src_ra", "src_dec"),
)
_SEXAGESIMAL_UNITS = re.compile(r"(?i)\W*(j2000|icrs|[hd]+\W*m+\W*s+(\.s*)?)\W*")

_log = logging.getLogger("faintfit")
ReadNumber = Callable[[str, str], float]  # from a cell and its column's name


@dataclass(frozen=True)
class TableUse:
    """This says which columns a batch looks for in its table."""

    parameters: Mapping[str, str] = field(default_factory=dict)  # the unit of each, by name
    group_by: tuple[str, ...] = ()
    of_regions: bool = False  # whether its rows go with an event list's regions
    copies: bool = True  # whether the user's own columns go into the results

    def is_header(self, headings: Sequence[str]) -> bool:
        names = [split_heading(cell)[0] for cell in headings]
        if self.of_regions:
            return any(name in _KNOWN or name.startswith(("fix_", "prior_")) for name in names)
        return "spectrum" in names


def split_heading(cell: str) -> tuple[str, str]:
    """Split a heading into a column and its unit: "NH galactic [cm-2]" heads nh_galactic."""
    name, unit = cell.strip().removeprefix("#"), ""
    if name.endswith((")", "]")) and (opening := re.search(r"[(\[]", name)):
        name, unit = name[: opening.start()], name[opening.end() : -1]
    return re.sub(r"[\s-]+", "_", name.strip().lower()), unit.strip()


def _respelt(name: str, parameters: Collection[str]) -> str:
    """Spell a parameter's column in our way, so that "Fix N_H" heads fix_nh."""
    kind, _, rest = name.partition("_")
    joined = rest.replace("_", "")
    return f"{kind}_{joined}" if kind in ("fix", "prior") and joined in parameters else name


def _unit_factor(unit: Any, wanted: str) -> float | None:
    """Return the factor that converts `unit` to `wanted`, or None if there is none."""
    if unit is None or not str(unit):
        return 1.0
    from astropy.units import Unit

    try:
        return float(Unit(unit).to(wanted))
    except (ValueError, TypeError):
        return None


class SourceColumns:
    """This finds the columns that we know and their units, and turns rows into sources."""

    def __init__(self, label: str, folder: Path, columns: Sequence[Column], use: TableUse):
        self._label, self._folder, self._columns = label, folder, columns
        if not use.is_header([each.name for each in columns]):
            wanted = "'name', 'arf' or the like" if use.of_regions else "'spectrum'"
            remedy = "each column" if use.of_regions else "the column of spectrum files 'spectrum'"
            raise InputError(
                f"{label}: has no column named {wanted}; its first row holds "
                f"{', '.join(each.name for each in columns)[:200]!r}. Head {remedy}."
            )
        by_lower = {name.lower(): name for name in use.parameters}
        self._names = names = [_respelt(split_heading(it.name)[0], by_lower) for it in columns]
        self._fixed = {f"fix_{low}": it for low, it in by_lower.items() if f"fix_{low}" in names}
        self._priors = {
            f"prior_{low}": it for low, it in by_lower.items() if f"prior_{low}" in names
        }
        self._coordinates = next((pair for pair in _COORDINATES if set(pair) <= set(names)), ())
        keys = [split_heading(key)[0] for key in use.group_by]
        self._group = keys if set(keys) <= set(names) else []
        used = (*_KNOWN, *self._fixed, *self._priors, *self._coordinates, *self._group)
        self.places = {name: names.index(name) for name in used if name in names}
        for name in self.places:
            if names.count(name) > 1 and name not in self._coordinates:
                raise InputError(f"{label}: has two columns named '{name}'. Remove one.")
        units = NUMBER_UNITS | {name: use.parameters[it] for name, it in self._fixed.items()}
        self.factors = {name: self._factor(name, it) for name, it in units.items() if name in names}
        for name, parameter in self._priors.items():
            if abs(self._factor(name, use.parameters[parameter]) - 1) > 1e-9:
                raise InputError(
                    f"{label}: the priors of {parameter} must be in {use.parameters[parameter]}. "
                    "Convert them, and leave the column's unit out."
                )
        # A group's name replaces those of its rows, which are then the user's own.
        ours = set(_KNOWN) - ({"name"} if keys and keys != ["name"] else set())
        self._copied = [place for place, name in enumerate(names) if name not in ours]
        self._report_unused(use.copies)

    def _unit(self, name: str) -> Any:
        column = self._columns[self.places[name]]
        return column.unit or split_heading(column.name)[1]

    def _factor(self, name: str, wanted: str) -> float:
        if (factor := _unit_factor(self._unit(name), wanted)) is None:
            raise InputError(
                f"{self._label}: the column {name} has the unit '{self._unit(name)}', which does "
                f"not convert to {wanted or 'a plain number'}. Correct the unit, or leave it out."
            )
        return factor

    def _report_unused(self, copies: bool) -> None:
        """A misspelt "distance" or "fix_nH" would otherwise change the results unnoticed."""
        pairs = zip(self._columns, self._names, strict=True)
        if unused := [each.name for each, name in pairs if each.name and name not in self.places]:
            copied = ", but copying them to the results" * copies
            text = f"%s: not using the columns %s{copied}. Those used are %s."
            _log.warning(
                with_code(text, Flag.COLUMNS_UNUSED),
                self._label,
                ", ".join(map(repr, unused[:12])) + (" and more" if len(unused) > 12 else ""),
                ", ".join([*_KNOWN, "ra", "dec"])
                + ", and fix_ or prior_ with a parameter of the model" * copies,
            )

    def listed(self, title: str, count: int, rows: Callable[[], Iterator[SourceRow]]) -> SourceRows:
        return SourceRows(
            title,
            count,
            RepeatableRows(rows),
            copied=tuple(self._columns[place] for place in self._copied),
            fixed=tuple(self._fixed.values()),
            with_priors=tuple(self._priors.values()),
            headings=tuple(self._names),
        )

    def _number(self, name: str, cell: str, read: ReadNumber) -> float | str:
        if name == "nh_galactic" and means_auto(cell):
            return AUTO
        digits, parsecs = split_distance(cell) if name == "distance" else (cell, None)
        return read(digits, name) * (parsecs or self.factors[name])

    def _degrees(self, name: str, cell: str, read: ReadNumber) -> float:
        is_ra, unit = any(name == pair[0] for pair in _COORDINATES), str(self._unit(name))
        value = sexagesimal_degrees(cell, is_ra)
        if value is None:
            plain = _SEXAGESIMAL_UNITS.fullmatch(unit) or unit.lower() in ("degrees", "°")
            factor = _unit_factor(None if plain else unit, "deg")
            value = read(cell, name) * (factor or float("nan"))
        if not (0 <= value <= 360 if is_ra else abs(value) <= 90):
            raise InputError(f"the {name} {cell!r} is no angle on the sky. Give degrees, or h:m:s.")
        return value

    def _position(self, text: Mapping[str, str], read: ReadNumber) -> Position | None:
        if all(text[name].lower() in NO_NUMBER for name in self._coordinates):
            return None
        ra, dec = (self._degrees(name, text[name], read) for name in self._coordinates)
        return ra, dec

    def _prior(self, cell: str) -> str:
        """A table's file is relative to the table of sources."""
        table = re.fullmatch(r"(?i)table\s*\((.*)\)", cell)
        file = table and re.fullmatch(r"""(["']?)(.+)\1""", table[1].strip())
        return f"table({resolve(file[2], self._folder)})" if file else cell

    def source(self, cells: Sequence[str], where: str, read: ReadNumber, problem: str) -> SourceRow:
        text = {name: cells[place].strip() for name, place in self.places.items()}
        filled = {name: cell for name, cell in text.items() if cell.lower() not in NO_NUMBER}
        values: dict[str, Any] = {
            name: resolve(text[name], self._folder) for name in FILE_COLUMNS if text.get(name)
        }
        if text.get("spectrum") == "":
            problem = problem or f"{where}: names no spectrum. Fill the cell, or remove the row."
        numbers = {}
        try:
            for name in self.factors:
                if name in filled:
                    numbers[name] = self._number(name, filled[name], read)
        except InputError as error:
            problem = problem or error.with_flags
        values |= {name: numbers[name] for name in NUMBER_UNITS if name in numbers}
        values["fix"] = tuple(
            (it, numbers[name]) for name, it in self._fixed.items() if name in numbers
        )
        keys = [text[name] for name in self._group]
        source = SourceRow(
            text.get("name") or name_from_file(text.get("spectrum", "")),
            problem=problem,
            priors=tuple(
                (it, self._prior(filled[name]))
                for name, it in self._priors.items()
                if name in filled
            ),
            copied=tuple(cells[place] for place in self._copied),
            group="_".join(keys) if all(keys) else "",
            **values,
        )
        try:
            return replace(source, position=self._position(text, read))
        except InputError as error:
            cause = error.with_flags
            cause = cause if cause.startswith(where) else f"{where}: {cause}"
            note = Caution(Flag.POSITION_UNREAD, f"{cause} The row's position was not used.")
            return replace(source, notes=(note,))
