"""The search: a grid over the whole range, cut finer wherever the maximum could be.

No starting value and no gradient is used. Between nodes a score can rise above its corners by
about an eighth of its second differences; a cell is dropped only if twice that is not enough.
"""

import math
from typing import Any

import numpy as np

from faintfit.arrays import Floats, Ints, Mask
from faintfit.engines.axes import Axis, smooth_axis, subdivided
from faintfit.engines.plane.objectives import Grid, Objective
from faintfit.engines.regions import PROMINENCE
from faintfit.engines.repeats import merged_edges
from faintfit.forward.folding import NOTHING, Folding
from faintfit.stats.kernels.cell_bounds import live_cells
from faintfit.stats.kernels.peaks import distinct_peaks

_WHOLE_RANGE = (56, 48)
_LEAST_OVERLAP = 0.95  # Σ √(s s′) of neighbours: lines that lie 0.64 σ apart
_MOST_ROUNDS = 12
_MOST_PARTS = 10
_JUMP = 50.0  # relative growth of the counts, for a whole step of the table
_MOST_NUMBERS = 2e7  # templates × channels in one grid


def whole_range(objective: Objective, intervals: tuple[int, int] = _WHOLE_RANGE) -> Grid:
    shape, column = objective.templates.axes
    return objective(shape.spread(intervals[0]), column.spread(intervals[1]))


def is_resolved(folding: Folding) -> bool:
    """Whether the first grid is too fine for a maximum to hide between its shapes, as a line's can.

    Only an emission with further, held parameters is in doubt, since those may set a line's width.
    """
    assert folding.plane is not None
    shape, column = folding.plane
    if (
        shape.held is not None
        or shape.sampling.nodes
        or len(folding.model.terms[0].emitting_names) < 2
    ):
        return True
    axis = smooth_axis(shape)
    shapes, columns = axis.values(axis.spread(_WHOLE_RANGE[0])), np.array(column.bounds[:1])
    counts = np.maximum(folding.predict_grid(shapes, columns, merged_edges(folding))[:, 0], NOTHING)
    roots = np.sqrt(counts / counts.sum(axis=1, keepdims=True))
    return bool((roots[1:] * roots[:-1]).sum(axis=1).min() > _LEAST_OVERLAP)


def _knot_nodes(grid: Grid, axis: Axis) -> Ints:
    """The nodes from which a step of a plasma's table rises."""
    inner = axis.knots[1:-1]
    nodes = grid.x.searchsorted(inner)
    within = nodes < len(grid.x) - 1
    return nodes[within][grid.x[nodes[within]] == inner[within]]


def _kinks(grid: Grid, axis: Axis) -> Mask:
    """The nodes at a plasma table's temperatures, and those just after a jump.

    Behind a thick column a table's next temperature can outshine a cold one by many decades, and
    takes over at once. That sliver is an artefact of linear interpolation, and is not searched.
    """
    kinks = np.zeros(grid.score.shape, bool)
    if len(axis.knots) < 3:
        return kinks
    knots = _knot_nodes(grid, axis)
    growth = grid.counts_per_norm[knots + 1] / grid.counts_per_norm[knots] - 1
    kinks[knots + 1] = growth > _JUMP * (grid.x[knots + 1] - grid.x[knots])[:, None]
    kinks[knots] = True
    return kinks


def _cells(objective: Objective, grid: Grid, depth: float) -> tuple[Mask, Floats, Floats]:
    """The cells that may come within `depth` of the maximum, and their rise along each axis."""
    kinks = _kinks(grid, objective.templates.shape_axis)
    return live_cells(grid.score, grid.x, grid.y, kinks, grid.score.max() - depth)


def unresolved(objective: Objective, grid: Grid, depth: float) -> float:
    """The most by which the score may exceed its nodes within `depth` of the maximum."""
    _, along_x, along_y = _cells(objective, grid, depth)
    # Where a table's temperature predicts nothing for some count, the score climbs from there
    # like a logarithm: a curvature that never yields, but hides no maximum.
    for knot in _knot_nodes(grid, objective.templates.shape_axis):
        along_x[knot : knot + 2] = 0.0
    return float((along_x + along_y).max())


