"""The model of a field's image, which needs no model of any spectrum.

Each source has its own counts in each band of each view. The exposure multiplies the sources and
the background alike, so it enters only their expected totals.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.data.events.field.diffuse import Diffuse, DiffuseFitter
from faintfit.data.events.field.psf import BANDS, EVERY_BAND, Spread
from faintfit.data.events.field.shape import CORE_RINGS, RING_EDGES, Nodes, Shape
from faintfit.data.events.field.streaks import Streak, find_streaks
from faintfit.data.events.field.view import View

_NEGLIGIBLE = 0.02  # of the background, below which a source's light is not followed
# Factors on the usual spectrum in each band, which make a usual, a hard and a soft one.
_TRIAL_TILTS = np.array([[1, 1, 1, 1], [0.01, 0.2, 2, 6], [1, 0.2, 0.03, 0.01]])
TRIAL_WEIGHTS = np.array([0.6, 0.25, 0.15])
_STREAK_COUNTS, _MOST_STREAKS = 1000, 10


@dataclass(frozen=True, eq=False)
class Stamp:
    """A source's density at the photons of one view that lie within so many of its `rings`."""

    rings: int
    members: Ints
    densities: Floats


@dataclass(eq=False)
class Light:
    """One source in the model.

    Attributes:
        spreads: its PSF in each view.
        amounts: its counts at an exposure of 1, as (views, bands).
        anchor: the place from which its position is fitted, and `leeway` the prior's σ about that.
        is_listed: whether the user gave it.
        is_held: whether it stays at its anchor, being too faint to show its position.
        is_broad: whether it is clearly wider than the PSF.
        is_coreless: whether it is a bright plateau or ring, in which no other source is sought.
        covariance: of its position.
        ellipse, rings: as in `Shape`. Its rings add to those of a view's PSF.
    """

    x: float
    y: float
    spreads: list[Spread]
    amounts: Floats
    anchor: tuple[float, float]
    leeway: float
    is_listed: bool = False
    is_held: bool = False
    is_broad: bool = False
    is_coreless: bool = False
    covariance: Floats = field(default_factory=lambda: np.zeros((2, 2)))
    ellipse: tuple[float, float] = (0.0, 0.0)
    rings: Floats | None = None
    stamps: list[Stamp] = field(default_factory=list)

    @property
    def counts(self) -> float:
        return float(self.amounts.sum())

    def distance(self, x: float, y: float) -> float:
        return math.hypot(self.x - x, self.y - y)


