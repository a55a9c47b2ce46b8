"""Joint confidence regions, as they stand in a result."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from contourpy import contour_generator

from faintfit.arrays import Floats
from faintfit.engines.axes import Axis
from faintfit.engines.quantities import in_values, pieces_above
from faintfit.results.frozen import rounded
from faintfit.results.records import ConfidenceRegion
from faintfit.stats.kernels.peaks import distinct_peaks

REGION_LEVELS = (0.68, 0.90, 0.99)
# Two maxima are distinct if 2ΔL rises by this much between them.
PROMINENCE = 0.3


def _stretches(axes: tuple[Axis, Axis], x: Floats, y: Floats, margin: Floats) -> list[list[Floats]]:
    along_x = len(x) > 1
    free, held, nodes = (axes[0], axes[1], x) if along_x else (axes[1], axes[0], y)
    fixed = np.full(2, held.bounds[0])
    pieces = np.array(in_values(free, pieces_above(nodes, margin.ravel())))
    return [[piece, fixed] if along_x else [fixed, piece] for piece in pieces]


def describe_regions(
    kind: str,
    thresholds: Mapping[float, float],
    axes: tuple[Axis, Axis],
    x: Floats,
    y: Floats,
    drop: Floats,
) -> list[ConfidenceRegion]:
    """For each level, the region where `drop`, which is 2ΔL, lies below the level's threshold.

    Outlines are pairs of lists of values along the two axes. With one parameter fixed they are the
    region's stretches along the other.
    """
    contours: Any = None
    if min(len(x), len(y)) > 1:
        contours = contour_generator(x, y, -drop.T, line_type="Separate")
    regions = []
    for level, threshold in thresholds.items():
        if contours is None:
            outlines = _stretches(axes, x, y, threshold - drop)
        else:
            lines = contours.lines(-threshold)
            outlines = [[axes[0].values(line[:, 0]), axes[1].values(line[:, 1])] for line in lines]
        _, passes = distinct_peaks(threshold - drop, 0.0, PROMINENCE)
        region = ConfidenceRegion(
            kind=kind,
            level=level,
            pieces=max(int(np.count_nonzero(passes < 0)), 1),
            outlines=tuple((rounded(first), rounded(second)) for first, second in outlines),
            parameters=(axes[0].name, axes[1].name),
        )
        regions.append(region)
    return regions


def describe_region(
    kind: str, level: float, axes: tuple[Axis, Axis], x: Floats, y: Floats, margin: Floats
) -> ConfidenceRegion:
    """The region where `margin`, a threshold minus 2ΔL, is positive."""
    return describe_regions(kind, {level: 0.0}, axes, x, y, -margin)[0]
