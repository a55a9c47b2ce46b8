"""Coordinates along which a spectrum changes evenly."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats
from faintfit.models.components.parameters import COLUMN_KNEE
from faintfit.models.parameter import Parameter


@dataclass(frozen=True, eq=False)
class Axis:
    """A parameter's range. `knots` are its ends and the kinks between them, as coordinates."""

    name: str
    bounds: tuple[float, float]
    knots: Floats
    coordinates: Callable[[Floats], Floats]
    _inverse: Callable[[Floats], Floats]

    @property
    def free(self) -> bool:
        return len(self.knots) > 1

    def values(self, coordinates: Floats) -> Floats:
        """The parameter's values; the ends give its bounds exactly."""
        low, high = self.bounds
        coordinates = np.asarray(coordinates, float)
        inside = np.array(np.minimum(np.maximum(self._inverse(coordinates), low), high))
        inside[coordinates >= self.knots[-1]] = high
        inside[coordinates <= self.knots[0]] = low
        return inside

    def spread(self, intervals: int) -> Floats:
        """Nodes for about so many even intervals: one on each knot, and at least one between."""
        if not self.free:
            return self.knots
        widths = np.diff(self.knots)
        return subdivided(self.knots, np.maximum(np.rint(intervals * widths / widths.sum()), 2))


def subdivided(nodes: Floats, parts: Floats) -> Floats:
    """The `nodes`, with each interval cut into its number of equal `parts`."""
    number = np.asarray(parts, int)
    cell = np.arange(len(number)).repeat(number)
    within = np.arange(len(cell)) - (number.cumsum() - number)[cell]
    inner = nodes[cell] + within * ((nodes[1:] - nodes[:-1]) / number)[cell]
    return np.concatenate([inner, nodes[-1:]])


def _axis(
    parameter: Parameter,
    coordinates: Callable[[Floats], Floats],
    inverse: Callable[[Floats], Floats],
) -> Axis:
    knots = np.unique(coordinates(np.array(parameter.bounds, float)))
    return Axis(parameter.name, parameter.bounds, knots, coordinates, inverse)


def column_axis(column: Parameter) -> Axis:
    return _axis(column, lambda v: np.log1p(v / COLUMN_KNEE), lambda c: np.expm1(c) * COLUMN_KNEE)


def smooth_axis(parameter: Parameter) -> Axis:
    return _axis(parameter, parameter.coordinates, parameter.values)


def table_axis(name: str, bounds: tuple[float, float], nodes: Floats, totals: Floats) -> Axis:
    """The axis of a model that is linear between `nodes`, where it gives `totals` counts.

    A hotter node can outshine its neighbour many times over, and then takes over the spectrum
    within the first sliver of the interval. So the coordinate is the node's number plus the
    hotter node's share of the counts.
    """
    gain = np.clip((totals[1:] + 1e-300) / (totals[:-1] + 1e-300), 1.0, 30.0)
    widths, last = np.diff(nodes), len(nodes) - 2

    def coordinates(values: Floats) -> Floats:
        cell = np.clip(np.searchsorted(nodes, values, side="right") - 1, 0, last)
        fraction = (values - nodes[cell]) / widths[cell]
        return cell + fraction * gain[cell] / (1 + fraction * (gain[cell] - 1))

    def inverse(places: Floats) -> Floats:
        cell = np.minimum(np.maximum(places, 0), last).astype(int)
        share, own = places - cell, gain[cell]
        return nodes[cell] + widths[cell] * share / (own - share * (own - 1))

    ends = coordinates(np.array(bounds, float))
    kinks = np.arange(len(nodes), dtype=float)
    kinks = kinks[(kinks > ends[0] + 1e-6) & (kinks < ends[1] - 1e-6)]
    return Axis(name, bounds, np.unique(np.append(kinks, ends)), coordinates, inverse)
