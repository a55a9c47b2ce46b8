"""Find the sources that a background region should have left out.

Circles of doubling size are laid on the densest places. Each is compared with the brightest of
three surroundings: the rest of the region, a ring around it, and all that lies equally far from the
source, where the source's own wings are equally bright. A binomial likelihood ratio decides.
docs/flags.md gives the measured rates.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from faintfit.arrays import Floats
from faintfit.data.squares import count_in_squares, in_square
from faintfit.flags import Caution, Flag
from faintfit.formats.regions.shapes import Centred, Patch, Region
from faintfit.formats.regions.sky import SkyProjection

Point = tuple[float, float]

# A circle may be this much brighter than its surroundings, as gaps and gradients can make it.
_ALLOWED_CONTRAST = 1.5
# A clump's likelihood ratio must exceed this many times the number of events.
_ODDS_FOR_EACH_EVENT = 100.0
_LEAST_SHARE = 0.02  # of the region's events, which the clumps must hold together
_FEWEST_EVENTS, _MOST_EVENTS = 4, 20_000
_MOST_CLUMPS, _TRIED_AT_EACH_SIZE = 5, 3
_CELLS_IN_RADIUS = 1.5
_SURROUNDINGS, _EXCLUSION = 3.0, 1.5  # times a clump's radius
_POINTS = 500  # that measure an area
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


@dataclass(frozen=True)
class Clump:
    """A circle that holds more events than its surroundings explain."""

    x: float
    y: float
    radius: float
    excess: float  # events
    log_ratio: float  # of the likelihoods with and without it

    @property
    def exclusion(self) -> Centred:
        """Give the circle to leave out, which takes in the source's wings."""
        return Centred(self.x, self.y, _EXCLUSION * self.radius, _EXCLUSION * self.radius)


def _log_ratio(inside: int, events: int, odds: float) -> float:
    """Return the binomial evidence that events fall into a circle more often than at these odds."""
    chance, seen = odds / (1 + odds), inside / events
    if seen <= chance:
        return 0.0
    outside = (events - inside) * math.log((1 - seen) / (1 - chance)) if seen < 1 else 0.0
    return inside * math.log(seen / chance) + outside


