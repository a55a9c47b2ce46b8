"""Fit the positions, shapes and counts of a few sources that overlap, with all else held."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.data.events.field.model import FieldModel, Light
from faintfit.data.events.field.psf import BANDS
from faintfit.data.events.field.shape import Shape

OVERLAP = 4.0  # half-light radii
_MOST_TOGETHER = 6
_MOST_STEPS, _CONVERGED = 25, 0.005  # the second in log likelihood
_LONGEST_STEP = 0.7  # half-light radii
_SHAPE_COUNTS, _ROUND = 30, 0.02  # an ellipse is fitted from these counts and this elongation
_PRECISE_COUNTS = 2000  # which show that no image is quite round
_MOST_ELONGATED = 0.3
_GEOMETRY = 4  # A source's parameters are x, y and its ellipse, and then its amounts.


@dataclass(frozen=True, eq=False)
class _Points:
    """Where one source is evaluated in one view: at its photons, then at nodes in each band."""

    shape: Shape
    own: Ints  # its photons among those of the group
    x: Floats
    y: Floats
    band: Ints
    areas: Floats  # of the nodes

    def density(self, geometry: Floats) -> Floats:
        shape = replace(self.shape, ellipse=(geometry[2], geometry[3]))
        return shape.density(self.x - geometry[0], self.y - geometry[1], self.band)


def _points(model: FieldModel, light: Light, view: int, members: Ints) -> _Points:
    photons, stamp = model.views[view].photons, light.stamps[view]
    nodes, own = model.nodes(light, view, stamp.rings), stamp.members
    return _Points(
        model.shape(light, view),
        np.searchsorted(members, own),
        np.append(photons.x[own], np.tile(light.x + nodes.dx, BANDS)),
        np.append(photons.y[own], np.tile(light.y + nodes.dy, BANDS)),
        np.append(photons.band[own], np.arange(BANDS).repeat(len(nodes.areas))),
        np.tile(nodes.areas, BANDS),
    )


class _Group:
    """The log likelihood of some sources' parameters, which have a row for each source."""

    def __init__(self, model: FieldModel, lights: Sequence[Light]) -> None:
        self._rests, self._points = [], []
        for view in range(len(model.views)):
            members = reduce(np.union1d, [each.stamps[view].members for each in lights])
            self._rests.append(model.unlit[view][members] + model.others(view, members, lights))
            self._points.append([_points(model, each, view, members) for each in lights])
        self.start = np.array([[it.x, it.y, *it.ellipse, *it.amounts.ravel()] for it in lights])
        self.halves = np.array([model.half_radius(each) for each in lights])
        self._centres = np.array([[*each.anchor, 0, 0] for each in lights])
        widths = np.array([[it.leeway] * 2 + [_elongation(model, it)] * 2 for it in lights])
        self._stiffness = 1 / np.maximum(widths, 1e-9) ** 2
        self.is_free = np.ones(self.start.shape, bool)
        self.is_free[:, :_GEOMETRY] = (widths > 0) & [[not each.is_held] for each in lights]

    def _amounts(self, view: int) -> slice:
        return slice(_GEOMETRY + view * BANDS, _GEOMETRY + (view + 1) * BANDS)

    def score(self, values: Floats) -> float:
        score = -np.sum(self._stiffness * (values[:, :_GEOMETRY] - self._centres) ** 2) / 2
        for view, rest in enumerate(self._rests):
            means = rest.copy()
            for row, points in zip(values, self._points[view], strict=True):
                found = row[self._amounts(view)][points.band] * points.density(row)
                means[points.own] += found[: len(points.own)]
                score -= found[len(points.own) :] @ points.areas
            score += np.log(means / rest).sum()
        return float(score)

    def slopes(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the score's gradient, and its curvature as the photons' own gradients give it."""
        gradient, curvature = np.zeros(values.shape), np.zeros((values.size, values.size))
        gradient[:, :_GEOMETRY] = self._stiffness * (self._centres - values[:, :_GEOMETRY])
        numbers = np.arange(values.size).reshape(values.shape)
        curvature[numbers[:, :_GEOMETRY], numbers[:, :_GEOMETRY]] = self._stiffness
        for view, rest in enumerate(self._rests):
            means, changes = rest.copy(), np.zeros((len(values), _GEOMETRY + BANDS, len(rest)))
            columns = np.r_[:_GEOMETRY, self._amounts(view)]
            for index, (row, points) in enumerate(zip(values, self._points[view], strict=True)):
                density, amounts = points.density(row), row[self._amounts(view)][points.band]
                own = np.zeros((_GEOMETRY + BANDS, len(density)))
                own[_GEOMETRY + points.band, np.arange(len(density))] = density
                for at in np.flatnonzero(self.is_free[index, :_GEOMETRY]):
                    moved = row[:_GEOMETRY] + 1e-5 * (np.arange(_GEOMETRY) == at)
                    own[at] = amounts * (points.density(moved) - density) / 1e-5
                size = len(points.own)
                means[points.own] += (amounts * density)[:size]
                changes[index][:, points.own] = own[:, :size]
                gradient[index, columns] -= own[:, size:] @ points.areas
            changes /= means
            gradient[:, columns] += changes.sum(axis=2)
            flat, places = (
                changes.reshape(len(values) * len(columns), -1),
                numbers[:, columns].ravel(),
            )
            curvature[np.ix_(places, places)] += flat @ flat.T
        return gradient, curvature


def _elongation(model: FieldModel, light: Light) -> float:
    most = max(view.psf.elongation(view.off_axis(light.x, light.y)) for view in model.views)
    if light.counts >= _PRECISE_COUNTS:
        return max(most, _ROUND)
    return most if most > _ROUND and light.counts >= _SHAPE_COUNTS else 0.0


def _step(group: _Group, values: Floats) -> tuple[Floats, Floats]:
    """Return Newton's step, and the covariance of the parameters that are free to move."""
    gradient, curvature = group.slopes(values)
    amounts = values[:, _GEOMETRY:]
    is_free = group.is_free.copy()
    is_free[:, _GEOMETRY:] = (amounts > 0) | (gradient[:, _GEOMETRY:] > 0)
    # A band without photons has no curvature, and its amount is to fall to 0 in one step.
    ridge = np.zeros(values.shape)
    ridge[:, _GEOMETRY:] = 0.05 / (amounts + 1)
    free = np.ix_(is_free.ravel(), is_free.ravel())
    covariance = np.zeros(curvature.shape)
    covariance[free] = np.linalg.inv((curvature + np.diag(ridge.ravel()))[free])
    step = (covariance @ gradient.ravel()).reshape(values.shape)
    longest = (np.hypot(step[:, 0], step[:, 1]) / group.halves).max()
    return step / max(longest / _LONGEST_STEP, 1.0), covariance


def _bounded(values: Floats) -> Floats:
    values[:, 2:_GEOMETRY] = values[:, 2:_GEOMETRY].clip(-_MOST_ELONGATED, _MOST_ELONGATED)
    values[:, _GEOMETRY:] = values[:, _GEOMETRY:].clip(0)
    return values


def climb(model: FieldModel, lights: Sequence[Light]) -> float:
    """Fit these sources of the model together. Returns their gain in log likelihood over none."""
    if not lights:
        return 0.0
    group = _Group(model, lights)
    values, score = group.start, group.score(group.start)
    for _ in range(_MOST_STEPS):
        step, covariance = _step(group, values)
        before = score
        for share in (1.0, 0.4, 0.1, 0.02):
            if (found := group.score(tried := _bounded(values + share * step))) > score:
                values, score = tried, found
                break
        if score - before < _CONVERGED:
            break
    for index, (light, row) in enumerate(zip(lights, values, strict=True)):
        light.x, light.y, along, across = row[:_GEOMETRY].tolist()
        light.ellipse, light.amounts = (along, across), row[_GEOMETRY:].reshape(-1, BANDS)
        place = slice(index * len(row), index * len(row) + 2)
        light.covariance = covariance[place, place]
        model.update(light)
    return score


def overlapping(model: FieldModel, light: Light) -> list[Light]:
    """Return the model's sources that overlap this one, which is among them if it is in it."""
    return model.near(light.x, light.y, OVERLAP * model.half_radius(light))[:_MOST_TOGETHER]


def climb_all(model: FieldModel) -> None:
    """Fit every source once with those that overlap it, the brightest first."""
    done: set[frozenset[Light]] = set()
    for light in sorted(model.lights, key=lambda each: -each.counts):
        if (group := frozenset(lights := overlapping(model, light))) not in done:
            done.add(group)
            climb(model, lights)
