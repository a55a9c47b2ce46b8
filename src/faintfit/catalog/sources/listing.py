"""Tell a table of sources from spectra and from an event list, and list the sources in each."""

import glob
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from faintfit.catalog.sources.event_sources import event_sources
from faintfit.catalog.sources.grouping import grouped
from faintfit.catalog.sources.layout import TableUse
from faintfit.catalog.sources.shared_areas import with_aperture_notes
from faintfit.catalog.sources.source_rows import (
    RepeatableRows,
    SourceRow,
    SourceRows,
    name_from_file,
    resolve,
)
from faintfit.catalog.sources.source_table import from_astropy, from_fits, read_text_table
from faintfit.data.events.method import models_the_field
from faintfit.errors import InputError
from faintfit.formats.fits.opening import lists_events, map_tables
from faintfit.formats.names import FileName
from faintfit.formats.text.tables import may_be_text
from faintfit.options import EVENT_FILTERS, POSITION_OPTIONS
from faintfit.wording import flag_of

# The options for an event list that spectra do not have.
EVENT_OPTIONS = (
    "table",
    "region",
    "bkg_region",
    *EVENT_FILTERS,
    "bkg_scale",
    "exposure",
    *POSITION_OPTIONS,
)


def _expand(names: Iterable[Any]) -> list[str]:
    """Patterns become the files that they match, sorted; a file's own name is never a pattern."""
    files = []
    for name in names:
        if not isinstance(name, str | os.PathLike):
            raise InputError(f"sources: {name!r:.60} is no file name. Give names, or a table.")
        text = os.path.expanduser(name)  # noqa: PTH111
        if os.path.exists(FileName.given(text).path) or not glob.has_magic(text):  # noqa: PTH110
            files.append(text)
        elif matches := glob.glob(text, recursive=True):  # noqa: PTH207
            files += sorted(matches)
        else:
            raise InputError(f"{text}: matches no file. Check the pattern and the folder.")
    return files


def _spectra(files: list[str]) -> SourceRows:
    rows = RepeatableRows(
        lambda: (SourceRow(name_from_file(it), resolve(it, Path())) for it in files)
    )
    return SourceRows(f"{len(files):,} spectra" if len(files) > 1 else "Spectrum", len(files), rows)


def _table_in(path: Path, use: TableUse) -> SourceRows | None:
    if may_be_text(path):
        return read_text_table(path, use)
    tables = (table for table in map_tables(path) if use.is_header(table.headings))
    return next((from_fits(path, table.index, use) for table in tables), None)


def _one_file(name: str, use: TableUse) -> SourceRows:
    path = FileName.given(name).path
    if listed := _table_in(path, use):
        return listed
    tables = map_tables(path)
    if any(table.has("CHANNEL", column) for table in tables for column in ("COUNTS", "RATE")):
        return _spectra([name])
    if any(map(lists_events, tables)):
        raise InputError(
            f"{name}: is an event list. Give its sources with --region or --find, and --rmf."
        )
    raise InputError(
        f"{name}: is not a spectrum, and has no column named 'spectrum'. "
        "Head the column of spectrum files 'spectrum'."
    )


def _region_table(given: Any, use: TableUse) -> SourceRows:
    use = replace(use, of_regions=True)
    if hasattr(given, "colnames"):
        return from_astropy(given, use)
    if not (listed := _table_in(FileName.given(given).path, use)):
        raise InputError(f"{given}: has no column named 'name', 'arf' or the like. Check the file.")
    return listed


def list_sources(given: Any, reading: Mapping[str, Any], use: TableUse | None = None) -> SourceRows:
    """List a batch's sources. `reading` holds those options of the readers that were given."""
    is_table, use = hasattr(given, "colnames"), use or TableUse()
    single = isinstance(given, str | os.PathLike) or not isinstance(given, Iterable)
    files = [] if is_table else _expand([given] if single else given)
    if "region" in reading or "find" in reading:
        if not files or (len(files) > 1 and not models_the_field(reading)):
            raise InputError(
                f"--{'region' if 'region' in reading else 'find'}: goes with one event list, not "
                f"{len(files)} files. Give one, or several of one field with --psf."
            )
        if "find" in reading and "table" in reading:
            raise InputError(
                "--table: needs a row for each source, and --find makes new ones. Run --find "
                "first, and then give its sources.reg as --region, with --psf and the table."
            )
        if use.group_by or "response_dir" in reading:
            flag = "--group-by" if use.group_by else "--response-dir"
            raise InputError(f"{flag}: applies to spectra, not to an event list. Leave it out.")
        options = dict(reading)
        table = _region_table(options.pop("table"), use) if "table" in options else None
        return event_sources(files, options, table)
    if is_table:
        sources = from_astropy(given, use)
    else:
        sources = _one_file(files[0], use) if len(files) == 1 else _spectra(files)
    for key in reading.keys() & EVENT_OPTIONS:
        flag = flag_of(key)
        raise InputError(
            f"{flag}: applies only to an event list with --region or --find. Leave it out."
        )
    if not sources.count:
        raise InputError(f"{files[0] if files else 'sources'}: lists no source. Add at least one.")
    sources = with_aperture_notes(sources, reading)
    return grouped(sources, use.group_by) if use.group_by else sources
