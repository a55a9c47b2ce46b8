"""Find where a background is counted: among the source list's events, or in lists of its own."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from faintfit.data.events.clumps import Point
from faintfit.data.events.extraction import Aperture, Extractor
from faintfit.data.events.photon_records import fingerprints
from faintfit.errors import InputError
from faintfit.files import PathLike, same_file
from faintfit.formats.events import intervals
from faintfit.formats.events.event_list import EventTable, read_event_table
from faintfit.formats.fits.opening import lists_events, map_tables
from faintfit.formats.regions.reading import read_region
from faintfit.formats.regions.shapes import Nested, Patch, Region, is_bounded
from faintfit.formats.text.tables import may_be_text

WHOLE_FIELD = "field()"


@dataclass(frozen=True, eq=False)
class BackgroundField:
    """A region of an event list in which to count the background."""

    extractor: Extractor
    region: Region | None  # None if the list has no positions
    sources: tuple[Patch, ...]  # to leave out
    scale: float | None  # the user's own

    def aperture(self, source: Point | None) -> Aperture:
        """Collect the background's events. If it serves one source, `source` is its middle."""
        region = self.region and self.region.without(self.sources)
        return replace(self.extractor.background(region, source), given_scale=self.scale)

    def around(self, index: int) -> "BackgroundField":
        """Return this field with only that shape of its region which has this index."""
        assert self.region is not None
        name = f"{self.region.name}, shape {index + 1}"
        return replace(self, region=Region((self.region.parts[index],), name))


def read_background_list(path: PathLike, cuts: Iterable[str]) -> EventTable:
    """Read an event list. For a spectrum or a text file, the error says what to do instead."""
    try:
        return read_event_table(path, cuts)
    except InputError:
        if may_be_text(path) or not any(map(lists_events, map_tables(path))):
            raise InputError(
                f"{path}: is no event list, so it cannot be the background of one. "
                "Use --bkg-region for a region, or give --bkg the background's events."
            ) from None
        raise


def marked_as_background(region: Region) -> Region | None:
    """Return the shapes that DS9 marks as background, or None if there are none."""
    marked = tuple(part for part in region.parts if part.background)
    return replace(region, parts=marked) if marked else None


def was_cut_to_a_region(events: EventTable) -> bool:
    """Return whether the header records a cut in position that leaves a definite area."""
    return events.footprint is not None and is_bounded(events.footprint.bounds)


def are_simultaneous(first: EventTable, second: EventTable) -> bool:
    """Return whether two lists have good time in common."""
    return any(
        len(intervals.intersection(ours.intervals, theirs.intervals))
        for ours in first.good_time.values()
        for theirs in second.good_time.values()
    )


def _region_in(
    events: EventTable, region: PathLike | None, bkg_region: PathLike | None, is_scaled: bool
) -> Region | None:
    if bkg_region is not None:
        if os.fspath(bkg_region).lower() == "none":
            raise InputError(f"{events.name}: --bkg-region none contradicts it. Leave one out.")
        drawn = read_region(bkg_region, events.frames)
        return marked_as_background(drawn) or drawn
    if region is not None and (marked := marked_as_background(read_region(region, events.frames))):
        return marked
    if not (is_scaled or was_cut_to_a_region(events)):
        placed = events.x is not None
        raise InputError(
            f"{events.name}: does not record the region that its events come from, so they cannot "
            f"be scaled to the source's. Give {'that region as --bkg-region, or ' * placed}"
            "--bkg-scale: the source's area times exposure, over this list's."
        )
    return None if events.x is None else read_region(WHOLE_FIELD, events.frames)


def _holds_the_source(source: Extractor, other: Extractor, region: Region | None) -> bool:
    """Return whether `other` has the very events that `source` has in this region."""
    ours, theirs = source.finder.events, other.finder.events
    have_places = ours.x is not None and theirs.x is not None
    if not have_places and (ours.time is None or theirs.time is None):
        return same_file(ours.name, theirs.name)
    first = fingerprints(ours, source.finder.rows(region), theirs)
    second = fingerprints(theirs, other.finder.rows(region if have_places else None), ours)
    return int(np.isin(second, first).sum()) > min(len(first), len(second)) / 2


def field_in_other_list(
    source: Extractor,
    source_region: Region | None,
    other: Extractor,
    *,
    region: PathLike | None,
    bkg_region: PathLike | None,
    scale: float | None,
) -> BackgroundField:
    """Describe where to count the background in another list than the source's.

    The source region is left out only if the other list holds the source's own events.
    So a blank-sky list, or one from a time when the source was off, may use the source's region.
    """
    ours, theirs = source.finder.events, other.finder.events
    background = _region_in(theirs, region, bkg_region, is_scaled=scale is not None)
    if source_region is not None and ours.footprint is not None:
        cut = Nested(ours.footprint)
        parts = tuple(replace(part, shapes=(*part.shapes, cut)) for part in source_region.parts)
        source_region = replace(source_region, parts=parts)
    if not _holds_the_source(source, other, source_region):
        return BackgroundField(other, background, (), scale)
    if (
        background is None
        or source_region is None
        or not len(other.finder.rows(background.without(source_region.parts)))
    ):
        raise InputError(
            f"{theirs.name}: holds the source's own events, from {ours.name}, and no region tells "
            "a background from them. Give a list or a --bkg-region that is free of the source."
        )
    return BackgroundField(other, background, source_region.parts, scale)