class FieldModel:
    """The sources and backgrounds of all views.

    `widths` and `rings` change each view's PSF, as those of a `Shape` do.
    """

    def __init__(self, views: Sequence[View]) -> None:
        self.views, self.widths = list(views), [1.0] * len(views)
        self.rings: list[Floats | None] = [None] * len(views)
        self.lights: list[Light] = []
        self._fitters = list(map(DiffuseFitter, views))
        # At each photon of each view, the density of the sources, and that of all the rest.
        self.lit = [np.zeros(len(each.photons)) for each in views]
        self.unlit = [each.copy() for each in self.lit]
        self.diffuse = [it.fit(lit, None) for it, lit in zip(self._fitters, self.lit, strict=True)]
        for index, each in enumerate(self.diffuse):
            self._set_diffuse(index, each)
        self._places = np.zeros((0, 2))
        typical = np.array([each.typical_counts for each in views])
        self.typical: Floats = typical / typical.sum()
        # The counts of sources that are looked for, as (spectra, views, bands).
        trials = typical * _TRIAL_TILTS[:, None]
        self.trial_spectra: Floats = trials / trials.sum(axis=(1, 2), keepdims=True)

    def new_light(self, x: float, y: float) -> Light:
        """Make a source that has no light yet, and is not in the model."""
        spreads = [each.spread_at(x, y) for each in self.views]
        light = Light(x, y, spreads, np.zeros((len(spreads), BANDS)), (x, y), 0.0)
        light.leeway = 3 * self.half_radius(light)
        return light

    def shape(self, light: Light, view: int) -> Shape:
        plain, own = self.point_shape(light, view), light.rings
        if own is None or plain.rings is None:
            return plain if own is None else replace(plain, rings=own)
        return replace(plain, rings=plain.rings + own)

    def point_shape(self, light: Light, view: int) -> Shape:
        """Return a source's shape without any profile of its own."""
        return Shape(light.spreads[view], self.widths[view], light.ellipse, self.rings[view])

    def half_radius(self, light: Light) -> float:
        """Return the half-light radius of the sharpest PSF at a source."""
        pairs = zip(self.widths, light.spreads, strict=True)
        return min(width * spread.half_radius for width, spread in pairs)

    def near(self, x: float, y: float, radius: float) -> list[Light]:
        """Return the sources within a circle, the nearest first."""
        distances = np.hypot(*(self._places - (x, y)).T)
        inside = np.flatnonzero(distances <= radius)
        return [self.lights[each] for each in inside[np.argsort(distances[inside])]]

    def nodes(self, light: Light, view: int, rings: int) -> Nodes:
        """Return nodes around a source, whose areas are multiplied by the exposure."""
        nodes = Nodes.around(self.shape(light, view).half_radius, rings)
        exposure = self.views[view].exposure(light.x + nodes.dx, light.y + nodes.dy)
        return replace(nodes, areas=nodes.areas * exposure)

    def stamp(self, light: Light, view: int) -> Stamp:
        shape, photons = self.shape(light, view), self.views[view].photons
        radii, amounts = shape.half_radius * RING_EDGES, light.amounts[view]
        at_edges = amounts @ shape.density(radii, 0 * radii, EVERY_BAND)
        matter = int(np.sum(at_edges > _NEGLIGIBLE * self.diffuse[view].means.sum()))
        rings = min(max(matter + 1, CORE_RINGS), len(radii))
        members = photons.near(light.x, light.y, radii[rings - 1])
        band = photons.band[members]
        densities = shape.density(photons.x[members] - light.x, photons.y[members] - light.y, band)
        return Stamp(rings, members, amounts[band] * densities)

    def _put_out(self, light: Light) -> None:
        for lit, stamp in zip(self.lit, light.stamps, strict=False):
            lit[stamp.members] = np.maximum(lit[stamp.members] - stamp.densities, 0.0)
        light.stamps = []

    def update(self, light: Light) -> None:
        """Add a source, or take in that it has changed."""
        if not light.stamps:
            self.lights.append(light)
            self._places = np.vstack([self._places, (0, 0)])
        self._places[self.lights.index(light)] = light.x, light.y
        self._put_out(light)
        light.stamps = [self.stamp(light, view) for view in range(len(self.views))]
        for lit, stamp in zip(self.lit, light.stamps, strict=True):
            lit[stamp.members] += stamp.densities

    def remove(self, light: Light) -> None:
        self._put_out(light)
        self._places = np.delete(self._places, self.lights.index(light), axis=0)
        self.lights.remove(light)

    def others(self, view: int, members: Ints, without: Sequence[Light]) -> Floats:
        """Return the density of all sources but these, at photons that include all of theirs."""
        found = self.lit[view][members]
        for stamp in (each.stamps[view] for each in without if each.stamps):
            found[np.searchsorted(members, stamp.members)] -= stamp.densities
        return np.maximum(found, 0.0)

    def _set_diffuse(self, view: int, diffuse: Diffuse) -> None:
        photons, self.diffuse[view] = self.views[view].photons, diffuse
        where = photons.x, photons.y, photons.band
        self.unlit[view] = diffuse.smooth(*where) + diffuse.in_streaks(*where)

    def _streaks(self, view: int) -> tuple[Streak, ...]:
        photons, diffuse = self.views[view].photons, self.diffuse[view]
        bright = [each for each in self.lights if each.amounts[view].sum() > _STREAK_COUNTS]
        if not bright:
            return ()
        lit = np.zeros(len(photons))
        for stamp in (each.stamps[view] for each in bright):
            lit[stamp.members] += stamp.densities
        bright.sort(key=lambda each: -each.amounts[view].sum())
        sources = [(it.x, it.y, self.shape(it, view).half_radius) for it in bright[:_MOST_STREAKS]]
        smooth = diffuse.smooth(photons.x, photons.y, EVERY_BAND)
        expected = (smooth + diffuse.in_streaks(photons.x, photons.y, EVERY_BAND)).sum(axis=0)
        own = smooth[photons.band, np.arange(len(photons))]
        return tuple(find_streaks(self.views[view], sources, own, lit, expected))

    def fit_backgrounds(self) -> None:
        """Fit each view's streaks and smooth background, with the sources as they are."""
        for index, photons in enumerate(each.photons for each in self.views):
            diffuse = replace(self.diffuse[index], streaks=self._streaks(index))
            others = self.lit[index] + diffuse.in_streaks(photons.x, photons.y, photons.band)
            self._set_diffuse(index, self._fitters[index].fit(others, diffuse))

    def shift_view(self, view: int, dx: float, dy: float) -> None:
        """Correct a view's aim. Its photons keep their order."""
        self.views[view] = self.views[view].shifted(dx, dy)
        self._fitters[view] = DiffuseFitter(self.views[view])
        for light in self.lights:
            self.update(light)
