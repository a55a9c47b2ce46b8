"""Warn the rows of a batch of spectra that were given one ARF for regions of different sizes."""

import zlib
from bisect import insort
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from faintfit.catalog.sources.source_rows import SourceRow, SourceRows
from faintfit.data.shared_area import aperture_warning, area_file, sizes_differ
from faintfit.errors import InputError
from faintfit.formats.names import FileName
from faintfit.formats.ogip.spectrum import open_spectrum

_MOST_OPENED = 500  # for each ARF, since no fit starts until they have been read


def _sizes(spectra: list[str], needs_no_own_arf: bool) -> Iterator[float | None]:
    for name in sorted(spectra):
        with suppress(InputError):  # its own row will report the fault
            table = open_spectrum(FileName.given(name))
            if needs_no_own_arf and table.link("ANCRFILE"):
                return
            yield table.region_size()


def with_aperture_notes(sources: SourceRows, reading: Mapping[str, Any]) -> SourceRows:
    """Add the warning to the rows that need it, which takes passes over them but keeps none.

    An ARF that a spectrum's own header names is taken to have been made for it.
    """
    if {"rmf", "arf"}.isdisjoint({*reading, *sources.headings}):
        return sources

    def given_area(row: SourceRow) -> tuple[str, bool]:
        """Return the file, and whether it is a matrix that serves only if no ARF is named."""
        arf = row.arf or reading.get("arf")
        return area_file(row.rmf or reading.get("rmf"), arf), arf is None

    # Each row may have an ARF of its own, so the shared ones are first found by their hashes.
    hashes = np.fromiter((hash(given_area(row)) for row in sources.rows), np.int64)
    hashes.sort()
    shared = set(np.unique(hashes[1:][hashes[1:] == hashes[:-1]]).tolist())
    served: dict[tuple[str, bool], list[str]] = {}
    for row in sources.rows if shared else ():
        if row.spectrum and (key := given_area(row))[0] and hash(key) in shared:
            # A sample by checksums is spread over the table, whatever the order of its rows.
            sample = served.setdefault(key, [])
            insort(sample, row.spectrum, key=lambda name: zlib.crc32(ascii(name).encode()))
            del sample[_MOST_OPENED:]
    notes = {
        key: (aperture_warning(key[0]),)
        for key, spectra in served.items()
        if len(spectra) > 1 and sizes_differ(_sizes(spectra, needs_no_own_arf=key[1]))
    }
    noted = (replace(row, notes=row.notes + notes.get(given_area(row), ())) for row in sources.rows)
    return replace(sources, rows=noted)
