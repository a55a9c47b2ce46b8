"""Joint confidence regions and the local maxima inside them, as they stand in a result."""

from typing import Any

import numpy as np
from contourpy import contour_generator

from faintfit.arrays import Floats
from faintfit.engines.axes import Axis
from faintfit.engines.plane.objectives import Grid, Objective
from faintfit.engines.plane.refinement import local_summit, unresolved
from faintfit.engines.quantities import in_values, pieces_above
from faintfit.results.frozen import rounded
from faintfit.stats.peaks import distinct_peaks

REGION_LEVELS = (0.68, 0.90, 0.99)
# Two maxima are distinct if 2ΔL rises by this much between them.
PROMINENCE = 0.3


def describe_region(
    kind: str, level: float, axes: tuple[Axis, Axis], x: Floats, y: Floats, margin: Floats
) -> dict[str, Any]:
    """The region where `margin`, a threshold minus 2ΔL, is positive.

    Outlines are pairs of lists (shape values, columns). With one parameter fixed they are the
    region's stretches along the other.
    """
    if min(len(x), len(y)) > 1:
        lines: Any = contour_generator(x, y, margin.T, line_type="Separate").lines(0.0)
        outlines = [[axes[0].values(line[:, 0]), axes[1].values(line[:, 1])] for line in lines]
    else:
        free, nodes = (0, x) if len(x) > 1 else (1, y)
        fixed = np.full(2, axes[1 - free].bounds[0])
        pieces = in_values(axes[free], pieces_above(nodes, margin.ravel()))
        outlines = [[np.array(piece), fixed][:: -1 if free else 1] for piece in pieces]
    _, passes = distinct_peaks(margin, 0.0, PROMINENCE)
    return {
        "kind": kind,
        "level": level,
        "pieces": max(int(np.count_nonzero(passes < 0)), 1),
        "outlines": [[rounded(values) for values in outline] for outline in outlines],
    }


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
