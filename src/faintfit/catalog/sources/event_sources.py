"""The sources of an event list's region file, with what a table adds to each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from faintfit.arrays import Floats
from faintfit.catalog.sources.source_rows import SourceRow, SourceRows, resolve
from faintfit.data.observation import Observation
from faintfit.data.reading import ResponseCache
from faintfit.data.shared_area import aperture_warning, area_file, sizes_differ
from faintfit.errors import InputError
from faintfit.formats.missions import Origin
from faintfit.formats.ogip.response import check_response


@dataclass(frozen=True, eq=False)
class Extracted:
    """These are a source's counts, light enough to send to a worker."""

    observation: Observation  # without its response
    channel_lo: Floats  # keV, of the channels into which the events were sorted
    origin: Origin  # of the events


def with_response(source: SourceRow, responses: ResponseCache, allow_mismatch: bool) -> Observation:
    extracted: Extracted = source.extracted
    observation, assumed = extracted.observation, extracted.observation.inputs
    rmf, arf = source.rmf or str(assumed["rmf"]), source.arf
    response = responses.read(rmf, arf, allow_mismatch=allow_mismatch)
    if not np.array_equal(response.channel_lo, extracted.channel_lo):
        raise InputError(
            f"{rmf}: has other channels than {assumed['rmf']}, into which the events were sorted. "
            "Give responses with the same channels."
        )
    warnings = [*observation.warnings, *response.warnings]
    warnings += check_response(extracted.origin, response, allow_mismatch)
    inputs = {**assumed, "rmf": rmf, "arf": None if arf == "none" else arf}
    return replace(
        observation, response=response, inputs=inputs, warnings=tuple(dict.fromkeys(warnings))
    )


def _matched(
    table: SourceRows, rows: Sequence[SourceRow], labels: Sequence[str]
) -> list[SourceRow]:
    """Find the row of each region: by name if the regions have any, and otherwise in order."""
    by_name = {row.name: row for row in rows}
    if not any(labels) or "name" not in table.headings:
        if len(rows) != len(labels):
            raise InputError(
                f"{table.title}: has {len(rows)} rows for {len(labels)} regions. Give one row for "
                "each region, in the same order."
            )
        # Names such as "source 7", from an earlier run, say which region a row means.
        numbered = [f"source {number}" for number in range(1, len(rows) + 1)]
        return [by_name[name] for name in numbered] if by_name.keys() == {*numbered} else [*rows]
    names = [label or f"source {number}" for number, label in enumerate(labels, 1)]
    if len(by_name) < len(rows) or len({*names}) < len(names):
        raise InputError(
            f"{table.title}: a name occurs twice, here or among the regions. Change one."
        )
    for name in sorted(by_name.keys() ^ {*names}):
        lacks = "no region has that name" if name in by_name else "no row has that region's name"
        raise InputError(
            f"{table.title}: {name!r} has no partner, as {lacks}. Make the names agree."
        )
    return [by_name[name] for name in names]


def event_sources(file: str, reading: Mapping[str, Any], table: SourceRows | None) -> SourceRows:
    from faintfit.data.events.reading import extract_sources

    options = dict(reading)
    rows = list(table.rows) if table else []
    if any(row.spectrum or row.bkg for row in rows):
        raise InputError(
            "--table: names spectra, but the counts come from the events. Remove them."
        )
    rmf, arf = options.pop("rmf", None), options.pop("arf", None)
    sorting_rmf = rmf or next((row.rmf for row in rows if row.rmf), None)
    if sorting_rmf is None:
        raise InputError(f"{file}: an event list does not name its response. Give --rmf.")
    events = resolve(file, Path())
    # Sorting needs only the channels. Each source's area is applied, and checked, with its fit.
    own_areas = any(row.arf or row.rmf for row in rows)
    extracted, origin, response = extract_sources(
        events, rmf=sorting_rmf, arf="none" if own_areas else arf, **options
    )
    if table:
        rows = _matched(table, rows, [each.label for each in extracted])
    else:
        rows = [SourceRow("")] * len(extracted)
    areas = [area_file(row.rmf or rmf, row.arf or arf) for row in rows]
    sizes: dict[str, list[float | None]] = {}
    for area, each in zip(areas, extracted, strict=True):
        sizes.setdefault(area, []).append(
            each.observation.region_size if each.observation else None
        )
    notes = {area: (aperture_warning(area),) for area in sizes if sizes_differ(sizes[area])}
    no_response: Any = None

    def source(index: int) -> SourceRow:
        each, row = extracted[index], rows[index]
        counts, problem = each.observation, row.problem or each.error
        if counts is not None:
            warnings = tuple(it for it in counts.warnings if it not in response.warnings)
            counts = replace(counts, response=no_response, warnings=warnings)
        if not (row.rmf or rmf):
            problem = problem or "Its row of --table names no RMF. Fill the cell, or give --rmf."
        return replace(
            row,
            name=row.name or each.label or f"source {each.number}",
            spectrum=events,
            rmf=row.rmf or rmf,
            arf=row.arf or arf,
            problem=problem,
            notes=row.notes + notes.get(areas[index], ()),
            position=None if each.ra is None or each.dec is None else (each.ra, each.dec),
            extracted=counts and Extracted(counts, response.channel_lo, origin),
            pixel=(each.x, each.y) if np.isfinite([each.x, each.y]).all() else None,
        )

    listed = SourceRows("", 0, iter(())) if table is None else table
    count = len(extracted)
    return replace(
        listed,
        title=Path(events).name,
        count=count,
        rows=map(source, range(count)),
        from_events=True,
    )
