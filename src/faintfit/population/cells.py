"""The parameters' ranges, cut into boxes that are small where the sources lie."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.engines.general.space import evenly_spread
from faintfit.models.priors.notation import BoundedPrior
from faintfit.models.priors.population_axis import PopulationAxis
from faintfit.stats.compiled import compiled

CELLS = {1: 256, 2: 1536, 3: 4096, 4: 8192}  # by the number of parameters
_POINTS_A_CELL = 40  # that steer the cutting
_EVEN_SHARE = 0.1  # of those points, so that no cell is huge


@dataclass(frozen=True)
class PopulationSpace:
    """The population's parameters, with the priors under which the sources were sampled."""

    axes: tuple[PopulationAxis, ...]
    priors: tuple[BoundedPrior, ...]
    orders: tuple[tuple[int, int], ...] = ()  # the first axis of each is at most the second

    @cached_property
    def ends(self) -> Floats:
        """The lowest and highest coordinate of each axis, as (2, axes)."""
        return np.column_stack([axis.ends for axis in self.axes])

    def coordinates(self, values: Sequence[Floats]) -> Floats:
        """Turn each axis's values into (points, axes) coordinates within the ranges."""
        columns = [axis.coordinates(it) for axis, it in zip(self.axes, values, strict=True)]
        return np.clip(np.column_stack(columns), *self.ends)

    def in_order(self, points: Floats) -> Floats:
        """Give 1 for each of the points (..., axes) that keeps every order, and else 0."""
        kept = np.ones(points.shape[:-1])
        for pair in self.orders:
            lower, upper = (self.axes[index].values(points[..., index]) for index in pair)
            kept *= lower <= upper
        return kept


@compiled
def _descend(points: Floats, axes: Ints, cuts: Floats, children: Ints) -> Ints:
    leaves = np.empty(len(points), np.int64)
    for index in range(len(points)):
        node = 0
        while axes[node] >= 0:
            node = children[node] + (points[index, axes[node]] >= cuts[node])
        leaves[index] = children[node]
    return leaves


class Cells:
    """Boxes from `low` to `high` (cells, axes) that fill the space, made by halving.

    A population has one density within a cell, and a source one likelihood.
    """

    def __init__(self, space: PopulationSpace, points: Floats) -> None:
        """Cut the space most finely where `points`, the samples of many sources, lie."""
        self.space, count = space, CELLS[len(space.axes)]
        self.spread = np.maximum(points.std(axis=0), 1e-6 * np.ptp(space.ends, axis=0))
        self._halve(self._steering(points, count), count)
        self.centres, self.widths = (self.low + self.high) / 2, self.high - self.low
        inner = self.low[:, None] + self.widths[:, None] * evenly_spread(64, len(space.axes))
        # A corner of a cell may be in order, and hold a sample, though none of these points is.
        corners = self.low.copy()
        for _, upper in space.orders:
            corners[:, upper] = self.high[:, upper]
        in_order = np.maximum(space.in_order(inner).mean(axis=1), space.in_order(corners) / 128)
        volumes = self.widths.prod(axis=1) * np.maximum(in_order, 1e-12)
        self.volumes: Floats = volumes / volumes.sum()
        masses = np.exp(self._log_prior_masses())
        masses *= np.maximum(in_order, 1 / 128) / (masses @ in_order)
        self.prior_masses: Floats = np.maximum(masses, 1e-20)
        usual_widths = np.median(self.widths[self.of(points)], axis=0)
        self.blur: Floats = usual_widths / 2  # no Gaussian is narrower
        # A cell's own width adds to that in what is reported.
        self.least_widths: Floats = np.sqrt(self.blur**2 + usual_widths**2 / 12)

    def __len__(self) -> int:
        return len(self.low)

    def _steering(self, points: Floats, count: int) -> Floats:
        low, high = self.space.ends
        chosen = np.random.default_rng(0).choice(points, _POINTS_A_CELL * count)
        even = low + (high - low) * evenly_spread(round(_EVEN_SHARE * len(chosen)), len(low))
        return np.vstack([chosen, even[self.space.in_order(even) > 0]])

    def _halve(self, points: Floats, count: int) -> None:
        """Keep halving the cell with the most points times the square of its longest side."""
        boxes, axes, cuts, children = [self.space.ends], [-1], [0.0], [0]
        waiting = [(0.0, 0, points)]
        while len(waiting) < count:
            _, node, inside = heapq.heappop(waiting)
            axis = int((np.ptp(boxes[node], axis=0) / self.spread).argmax())
            cut = float(boxes[node][:, axis].mean())
            axes[node], cuts[node], children[node] = axis, cut, len(boxes)
            is_above = inside[:, axis] >= cut
            for moved_end, own in ((1, inside[~is_above]), (0, inside[is_above])):
                box = boxes[node].copy()
                box[moved_end, axis] = cut
                blur = len(own) * float(((box[1] - box[0]) / self.spread).max()) ** 2
                heapq.heappush(waiting, (-blur, len(boxes), own))
                boxes.append(box)
                axes.append(-1)
                cuts.append(0.0)
                children.append(0)
        self._axes, self._cuts, self._children = np.array(axes), np.array(cuts), np.array(children)
        leaves = np.flatnonzero(self._axes < 0)
        self._children[leaves] = np.arange(len(leaves))
        self.low, self.high = np.array(boxes)[leaves].transpose(1, 0, 2)

    def _log_prior_masses(self) -> Floats:
        total = np.zeros(len(self))
        for index, (axis, prior) in enumerate(zip(self.space.axes, self.space.priors, strict=True)):
            ends = np.column_stack([self.low[:, index], self.high[:, index]])
            spans, span_of_cell = np.unique(ends, axis=0, return_inverse=True)
            masses = np.array([prior.log_masses(axis.values(span))[0] for span in spans])
            total += masses[span_of_cell.ravel()]
        return total

    def of(self, points: Floats) -> Ints:
        """The cell of each of the (points, axes)."""
        found: Ints = _descend(np.ascontiguousarray(points), self._axes, self._cuts, self._children)
        return found

    def shares_below(self, axis: int, coordinates: Floats) -> Floats:
        """The share of each cell that lies below each coordinate, as (cells, coordinates)."""
        reach = coordinates - self.low[:, axis, None]
        return np.clip(reach / self.widths[:, axis, None], 0.0, 1.0)
