"""Open the event lists of a field, with their regions."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from faintfit.data.events.background_lists import WHOLE_FIELD
from faintfit.data.events.extraction import Extractor
from faintfit.data.events.field.finding import add_obvious
from faintfit.data.events.field.model import FieldModel
from faintfit.data.events.field.view import View, field_frame, make_view
from faintfit.data.events.method import AUTO, for_each_list, is_auto
from faintfit.data.events.preparing import prepare, read_regions, without_flares
from faintfit.errors import InputError
from faintfit.files import PathLike, same_file
from faintfit.formats.names import means_none
from faintfit.formats.regions.reading import read_region
from faintfit.formats.regions.shapes import Centred, Patch, Region
from faintfit.formats.regions.sky import SkyProjection
from faintfit.options import POSITION_OPTIONS
from faintfit.units import check_positive, in_unit
from faintfit.wording import flag_of

FOR_EACH_LIST = ("rmf", "arf", "region", "bkg_region", "exposure", "exposure_map", "psf")
_MASKED = 8.0  # half-light radii around a source, in the search for flares


@dataclass(frozen=True, eq=False)
class Opened:
    """One list's view, with the user's regions in its pixels."""

    view: View
    sources: Region | None
    background: Region | None


def _quiet_times(view: View, bin_seconds: float | None) -> Extractor:
    """Cut the background's flares, which are looked for away from the obvious sources."""
    model, circles = FieldModel([view]), []
    add_obvious(model)
    for light in model.lights:
        radius = _MASKED * model.half_radius(light) / view.pixel
        circles.append(Patch((Centred(*view.pixel_at(light.x, light.y), radius, radius),)))
    quiet = read_region(WHOLE_FIELD, view.table.frames).without(tuple(circles))
    return without_flares(view.extractor, view.extractor, quiet, bin_seconds)


def _refuse_other_backgrounds(options: dict[str, Any]) -> None:
    for name in ("bkg", "bkg_scale"):
        if options.pop(name, None) is not None:
            raise InputError(
                f"{flag_of(name)}: does not go with a PSF or --bkg-region auto, which measure the "
                "background around each source. Leave it out."
            )


def open_lists(
    paths: Sequence[PathLike], keeps_places: bool, given: Mapping[str, Any]
) -> tuple[SkyProjection, list[Opened]]:
    """Return the field's frame, and each list in it. `given` has the options of `read_field`."""
    options = {
        name: it
        for name, it in given.items()
        if name in FOR_EACH_LIST or name not in POSITION_OPTIONS
    }
    _refuse_other_backgrounds(options)
    for index, path in enumerate(paths):
        if any(same_file(path, each) for each in paths[:index]):
            raise InputError(f"{os.fspath(path)}: is given twice. Give each event list once.")
    own = {name: for_each_list(name, options.pop(name, None), len(paths)) for name in FOR_EACH_LIST}
    removes_flares = options.pop("remove_flares", False)
    flare_bin = (
        in_unit(options.pop("flare_bin", None), "s", "flare_bin") if removes_flares else None
    )
    check_positive(flare_bin=flare_bin)
    frame, opened = None, []
    for index, path in enumerate(paths):
        rmf, arf, region, background, exposure, image, psf = (
            own[it][index] for it in FOR_EACH_LIST
        )
        if background is not None and means_none(background):
            raise InputError(
                "--bkg-region none: a PSF needs a background. Leave it out, or give auto."
            )
        if rmf is None:
            raise InputError(
                f"{os.fspath(path)}: an event list does not name its response. Give --rmf."
            )
        files = {"rmf": rmf, "arf": arf, "exposure": exposure}
        extractor = prepare(path, keeps_places, needs_region=False, **files, **options)[0]
        if neighbours := given.get("neighbours"):
            inputs = {**extractor.instrument.inputs, "neighbours": os.fspath(neighbours)}
            extractor = replace(extractor, instrument=replace(extractor.instrument, inputs=inputs))
        events = extractor.finder.events
        frame = frame or field_frame(events)
        placing = frame, psf or AUTO, image, options.get("allow_mismatch", False)
        view = make_view(extractor, *placing)
        if removes_flares:
            view = make_view(_quiet_times(view, flare_bin), *placing)
        sources, around = None, None
        if region is not None:
            sources, around = read_regions(
                events, region, "none" if is_auto(background) else background
            )
        elif background is not None and not is_auto(background):
            around = read_region(background, events.frames)
        opened.append(Opened(view, sources, around and replace(around, limit=events.footprint)))
    assert frame is not None
    return frame, opened
