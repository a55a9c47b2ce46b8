"""Warnings about a source's image and its surroundings."""

from collections.abc import Iterator

from faintfit.arrays import Mask
from faintfit.data.events.field.model import FieldModel
from faintfit.data.events.field.profiles import RadialTest
from faintfit.data.events.field.surroundings import Surroundings
from faintfit.data.events.field.targets import Target
from faintfit.data.events.field.view import View
from faintfit.flags import Caution, Flag, chance_text

_HUMP = 2.5  # times the field's usual background
_MATTERS = 0.1  # of the source's counts
_LEAST_LOSS = 0.03  # by vignetting
_NEAR_AXIS = 2.0  # arcminutes


def about_the_profile(name: str, test: RadialTest) -> Iterator[Caution]:
    if test.is_broad:
        yield Caution(
            Flag.EXTENDED,
            f"{name}: its light is at least {test.size:.1f} times as wide as the PSF "
            f"({chance_text(test.p_value)}). It is extended, a blend, or piled up, and a flux for "
            "a point source misses part of it. Fit it without a PSF, in regions of your own.",
        )
    elif test.fails:
        yield Caution(
            Flag.PSF_MISMATCH,
            f"{name}: its light does not follow the PSF ({chance_text(test.p_value)}), so its own "
            "profile is used. Pile-up, a close companion or a wrong --psf can cause that, and a "
            "correction for the aperture is then uncertain. Look at the picture with --plot.",
        )


def about_the_place(model: FieldModel, target: Target, name: str) -> Iterator[Caution]:
    """Warn if a listed region's light is taken for another source's, or lies off its middle."""
    light, view, region = target.light, model.views[0], target.regions[0]
    if not light.is_listed:
        return
    offset = light.distance(*light.anchor)
    if offset > 1.5 * model.half_radius(light):
        yield Caution(
            Flag.REGION_PLACE,
            f"{name}: the source lies {offset:.1f}″ from the middle of its region, and is fitted "
            "there. Check that it is the one you mean.",
        )
    for other in model.near(light.x, light.y, 5 * light.leeway):
        x, y = view.pixel_at(other.x, other.y)
        is_listed_twice = other.distance(*light.anchor) < 2 * other.distance(*other.anchor)
        is_doubtful = is_listed_twice or not other.is_listed
        if is_doubtful and other.counts > 2 * light.counts and region.holds(x, y):
            yield Caution(
                Flag.REGION_PLACE,
                f"{name}: its region holds a brighter source at ({x:.1f}, {y:.1f}), which is taken "
                "for a neighbour. If you mean that one, centre the region on it.",
                is_quiet=not light.is_held,
            )


def about_the_surroundings(
    name: str, around: Surroundings, inside: Mask, usual_background: float
) -> Iterator[Caution]:
    """Warn of what lies beneath a source. `usual_background` is that of a square arcsecond."""
    own, smooth, streaks, neighbours = (
        float(it @ inside)
        for it in (
            around.own.counts,
            *(each.sum(axis=0) for each in (around.smooth, around.streaks, around.of_neighbours)),
        )
    )
    hump = smooth + sum(it.counts @ inside for it in around.neighbours if it.light.is_broad)
    times = hump / (usual_background * (around.areas @ inside))
    if times > _HUMP and hump > 3 * _MATTERS * own:
        yield Caution(
            Flag.DIFFUSE_EMISSION,
            f"{name}: lies where the background is {times:.0f} times the field's usual one, as in "
            "a cluster or a bright source's halo. It may be a knot of that light, and not a source "
            "of its own. Look at the picture.",
        )
    if streaks > _MATTERS * max(own, smooth):
        yield Caution(
            Flag.READOUT_STREAK,
            f"{name}: lies on the readout streak of a bright source, which gives about "
            f"{streaks:.0f} of its counts. They are subtracted, but a faint source here may be "
            "only a knot of the streak.",
        )
    if neighbours > _MATTERS * max(own, smooth):
        text = f"{name}: about {neighbours:.0f} counts are its neighbours', and are allowed for."
        yield Caution(Flag.BLENDED, text, is_quiet=True)


def about_the_vignetting(name: str, view: View, off_axis: float) -> Iterator[Caution]:
    """Say how wrong a flux may be, if an ARF for the axis is used as it is."""
    what = "lies"
    if view.exposure_map is not None and not view.exposure_map.lacks_vignetting:
        what, off_axis = "its exposure map is highest", view.off_axis(*view.exposure.peak)
    loss = None if view.camera is None else 1 - view.camera.vignetting(off_axis)
    if off_axis > _NEAR_AXIS if loss is None else loss > _LEAST_LOSS:
        amount = (
            "by an unknown amount"
            if loss is None
            else f"by about {loss:.0%} at 1.5 keV, and more above"
        )
        yield Caution(
            Flag.VIGNETTING,
            f"{name}: {what} {off_axis:.1f}′ off the axis. With an ARF for the axis its flux is "
            f"too low, {amount}. Give an --exposure-map of the whole field that includes "
            "vignetting, or its own ARF.",
        )
