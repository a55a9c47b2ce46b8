"""Whether the tables and the report in a folder are as faintfit left them, and may be replaced."""

import csv
import hashlib
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from faintfit.catalog.store import batch_folder
from faintfit.catalog.tables import from_ascii, kept_as_text
from faintfit.errors import InputError
from faintfit.files import json_object, not_ours, opening
from faintfit.formats.fits.opening import open_fits

# The first and last columns that version 0.1.0 wrote.
_FIRST_COLUMNS = ["name", "status", "message"]
_LAST_COLUMNS = ["at_bound", "warnings", "spectrum", "result"]


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _same_cell(cell: str, value: Any) -> bool:
    if isinstance(value, str):
        text = kept_as_text(from_ascii(value)).encode("utf-8", "backslashreplace").decode()
        return cell.rstrip() == text.rstrip()
    return float(cell) == value if cell else bool(np.isnan(value) or value == -1)


def _has_released_columns(names: list[str]) -> bool:
    return names[:3] == _FIRST_COLUMNS and names[-4:] == _LAST_COLUMNS


def _is_released_fits(path: Path) -> bool:
    with open_fits(path) as hdus:
        table = hdus["RESULTS"]
        signed = str(table.header.get("CREATOR")).startswith("faintfit")
        return signed and len(hdus) == 2 and _has_released_columns(table.columns.names)


def _is_released_csv(path: Path) -> bool:
    """It bears no signature, but holds what the FITS table beside it holds."""
    twin = path.with_name(batch_folder.FITS_TABLE)
    with path.open(encoding="utf-8", newline="") as file:
        rows = csv.reader(file)
        names = next(rows)
        if not _has_released_columns(names):
            return False
        if not opening(twin):
            return True
        with open_fits(twin) as hdus:
            table = hdus["RESULTS"]
            records = zip(*(table.data[name] for name in table.columns.names), strict=True)
            return names == table.columns.names and all(
                len(cells) == len(values) and all(map(_same_cell, cells, values))
                for cells, values in zip_longest(rows, records, fillvalue=())
            )


def _is_as_released(path: Path) -> bool:
    """Version 0.1.0 kept no digests, so its files are known by their contents."""
    try:
        if path.name == batch_folder.REPORT:
            return " · faintfit</title>".encode() in opening(path)
        if path.name == batch_folder.FITS_TABLE:
            return _is_released_fits(path)
        return path.name == batch_folder.CSV_TABLE and _is_released_csv(path)
    except (ValueError, KeyError, AttributeError, StopIteration, csv.Error):
        return False


def _check_same_store(folder: Path, manifest: dict[str, Any], kind: str) -> None:
    """A forgotten option must neither fit a catalogue again, nor spread it over a million files."""
    if manifest:
        is_other = manifest["format_version"] != batch_folder.FORMAT_VERSIONS[kind]
    else:
        is_other = kind == batch_folder.COMPACT and batch_folder.holds_files(folder)
    if is_other:
        other = batch_folder.FILES if kind == batch_folder.COMPACT else batch_folder.COMPACT
        raise InputError(
            f"{folder}: holds a batch that was run with --store {other}, and a folder keeps its "
            f"store. Give --store {other}, or choose another --out."
        )


def check_ours(folder: Path, kind: str, outputs: Sequence[str] = batch_folder.OUTPUTS) -> None:
    """Refuse a folder in which a batch with this store would replace what it did not write."""
    if not folder.is_dir():
        return
    manifest = {}
    if opening(folder / batch_folder.MANIFEST):
        manifest = batch_folder.read_manifest(folder, may_be_unfinished=True)
        if "faintfit" not in manifest:
            raise not_ours(folder / batch_folder.MANIFEST)
    _check_same_store(folder, manifest, kind)
    unfinished = json_object(folder / batch_folder.NEXT_MANIFEST) or {}
    for name in (each for each in outputs if each != batch_folder.MANIFEST):
        path = folder / name
        if not opening(path):
            continue
        digests = [each.get("sha256", {}).get(name) for each in (manifest, unfinished)]
        if file_digest(path) in digests:
            continue
        if not (manifest and "sha256" not in manifest and _is_as_released(path)):
            raise not_ours(path)
    sources = folder / "sources"
    if kind == batch_folder.FILES and sources.exists() and not sources.is_dir():
        raise not_ours(sources)
