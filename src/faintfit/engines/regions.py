"""Joint confidence regions, as they stand in a result."""

from typing import Any

import numpy as np
from contourpy import contour_generator

from faintfit.arrays import Floats
from faintfit.engines.axes import Axis
from faintfit.engines.quantities import in_values, pieces_above
from faintfit.results.frozen import rounded
from faintfit.results.records import ConfidenceRegion
from faintfit.stats.peaks import distinct_peaks

REGION_LEVELS = (0.68, 0.90, 0.99)
# Two maxima are distinct if 2ΔL rises by this much between them.
PROMINENCE = 0.3


def describe_region(
    kind: str, level: float, axes: tuple[Axis, Axis], x: Floats, y: Floats, margin: Floats
) -> ConfidenceRegion:
    """The region where `margin`, a threshold minus 2ΔL, is positive.

    Outlines are pairs of lists of values along the two axes. With one parameter fixed they are the
    region's stretches along the other.
    """
    if min(len(x), len(y)) > 1:
        lines: Any = contour_generator(x, y, margin.T, line_type="Separate").lines(0.0)
        outlines = [[axes[0].values(line[:, 0]), axes[1].values(line[:, 1])] for line in lines]
    else:
        along_x = len(x) > 1
        free, held, nodes = (axes[0], axes[1], x) if along_x else (axes[1], axes[0], y)
        outlines, fixed = [], np.full(2, held.bounds[0])
        for piece in np.array(in_values(free, pieces_above(nodes, margin.ravel()))):
            outlines.append([piece, fixed] if along_x else [fixed, piece])
    _, passes = distinct_peaks(margin, 0.0, PROMINENCE)
    return ConfidenceRegion(
        kind=kind,
        level=level,
        pieces=max(int(np.count_nonzero(passes < 0)), 1),
        outlines=tuple((rounded(first), rounded(second)) for first, second in outlines),
        parameters=(axes[0].name, axes[1].name),
    )
