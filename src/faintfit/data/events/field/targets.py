"""Which of a field's sources are to be fitted, and in which regions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from faintfit.data.events.field.climbing import climb, climb_all, overlapping
from faintfit.data.events.field.finding import LEAST_THRESHOLD, evidence
from faintfit.data.events.field.model import FieldModel, Light
from faintfit.data.events.field.profiles import radial_test
from faintfit.data.events.field.psf import EVERY_BAND, USUAL_BAND
from faintfit.data.events.field.shape import CORE_RINGS, Nodes
from faintfit.data.events.field.view import View
from faintfit.errors import InputError
from faintfit.formats.regions.shapes import Centred, Patch, Region, is_bounded

_OFF_CENTRE = 0.4  # of its radius, by which a region that was drawn by eye may miss its source
_LEAST_RADIUS, _MOST_RADIUS = 2.0, 5.0  # half-light radii
_LEAST_ON_DETECTOR = 0.25  # of a source's light
_INFORMATION = 0.9  # the share that a chosen circle holds, of all that its source's photons say


@dataclass(frozen=True, eq=False)
class Target:
    """A source with its region in the pixels of each view."""

    light: Light
    regions: tuple[Region, ...]
    label: str


def circle_of(view: View, region: Region) -> tuple[float, float, float]:
    """Return a region's middle in the field, and the radius of a circle of about its size."""
    if not is_bounded(region.bounds):
        raise InputError(
            f"{region.name}: has no bounds, so it marks no source. With a PSF, give a shape "
            "around the source, or run faintfit batch with --find."
        )
    x_from, x_to, y_from, y_to = region.bounds
    x, y = view.to_pixels.inverse()(np.array((x_from + x_to) / 2), np.array((y_from + y_to) / 2))
    return float(x), float(y), max(x_to - x_from, y_to - y_from) / 2 * view.pixel


def _pairs(model: FieldModel, listed: Sequence[Light]) -> dict[Light, Light]:
    """Give listed sources the found ones that are near enough, the closest pairs first."""
    near = [
        (found.distance(each.x, each.y), each, found)
        for each in listed
        for found in model.near(each.x, each.y, 3 * each.leeway)
        if found.distance(each.x, each.y) < each.leeway + 2 * math.sqrt(np.trace(found.covariance))
    ]
    pairs: dict[Light, Light] = {}
    taken = set()
    for _, each, found in sorted(near, key=lambda it: it[0]):
        if each not in pairs and found not in taken:
            pairs[each] = found
            taken.add(found)
    return pairs


def place_listed(model: FieldModel, circles: Sequence[tuple[float, float, float]]) -> list[Light]:
    """Find each listed source among the model's, or else add it.

    One that is too faint to show its position stays where it was listed. Its flux is then not
    raised by a search, and its significance needs no allowance for one.
    """
    listed = [model.new_light(x, y) for x, y, _ in circles]
    for light, (_, _, radius) in zip(listed, circles, strict=True):
        light.leeway = max(model.half_radius(light), _OFF_CENTRE * radius)
    pairs = _pairs(model, listed)
    for light in listed:
        pairs.get(light, light).is_listed = True
        if found := pairs.get(light):
            found.anchor, found.leeway = light.anchor, light.leeway
        else:
            light.is_held, light.amounts = True, evidence(model, light)[1] + model.typical
            model.update(light)
    for light in (each for each in listed if each not in pairs):
        group = overlapping(model, light)
        # A blend was found as one source, whose profile and place must give way.
        for each in group:
            each.rings = (
                None
                if each.distance(light.x, light.y) < 2 * model.half_radius(light)
                else each.rings
            )
        climb(model, group)
        light.is_held = evidence(model, light)[0] < LEAST_THRESHOLD
    climb_all(model)
    return [pairs.get(each, each) for each in listed]


def _best_radius(model: FieldModel, light: Light, view: int) -> float:
    shape, radii = model.shape(light, view), np.linspace(0, _MOST_RADIUS, 51)[1:]
    radii = (
        radii
        * shape.half_radius
        * (1 if light.rings is None else max(radial_test(model, light).size, 1))
    )
    density = shape.density(radii, 0 * radii, USUAL_BAND)
    under = model.diffuse[view].smooth(np.array([light.x]), np.array([light.y]), EVERY_BAND).sum()
    running = np.cumsum(radii * density**2 / (light.amounts[view].sum() * density + under))
    return max(
        float(np.interp(_INFORMATION * running[-1], running, radii)),
        _LEAST_RADIUS * shape.half_radius,
    )


def designation(ra: float, dec: float) -> str:
    """Name a place as catalogues do, with its digits cut off and not rounded."""
    minutes, hundredths = divmod(int(ra % 360 * 24_000), 6000)
    arcminutes, tenths = divmod(int(abs(dec) * 36_000), 600)
    first = f"{minutes // 60:02}{minutes % 60:02}{hundredths / 100:05.2f}"
    second = f"{arcminutes // 60:02}{arcminutes % 60:02}{tenths / 10:04.1f}"
    return f"J{first}{'-' if dec < 0 else '+'}{second}"


def is_on_a_detector(model: FieldModel, light: Light) -> bool:
    """Tell a source from the wings of one that lies beyond the edge."""
    shares = []
    for view in range(len(model.views)):
        shape = model.shape(light, view)
        nodes = Nodes.around(shape.half_radius, CORE_RINGS)
        is_exposed = model.views[view].exposure(light.x + nodes.dx, light.y + nodes.dy) > 0
        counts = shape.density(nodes.dx, nodes.dy, USUAL_BAND) * nodes.areas
        shares.append(counts @ is_exposed / counts.sum())
    return max(shares) > _LEAST_ON_DETECTOR


def found_target(model: FieldModel, light: Light, label: str) -> Target:
    """Draw circles for a source that was found."""
    regions = []
    for index, view in enumerate(model.views):
        x, y = view.pixel_at(light.x, light.y)
        radius = _best_radius(model, light, index) / view.pixel
        regions.append(Region((Patch((Centred(x, y, radius, radius),)),), label))
    return Target(light, tuple(regions), label)
