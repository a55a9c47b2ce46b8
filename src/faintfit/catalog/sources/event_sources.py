"""The sources of event lists, as listed or found, with what a table adds to each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from faintfit.arrays import Floats
from faintfit.catalog.sources.grouping import SEPARATOR
from faintfit.catalog.sources.source_rows import SourceRow, SourceRows, resolve
from faintfit.data.events.method import Method, for_each_list, models_the_field
from faintfit.data.observation import Observation
from faintfit.data.reading import ResponseCache
from faintfit.data.shared_area import aperture_warning, area_file, sizes_differ
from faintfit.errors import InputError
from faintfit.formats.missions import Origin
from faintfit.formats.ogip.response import check_response
from faintfit.results.records import Picture

if TYPE_CHECKING:
    from faintfit.data.events.field.reading import Field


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


@dataclass(frozen=True)
class _EventList:
    path: str
    rmf: str | None
    arf: str | None
    origin: Origin


def _with_counts(
    row: SourceRow, events: _EventList, counts: Observation | None, problem: str
) -> SourceRow:
    """Give a row its counts from one list. A worker reads their response again."""
    extracted, no_response = None, cast(Any, None)
    if counts is not None:
        response = counts.response
        warnings = tuple(it for it in counts.warnings if it not in response.warnings)
        light = replace(counts, response=no_response, warnings=warnings)
        extracted = Extracted(light, response.channel_lo, events.origin)
    if not (row.rmf or events.rmf):
        problem = problem or "Its row of --table names no RMF. Fill the cell, or give --rmf."
    return replace(
        row,
        spectrum=events.path,
        rmf=row.rmf or events.rmf,
        arf=row.arf or events.arf,
        problem=row.problem or problem,
        extracted=extracted,
    )


def _rows_for(table: SourceRows | None, labels: Sequence[str]) -> list[SourceRow]:
    rows = _matched(table, list(table.rows), labels) if table else [SourceRow("")] * len(labels)
    named = enumerate(zip(rows, labels, strict=True), 1)
    return [replace(row, name=row.name or it or f"source {number}") for number, (row, it) in named]


def _in_regions(
    path: str, given: Mapping[str, Any], options: Mapping[str, Any], table: SourceRows | None
) -> tuple[list[SourceRow], Picture | None]:
    from faintfit.data.events.reading import extract_sources

    found = extract_sources(path, **options)
    events, rows = _EventList(path, given.get("rmf"), given.get("arf"), found.origin), []
    labels = [each.label for each in found.sources]
    for row, each in zip(_rows_for(table, labels), found.sources, strict=True):
        position = None if each.ra is None or each.dec is None else (each.ra, each.dec)
        pixel = (each.x, each.y) if np.isfinite([each.x, each.y]).all() else None
        placed = replace(row, position=position, pixel=pixel)
        rows.append(_with_counts(placed, events, each.observation, each.error))
    return rows, found.draw()


def _in_field(
    paths: Sequence[str], given: Mapping[str, Any], field: "Field", table: SourceRows | None
) -> list[SourceRow]:
    rmfs, arfs = (for_each_list(key, given.get(key), len(paths)) for key in ("rmf", "arf"))
    lists, rows = list(map(_EventList, paths, rmfs, arfs, field.origins)), []
    labels = [each.label for each in field.sources]
    for row, each in zip(_rows_for(table, labels), field.sources, strict=True):
        image, observations = each.image, iter(each.observations)
        placed = replace(row, position=(image.ra, image.dec), pixel=(image.x, image.y))
        members = tuple(
            _with_counts(placed, events, None if problem else next(observations), problem)
            for events, problem in zip(lists, each.problems, strict=True)
        )
        joint = replace(placed, spectrum=SEPARATOR.join(paths), members=members)
        rows.append(joint if len(members) > 1 else members[0])
    return rows


def _with_aperture_notes(rows: Sequence[SourceRow]) -> list[SourceRow]:
    """Warn the rows that share an ARF, if their regions differ in size."""
    firsts = [row.members[0] if row.members else row for row in rows]
    areas, sizes = [area_file(it.rmf, it.arf) for it in firsts], dict[str, list[float | None]]()
    for area, each in zip(areas, firsts, strict=True):
        sizes.setdefault(area, []).append(each.extracted and each.extracted.observation.region_size)
    notes = {area: (aperture_warning(area),) for area in sizes if sizes_differ(sizes[area])}
    pairs = zip(rows, areas, strict=True)
    return [replace(row, notes=row.notes + notes.get(area, ())) for row, area in pairs]


def _sorting_options(
    files: Sequence[str], reading: Mapping[str, Any], rows: Sequence[SourceRow]
) -> dict[str, Any]:
    """Return the options with which the events are sorted, which needs only the channels."""
    if any(row.spectrum or row.bkg for row in rows):
        raise InputError(
            "--table: names spectra, but the counts come from the events. Remove them."
        )
    rmf = reading.get("rmf") or next((row.rmf for row in rows if row.rmf), None)
    if rmf is None:
        raise InputError(f"{files[0]}: an event list does not name its response. Give --rmf.")
    if not any(row.arf or row.rmf for row in rows):
        return dict(reading)
    if len(files) > 1:
        raise InputError(
            "--table: names responses, which can be for only one of the event lists. Remove them, "
            "and give --rmf, --arf and --exposure-map for each list."
        )
    return {**reading, "rmf": rmf, "arf": "none"}  # Each source's is applied with its fit.


def event_sources(
    files: Sequence[str], reading: Mapping[str, Any], table: SourceRows | None
) -> SourceRows:
    """List the sources of one event list, or of several that are measured with a PSF."""
    table = table and replace(table, rows=list(table.rows))
    rows = list(table.rows) if table else []
    paths, options = [resolve(it, Path()) for it in files], _sorting_options(files, reading, rows)
    listed = replace(
        table or SourceRows("", 0, ()),
        title=" + ".join(Path(each).name for each in paths),
        from_events=True,
        most_spectra=len(paths),
    )
    if models_the_field(reading):
        from faintfit.data.events.field.reading import measure_field

        has_own_areas = bool(rows) and all(row.arf or row.rmf for row in rows)
        if (
            reading.get("exposure_map")
            and not has_own_areas
            and any(it.arf or it.rmf for it in rows)
        ):
            raise InputError(
                "--table: gives only some rows an ARF. With --exposure-map, give all or none."
            )
        # Photons with their places show it if one list is a copy of another.
        method = replace(
            Method.of(reading), has_own_areas=has_own_areas, keeps_places=len(paths) > 1
        )
        field = measure_field(paths, method, options)
        picture: Picture | None = field.picture
        rows = _in_field(paths, reading, field, table)
        listed = replace(listed, with_psf=True)
        if reading.get("find"):
            listed = replace(
                listed, found_regions=field.regions(), false_sources=field.false_sources
            )
    else:
        rows, picture = _in_regions(paths[0], reading, options, table)
    return replace(listed, count=len(rows), rows=_with_aperture_notes(rows), picture=picture)
