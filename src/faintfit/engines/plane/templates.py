"""Normalised spectra anywhere in the parameter space, from one folded table.

The logarithm of the folded counts is interpolated, to under 1e-6 a count in Σ δ²/μ. An emission
that need not be smooth is folded afresh for each value of its shape parameter.
"""

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.engines.axes import Axis, column_axis, smooth_axis, table_axis
from faintfit.engines.quantities import per_count
from faintfit.forward.folding import NOTHING, Folding
from faintfit.forward.merged_channels import MergedChannels
from faintfit.models.flux import Fluxes
from faintfit.models.interpolation import cells
from faintfit.stats.kernels.exponentials import Stencils, blend
from faintfit.stats.kernels.kernel import take_logarithms
from faintfit.stats.kernels.lattice import Lattice, empty_tiles

_STENCIL = 6


def _table_nodes(axis: Axis, step: float) -> Floats:
    if not axis.free:
        return axis.knots
    span = axis.knots[-1] - axis.knots[0]
    return np.linspace(axis.knots[0], axis.knots[-1], max(_STENCIL, int(span / step) + 2))


def _own_nodes(places: int) -> Stencils:
    return np.arange(places), np.ones((places, 1))


def _lagrange_stencils(nodes: Floats, places: Floats) -> Stencils:
    """The first node and the weights that interpolate at each place between even nodes."""
    if len(nodes) == 1:
        return np.zeros(len(places), np.int64), np.ones((len(places), 1))
    position = (places - nodes[0]) / (nodes[1] - nodes[0])
    first = np.floor(position).astype(np.int64) - _STENCIL // 2 + 1
    first = np.minimum(np.maximum(first, 0), len(nodes) - _STENCIL)
    steps = np.arange(_STENCIL)
    gaps = steps[:, None] - steps + np.eye(_STENCIL)
    factors = ((position - first)[:, None, None] - steps) / gaps
    factors[:, steps, steps] = 1.0
    return first, factors.prod(axis=2)


def _logarithm(counts: Floats) -> Floats:
    table = np.maximum(counts, 1e-290, order="C")
    take_logarithms(table.reshape(-1))
    return table


class Templates:
    """The model's share of its counts in each channel, on any grid of axis coordinates.

    The logarithm of the folded counts is smooth, and is interpolated; a plasma is linear between
    its table's temperatures, as in XSPEC. The Gaunt factor of `bremss` has steps, and a user's own
    emission may have, so these are folded afresh at each value of the shape parameter.

    With `channels`, the last axis has those channels or groups and then one entry for all the rest.
    With `edges`, it has the bins between those channel indices. A `rough` table has few columns.
    """

    def __init__(
        self,
        folding: Folding,
        channels: Ints | MergedChannels | None = None,
        edges: Ints | None = None,
        rough: bool = False,
    ):
        self._folding, self._channels, self._edges = folding, channels, edges
        assert folding.plane is not None
        shape, column = folding.plane
        self._nodes = folding.responses[0].binned.nodes
        step = None if shape.in_band else shape.sampling.step  # no polynomial follows a line
        self._tabulated = self._nodes is not None or not (step is None or shape.sampling.jagged)
        self.shape_axis, self.column_axis = smooth_axis(shape), column_axis(column)
        self.width = len(folding.counts) if channels is None else len(channels) + 1
        if edges is not None:
            self.width = len(edges) - 1
        # A spectrum that is steep in its shape is steep in the column too.
        column_step = min(filter(None, (step, column.sampling.step)))
        self._column_nodes = _table_nodes(self.column_axis, column_step * (3 if rough else 1))
        if not self._tabulated:
            return
        self._shape_nodes = _table_nodes(self.shape_axis, step or column_step)
        shapes = self.shape_axis.values(self._shape_nodes)
        columns = self.column_axis.values(self._column_nodes)
        table = self._fold(shapes if self._nodes is None else self._nodes, columns)
        if self._nodes is not None:
            typical = table[:, np.abs(columns - 1.0).argmin()].sum(axis=-1)
            self.shape_axis = table_axis(shape.name, shape.bounds, self._nodes, typical)
        self._log_table = _logarithm(table)

    @property
    def axes(self) -> tuple[Axis, Axis]:
        return self.shape_axis, self.column_axis

    def per_count(self, fluxes: Fluxes, x: Floats, y: Floats, totals: Floats) -> dict[str, Floats]:
        """Each amount for one source count, on a grid where norm 1 gives `totals` counts."""
        return per_count(fluxes, self.shape_axis.values(x), self.column_axis.values(y), totals)

    def _fold(self, shapes: Floats, columns: Floats) -> Floats:
        if self._channels is None:
            return self._folding.predict_grid(shapes, columns, self._edges)
        if isinstance(self._channels, MergedChannels):
            return self._channels.predict_grid(shapes, columns)
        return self._folding.predict_grid_in(shapes, columns, self._channels)

    def _blend(self, x: Floats, y: Floats, in_tiles: bool, shares: Floats) -> Floats:
        along_y, linear = _lagrange_stencils(self._column_nodes, y), self._nodes is not None
        if not self._tabulated:
            first, weights = along_y
            used = self._column_nodes[first.min() : first.max() + weights.shape[1]]
            folded = self._fold(self.shape_axis.values(x), self.column_axis.values(used))
            table, along_x = _logarithm(folded), _own_nodes(len(x))
            along_y = first - first.min(), weights
        elif self._nodes is None:
            table, along_x = self._log_table, _lagrange_stencils(self._shape_nodes, x)
        else:
            cell, above = cells(self._nodes, self.shape_axis.values(x))
            table, along_x = self._log_table, (cell, np.column_stack([1 - above, above]))
        return blend(table, along_x, along_y, linear, NOTHING, in_tiles, shares)

    def on_grid(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The shares (x, y, channels), and the total counts (x, y) at norm 1."""
        shares = np.empty((len(x), len(y), self.width))
        return shares, self._blend(x, y, False, shares)

    def on_lattice(self, x: Floats, y: Floats) -> tuple[Lattice, Floats]:
        """The shares, laid out for the likelihood's kernel, and the total counts at norm 1."""
        tiles = empty_tiles(len(x) * len(y), self.width, np.float64)
        return Lattice.of_tiles(tiles, (len(x), len(y))), self._blend(x, y, True, tiles)
