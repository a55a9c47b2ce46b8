"""Tell a table of sources from spectra and from an event list, and list the sources in each."""

import glob
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from faintfit.catalog.source_table import (
    SourceRow,
    SourceRows,
    from_astropy,
    from_fits,
    has_spectrum_column,
    name_from_file,
    read_text_table,
    resolve,
)
from faintfit.errors import InputError
from faintfit.formats.fits_io import lists_events, map_tables
from faintfit.formats.names import FileName
from faintfit.formats.text import may_be_text

# The options of `read_events` that spectra do not have.
EVENT_OPTIONS = (
    "region",
    "bkg_region",
    "time",
    "remove_flares",
    "flare_bin",
    "cuts",
    "bkg_scale",
    "exposure",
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
    rows = (SourceRow(name_from_file(file), resolve(file, Path())) for file in files)
    return SourceRows(f"{len(files):,} spectra" if len(files) > 1 else "Spectrum", len(files), rows)


def _one_file(name: str) -> SourceRows:
    path = FileName.given(name).path
    if may_be_text(path):
        return read_text_table(path)
    tables = map_tables(path)
    for table in tables:
        if has_spectrum_column(table.headings):
            return from_fits(table, path)
    if any(table.has("CHANNEL", column) for table in tables for column in ("COUNTS", "RATE")):
        return _spectra([name])
    if any(map(lists_events, tables)):
        raise InputError(f"{name}: is an event list. Give its sources with --region, and --rmf.")
    raise InputError(
        f"{name}: is not a spectrum, and has no column named 'spectrum'. "
        "Head the column of spectrum files 'spectrum'."
    )


def _events(files: list[str], reading: Mapping[str, Any]) -> SourceRows:
    from faintfit.data.events import read_sources

    if len(files) != 1:
        raise InputError(f"--region: goes with one event list, not {len(files)} files. Give one.")
    options = dict(reading)
    if (bkg := options.pop("bkg", None)) is not None:
        if bkg != "none" or "bkg_region" in options:
            raise InputError(f"{files[0]}: --bkg does not apply to events. Use --bkg-region.")
        options["bkg_region"] = "none"
    if "rmf" not in options:
        raise InputError(f"{files[0]}: an event list does not name its response. Give --rmf.")
    events = resolve(files[0], Path())
    extracted = read_sources(events, **options)
    no_response: Any = None
    rows = (
        SourceRow(
            each.label or f"source {each.number}",
            events,
            problem=each.error,
            extracted=each.observation and replace(each.observation, response=no_response),
            position=(each.x, each.y, each.ra, each.dec),
        )
        for each in extracted
    )
    return SourceRows(Path(events).name, len(extracted), rows, from_events=True)


def list_sources(given: Any, reading: Mapping[str, Any]) -> SourceRows:
    """`reading` holds those options of the readers that were given."""
    is_table = hasattr(given, "colnames")
    single = isinstance(given, str | os.PathLike) or not isinstance(given, Iterable)
    files = [] if is_table else _expand([given] if single else given)
    if "region" in reading:
        return _events(files, reading)
    if is_table:
        sources = from_astropy(given)
    else:
        sources = _one_file(files[0]) if len(files) == 1 else _spectra(files)
    for key in reading.keys() & EVENT_OPTIONS:
        flag = "--cut" if key == "cuts" else "--" + key.replace("_", "-")
        raise InputError(f"{flag}: applies only to an event list with --region. Leave it out.")
    if not sources.count:
        raise InputError(f"{files[0] if files else 'sources'}: lists no source. Add at least one.")
    return sources
