"""Observations of the sources in a field, each with its neighbours and background allowed for."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from faintfit.data.events.field import cautions
from faintfit.data.events.field.climbing import overlapping
from faintfit.data.events.field.drawing import field_picture
from faintfit.data.events.field.finding import false_sources_above, find_sources, follow_profiles
from faintfit.data.events.field.model import FieldModel, Light
from faintfit.data.events.field.observing import Sight
from faintfit.data.events.field.opening import Opened, open_lists
from faintfit.data.events.field.profiles import RadialTest, radial_test
from faintfit.data.events.field.targets import (
    Target,
    circle_of,
    designation,
    found_target,
    is_on_a_detector,
    place_listed,
)
from faintfit.data.events.method import Method
from faintfit.data.events.pictures import FIELD_BINS, SOURCE_BINS, outlines, square_around
from faintfit.data.observation import Observation
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.flags import Caution, Flag
from faintfit.formats.missions import Origin
from faintfit.formats.regions.reading import read_region
from faintfit.formats.regions.shapes import Region, surround
from faintfit.formats.regions.sky import SkyProjection
from faintfit.parallel import one_blas_thread
from faintfit.results.records import Picture, SourceImage
from faintfit.units import check_positive

FALSE_SOURCES = 1.0
_SAME_PLACE = 0.3  # half-light radii
# Around one source, the field is modelled to so many half-light radii and radii of its region.
_WINDOW, _WINDOW_RADII = 70.0, 13.0


@dataclass(frozen=True, eq=False)
class FieldSource:
    """One source of a field.

    Attributes:
        label: its name, unless that is only its number among the regions.
        image: its position, and the test of its profile.
        radius: of its region, in arcseconds.
        observations: one from each event list that shows it, for `fit`.
        problems: for each event list, why it gives no observation, or else "".
    """

    name: str
    label: str
    image: SourceImage
    radius: float
    observations: tuple[Observation, ...]
    problems: tuple[str, ...]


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


def _image(model: FieldModel, frame: SkyProjection, light: Light, test: RadialTest) -> SourceImage:
    (x, y), (ra, dec) = model.views[0].pixel_at(light.x, light.y), frame.position(light.x, light.y)
    elongation = math.hypot(*light.ellipse)
    return SourceImage(
        x=x,
        y=y,
        ra=ra,
        dec=dec,
        position_error=None if light.is_held else math.sqrt(np.trace(light.covariance) / 2),
        profile_p_value=test.p_value,
        size_ratio=None if light.is_held else test.size,
        axis_ratio=(1 + elongation) / (1 - elongation),
        neighbours=len(overlapping(model, light)) - 1,
    )


def _source(
    model: FieldModel,
    frame: SkyProjection,
    target: Target,
    backgrounds: Sequence[Region | None],
    method: Method,
    name: str,
) -> FieldSource:
    test = radial_test(model, target.light)
    image, observations, problems = _image(model, frame, target.light, test), [], []
    notes = (
        *cautions.about_the_profile(name, test),
        *cautions.about_the_place(model, target, name),
    )
    for view, background in enumerate(backgrounds):
        try:
            found = Sight(model, target, view, background, method).observation(name)
        except InputError as error:
            problems.append(error.with_flags)
            continue
        problems.append("")
        warnings = tuple(dict.fromkeys((*found.warnings, *notes)))
        observations.append(
            replace(found, warnings=warnings, image=image, position=(image.ra, image.dec))
        )
    radius = circle_of(model.views[0], target.regions[0])[2]
    return FieldSource(name, target.label, image, radius, tuple(observations), tuple(problems))


def _check_same_sources(opened: Sequence[Opened], regions: Sequence[Sequence[Region]]) -> None:
    """Pixels mean other places in other lists, unless those have the same projection."""
    for own in regions:
        (x, y, radius), *others = (
            circle_of(it.view, each) for it, each in zip(opened, own, strict=True)
        )
        for theirs, region in zip(others, own[1:], strict=True):
            if (apart := math.hypot(theirs[0] - x, theirs[1] - y)) > max(radius, theirs[2]):
                raise InputError(
                    f"{region.name}: lies {apart:.0f}″ from its place in the first event list. "
                    "Give regions in sky coordinates, or one --region for each list."
                )


def _model_of(
    opened: Sequence[Opened],
    regions: Sequence[Sequence[Region]],
    neighbours: PathLike | None,
    false_sources: float,
) -> tuple[FieldModel, list[Light], float]:
    """Model a field. Returns the listed sources too, and the threshold for finding others."""
    _check_same_sources(opened, regions)
    model, first = FieldModel([each.view for each in opened]), opened[0].view
    circles = [circle_of(first, own[0]) for own in regions]
    for part in read_region(neighbours, first.table.frames).parts if neighbours else ():
        x, y, radius = circle_of(first, Region((part,), os.fspath(neighbours or "")))
        least = _SAME_PLACE * first.spread_at(x, y).half_radius
        is_seen = first.exposure(np.array([x]), np.array([y])).any() or len(
            first.photons.near(x, y, radius)
        )
        if is_seen and all(math.hypot(x - it[0], y - it[1]) > least for it in circles):
            circles.append((x, y, radius))
    threshold = find_sources(model, false_sources)
    lights = place_listed(model, circles)
    if circles:
        follow_profiles(model)
    return model, lights[: len(regions)], threshold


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
    model, lights, threshold = _model_of(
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
        sources.append(_source(model, frame, target, backgrounds, method, name))
    first, around = model.views[0], opened[0].background
    every = np.array([each.bounds for each in model.views])
    low, high = every.min(axis=0), every.max(axis=0)
    bounds = first.to_pixels.inverse().before((low[0], high[1], low[2], high[3]))
    regions = (line for each in targets for line in outlines(each.regions[0], bounds))
    picture = field_picture(
        model, bounds, FIELD_BINS, regions, outlines(around, bounds) if around else ()
    )
    expected = float(f"{false_sources_above(model, threshold):.1g}")
    return Field(
        tuple(sources),
        picture,
        threshold,
        expected,
        tuple(each.table.origin for each in model.views),
    )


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
    _check_same_sources(opened, [regions])
    opened = [_in_window(each, *circle_of(opened[0].view, regions[0])) for each in opened]
    model, (light,), _ = _model_of(opened, [regions], options.get("neighbours"), FALSE_SOURCES / 10)
    backgrounds, name = [each.background for each in opened], regions[0].name
    source = _source(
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
