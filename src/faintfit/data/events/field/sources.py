"""One source of a field, with its position and its observation in each event list."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from faintfit.data.events.field import cautions
from faintfit.data.events.field.climbing import overlapping
from faintfit.data.events.field.model import FieldModel, Light
from faintfit.data.events.field.observing import Sight
from faintfit.data.events.field.profiles import RadialTest, radial_test
from faintfit.data.events.field.targets import (
    Target,
    circle_of,
)
from faintfit.data.events.method import Method
from faintfit.data.observation import Observation
from faintfit.errors import InputError
from faintfit.formats.regions.shapes import Region
from faintfit.formats.regions.sky import SkyProjection
from faintfit.results.records import SourceImage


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


def observe(
    model: FieldModel,
    frame: SkyProjection,
    target: Target,
    backgrounds: Sequence[Region | None],
    method: Method,
    name: str,
) -> FieldSource:
    """Measure a target in every view. `backgrounds` has the user's region for each, if any."""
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
