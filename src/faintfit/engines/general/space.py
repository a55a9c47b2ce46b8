"""The space that is searched. A unit along any axis changes the spectrum about equally."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from faintfit.arrays import Floats, Ints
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


@dataclass(frozen=True, eq=False)
class Links:
    """How some parameters follow the axes: each is its factor times one, plus its offset."""

    axes: Ints  # −1 for a parameter that is held at its offset
    factors: Floats
    offsets: Floats

    def follow(self, values: Floats) -> Floats:
        """The parameters for rows of the axes' `values`, or one number if one is held."""
        if self.axes.max() >= 0:
            return values[:, self.axes] * self.factors + self.offsets
        if len(self.axes) == 1:
            return np.asarray(self.offsets[0])
        return np.tile(self.offsets, (len(values), 1))


class Space:
    """A point is a row with a coordinate for each of the `axes`.

    A search `solves_constants` as it does norms, so they need no axes; a sampler does not.
    """

    def __init__(self, parameters: ParameterSet, solves_constants: bool = False) -> None:
        solved = parameters.untied_constants if solves_constants else ()
        searched = [name for name in parameters.searched if name not in solved]
        # A step is found most quickly with the axes of single spectra before the shared ones.
        self.parameters, self.names = (
            parameters,
            sorted(searched, key=lambda it: parameters.common_name(it) == it),
        )
        self.axes = tuple(_axis(name, parameters) for name in self.names)
        self._scales = [_scale_of(name, parameters) for name in self.names]
        self.low = np.array([axis.knots[0] for axis in self.axes])
        self.high = np.array([axis.knots[-1] for axis in self.axes])
        pairs = [[self.names.index(name) for name in pair] for pair in parameters.orders]
        self.orders = np.array(pairs, np.int64).reshape(-1, 2)
        alike: dict[object, list[int]] = {}
        for index, axis in enumerate(self.axes):
            key = parameters.common_name(axis.name), axis.bounds, axis.knots.tobytes()
            alike.setdefault(key, []).append(index)
        # Each axis, with the indices of all that differ from it only in their spectrum.
        self.alike = [
            (self.axes[it[0]], np.array(it) if it[1:] else it[0]) for it in alike.values()
        ]

    def __len__(self) -> int:
        return len(self.axes)

    def axis_values(self, points: Floats) -> Floats:
        """The value of each axis's parameter at each point."""
        values = np.empty(points.shape)
        for axis, indices in self.alike:
            values[..., indices] = axis.values(points[..., indices])
        return values

    def values(self, points: Floats) -> dict[str, Any]:
        """The values of every parameter but the amplitudes: an array, or a number if it is held."""
        searched = dict(zip(self.names, self.axis_values(points).T, strict=True))
        return self.parameters.completed(dict.fromkeys(self.parameters.constants, 1.0) | searched)

    def links(self, names: Sequence[str | None]) -> Links:
        """How these parameters follow the axes. None stands for one that is held at 1."""
        found: list[tuple[int, float, float]] = []
        for name in names:
            if name is None:
                found.append((-1, 0.0, 1.0))
            elif (held := self.parameters.all[name].held) is not None:
                found.append((-1, 0.0, held))
            else:
                tie = self.parameters.tie_of(name)
                found.append((self.names.index(tie.leader), tie.factor, tie.offset))
        return Links(*map(np.array, zip(*found, strict=True)))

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

    def with_parts_sorted(self, points: Floats) -> Floats:
        """The points, in which parts that are written alike have swapped places to be in order."""
        points, swaps = points.copy(), []
        for twins in self.parameters.twins:
            free = [[*map(self.names.index, it)] for it in twins if set(it) <= set(self.names)]
            swaps += [(order, np.array(free)) for order in self.orders.tolist() if order in free]
        for (lower, upper), pairs in swaps * min(len(swaps), len(self.alike)):
            rows = np.flatnonzero(points[:, lower] > points[:, upper])[:, None, None]
            points[rows, pairs] = points[rows, pairs[:, ::-1]]
        return points

    def scattered(
        self, size: int, low: Floats, high: Floats, skip: int = 0, groups: Ints | None = None
    ) -> Floats:
        """Points that fill a box evenly. Axes with the same number in `groups` move together."""
        groups = np.arange(len(self)) if groups is None else groups
        shares = evenly_spread(size, groups.max(initial=-1) + 1, skip)[:, groups]
        # Fits often end on a bound, so some points lie on each.
        points = low + (high - low) * np.clip(1.06 * shares - 0.03, 0.0, 1.0)
        for pair in np.tile(self.orders, (min(len(self.orders), len(self.alike)), 1)):
            points[:, pair] = np.sort(points[:, pair], axis=1)
        return points
