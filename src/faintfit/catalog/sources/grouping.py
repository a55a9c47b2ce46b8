"""`--group-by`: the rows of one source become one joint fit."""

import re
import zlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from faintfit.catalog.sources.layout import NUMBER_UNITS, split_heading
from faintfit.catalog.sources.source_rows import SourceRow, SourceRows
from faintfit.errors import InputError
from faintfit.flags import Caution, Flag
from faintfit.formats.fits.header import CARD, Header
from faintfit.formats.names import FileName
from faintfit.formats.ogip.spectrum import open_spectrum

SEPARATOR = " | "
_HEADER_BYTES = 2**20


def _from_damaged_file(path: Path, keyword: str) -> str:
    """Read a keyword from a file that was cut short, so that its source learns of the loss."""
    with suppress(OSError, zlib.error, InputError), path.open("rb") as file:
        content = file.read(_HEADER_BYTES)
        if content.startswith(b"\x1f\x8b"):
            content = zlib.decompressobj(wbits=31).decompress(content, _HEADER_BYTES)
        whole_cards = content[: len(content) - len(content) % CARD]
        return Header(str(path), whole_cards).text(keyword)
    return ""


def _header_key(spectrum: str, keywords: Sequence[str]) -> str:
    """Join the values of a spectrum's keywords, or return nothing unless it has them all."""
    if not spectrum:
        return ""
    name = FileName.given(spectrum)
    try:
        values = list(map(open_spectrum(name).table.inherited, keywords))
    except InputError:
        values = [_from_damaged_file(name.path, keyword) for keyword in keywords]
    return "_".join(values) if all(values) else ""


def _distinct(values: Iterable[Any]) -> list[Any]:
    return list(dict.fromkeys(value for value in values if value not in (None, "")))


def _joined(name: str, members: Sequence[SourceRow]) -> SourceRow:
    """A value that belongs to the whole source need stand in only one of its rows."""
    stated: dict[str, list[Any]] = {
        column: [getattr(each, column) for each in members] for column in NUMBER_UNITS
    }
    for each in members:
        for column, pairs in (("fix_", each.fix), ("prior_", each.priors)):
            for parameter, value in pairs:
                stated.setdefault(column + parameter, []).append(value)
    values = {column: found for column, cells in stated.items() if (found := _distinct(cells))}
    # A cell that cannot be read may hold the whole source's redshift.
    problems = [each.problem for each in members if each.problem and each.spectrum]
    problems += (
        f"{name}: its rows disagree on {column} ({found[0]} and {found[1]}). Give one value."
        for column, found in values.items()
        if len(found) > 1
    )
    cells = zip(*(each.copied for each in members), strict=True)
    return SourceRow(
        name,
        SEPARATOR.join(each.spectrum for each in members),
        **{column: values[column][0] for column in NUMBER_UNITS if column in values},
        position=next(filter(None, (each.position for each in members)), None),
        fix=tuple(dict(pair for each in members for pair in each.fix).items()),
        priors=tuple(dict(pair for each in members for pair in each.priors).items()),
        problem=problems[0] if problems else "",
        notes=tuple(note for each in members for note in each.notes),
        copied=tuple(SEPARATOR.join(_distinct(column)) for column in cells),
        members=tuple(members),
    )


def _natural_order(key: str | int) -> tuple[bool, str]:
    """Sort 9 before 10, and the spectra without a name last."""
    return isinstance(key, int), re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(key))


def grouped(sources: SourceRows, keys: Sequence[str]) -> SourceRows:
    """A table's sources stand as they first appear, others by name. A row without one is alone."""
    in_table = all(split_heading(key)[0] in sources.headings for key in keys)
    keywords = [key.upper() for key in keys]
    groups: dict[str | int, list[SourceRow]] = {}
    for index, row in enumerate(sources.rows):
        key = row.group if in_table else _header_key(row.spectrum, keywords)
        # A no-break space in one row must not split a source.
        groups.setdefault(" ".join(key.split()) or index, []).append(row)
    if not any(isinstance(key, str) for key in groups):
        raise InputError(
            f"--group-by {','.join(keys)}: is neither a filled column of a table nor a keyword in "
            "the spectra's headers. Check the spelling."
        )

    def source(key: str | int, members: list[SourceRow]) -> SourceRow:
        if isinstance(key, str):
            return _joined(members[0].group or key, members)
        text = f"{members[0].spectrum}: has no {' or '.join(keys)}, so it was fitted alone."
        return replace(members[0], notes=(*members[0].notes, Caution(Flag.UNGROUPED, text)))

    order = list(groups) if sources.headings else sorted(groups, key=_natural_order)
    rows, most = (source(key, groups[key]) for key in order), max(map(len, groups.values()))
    return replace(sources, count=len(groups), rows=rows, most_spectra=most)
