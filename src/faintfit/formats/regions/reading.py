"""Regions as users give them: text files, FITS tables, or an expression in place of a file."""

import os
import re
from dataclasses import replace

from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.formats.fits.opening import lists_events, read_tables
from faintfit.formats.names import several_tables
from faintfit.formats.regions.sas import is_sas_expression, parse_sas_region
from faintfit.formats.regions.shapes import Region
from faintfit.formats.regions.sky import Frames, NotPlaceable
from faintfit.formats.regions.table import region_from_table
from faintfit.formats.regions.text import parse_text_region
from faintfit.formats.text.tables import decode, may_be_text


def parse_region(text: str, name: str, frames: Frames) -> Region:
    """The region that a text of DS9, CIAO or SAS describes, in the events' pixels."""
    if is_sas_expression(text):
        return parse_sas_region(text, name, frames)
    return parse_text_region(text, name, frames.sky)


def _from_fits(source: PathLike, frames: Frames) -> Region:
    tables = read_tables(source)
    found = [table for table in tables if table.has("SHAPE")]
    # Event lists and spectra carry a record of their own region, which is not meant here.
    if not found or any(table.extension in ("EVENTS", "SPECTRUM") for table in tables):
        raise InputError(
            f"{source}: is a FITS file, but not a region. Check the order of the arguments."
            + " A background's own event list goes with --bkg." * any(map(lists_events, tables))
        )
    region = region_from_table(found[0], frames)
    return replace(region, warnings=region.warnings + several_tables(found, "regions"))


def read_region(source: PathLike, frames: Frames) -> Region:
    """Read a region file, or an expression such as "circle(4096,4096,10)"."""
    name = os.fspath(source)
    written_out = ("(" in name and re.search(r"\)\s*(#|\Z)", name)) or is_sas_expression(name)
    try:
        # os.path, unlike Path, takes an expression too long to be a file name.
        if written_out and not os.path.exists(name):  # noqa: PTH110
            return parse_region(name, name, frames)
        if may_be_text(source):
            return parse_region(decode(source)[0], name, frames)
        return _from_fits(source, frames)
    except NotPlaceable as error:
        raise InputError(f"{name}: {error}.") from None
