"""Measure one source with a PSF, on a model of the part of the field around it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from faintfit.data.events.field.drawing import field_picture
from faintfit.data.events.field.modelling import FALSE_SOURCES, check_same_sources, model_field
from faintfit.data.events.field.opening import Opened, open_lists
from faintfit.data.events.field.sources import observe
from faintfit.data.events.field.targets import (
    Target,
    circle_of,
)
from faintfit.data.events.method import Method
from faintfit.data.events.pictures import SOURCE_BINS, outlines, square_around
from faintfit.data.observation import Observation
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.flags import Caution, Flag
from faintfit.parallel import one_blas_thread

# Around one source, the field is modelled to so many half-light radii and radii of its region.
_WINDOW, _WINDOW_RADII = 70.0, 13.0


def _in_window(opened: Opened, x: float, y: float, radius: float) -> Opened:
    view = opened.view
    reach = max(_WINDOW * view.spread_at(x, y).half_radius, _WINDOW_RADII * radius)
    if opened.background is not None:
        bounds = np.array(view.in_field(opened.background).bounds)
        reach = max(reach, 1.1 * float(abs(bounds - (x, x, y, y)).max()))
    if not len((view := view.within(x, y, reach)).photons):
        assert opened.sources is not None
        raise InputError(
            f"{opened.sources.name}: lies far from every event of {view.table.name}. Check its "
            "coordinate system, and that it belongs to this observation."
        )
    return replace(opened, view=view)


@one_blas_thread()
def read_one_source(paths: Sequence[PathLike], options: Mapping[str, Any]) -> list[Observation]:
    """Measure the source that a region marks in each list, on a model of the field around it."""
    frame, opened = open_lists(paths, True, options)
    regions = tuple(each.sources for each in opened if each.sources)
    if not regions:
        raise InputError(
            f"{os.fspath(paths[0])}: is an event list, and needs a source region. Give --region "
            "FILE, or find its sources with faintfit batch --find."
        )
    if len(regions[0].parts) > 1:
        raise InputError(
            f"{regions[0].name}: has {len(regions[0].parts)} shapes, and a PSF is for one source. "
            "Give the others as --neighbours, or use faintfit batch."
        )
    check_same_sources(opened, [regions])
    opened = [_in_window(each, *circle_of(opened[0].view, regions[0])) for each in opened]
    model, (light,), _ = model_field(
        opened, [regions], options.get("neighbours"), FALSE_SOURCES / 10
    )
    backgrounds, name = [each.background for each in opened], regions[0].name
    source = observe(
        model, frame, Target(light, regions, ""), backgrounds, Method.of(options), name
    )
    if not source.observations:
        raise InputError(source.problems[0])
    first, *others = source.observations
    dropped = (
        Caution(Flag.SPECTRUM_DROPPED, f"A list was left out of the fit. {it}")
        for it in source.problems
        if it
    )
    around = opened[0].background
    bounds = square_around(regions[:1], 3 * source.radius / model.views[0].pixel)
    assert bounds is not None
    lines = outlines(regions[0], bounds), outlines(around, bounds) if around else ()
    picture = field_picture(model, bounds, SOURCE_BINS, *lines)
    return [replace(first, warnings=(*first.warnings, *dropped), picture=picture), *others]
