"""Observations of the sources in a field, each with its neighbours and background allowed for."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from faintfit.data.events.field.drawing import field_picture
from faintfit.data.events.field.finding import false_sources_above
from faintfit.data.events.field.model import FieldModel
from faintfit.data.events.field.modelling import FALSE_SOURCES, model_field
from faintfit.data.events.field.opening import Opened, open_lists
from faintfit.data.events.field.sources import FieldSource, observe
from faintfit.data.events.field.targets import (
    Target,
    designation,
    found_target,
    is_on_a_detector,
)
from faintfit.data.events.method import Method
from faintfit.data.events.pictures import FIELD_BINS, outlines
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.formats.missions import Origin
from faintfit.formats.regions.shapes import Region, surround
from faintfit.parallel import one_blas_thread
from faintfit.results.records import Picture
from faintfit.units import check_positive


@dataclass(frozen=True, eq=False)
class Field:
    """The `sources` of a field, and a `picture` of its photons and its model.

    A source is found if it gains the `threshold` in 2ΔL. At most so many `false_sources` are
    expected to.
    """

    sources: tuple[FieldSource, ...]
    picture: Picture
    threshold: float
    false_sources: float
    origins: tuple[Origin, ...]  # of the event lists

    def regions(self) -> str:
        """Return the text of a DS9 file, with a circle for each source."""
        circles = (
            f'circle({it.image.ra:.7f},{it.image.dec:.7f},{it.radius:.3f}") '
            f"# text={{{re.sub('[{}]', '', it.name)}}}\n"
            for it in self.sources
        )
        return "# Region file format: DS9 version 4.1\nicrs\n" + "".join(circles)


def _shapes(opened: Sequence[Opened]) -> list[tuple[Region, ...]]:
    """Return each listed source's region in each list."""
    given = [each.sources for each in opened if each.sources]
    if len({len(each.parts) for each in given}) > 1:
        raise InputError(
            "--region: the files differ in their number of shapes. Give the same sources."
        )
    return [
        tuple(
            Region((it.parts[index],), f"{it.name}, shape {index + 1}", warnings=it.warnings)
            for it in given
        )
        for index in range(len(given[0].parts) if given else 0)
    ]


def _background_for(opened: Opened, index: int | None) -> Region | None:
    """Return the user's background for a listed source, which may be the shape of its number."""
    whole, sources = opened.background, opened.sources
    if whole and sources and surround(whole.parts, sources.parts):
        return None if index is None else replace(whole, parts=(whole.parts[index],))
    return whole


def _picture(model: FieldModel, targets: Sequence[Target], around: Region | None) -> Picture:
    every = np.array([each.bounds for each in model.views])
    low, high = every.min(axis=0), every.max(axis=0)
    bounds = model.views[0].to_pixels.inverse().before((low[0], high[1], low[2], high[3]))
    regions = (line for each in targets for line in outlines(each.regions[0], bounds))
    return field_picture(
        model, bounds, FIELD_BINS, regions, outlines(around, bounds) if around else ()
    )


def read_field(
    paths: PathLike | Sequence[PathLike],
    *,
    find: bool = False,
    false_sources: float | None = None,
    aperture_correction: bool = False,
    neighbours: PathLike | None = None,
    **options: Any,
) -> Field:
    """Measure the sources of one event list, or of several that show one field, with a PSF.

    Args:
        paths: The event lists. Positions in pixels are those of the first.
        find: Whether to add the sources that are found to those of `region`, of which each shape
            is a source. It implies `aperture_correction`.
        false_sources: How many peaks of the noise may be expected among them; by default 1.
        aperture_correction: Whether the ARF is for the whole PSF, and not for each region.
        neighbours: Regions of more sources, which are modelled but not returned.
        options: Those of `read_events`. `rmf`, `arf`, `psf`, `exposure_map`, `exposure`, `region`
            and `bkg_region` may be lists, with an entry for each event list.
    """
    options |= {"find": find, "false_sources": false_sources, "neighbours": neighbours}
    return measure_field(paths, Method(True, aperture_correction or find), options)


@one_blas_thread()
def measure_field(
    paths: PathLike | Sequence[PathLike], method: Method, options: Mapping[str, Any]
) -> Field:
    """Do what `read_field` does, by any method."""
    find, false_sources = options.get("find"), options.get("false_sources")
    listed = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not listed or not (find or options.get("region")):
        raise InputError("sources: a field needs event lists, and --region or --find. Give them.")
    check_positive(false_sources=false_sources)
    if false_sources is not None and not find:
        raise InputError("--false-sources: has no effect alone. Add --find.")
    frame, opened = open_lists(listed, method.keeps_places, options)
    shapes = _shapes(opened)
    model, lights, threshold = model_field(
        opened, shapes, options.get("neighbours"), false_sources or FALSE_SOURCES
    )
    targets = [
        Target(light, own, own[0].parts[0].label) for light, own in zip(lights, shapes, strict=True)
    ]
    found = (it for it in model.lights if find and not it.is_listed and is_on_a_detector(model, it))
    places = ((frame.position(it.x, it.y), it) for it in found)
    for place, light in sorted(places, key=lambda each: each[0]):
        targets.append(found_target(model, light, designation(*place)))
    sources = []
    for index, target in enumerate(targets):
        backgrounds = [_background_for(it, index if index < len(shapes) else None) for it in opened]
        name = target.label or f"source {index + 1}"
        sources.append(observe(model, frame, target, backgrounds, method, name))
    picture = _picture(model, targets, opened[0].background)
    expected = float(f"{false_sources_above(model, threshold):.1g}")
    return Field(
        tuple(sources),
        picture,
        threshold,
        expected,
        tuple(each.table.origin for each in model.views),
    )