@dataclass(frozen=True, eq=False)
class _Search:
    places: Floats  # (x, y) in rows
    region: Region
    area: float
    source: Point | None

    @property
    def _threshold(self) -> float:
        return math.log(_ODDS_FOR_EACH_EVENT * len(self.places))

    def _distances(self, centre: Point) -> Floats:
        return np.hypot(*(self.places - centre).T)

    def _area_of_ring(self, centre: Point, inner: float, outer: float) -> float:
        """Measure the part of a ring that lies in the region."""
        steps = np.arange(_POINTS) + 0.5
        radii = np.sqrt(inner**2 + (outer**2 - inner**2) * steps / _POINTS)
        offsets = radii * np.exp(1j * _GOLDEN_ANGLE * steps)
        inside = self.region.contains(centre[0] + offsets.real, centre[1] + offsets.imag)
        return math.pi * (outer**2 - inner**2) * float(inside.mean())

    def _densities(self, centre: Point, radius: float, own_area: float) -> Iterator[float]:
        """Measure the density close around a circle, and where the source's wings are as bright."""
        distances = self._distances(centre)
        outside, reach = distances > radius, _SURROUNDINGS * radius
        around = self._area_of_ring(centre, radius, reach)
        if around > own_area:
            yield np.count_nonzero(outside & (distances <= reach)) / around
        if self.source is not None:
            middle = math.dist(centre, self.source)
            inner, outer = max(middle - radius, 0.0), middle + radius
            alike = self._area_of_ring(self.source, inner, outer) - own_area
            if alike > 2 * own_area:
                from_source = self._distances(self.source)[outside]
                yield np.count_nonzero((from_source >= inner) & (from_source <= outer)) / alike

    def _weigh(self, centre: Point, radius: float) -> Clump | None:
        events, inside = len(self.places), int(np.count_nonzero(self._distances(centre) <= radius))
        # Events on whole pixels can fill a sliver of the region that has next to no area.
        own_area = max(self._area_of_ring(centre, 0.0, radius), radius**2)
        elsewhere = max(events - inside, 1)
        density = max(
            [elsewhere / (self.area - own_area), *self._densities(centre, radius, own_area)]
        )
        log_ratio = _log_ratio(inside, events, _ALLOWED_CONTRAST * density * own_area / elsewhere)
        if log_ratio < self._threshold:
            return None
        return Clump(*centre, radius, inside - density * own_area, log_ratio)

    def _candidates(self, cell: float) -> Iterator[Point]:
        """Find the fullest squares that could pass as clumps where the background is even."""
        middles, totals = count_in_squares(self.places, cell)
        circle = math.pi * (_CELLS_IN_RADIUS * cell) ** 2
        odds = _ALLOWED_CONTRAST * circle / (self.area - circle)
        for _ in range(_TRIED_AT_EACH_SIZE):
            best = totals.argmax()
            too_few = totals[best] < _FEWEST_EVENTS
            if too_few or _log_ratio(totals[best], len(self.places), odds) < self._threshold:
                return
            x, y = self.places[in_square(self.places, middles[best], cell)].mean(axis=0)
            yield float(x), float(y)
            totals[np.abs(middles - middles[best]).max(axis=1) < 2.5 * cell] = 0

    def strongest(self) -> Clump | None:
        """Find the most significant clump.

        Circles double in radius, from below the events' spacing to a third of the region.
        """
        if len(self.places) < _FEWEST_EVENTS or not self.area > 0:
            return None
        cell = max(0.1 * math.sqrt(self.area / len(self.places)), 1.0)
        found = []
        while (radius := _CELLS_IN_RADIUS * cell) <= math.sqrt(self.area / math.pi) / 3:
            found += [self._weigh(centre, radius) for centre in self._candidates(cell)]
            cell *= 2
        return max(filter(None, found), key=lambda clump: clump.log_ratio, default=None)

    def without(self, clump: Clump) -> "_Search":
        centre, circle = (clump.x, clump.y), clump.exclusion
        return _Search(
            self.places[self._distances(centre) > circle.a],
            self.region.without((Patch((circle,)),)),
            self.area - self._area_of_ring(centre, 0.0, circle.a),
            self.source,
        )


def find_clumps(places: Floats, region: Region, area: float, source: Point | None) -> list[Clump]:
    """Find the strongest clumps among a region's events, if they hold enough of them to matter.

    `places` are (x, y) in rows, and `area` is the region's. Light that falls off evenly around
    `source` is taken for that source's wings.
    """
    stride = max(math.ceil(len(places) / _MOST_EVENTS), 1)
    places = places[::stride]
    if len(places) and not math.isfinite(area):
        area = float(np.ptp(np.clip(places, -1e9, 1e9), axis=0).prod())
    search, clumps = _Search(places, region, area, source), list[Clump]()
    while len(clumps) < _MOST_CLUMPS and (clump := search.strongest()):
        clumps.append(replace(clump, excess=clump.excess * stride))
        search = search.without(clump)
    matters = sum(clump.excess for clump in clumps) >= _LEAST_SHARE * len(places) * stride
    return clumps if matters else []


def clump_warning(
    name: str, clumps: list[Clump], events: int, sky: SkyProjection | None
) -> Caution:
    """Say where the clumps are, in a form that can be added to the region."""
    first, count = clumps[0], len(clumps)
    place = f"({first.x:.1f}, {first.y:.1f})"
    if sky:
        place += ", RA {:.5f} and Dec {:.5f}".format(*sky.position(first.x, first.y))
    finding = f"a clump at {place}"
    if count > 1:
        finding = f"{count}{' or more' * (count == _MOST_CLUMPS)} clumps, the clearest at {place}"
    circles = "".join(f"-circle({it.x:.1f},{it.y:.1f},{it.exclusion.a:.1f})" for it in clumps)
    return Caution(
        Flag.BACKGROUND_HAS_SOURCE,
        f"{name}: {sum(clump.excess for clump in clumps) / events:.0%} of this background's "
        f"{events} counts lie in {finding}. Another source's light is then subtracted from this "
        "one, which lowers its flux and changes its spectrum. Move the region to blank sky, or "
        f"add to it, in physical pixels: {circles}",
    )
