"""What a field's model expects around one source, in the cells of a polar grid.

Every photon counts by its cell, so an aperture that is made of cells has exactly their area.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from faintfit.arrays import Floats, Ints, Mask
from faintfit.data.events.field.climbing import OVERLAP
from faintfit.data.events.field.model import FieldModel, Light
from faintfit.data.events.field.psf import EVERY_BAND, USUAL_BAND
from faintfit.data.events.field.shape import RING_EDGES, Shape
from faintfit.formats.regions.shapes import Nested

_SECTORS, _GROWTH, _FINEST = 60, 0.1, 0.15  # the last in half-light radii
_SUBSTEPS = np.array([0.2113, 0.7887])  # Gauss's two points
_NEAR = 8.0  # half-light radii beyond the aperture, within which a position matters
_UNSEEN = 1e-3  # counts
_WINGS = 2.6  # half-light radii
# How wrong a neighbour's model may be, in its width and in the light of its wings.
_WIDTH_ERROR, _WING_ERROR = 0.04, 0.2


@dataclass(frozen=True, eq=False)
class PolarGrid:
    x: float
    y: float
    edges: Floats

    @classmethod
    def around(
        cls, x: float, y: float, half_radius: float, rim: float, outer: float
    ) -> "PolarGrid":
        """Make a grid that reaches to `outer`, and has one edge at the `rim` of the aperture."""
        edges = [0.0]
        while edges[-1] < outer:
            edges.append(edges[-1] + max(_FINEST * half_radius, _GROWTH * edges[-1]))
        edges[max(int(np.argmin(abs(np.array(edges) - rim))), 1)] = rim
        return cls(x, y, np.array(edges))

    @cached_property
    def points(self) -> tuple[Floats, Floats]:
        """Four points in each cell, as (cells, 4)."""
        radii = np.sqrt(self.edges[:-1, None] ** 2 + np.diff(self.edges**2)[:, None] * _SUBSTEPS)
        turns = np.exp(2j * math.pi * (np.arange(_SECTORS)[:, None] + _SUBSTEPS) / _SECTORS)
        points = (radii[:, None, :, None] * turns[:, None, :]).reshape(-1, 4)
        return self.x + points.real, self.y + points.imag

    @cached_property
    def middles(self) -> tuple[Floats, Floats]:
        return self.points[0].mean(axis=1), self.points[1].mean(axis=1)

    @cached_property
    def areas(self) -> Floats:
        return (math.pi * np.diff(self.edges**2) / _SECTORS).repeat(_SECTORS)

    def cells_of(self, x: Floats, y: Floats) -> Ints:
        """Return the cells of places that lie within the grid."""
        rings = np.searchsorted(self.edges[1:-1], np.hypot(x - self.x, y - self.y))
        turns = np.arctan2(y - self.y, x - self.x) / (2 * math.pi)
        return np.asarray(rings * _SECTORS + np.floor(turns * _SECTORS).astype(int) % _SECTORS)


@dataclass(frozen=True, eq=False)
class Placed:
    """One source on the grid. `shares` has the share of its counts in each, as (bands, cells)."""

    light: Light
    shape: Shape
    amounts: Floats
    shares: Floats
    distances: Floats  # of the cells, in its half-light radii
    doubt: float  # how many times its counts it may well have

    @cached_property
    def counts(self) -> Floats:
        return np.asarray(self.amounts @ self.shares)


class Surroundings:
    """The source's `own` light, its `neighbours`, and the `smooth` background and `streaks`.

    A background that `has_slopes` may rise across the grid. One in a region of the user's, which
    may lie to one side, is taken to be like that under the source.
    """

    def __init__(
        self,
        model: FieldModel,
        light: Light,
        view: int,
        grid: PolarGrid,
        rim: float,
        has_slopes: bool,
    ) -> None:
        self.grid, self._view, self._rim, self._has_slopes = grid, view, rim, has_slopes
        self.exposures = model.views[view].exposure(*grid.points)
        self._weights = self.exposures * grid.areas[:, None] / 4
        self.areas = self._weights.sum(axis=1)
        diffuse, outer = model.diffuse[view], grid.edges[-1]
        self.smooth = diffuse.smooth(*grid.middles, EVERY_BAND) * self.areas
        self.streaks = self._summed(diffuse.in_streaks(*grid.points, EVERY_BAND[..., None]))
        # One more count with the usual spectrum gives any source a colour.
        self._usual = model.typical[view] / model.typical[view].sum()
        self.own = self._placed(model, light)
        half = self.own.shape.half_radius
        self.neighbours = [
            self._placed(model, each)
            for each in model.near(grid.x, grid.y, outer + 2 * RING_EDGES[-1] * half)
            if each is not light
            and each.distance(grid.x, grid.y)
            < outer + RING_EDGES[each.stamps[view].rings - 1] * half
        ]

    def _summed(self, densities: Floats) -> Floats:
        return np.asarray((densities * self._weights).sum(axis=-1))

    def _placed(self, model: FieldModel, light: Light) -> Placed:
        shape, (x, y) = model.shape(light, self._view), self.grid.points
        shares = self._summed(shape.density(x - light.x, y - light.y, EVERY_BAND[..., None]))
        distances = np.hypot(self.grid.middles[0] - light.x, self.grid.middles[1] - light.y)
        amounts = light.amounts[self._view] + self._usual
        placed = Placed(light, shape, amounts, shares, distances / shape.half_radius, 1.0)
        if (
            not light.is_held
            or light.distance(self.grid.x, self.grid.y) < OVERLAP * shape.half_radius
        ):
            return placed
        # An unseen source's counts are noise that was cut off at 0. Subtracting them would lower
        # the background, so the weights only keep away from it.
        noise = math.sqrt(math.pi * shape.half_radius**2 * model.diffuse[self._view].means.sum())
        return replace(placed, amounts=_UNSEEN * self._usual, doubt=(1 + 2 * noise) / _UNSEEN)

    @cached_property
    def of_neighbours(self) -> Floats:
        """The neighbours' counts, as (bands, cells)."""
        counts = (each.amounts[:, None] * each.shares for each in self.neighbours)
        return sum(counts, np.zeros(self.smooth.shape))

    @cached_property
    def others(self) -> Floats:
        """The counts of everything but the source, as (bands, cells)."""
        return np.asarray(self.smooth + self.streaks + self.of_neighbours)

    @cached_property
    def total(self) -> Floats:
        """All counts in each cell."""
        return np.asarray(self.others.sum(axis=0) + self.own.counts + 1e-30)

    def share_within(self, region: Nested, shape: Shape) -> Floats:
        """Return each band's share of the source's counts in a region, if it had this shape."""
        (x, y), light = self.grid.points, self.own.light
        inside = region.contains(x.ravel(), y.ravel()).reshape(x.shape)
        densities = shape.density(x - light.x, y - light.y, EVERY_BAND[..., None])
        return np.asarray(self._summed(densities * inside).sum(axis=1))

    @cached_property
    def of_others(self) -> Mask:
        """The cells that measure a neighbour, and so are no part of the source's aperture."""
        taken, ours = np.zeros(len(self.total), bool), self.own.distances
        for each in self.neighbours:
            taken |= (each.distances < ours) & (
                (each.distances < 1) | (each.counts > self.total / 3)
            )
        return taken

    @cached_property
    def too_coarse(self) -> Mask:
        """The cells that are too large to follow the core of a neighbour in them."""
        coarse, sizes = np.zeros(len(self.total), bool), np.sqrt(self.grid.areas)
        for each in self.neighbours:
            is_large = sizes > np.maximum(each.distances, 1.0) * each.shape.half_radius
            coarse |= is_large & (each.counts > 0.2 * self.smooth.sum(axis=0))
        return coarse

    def _change(self, placed: Placed, dx: float, dy: float, width: float) -> Floats:
        """Return how a source's counts change with one unit of these, by a small step."""
        x, y = (
            it - at
            for it, at in zip(self.grid.points, (placed.light.x, placed.light.y), strict=True)
        )
        shape = replace(placed.shape, width=placed.shape.width * (1 + 1e-4 * width))
        moved = self._summed(shape.density(x - 1e-4 * dx, y - 1e-4 * dy, USUAL_BAND))
        return np.asarray(placed.amounts.sum() * (moved - placed.shares[USUAL_BAND]) / 1e-4)

    def _is_near(self, placed: Placed) -> bool:
        return (
            placed.light.distance(self.grid.x, self.grid.y)
            < self._rim + _NEAR * placed.shape.half_radius
        )

    @cached_property
    def psf_errors(self) -> Floats:
        """Rows of counts, each for one independent 1σ error in the image of a neighbour."""
        rows = [_WING_ERROR * each.counts * (each.distances > _WINGS) for each in self.neighbours]
        rows += [
            self._change(it, 0, 0, _WIDTH_ERROR) for it in self.neighbours if self._is_near(it)
        ]
        return np.reshape(rows, (-1, len(self.total)))

    @cached_property
    def position_errors(self) -> Floats:
        """The same for the fitted positions nearby, whose errors depend on one another."""
        near = list(filter(self._is_near, (self.own, *self.neighbours)))
        # One unit of each is the σ of its prior.
        slopes = [
            self._change(each, each.light.leeway * dx, each.light.leeway * dy, 0)
            for each in near
            if not each.light.is_held
            for dx, dy in ((1, 0), (0, 1))
        ]
        if not slopes:
            return np.zeros((0, len(self.total)))
        rows = np.array([*slopes, *(10 * each.counts for each in near), self.smooth.sum(axis=0)])
        covariance = np.linalg.inv((rows / self.total) @ rows.T + np.eye(len(rows)))
        return np.asarray(np.linalg.cholesky(covariance[: len(slopes), : len(slopes)]).T @ slopes)

    def components(self) -> Iterator[Floats]:
        """Give the counts of each thing that a background must measure, times how much of it may
        be there in any one channel or moment."""
        smooth, (x, y), outer = self.smooth.sum(axis=0), self.grid.middles, self.grid.edges[-1]
        yield from (5 * smooth, 5 * self.streaks.sum(axis=0))
        yield self.areas * smooth.sum() / self.areas.sum()
        if self._has_slopes:
            yield from (smooth * it / outer for it in (x - self.grid.x, y - self.grid.y))
        for each in self.neighbours:
            yield 5 * each.doubt * each.counts
            yield 0.3 * each.amounts.sum() * (each.shares[-1] - each.shares[0])
        yield from self.psf_errors