def _finer(
    nodes: Floats, live: Any, rise: Floats, tolerance: float, limits: tuple[int, int], crop: bool
) -> tuple[Floats, bool]:
    """The next nodes along one axis, and whether any interval was cut."""
    if len(nodes) == 1:
        return nodes, False
    fewest, most = limits
    parts = np.ceil(np.sqrt(rise / tolerance) * np.where(rise > tolerance, 1.25, 1.0))
    parts = np.where(live, np.maximum(np.minimum(parts, _MOST_PARTS), -(-fewest // live.sum())), 1)
    if crop:
        first, last = np.flatnonzero(live)[[0, -1]]
        nodes, parts = nodes[first : last + 2], parts[first : last + 1]
    added, room = (parts - 1).sum(), max(most - len(parts), 0)
    if added > room:
        parts = 1 + np.floor((parts - 1) * room / added + 0.25)
    return subdivided(nodes, parts), bool(parts.max() > 1)


def refine(
    objective: Objective,
    grid: Grid,
    depth: float,
    tolerance: float,
    limits: tuple[int, int] = (16, 160),
    crop: bool = True,
) -> Grid:
    """A grid that resolves the score to `tolerance` wherever it is within `depth` of its maximum.

    `limits` are the fewest and most intervals along an axis. With `crop`, the grid shrinks to
    that region.
    """
    fewest, most = limits
    if min(len(grid.x), len(grid.y)) == 1:
        fewest, most = 8 * fewest, 8 * most
    else:
        most = min(most, max(int(math.sqrt(_MOST_NUMBERS / objective.templates.width)), 32))
    live, along_x, along_y = _cells(objective, grid, depth)
    for _ in range(_MOST_ROUNDS):
        x, cut_x = _finer(grid.x, live.any(1), along_x.max(1), tolerance, (fewest, most), crop)
        y, cut_y = _finer(grid.y, live.any(0), along_y.max(0), tolerance, (fewest, most), crop)
        if not (cut_x or cut_y):
            break
        del grid  # so that two grids' templates are not held at once
        before, grid = (along_x + along_y).max(), objective(x, y)
        live, along_x, along_y = _cells(objective, grid, depth)
        # A crease, as where the best source counts reach 0, yields slowly: take less there.
        after = (along_x + along_y).max()
        if after < 2 * tolerance or before / 3 < after < 4 * tolerance:
            break
    return grid


def thinned(objective: Objective, grid: Grid, depth: float, tolerance: float) -> Grid:
    """The grid without every second node, wherever `tolerance` is still met within `depth`."""
    _, along_x, along_y = _cells(objective, grid, depth)
    kept = []
    for nodes, rise in ((grid.x, along_x.max(axis=1)), (grid.y, along_y.max(axis=0))):
        inner = np.arange(1, len(nodes) - 1, 2)
        spare = 4 * np.maximum(rise[inner - 1], rise[inner]) < tolerance
        kept.append(np.delete(nodes, inner[spare]))
    return objective(*kept)


def summit(objective: Objective, grid: Grid) -> Grid:
    """A grid around the maximum so fine that its best node is the best fit."""
    return refine(objective, grid, depth=0.0, tolerance=5e-6, limits=(4, 48))


def local_summit(objective: Objective, grid: Grid, row: int, column: int) -> Grid:
    """A fine grid around the local maximum at one node."""
    x, y = grid.x[max(row - 1, 0) : row + 2], grid.y[max(column - 1, 0) : column + 2]
    x, y = (subdivided(nodes, np.full(len(nodes) - 1, 8)) for nodes in (x, y))
    return objective(x, y)


def local_maxima(objective: Objective, grid: Grid, best: Grid, depth: float) -> list[Grid]:
    """Grids around each distinct local maximum within `depth` of the `best`, highest first."""
    prominence = max(PROMINENCE / 2, 2 * unresolved(objective, grid, depth))
    peaks, _ = distinct_peaks(grid.score, best.score.max() - depth, prominence)
    if len(peaks) < 2:
        return [best]
    rows, columns = np.divmod(peaks, len(grid.y))
    # Of two nearly equal maxima the finer grids may have preferred the second.
    row, column = best.best
    away = np.hypot(
        rows - np.searchsorted(grid.x, best.x[row]),
        columns - np.searchsorted(grid.y, best.y[column]),
    )
    away[grid.score.ravel()[peaks] < grid.score.max() - prominence] = np.inf
    others = np.delete(np.arange(len(peaks)), away.argmin())
    found = [local_summit(objective, grid, rows[other], columns[other]) for other in others]
    return [best, *sorted(found, key=lambda each: -each.score.max())]
