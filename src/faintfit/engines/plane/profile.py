"""The ends of the amplitudes on a grid, for a given threshold on 2ΔL."""

import numpy as np

from faintfit.arrays import Floats
from faintfit.engines.plane.objectives import Grid
from faintfit.engines.quantities import Interval


def count_ranges(grid: Grid, floors: Floats, total: float) -> Floats:
    """The least and most source counts at which a model scores each floor, as (floors, 2, x, y).

    They are NaN if it never does. This is Newton's method on the root of the drop in score,
    which is nearly linear in the counts.
    """
    room = grid.score - floors[:, None, None]
    inside = room > 1e-4
    target = np.sqrt(2 * np.where(inside, room, 1.0))
    best, noise = np.maximum(grid.n_src, 1e-9), np.sqrt(total)
    step = target * noise
    ends = np.stack([best * np.exp(-np.minimum(step / best, 3.0)), best + step + target**2 / 3])
    for _ in range(40):
        wanted = np.concatenate(np.where(inside, ends, 0.0))  # 0 counts cost next to nothing
        score, slope = (part.reshape(ends.shape) for part in grid.curve(wanted))
        root = np.sqrt(2 * np.maximum(grid.score - score, 1e-12))
        moved = ends - (target - root) * root * ends / np.where(slope == 0, 1e-30, slope)
        vanishing = (root[0] < target) & (ends[0] < 1e-3 * noise)
        ends[0] = np.clip(moved[0], ends[0] / 30, (best + ends[0]) / 2)
        ends[1] = np.clip(moved[1], best + (ends[1] - best) / 10, 4 * ends[1] + 1)
        error = np.abs(root - target)
        error[0, vanishing] = 0.0
        if error[:, inside].max(initial=0.0) < 0.03:  # the step just taken squares this
            break
    ends[0, vanishing] = 0.0
    reached = room >= np.minimum(room.max(axis=(1, 2), keepdims=True), 0.0)
    return np.where(inside, ends, np.where(reached, grid.n_src, np.nan)).swapaxes(0, 1)


class Extents:
    """The ends of amplitudes over the models that score `floor`, given their `count_ranges`."""

    def __init__(self, grid: Grid, floor: float, counts: Floats) -> None:
        margin, nodes = (
            (grid.score - floor).ravel(),
            np.arange(grid.score.size).reshape(grid.score.shape),
        )
        # Pairs of neighbouring nodes between which the margin crosses zero.
        first = np.concatenate([nodes[:-1].ravel(), nodes[:, :-1].ravel()])
        second = np.concatenate([nodes[1:].ravel(), nodes[:, 1:].ravel()])
        inside = margin >= 0
        crossing = inside[first] != inside[second]
        self._pairs = first, second = first[crossing], second[crossing]
        self._fraction = margin[first] / (margin[first] - margin[second])
        self._reached = np.flatnonzero(~np.isnan(counts[0]))
        self._counts, self._n_src = counts.reshape(2, -1)[:, self._reached], grid.n_src.ravel()

    def of(self, factor: Floats) -> Interval:
        """The interval of the source counts times `factor`."""
        factor = factor.ravel()
        before, after = (self._n_src[nodes] * factor[nodes] for nodes in self._pairs)
        # Amplitudes can change by decades between nodes, so interpolate their logarithms.
        between = before ** (1 - self._fraction) * after**self._fraction
        reached = np.append(self._counts * factor[self._reached], between)
        return float(np.fmin.reduce(reached)), float(np.fmax.reduce(reached))
