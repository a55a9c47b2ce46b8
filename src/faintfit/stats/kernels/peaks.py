"""The local maxima of a sampled surface, and the passes between them."""

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.stats.compiled import compiled_bare


@compiled_bare
def _flood(heights: Floats, order: Ints, summit: Ints, passes: Floats) -> None:
    rows, columns = heights.shape
    for node in order:
        row, column = node // columns, node % columns
        summit[node] = mine = node
        for near_row in range(max(row - 1, 0), min(row + 2, rows)):
            for near_column in range(max(column - 1, 0), min(column + 2, columns)):
                other = summit[near_row * columns + near_column]
                if other < 0:
                    continue
                while summit[other] != other:
                    other = summit[other]
                if other == mine:
                    continue
                if heights.flat[other] >= heights.flat[mine]:
                    mine, other = other, mine
                summit[other] = summit[node] = mine
                passes[other] = heights[row, column]


def distinct_peaks(heights: Floats, floor: float, prominence: float) -> tuple[Ints, Floats]:
    """Flat indices of the peaks above `floor`, highest first, and the height of each one's pass.

    A peak is distinct if every path to a higher one descends by more than `prominence`. Its pass
    is the highest point at which such a path bottoms out: −∞ if below the floor.
    """
    flat = heights.ravel()
    lowest = floor - prominence
    nodes = np.flatnonzero(flat >= lowest)
    order = nodes[np.argsort(-flat[nodes], kind="stable")]
    passes = np.full(flat.size, -np.inf)
    _flood(np.ascontiguousarray(heights), order, np.full(flat.size, -1), passes)
    peaks = order[(flat[order] >= floor) & (flat[order] - passes[order] > prominence)]
    return peaks, passes[peaks]
