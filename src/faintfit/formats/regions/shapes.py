"""Regions of the sky in an event list's own pixels: which points they hold, and their areas."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from faintfit.arrays import Floats, Mask
from faintfit.flags import Caution

Bounds = tuple[float, float, float, float]  # x from, x to, y from, y to
EVERYWHERE: Bounds = (-math.inf, math.inf, -math.inf, math.inf)
# A Fibonacci lattice covers a square more evenly than a grid, and no edge lines up with it.
_LATTICE_POINTS, _LATTICE_STEP = 121393, 75025
_MAX_PIXELS_COUNTED = 200_000  # beyond this the count equals the area to 0.1%


def overlap(first: Bounds, second: Bounds) -> bool:
    return (
        first[0] <= second[1]
        and second[0] <= first[1]
        and first[2] <= second[3]
        and second[2] <= first[3]
    )


def is_bounded(bounds: Bounds) -> bool:
    return all(map(math.isfinite, bounds))


def _common(*several: Bounds) -> Bounds:
    x_from, x_to, y_from, y_to = zip(*several, strict=True)
    return max(x_from), min(x_to), max(y_from), min(y_to)


def _in_wedge(u: Floats, v: Floats, wedge: tuple[float, float]) -> Mask:
    return (np.degrees(np.arctan2(v, u)) - wedge[0]) % 360 <= wedge[1]


def _inside(bounds: Bounds, x: Floats, y: Floats) -> Mask:
    # NumPy scalars keep the comparison in double precision when the events are single.
    x_from, x_to, y_from, y_to = np.array(bounds)
    return (x >= x_from) & (x <= x_to) & (y >= y_from) & (y <= y_to)


@dataclass(frozen=True)
class Centred:
    """An ellipse or box with half-axes `a` and `b`, turned anticlockwise by `angle` degrees.

    `hole` gives the half-axes of a like shape cut from the middle; `wedge` keeps only the
    directions from its first angle anticlockwise through its second, a span.
    """

    x: float
    y: float
    a: float
    b: float
    angle: float = 0.0
    box: bool = False
    hole: tuple[float, float] = (0.0, 0.0)
    wedge: tuple[float, float] = (0.0, 360.0)

    @cached_property
    def bounds(self) -> Bounds:
        cos, sin = (abs(f(math.radians(self.angle))) for f in (math.cos, math.sin))
        reach = (lambda p, q: p + q) if self.box else math.hypot
        dx, dy = reach(self.a * cos, self.b * sin), reach(self.a * sin, self.b * cos)
        return self.x - dx, self.x + dx, self.y - dy, self.y + dy

    @property
    def area(self) -> float:
        whole = (4 if self.box else math.pi) * (self.a * self.b - self.hole[0] * self.hole[1])
        return whole * self.wedge[1] / 360

    def contains(self, x: Floats, y: Floats) -> Mask:
        u, v = x - self.x, y - self.y
        if self.angle % 180:
            cos, sin = math.cos(math.radians(self.angle)), math.sin(math.radians(self.angle))
            u, v = u * cos + v * sin, v * cos - u * sin

        # Without a division, whole-numbered pixels on an edge are decided exactly.
        def excess(a: float, b: float) -> Floats:
            if self.box:
                return np.maximum(np.abs(u) - a, np.abs(v) - b)
            return (u * b) ** 2 + (v * a) ** 2 - (a * b) ** 2

        inside = excess(self.a, self.b) <= 0
        if min(self.hole) > 0:
            inside &= excess(*self.hole) >= 0
        if self.wedge[1] < 360:
            inside &= _in_wedge(u, v, self.wedge)
        return inside


@dataclass(frozen=True)
class Polygon:
    corners: tuple[tuple[float, float], ...]

    def _edges(self) -> Iterator[tuple[tuple[float, float], tuple[float, float]]]:
        return zip(self.corners, self.corners[1:] + self.corners[:1], strict=True)

    @cached_property
    def bounds(self) -> Bounds:
        xs, ys = zip(*self.corners, strict=True)
        return min(xs), max(xs), min(ys), max(ys)

    @property
    def area(self) -> float:
        return abs(sum((x0 - x1) * (y0 + y1) for (x0, y0), (x1, y1) in self._edges())) / 2

    def contains(self, x: Floats, y: Floats) -> Mask:
        inside = np.zeros(x.shape, bool)
        for (x0, y0), (x1, y1) in self._edges():
            if y0 != y1:
                inside ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * ((x1 - x0) / (y1 - y0)))
        return inside


@dataclass(frozen=True)
class Field:
    """Everything that the event list holds, or what lies within `bounds`, which may be open."""

    bounds: Bounds = EVERYWHERE
    area: float = math.inf

    def contains(self, x: Floats, y: Floats) -> Mask:
        return _inside(self.bounds, x, y)


@dataclass(frozen=True)
class Sector:
    """All directions from a point, from the first angle of `wedge` through its second, a span."""

    x: float
    y: float
    wedge: tuple[float, float]
    bounds: Bounds = EVERYWHERE
    area: float = math.inf

    def contains(self, x: Floats, y: Floats) -> Mask:
        return _in_wedge(x - self.x, y - self.y, self.wedge)


@dataclass(frozen=True)
class Affine:
    """A map from the sky's pixels to two other coordinates, each a row times (x, y, 1)."""

    rows: tuple[tuple[float, ...], ...]

    @classmethod
    def fitted(cls, x: Floats, y: Floats, u: Floats, v: Floats) -> "Affine | None":
        """The map that takes the points (x, y) to (u, v), if one does to 0.3% of their spread."""
        points = np.column_stack([x, y, np.ones(len(x)), u, v])
        points = points[(np.abs(points) < 1e9).all(axis=1)]
        if len(points) < 20:
            return None
        rows, _, rank, _ = np.linalg.lstsq(points[:, :3], points[:, 3:], rcond=1e-10)
        misses = points[:, :3] @ rows - points[:, 3:]
        steady = (misses.std(axis=0) < 0.003 * points[:, 3:].std(axis=0)).all()
        invertible = rank == 3 and np.linalg.cond(rows[:2]) < 100
        return cls(tuple(map(tuple, rows.T.tolist()))) if steady and invertible else None

    def __call__(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        u, v = (a * x + b * y + c for a, b, c in self.rows)
        return u, v

    def inverse(self) -> "Affine":
        rows = np.linalg.inv([*self.rows, (0, 0, 1)])[:2]
        return Affine(tuple(map(tuple, rows.tolist())))

    def after_shift(self, dx: float, dy: float) -> "Affine":
        """The same map for points that have all been moved by so much."""
        return Affine(tuple((a, b, c - a * dx - b * dy) for a, b, c in self.rows))

    def before(self, bounds: Bounds) -> Bounds:
        """Bounds on the sky that hold all the points which this map takes into `bounds`."""
        if not is_bounded(bounds):
            return EVERYWHERE
        rows, corners = np.array(self.rows), np.array([bounds[:2] * 2, np.repeat(bounds[2:], 2)])
        x, y = np.linalg.solve(rows[:, :2], corners - rows[:, 2:]).tolist()
        return min(x), max(x), min(y), max(y)


@dataclass(frozen=True)
class Nested:
    """A whole region as one shape. `to_own` leads to its coordinates, if they are not the sky's."""

    region: "Region"
    to_own: Affine | None = None

    @cached_property
    def bounds(self) -> Bounds:
        return self.to_own.before(self.region.bounds) if self.to_own else self.region.bounds

    @property
    def area(self) -> float:
        """The area of the bounds, which is no less than that of the region."""
        x_from, x_to, y_from, y_to = self.bounds
        return (x_to - x_from) * (y_to - y_from) if is_bounded(self.bounds) else math.inf

    def contains(self, x: Floats, y: Floats) -> Mask:
        return self.region.contains(*(self.to_own(x, y) if self.to_own else (x, y)))


Shape = Centred | Polygon | Field | Sector | Nested


@dataclass(frozen=True)
class Patch:
    """The points that lie in all of `shapes` and in none of `holes`."""

    shapes: tuple[Shape, ...]
    holes: tuple[Shape, ...] = ()
    label: str = ""
    background: bool = False  # marked so in DS9

    @cached_property
    def smallest(self) -> Shape:
        return min(self.shapes, key=lambda shape: shape.area)

    @cached_property
    def bounds(self) -> Bounds:
        if is_bounded(self.smallest.bounds):
            return self.smallest.bounds
        return _common(*(shape.bounds for shape in self.shapes))

    @property
    def centre(self) -> tuple[float, float]:
        x_from, x_to, y_from, y_to = self.bounds
        return (x_from + x_to) / 2, (y_from + y_to) / 2

    def contains(self, x: Floats, y: Floats) -> Mask:
        inside = _inside(self.bounds, x, y)
        near_x, near_y = x[inside].astype(float), y[inside].astype(float)
        kept = np.logical_and.reduce([shape.contains(near_x, near_y) for shape in self.shapes])
        for hole in self.holes:
            if overlap(hole.bounds, self.bounds):
                near = np.flatnonzero(_inside(hole.bounds, near_x, near_y))
                kept[near] &= ~hole.contains(near_x[near], near_y[near])
        inside[inside.copy()] = kept
        return inside


@dataclass(frozen=True)
class Region:
    """The union of `parts`, less the `removed` ones, and inside `limit` if there is one."""

    parts: tuple[Patch, ...]
    name: str = ""
    removed: tuple[Patch, ...] = ()
    limit: "Region | None" = None
    warnings: tuple[Caution, ...] = ()

    @cached_property
    def bounds(self) -> Bounds:
        x_from, x_to, y_from, y_to = zip(*(part.bounds for part in self.parts), strict=True)
        return min(x_from), max(x_to), min(y_from), max(y_to)

    @property
    def extent(self) -> Bounds:
        """The bounds of what lies inside the limit."""
        return _common(self.bounds, self.limit.bounds) if self.limit else self.bounds

    def without(self, parts: tuple[Patch, ...]) -> "Region":
        bounds = self.bounds
        near = tuple(part for part in parts if overlap(part.bounds, bounds))
        return replace(self, removed=self.removed + near)

    def contains(self, x: Floats, y: Floats) -> Mask:
        inside = np.zeros(x.shape, bool)
        for part in self.parts:
            inside |= part.contains(x, y)
        if self.removed or self.limit:
            near_x, near_y = x[inside], y[inside]
            kept = (self.limit or Field()).contains(near_x, near_y)
            for part in self.removed:
                kept &= ~part.contains(near_x, near_y)
            inside[inside.copy()] = kept
        return inside

    def holds(self, x: float, y: float) -> bool:
        return bool(self.contains(np.array([x]), np.array([y]))[0])

    def samples(self, whole_pixels: bool = False) -> Iterator[tuple[Floats, Floats, float]]:
        """Even points that cover each part of a bounded region, and the area of one point.

        Events with `whole_pixels` sit on pixel centres, so the area that collects them is the
        number of centres inside.
        """
        for index, part in enumerate(self.parts):
            shape = part.smallest
            if not is_bounded(shape.bounds):
                shape = Field(replace(self, parts=(part,)).extent)
            x, y, weight = _cover(shape, whole_pixels)
            alone = replace(self, parts=(part,)).without(self.parts[:index])
            inside = alone.contains(x, y)
            yield x[inside], y[inside], weight

    def area(self, whole_pixels: bool = False) -> float:
        """The area in square pixels: exact for a whole shape, and to about 0.1% for a cut one."""
        if not is_bounded(self.extent):
            return math.inf
        shape = self.parts[0].smallest
        uncut = not self.removed and self.limit is None and len(self.parts) == 1
        plain = self.parts[0].shapes == (shape,) and not self.parts[0].holes
        if uncut and plain and isinstance(shape, Centred) and not whole_pixels:
            return shape.area
        return sum(len(x) * weight for x, _, weight in self.samples(whole_pixels))


def surround(backgrounds: tuple[Patch, ...], sources: tuple[Patch, ...]) -> bool:
    """Return whether there is one background shape around each source, in the same order."""
    return len(backgrounds) == len(sources) > 1 and all(
        overlap(background.bounds, (source.centre[0],) * 2 + (source.centre[1],) * 2)
        for background, source in zip(backgrounds, sources, strict=True)
    )


@cache
def _unit_lattice() -> Floats:
    steps = np.arange(_LATTICE_POINTS)
    return (np.array([steps, steps * _LATTICE_STEP % _LATTICE_POINTS]) + 0.5) / _LATTICE_POINTS


def _cover(shape: Shape, whole_pixels: bool) -> tuple[Floats, Floats, float]:
    x_from, x_to, y_from, y_to = shape.bounds
    width, height = x_to - x_from, y_to - y_from
    if min(width, height) < 0:  # bounds that do not meet
        return np.empty(0), np.empty(0), 0.0
    if whole_pixels and (width + 1) * (height + 1) <= _MAX_PIXELS_COUNTED:
        x, y = np.meshgrid(
            np.arange(math.ceil(x_from), math.floor(x_to) + 1.0),
            np.arange(math.ceil(y_from), math.floor(y_to) + 1.0),
        )
        return x.ravel(), y.ravel(), 1.0
    across, up = _unit_lattice()
    x, y = x_from + width * across, y_from + height * up
    inside = shape.contains(x, y)
    weight, held = width * height / _LATTICE_POINTS, int(inside.sum())
    # The formula is preferred, except where it is wrong: for a polygon that crosses itself.
    if held and (
        isinstance(shape, Centred)
        or (isinstance(shape, Polygon) and math.isclose(held * weight, shape.area, rel_tol=2e-3))
    ):
        weight = shape.area / held
    return x[inside], y[inside], weight
