"""The part of the sky that is left in an event list after the spatial cuts it has had."""

import math
import re
from dataclasses import replace

from faintfit.errors import InputError
from faintfit.flags import Caution, Flag
from faintfit.formats.events.good_time import chips_cut_away
from faintfit.formats.fits.table import FitsTable
from faintfit.formats.regions.reading import parse_region
from faintfit.formats.regions.shapes import Field, Nested, Patch, Region
from faintfit.formats.regions.sky import Frames, NotPlaceable
from faintfit.formats.regions.table import region_from_table
from faintfit.formats.subspace import Filter, is_whole_scale, value_ranges

_POSITION = re.compile(r"(RAW|T?DET[12]?|CHIP|ACT|FOC|)[XY]|RA|DEC")
_PAIR = re.compile(r".*\((\w+),(\w+)\)")


def is_position(column: str) -> bool:
    return bool(_POSITION.fullmatch(column))


def _axes(column: str) -> tuple[str, str] | None:
    """The two columns in whose plane a filter lies, if they are positions."""
    if match := _PAIR.fullmatch(column):
        pair = ("X", "Y") if match[1] == "SKY" else (match[1], match[2])
        return pair if all(map(is_position, pair)) else None
    if column in ("SKY", "DET", "TDET", "CHIP"):  # CIAO's names for pairs
        column = column.removeprefix("SKY") + "X"
    if column in ("RA", "DEC"):
        return "RA", "DEC"
    return (column[:-1] + "X", column[:-1] + "Y") if is_position(column) else None


def _strips(item: Filter, events: FitsTable) -> Region | None:
    """The region of a filter on one coordinate; None if it keeps every value."""
    ranges = value_ranges(item.value)
    if ranges is None:
        raise NotPlaceable
    least, most = events.setting("TLMIN", item.column), events.setting("TLMAX", item.column)
    least, most = -math.inf if least is None else least, math.inf if most is None else most
    if is_whole_scale(ranges, least=1024) or any(lo <= least and most <= hi for lo, hi in ranges):
        return None
    across = (-math.inf, math.inf)
    bounds = [
        (*span, *across) if item.column.endswith("X") else (*across, *span) for span in ranges
    ]
    return Region(tuple(Patch((Field(each),)) for each in bounds))


def _kept_by(
    item: Filter, events: FitsTable, tables: list[FitsTable], frames: Frames
) -> Region | None:
    """The region that a filter keeps, in the sky's pixels; None if it keeps everything."""
    axes, table = _axes(item.column), item.table(tables)
    if axes is None or not (item.value or table):
        return None
    if is_position(item.column):
        region = _strips(item, events)
    elif table:
        return region_from_table(table, frames, axes)
    else:
        region = parse_region(item.value, events.name, Frames())
    return region and frames.on_sky(region, axes)


def read_footprint(
    subspace: list[list[Filter]], events: FitsTable, tables: list[FitsTable], frames: Frames
) -> tuple[Region | None, list[Caution]]:
    """The sky that every filter on position keeps on some chip, and warnings of unplaced cuts."""
    limits, unplaced = [], []
    for filters in zip(*subspace, strict=True):
        try:
            regions = [_kept_by(item, events, tables, frames) for item in dict.fromkeys(filters)]
        except (InputError, NotPlaceable):
            unplaced.append(filters[0].column)
            continue
        kept = [region for region in regions if region]
        if len(kept) == len(regions):
            limits.append(replace(kept[0], parts=tuple(p for each in kept for p in each.parts)))
        elif kept:  # only some chips were cut, and where they lie is not known
            unplaced.append(filters[0].column)
    if chips := chips_cut_away(tables, events.header, subspace):
        unplaced.append(f"its chips ({', '.join(map(str, chips))} removed)")
    text = (
        f"{events.name}: was cut in {' and '.join(dict.fromkeys(unplaced))}, and the cut cannot be "
        "placed on the sky. So the area that is left of each region is unknown, and the whole was "
        "used. Keep the regions clear of the cut, or give --bkg-scale."
    )
    footprint = Region((Patch(tuple(map(Nested, limits))),)) if limits else None
    return footprint, [Caution(Flag.REGION_AREA, text)] if unplaced else []
