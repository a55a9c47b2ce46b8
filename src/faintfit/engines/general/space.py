"""The space that is searched. A unit along any axis changes the spectrum about equally."""

from dataclasses import replace
from typing import Any

import numpy as np

from faintfit.arrays import Floats, Mask
from faintfit.engines.axes import Axis
from faintfit.models.parameter import Parameter
from faintfit.models.parameter_set import ParameterSet

_UNITS = 40  # along an axis of which nothing is known
_FEWEST_UNITS = 6


def _scale_of(name: str, parameters: ParameterSet) -> Parameter:
    """The parameter over the range of all that are ordered with it, so they share coordinates."""
    chain = {name}
    for pair in (*parameters.orders, *reversed(parameters.orders)):
        if chain & set(pair):
            chain.update(pair)
    ends = [end for each in chain for end in parameters.all[each].bounds]
    return replace(parameters.all[name], range=(min(ends), max(ends)))


def _axis(name: str, parameters: ParameterSet) -> Axis:
    scale, (low, high) = _scale_of(name, parameters), parameters.all[name].bounds
    span = float(np.ptp(scale.coordinates(np.array(scale.range))))
    unit = min(scale.sampling.resolution or span / _UNITS, span / _FEWEST_UNITS)
    kinks = [
        parameters.tie_of(other).lead(node)
        for other, parameter in parameters.all.items()
        if parameters.leader(other) == name
        for node in parameter.sampling.nodes
    ]

    def coordinates(values: Floats) -> Floats:
        return scale.coordinates(values) / unit

    first, last = coordinates(np.array([low, high]))
    inner = np.sort(coordinates(np.array([kink for kink in kinks if low < kink < high])))
    inner = inner[(np.diff(inner, prepend=first) > 1e-3) & (inner < last - 1e-3)]
    knots = np.concatenate([[first], inner, [last]])
    return Axis(name, (low, high), knots, coordinates, lambda places: scale.values(places * unit))


def evenly_spread(size: int, dimensions: int, skip: int = 0) -> Floats:
    """Points in the unit cube: a Kronecker sequence, without its first `skip`."""
    ratio = 2.0
    for _ in range(30):  # the root of x^(d+1) = x + 1, which extends the golden ratio
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    numbers = np.arange(skip, skip + size)[:, None]
    return (0.5 + numbers * ratio ** -np.arange(1.0, dimensions + 1)) % 1


class Space:
    """A point is a row with a coordinate for each of the `axes`."""

    def __init__(self, parameters: ParameterSet) -> None:
        self.parameters, self.names = parameters, parameters.searched
        self.axes = tuple(_axis(name, parameters) for name in self.names)
        self._scales = [_scale_of(name, parameters) for name in self.names]
        self.low = np.array([axis.knots[0] for axis in self.axes])
        self.high = np.array([axis.knots[-1] for axis in self.axes])
        pairs = [[self.names.index(name) for name in pair] for pair in parameters.orders]
        self.orders = np.array(pairs, np.int64).reshape(-1, 2)

    def __len__(self) -> int:
        return len(self.axes)

    def values(self, points: Floats, wanted: Mask | None = None) -> dict[str, Any]:
        """Of every parameter but the norms: an array, or one number if it is held.

        Axes that are not `wanted` are left at their lower bounds.
        """
        searched = {
            axis.name: axis.values(points[:, index])
            if wanted is None or wanted[index]
            else axis.bounds[0]
            for index, axis in enumerate(self.axes)
        }
        return self.parameters.completed(searched)

    def log_stretch(self, index: int, values: Floats) -> Floats:
        """ln d(value)/d(coordinate) along one axis."""
        scale, axis = self._scales[index], self.axes[index]
        unit = np.ptp(scale.coordinates(np.array(axis.bounds))) / np.ptp(axis.knots)
        return np.log(unit * (values + scale.sampling.offset if scale.logarithmic else 1.0))

    def ordered_box(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Boxes without the parts that the orders rule out. An impossible one has low > high."""
        low, high = low.copy(), high.copy()
        for lower, upper in self.orders:
            low[:, upper] = np.maximum(low[:, upper], low[:, lower])
        for lower, upper in self.orders[::-1]:
            high[:, lower] = np.minimum(high[:, lower], high[:, upper])
        return low, high

    def inside(self, points: Floats, low: Floats, high: Floats) -> Floats:
        """The points, moved into their `ordered_box` and into order."""
        points = np.clip(points, low, high)
        for lower, upper in self.orders:
            points[:, upper] = np.maximum(points[:, upper], points[:, lower])
        return points

    def scattered(self, size: int, low: Floats, high: Floats, skip: int = 0) -> Floats:
        """Points that fill a box evenly."""
        shares = evenly_spread(size, len(self), skip)
        # Fits often end on a bound, so some points lie on each.
        points = low + (high - low) * np.clip(1.06 * shares - 0.03, 0.0, 1.0)
        for pair in np.tile(self.orders, (len(self.orders), 1)):
            points[:, pair] = np.sort(points[:, pair], axis=1)
        return points
