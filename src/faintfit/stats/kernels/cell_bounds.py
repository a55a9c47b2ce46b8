"""How far a sampled surface may rise between its nodes: an eighth of its second differences."""

import numpy as np

from faintfit.arrays import Floats, Mask
from faintfit.stats.compiled import compiled_bare


def live_cells(
    heights: Floats, x: Floats, y: Floats, kinks: Mask, floor: float
) -> tuple[Mask, Floats, Floats]:
    """The cells that reach `floor` with twice their rise, and their rise along each axis.

    Second differences along x say nothing at the `kinks`. An axis of one node has one cell.
    """
    shape = (max(len(x) - 1, 1), max(len(y) - 1, 1))
    live, rises = np.empty(shape, bool), np.zeros((2, *shape))
    heights, x, y = (np.array(each, float, order="C") for each in (heights, x, y))
    _fill(heights, x, y, kinks, floor, np.zeros((2, len(x), len(y))), live, rises)
    return live, rises[0], rises[1]


@compiled_bare
def _curvature(before: float, here: float, after: float, nodes: Floats, at: int) -> float:
    left, right = nodes[at] - nodes[at - 1], nodes[at + 1] - nodes[at]
    return 2 * abs((after - here) / right - (here - before) / left) / (left + right)


@compiled_bare
def _highest_corner(values: Floats, i: int, j: int, next_i: int, next_j: int) -> float:
    return max(max(values[i, j], values[next_i, j]), max(values[i, next_j], values[next_i, next_j]))


@compiled_bare
def _fill(
    heights: Floats,
    x: Floats,
    y: Floats,
    kinks: Mask,
    floor: float,
    curvatures: Floats,
    live: Mask,
    rises: Floats,
) -> None:
    in_x, in_y = curvatures[0], curvatures[1]
    for i in range(len(x)):
        for j in range(len(y)):
            if 0 < i < len(x) - 1 and not kinks[i, j]:
                in_x[i, j] = _curvature(heights[i - 1, j], heights[i, j], heights[i + 1, j], x, i)
            if 0 < j < len(y) - 1:
                in_y[i, j] = _curvature(heights[i, j - 1], heights[i, j], heights[i, j + 1], y, j)
    for i in range(live.shape[0]):
        for j in range(live.shape[1]):
            next_i, next_j = min(i + 1, len(x) - 1), min(j + 1, len(y) - 1)
            width, height = x[next_i] - x[i], y[next_j] - y[j]
            along_x = _highest_corner(in_x, i, j, next_i, next_j) * width * width / 8
            along_y = _highest_corner(in_y, i, j, next_i, next_j) * height * height / 8
            top = _highest_corner(heights, i, j, next_i, next_j)
            live[i, j] = top + 2 * (along_x + along_y) >= floor
            if live[i, j]:
                rises[0, i, j], rises[1, i, j] = along_x, along_y
