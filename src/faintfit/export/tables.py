"""A table of results as VOTable, ECSV or LaTeX."""

import io
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from faintfit.errors import InputError
from faintfit.export.latex import About, latex_lines
from faintfit.export.signature import check_signed
from faintfit.files import PathLike, atomic_path, write_text
from faintfit.formats.ogip.replacing import SIGNATURE
from faintfit.report.values import printable

if TYPE_CHECKING:
    from astropy.table import Table

_VOTABLE_ENDINGS = (".vot", ".xml")
_ENDINGS = (".tex", ".ecsv", *_VOTABLE_ENDINGS)
_UCDS = {"name": "meta.id;meta.main", "ra": "pos.eq.ra;meta.main", "dec": "pos.eq.dec;meta.main"}


def _chosen(table: "Table", names: Sequence[str]) -> list[str]:
    """The table's spelling of each of these column names, which may be in any letter case."""
    known = {name.lower(): name for name in table.colnames}
    for name in names:
        if name.lower() not in known:
            raise InputError(
                f"--columns: the results have no column {name!r}. See the top of results.csv."
            )
    return list(dict.fromkeys(known[name.lower()] for name in names))


def _is_plain(text: str) -> bool:
    """Whether readers of text formats leave it alone: they split lines, and strip spaces."""
    return text.isprintable() and text == text.strip()


def _text_columns(table: "Table") -> list[str]:
    return [name for name in table.colnames if table[name].dtype.kind == "U"]


def _awkward_columns(table: "Table") -> list[str]:
    return [name for name in _text_columns(table) if not all(map(_is_plain, table[name].tolist()))]


def _write_votable(table: "Table", path: Path, caption: str) -> None:
    from astropy.io.votable import from_table
    from astropy.utils.exceptions import AstropyWarning

    table.meta = {"description": f"{SIGNATURE}. {printable(caption)}"}
    for name in _UCDS.keys() & table.colnames:
        table[name].meta["ucd"] = _UCDS[name]
    # XML has no way to hold most control characters, so their table is stored in binary.
    cells = "binary2" if _awkward_columns(table) else "tabledata"
    if cells == "binary2":
        for name in _text_columns(table):  # in UTF-16, a character may take two places
            table[name] = table[name].astype(f"U{table[name].dtype.itemsize // 2}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)  # of names with spaces, and of units
        from_table(table).to_xml(str(path), tabledata_format=cells)


def _write_ecsv(table: "Table", path: Path, caption: str) -> None:
    table.meta = {**table.meta, "description": caption}
    for name in _awkward_columns(table):
        table[name] = table[name].astype(object)  # which ECSV stores as JSON, with escapes
    text = io.StringIO()
    table.write(text, format="ascii.ecsv")
    lines = text.getvalue().splitlines()
    first = len(lines) - len(table) - 1
    # A row that begins with # would be read as a comment, unless its first cell is quoted.
    lines[first:] = (re.sub(r"^(#[^ ]*)", r'"\1"', line) for line in lines[first:])
    path.write_text("\n".join(lines) + "\n", encoding="utf-8", newline="")


def write_table(table: "Table", path: PathLike, names: Sequence[str], about: About) -> None:
    """Write the format that the ending names. A chosen quantity brings its interval and limit."""
    ending = Path(path).suffix.lower()
    if ending not in _ENDINGS:
        raise InputError(f"{path}: its ending names no format. Use {', '.join(_ENDINGS)}.")
    check_signed(path)
    names = _chosen(table, names)
    if ending == ".tex":
        write_text(path, "\n".join(latex_lines(table, names, about)) + "\n")
        return
    wanted = []
    for name in names:
        companions = (name + end for end in ("_lo", "_hi", "_limit") if name + end not in names)
        wanted += [name, *(each for each in companions if each in table.colnames)]
    table = table[wanted]
    table.columns[0].description = SIGNATURE  # so that it stands near the top
    with atomic_path(path) as scratch:
        if ending in _VOTABLE_ENDINGS:
            _write_votable(table, scratch, about.caption)
        else:
            _write_ecsv(table, scratch, about.caption)
