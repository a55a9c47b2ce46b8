"""How well each place was exposed, from 0 to 1: by an exposure map, or as the events show it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.spatial import ConvexHull, QhullError, cKDTree

from faintfit.arrays import Floats, Mask
from faintfit.formats.images import SkyImage
from faintfit.formats.regions.shapes import EVERYWHERE, Affine, Bounds, Field, Nested
from faintfit.formats.regions.sky import SkyProjection

_EMPTY = 40.0  # events that an empty circle must lack, to be taken for a place without a detector
_RIM_EVENTS, _FEW_EVENTS = 20, 200
_MOST_EVENTS = 300_000  # that are looked at


@dataclass(frozen=True, eq=False)
class Exposure:
    """An image of the exposure. `to_pixels` leads from the field to its (column, row).

    There is none beyond the image, outside the `footprint` to which the list was cut, or outside
    the `window` that is being modelled.
    """

    values: Floats
    to_pixels: Affine
    footprint: Nested | None
    window: Bounds = EVERYWHERE

    @cached_property
    def peak(self) -> tuple[float, float]:
        """The middle of the places where the exposure is highest."""
        rows, columns = np.nonzero(self.values >= 0.99 * self.values.max())
        x, y = self.to_pixels.inverse()(columns.mean(), rows.mean())
        return float(x), float(y)

    def __call__(self, x: Floats, y: Floats) -> Floats:
        columns, rows = (np.rint(each).astype(np.int64) for each in self.to_pixels(x, y))
        height, width = self.values.shape
        inside = (columns >= 0) & (columns < width) & (rows >= 0) & (rows < height)
        inside &= Field(self.window).contains(x, y)
        if self.footprint is not None:
            inside &= self.footprint.contains(x.ravel(), y.ravel()).reshape(x.shape)
        return np.where(
            inside, self.values[rows.clip(0, height - 1), columns.clip(0, width - 1)], 0
        )


def sample_places(bounds: Bounds) -> tuple[Floats, Floats]:
    """Return an even grid over these bounds, on which to fit a map between two frames."""
    x, y = np.meshgrid(np.linspace(*bounds[:2], 5), np.linspace(*bounds[2:], 5))
    return x.ravel(), y.ravel()


def to_image_pixels(image: SkyImage, sky: SkyProjection, bounds: Bounds) -> Affine | None:
    """Return the map from the field, whose projection is `sky`, to an image's pixels."""
    from astropy.coordinates import SkyCoord

    x, y = sample_places(bounds)
    places = SkyCoord(list(map(sky.position, x, y)), unit="deg")
    return Affine.fitted(x, y, *image.wcs.world_to_pixel(places))


def _within_outline(places: Floats, points: Floats, margin: float) -> Mask:
    try:
        sides = ConvexHull(places).equations
    except QhullError:  # all on one line
        return np.ones(len(points), bool)
    inside = np.ones(len(points), bool)
    for side in sides:
        inside &= points @ side[:2] + side[2] <= margin
    return inside


def exposure_from_events(x: Floats, y: Floats, footprint: Nested | None, least: float) -> Exposure:
    """Take the detector to lie within the events' outline, less any wide hole such as a dead chip.

    A rim is left out, with its events, since any dead area that counted would lower a background.
    The outline of a few events says little, and is widened by at least `least` instead.
    """
    places = np.column_stack([x, y])[:: math.ceil(len(x) / _MOST_EVENTS)]
    low, high = places.min(axis=0), places.max(axis=0)
    spacing = max(math.sqrt(np.prod(high - low) / len(places)), 1e-3)
    margin = max(spacing / 2, least)
    step = max(spacing / 2, float((high - low).max() + margin) / 2000)
    low, high = low - margin, high + margin
    grid = np.meshgrid(*(np.arange(low[it], high[it] + step, step) for it in (0, 1)))
    points = np.column_stack([each.ravel() for each in grid])
    is_live = _within_outline(places, points, margin if len(places) < _FEW_EVENTS else -0.7 * step)
    nearest = np.zeros(len(points))
    tree = cKDTree(places)
    nearest[is_live] = tree.query(points[is_live])[0]
    # Half of all places have an event within the radius in which ln 2 of them are expected.
    usual = float(np.median(nearest[is_live]))
    radius = max(usual * math.sqrt(_EMPTY / math.log(2)), 10 * least)
    # A hole has a sharp rim, which a faint part of the background has not.
    is_hole = nearest > radius
    is_hole[is_hole] = tree.query(points[is_hole], [_RIM_EVENTS])[0][:, 0] < 1.4 * nearest[is_hole]
    if is_hole.any():
        beyond = distance_transform_edt(~is_hole.reshape(grid[0].shape)).ravel() * step
        is_live &= beyond > radius + step
    to_pixels = Affine(((1 / step, 0, -low[0] / step), (0, 1 / step, -low[1] / step)))
    return Exposure(is_live.reshape(grid[0].shape).astype(np.float32), to_pixels, footprint)
