"""Normalised spectra anywhere in the parameter space, from one folded table."""

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.engines.axes import Axis, column_axis, smooth_axis, table_axis
from faintfit.forward.folding import NOTHING, Folding
from faintfit.models.interpolation import linear_weights
from faintfit.stats.exponentials import blend, exponentiate

_STENCIL = 6


def _table_nodes(axis: Axis, step: float) -> Floats:
    if not axis.free:
        return axis.knots
    span = axis.knots[-1] - axis.knots[0]
    return np.linspace(axis.knots[0], axis.knots[-1], max(_STENCIL, int(span / step) + 2))


def _lagrange_weights(nodes: Floats, places: Floats) -> tuple[slice, Floats]:
    """The evenly spaced nodes that interpolation at `places` uses, and its matrix."""
    if len(nodes) == 1:
        return slice(0, 1), np.ones((len(places), 1))
    position = (places - nodes[0]) / (nodes[1] - nodes[0])
    first = np.clip(np.floor(position).astype(int) - _STENCIL // 2 + 1, 0, len(nodes) - _STENCIL)
    steps = np.arange(_STENCIL)
    gaps = steps[:, None] - steps + np.eye(_STENCIL)
    factors = ((position - first)[:, None, None] - steps) / gaps
    factors[:, steps, steps] = 1.0
    used = slice(first.min(), first.max() + _STENCIL)
    weights = np.zeros((len(places), used.stop - used.start))
    np.put_along_axis(weights, first[:, None] - used.start + steps, factors.prod(axis=2), axis=1)
    return used, weights


def _logarithm(counts: Floats) -> Floats:
    return np.log(np.maximum(counts, 1e-290))


class Templates:
    """The model's share of its counts in each channel, on any grid of axis coordinates.

    The logarithm of the folded counts is smooth, and is interpolated; a plasma is linear between
    its table's temperatures, as in XSPEC. The Gaunt factor of `bremss` has steps, and a user's own
    emission may have, so these are folded afresh at each value of the shape parameter.

    With `channels`, the last axis has those channels and then one entry for all the rest. With
    `edges`, it has the bins between those channel indices.
    """

    def __init__(self, folding: Folding, channels: Ints | None = None, edges: Ints | None = None):
        self._folding, self._channels, self._edges = folding, channels, edges
        assert folding.model.plane is not None
        shape, column = folding.model.plane
        self._nodes, step = folding.responses[0].binned.nodes, shape.sampling.step
        self._tabulated = self._nodes is not None or not (step is None or shape.sampling.jagged)
        self.column_axis = column_axis(column.name, column.bounds)
        self.shape_axis = smooth_axis(shape.name, shape.bounds, shape.logarithmic)
        self.width = len(folding.counts) if channels is None else len(channels) + 1
        if edges is not None:
            self.width = len(edges) - 1
        # A spectrum that is steep in its shape is steep in the column too.
        column_step = min(filter(None, (step, column.sampling.step)))
        self._column_nodes = _table_nodes(self.column_axis, column_step)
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

    def _fold(self, shapes: Floats, columns: Floats) -> Floats:
        if self._channels is None:
            return self._folding.predict_grid(shapes, columns, self._edges)
        return self._folding.predict_grid_in(shapes, columns, self._channels)

    def on_grid(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Shares (x, y, channels), and the total counts (x, y) at norm 1."""
        columns, across = _lagrange_weights(self._column_nodes, y)
        if not self._tabulated:
            nodes = self.column_axis.values(self._column_nodes[columns])
            logarithms = across @ _logarithm(self._fold(self.shape_axis.values(x), nodes))
            return blend(np.eye(len(x)), logarithms, True, NOTHING)
        if self._nodes is None:
            rows, down = _lagrange_weights(self._shape_nodes, x)
            return blend(down, across @ self._log_table[rows, columns], True, NOTHING)
        used, down = linear_weights(self._nodes, self.shape_axis.values(x))
        counts = across @ self._log_table[used, columns]
        exponentiate(counts.reshape(-1, self.width))
        return blend(np.ascontiguousarray(down), counts, False, NOTHING)
