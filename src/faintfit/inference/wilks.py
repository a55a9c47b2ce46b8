"""Intervals from fixed thresholds on 2ΔL."""

import numpy as np

from faintfit.arrays import Floats
from faintfit.forward.axes import Axis
from faintfit.inference.objectives import Grid
from faintfit.inference.quantities import Pieces, in_values, pieces_above
from faintfit.inference.solution import Solution
from faintfit.stats.counting import chi2_quantile


def _count_range(grid: Grid, floor: float, total: float) -> Floats:
    """(2, x, y): the least and most source counts at which each model still scores `floor`.

    Newton's method on the root of the drop in score, which is nearly linear in the counts.
    """
    inside = grid.score > floor + 1e-4
    target = np.sqrt(2 * np.where(inside, grid.score - floor, 1.0))
    best = np.maximum(grid.n_src, 1e-9)
    step = target * np.sqrt(total)
    ends = np.stack([best * np.exp(-np.minimum(step / best, 3.0)), best + step + target**2 / 3])
    for _ in range(40):
        score, slope = grid.curve(ends)
        root = np.sqrt(2 * np.maximum(grid.score - score, 1e-12))
        moved = ends - (target - root) * root * ends / np.where(slope == 0, 1e-30, slope)
        vanishing = (root[0] < target) & (ends[0] < 1e-3 * np.sqrt(total))
        ends[0] = np.clip(moved[0], ends[0] / 30, (best + ends[0]) / 2)
        ends[1] = np.clip(moved[1], best + (ends[1] - best) / 10, 4 * ends[1] + 1)
        error = np.abs(root - target)
        error[0, vanishing] = 0.0
        if error[:, inside].max(initial=0.0) < 0.03:  # the step just taken squares this
            break
    ends[0, vanishing] = 0.0
    return np.where(inside, ends, grid.n_src)


def _on_boundary(values: Floats, margin: Floats) -> Floats:
    """`values` where `margin` crosses zero between neighbouring nodes."""
    found = []
    for value, height in ((values, margin), (values.T, margin.T)):
        crossing = (height[1:] >= 0) != (height[:-1] >= 0)
        before, after = height[:-1][crossing], height[1:][crossing]
        fraction = before / (before - after)
        # Amplitudes can change by decades between nodes, so interpolate their logarithms.
        found.append(value[:-1][crossing] ** (1 - fraction) * value[1:][crossing] ** fraction)
    return np.concatenate(found)


def _extents(
    grid: Grid, axes: tuple[Axis, Axis], factors: dict[str, Floats], floor: float, total: float
) -> dict[str, Pieces]:
    """The extent of each free quantity over the models that score at least `floor`."""
    margin = grid.score - floor
    found = {
        axis.name: in_values(axis, pieces_above(nodes, 2 * profile))
        for axis, nodes, profile in zip(
            axes, (grid.x, grid.y), (margin.max(axis=1), margin.max(axis=0)), strict=True
        )
        if axis.free
    }
    inside = margin >= min(0.0, margin.max())
    least, most = _count_range(grid, floor, total)
    for name, factor in factors.items():
        reached = np.concatenate(
            [
                (least * factor)[inside],
                (most * factor)[inside],
                _on_boundary(grid.n_src * factor, margin),
            ]
        )
        found[name] = ((float(reached.min()), float(reached.max())),)
    return found


def wilks_intervals(solution: Solution, level: float) -> dict[str, dict[str, Pieces]]:
    """The `profile` and `projected` intervals, at the solution's own level or a lower one."""
    grid, total = solution.intervals, float(solution.folding.counts.sum())
    factors = solution.factors(grid.x, grid.y, grid.counts_per_norm)
    floors = [
        solution.score - chi2_quantile(level, degrees) / 2 for degrees in (1, solution.degrees)
    ]
    profile, projected = (_extents(grid, solution.axes, factors, floor, total) for floor in floors)
    return {"profile": profile, "projected": {**projected, "n_src": profile["n_src"]}}
