"""The best step on a quadratic model of the score, within bounds."""

import math

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.stats.compiled import compiled, inlined

_STIFF = 1e7  # an order's curvature, beside the score's


@inlined
def box_step(
    curvature: Floats, slope: Floats, low: Floats, high: Floats, step: Floats, work: Floats
) -> None:
    """The step between `low` ≤ 0 ≤ `high` that most raises slope·x − x·curvature·x / 2.

    This is the active-set method. `work` has room for size + 2 rows. Zeros are skipped, so
    unknowns that belong to one spectrum cost little if they stand before the shared ones.
    """
    size = len(slope)
    pinned, move = work[size], work[size + 1]  # pinned at the lower (−1) or upper (1) end
    for i in range(size):
        step[i], pinned[i] = 0.0, 0.0
        if low[i] >= 0 and (slope[i] <= 0 or high[i] <= 0):
            pinned[i] = -1.0
        elif high[i] <= 0 and slope[i] >= 0:
            pinned[i] = 1.0
    for _ in range(4 * size + 4):
        for i in range(size):
            move[i] = slope[i]
            for j in range(size):
                move[i] -= curvature[i, j] * step[j]
                work[i, j] = 0.0 if pinned[i] or pinned[j] else curvature[i, j]
            work[i, i] = 1.0 if pinned[i] else curvature[i, i] * (1 + 1e-11) + 1e-200
            if pinned[i]:
                move[i] = 0.0
        for i in range(size):  # Gauss's elimination
            work[i, i] = max(work[i, i], 1e-13 * curvature[i, i] + 1e-200)
            for j in range(i + 1, size):
                if work[j, i] == 0:
                    continue
                factor = work[j, i] / work[i, i]
                move[j] -= factor * move[i]
                for k in range(i + 1, size):
                    work[j, k] -= factor * work[i, k]
        for i in range(size - 1, -1, -1):
            for j in range(i + 1, size):
                move[i] -= work[i, j] * move[j]
            move[i] /= work[i, i]

        share, blocked = 1.0, -1
        for i in range(size):
            room = (high[i] if move[i] > 0 else low[i]) - step[i]
            if abs(move[i]) * share > abs(room):
                share, blocked = abs(room / move[i]), i
        for i in range(size):
            step[i] += share * move[i]
        if blocked >= 0:
            pinned[blocked] = 1.0 if move[blocked] > 0 else -1.0
            step[blocked] = high[blocked] if move[blocked] > 0 else low[blocked]
            continue
        most, released = 1e-10, -1
        for i in range(size):
            if pinned[i] and low[i] < high[i]:
                force = slope[i]
                for j in range(size):
                    force -= curvature[i, j] * step[j]
                inwards = -pinned[i] * force / math.sqrt(curvature[i, i] + 1e-200)
                if inwards > most:
                    most, released = inwards, i
        if released < 0:
            return
        pinned[released] = 0.0


@compiled
def steps_uphill(
    curvatures: Floats,
    slopes: Floats,
    low: Floats,
    high: Floats,
    orders: Ints,
    gaps: Floats,
    steps: Floats,
    gains: Floats,
) -> None:
    """Each problem's best step within its box, and the gain that its quadratic model promises.

    In each pair of `orders`, the first axis may gain on the second by no more than its gap.
    """
    size = slopes.shape[1]
    slope, curvature, work = np.empty(size), np.empty((size, size)), np.empty((size + 2, size))
    kept = np.empty(len(orders), np.bool_)
    for problem in range(len(slopes)):
        step, scale = steps[problem], 1.0
        for i in range(size):
            slope[i] = slopes[problem, i]
            for j in range(size):
                curvature[i, j] = curvatures[problem, i, j]
            curvature[i, i] = max(curvature[i, i], 0.0) + 1e-6
            scale = max(scale, curvature[i, i])
        for order in range(len(orders)):
            kept[order] = False
        broken = True
        while broken:
            box_step(curvature, slope, low[problem], high[problem], step, work)
            broken = False
            for order in range(len(orders)):
                lower, upper, gap = orders[order, 0], orders[order, 1], gaps[problem, order]
                if not kept[order] and step[lower] - step[upper] > gap:
                    kept[order] = broken = True
                    for i, sign in ((lower, 1.0), (upper, -1.0)):
                        slope[i] += sign * _STIFF * scale * gap
                        curvature[i, lower] += sign * _STIFF * scale
                        curvature[i, upper] -= sign * _STIFF * scale
        gains[problem] = 0.0
        for i in range(size):
            gains[problem] += step[i] * slopes[problem, i]
            for j in range(size):
                gains[problem] -= step[i] * curvatures[problem, i, j] * step[j] / 2
