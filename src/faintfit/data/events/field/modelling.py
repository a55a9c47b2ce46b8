"""Model the field of some event lists, with the sources that the user has listed."""

import math
import os
from collections.abc import Sequence

import numpy as np

from faintfit.data.events.field.finding import find_sources, follow_profiles
from faintfit.data.events.field.model import FieldModel, Light
from faintfit.data.events.field.opening import Opened
from faintfit.data.events.field.targets import (
    circle_of,
    place_listed,
)
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.formats.regions.reading import read_region
from faintfit.formats.regions.shapes import Region

FALSE_SOURCES = 1.0
_SAME_PLACE = 0.3  # half-light radii


def check_same_sources(opened: Sequence[Opened], regions: Sequence[Sequence[Region]]) -> None:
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


def model_field(
    opened: Sequence[Opened],
    regions: Sequence[Sequence[Region]],
    neighbours: PathLike | None,
    false_sources: float,
) -> tuple[FieldModel, list[Light], float]:
    """Model a field. Returns the listed sources too, and the threshold for finding others."""
    check_same_sources(opened, regions)
    model, first = FieldModel([each.view for each in opened]), opened[0].view
    circles = [circle_of(first, own[0]) for own in regions]
    for part in read_region(neighbours, first.table.frames).parts if neighbours else ():
        x, y, radius = circle_of(first, Region((part,), os.fspath(neighbours or "")))
        least = _SAME_PLACE * first.spread_at(x, y).half_radius
        is_exposed = first.exposure(np.array([x]), np.array([y])).any()
        is_seen = is_exposed or len(first.photons.near(x, y, radius))
        if is_seen and all(math.hypot(x - it[0], y - it[1]) > least for it in circles):
            circles.append((x, y, radius))
    threshold = find_sources(model, false_sources)
    lights = place_listed(model, circles)
    if circles:
        follow_profiles(model)
    return model, lights[: len(regions)], threshold
