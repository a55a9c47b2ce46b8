"""The Poisson likelihood of a sum of spectra: its best amplitudes, its slope, and a step uphill.

For shares s_k of 1, amplitudes N_k and a background b, the score is

    Σ_channels n ln(b + Σ_k N_k s_k) − Σ_k N_k.

It is concave in the amplitudes. To profile a quantity that is linear in them, q = Σ_k N_k p_k
is pulled towards 1 by adding M (ln q − q + 1): one more channel, with M counts.

A fitted background's `levels` are solved for with the amplitudes.
"""

import math

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.stats.compiled import compiled, compiled_in_any_order
from faintfit.stats.kernels.lattice import Lattice
from faintfit.stats.kernels.levels import (
    Levels,
    apply_levels,
    eliminate_levels,
    level_steps,
    move_levels,
    score_of_levels,
)
from faintfit.stats.kernels.simd import LANES, filled, load, natural_log, store

_MOST_STEPS = 60
_STIFF = 1e7  # an order's curvature, beside the score's
SCORES = 3


def padded_data(counts: Floats | Ints, backgrounds: Floats) -> tuple[Floats, Floats]:
    """Rows of data sets as the kernels take them. No count is left without a chance."""
    floor = Lattice.DOUBLE_FLOOR * np.maximum(counts.sum(axis=1, keepdims=True), 1.0)
    padding = ((0, 0), (0, -counts.shape[1] % LANES))
    return np.pad(counts.astype(float), padding), np.pad(np.maximum(backgrounds, floor), padding)


@compiled
def _box_step(
    curvature: Floats, slope: Floats, low: Floats, high: Floats, step: Floats, work: Floats
) -> None:
    """The step between `low` ≤ 0 ≤ `high` that most raises slope·x − x·curvature·x / 2.

    This is the active-set method. `work` has room for size + 2 rows.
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


@compiled_in_any_order
def _predict(
    shares: Floats, rows: Ints, amplitudes: Floats, background: Floats, mean: Floats
) -> None:
    for channel in range(shares.shape[1]):
        mean[channel] = background[channel]
    for part in range(len(rows)):
        row, amplitude = rows[part], amplitudes[part]
        for channel in range(shares.shape[1]):
            mean[channel] += amplitude * shares[row, channel]


@compiled_in_any_order
def _moments(
    changes: Floats,
    rows: Ints,
    counts: Floats,
    mean: Floats,
    work: Floats,
    slope: Floats,
    curvature: Floats,
) -> None:
    """Σ n d/f and Σ n d d'/f² for the `rows` d of `changes` in the mean f."""
    size, channels = len(rows), changes.shape[1]
    for channel in range(channels):
        work[size, channel] = 1.0 / mean[channel]
    for i in range(size):
        row, total = rows[i], 0.0
        for channel in range(channels):
            work[i, channel] = changes[row, channel] * work[size, channel]
            total += counts[channel] * work[i, channel]
        slope[i] = total
        for j in range(i + 1):
            total = 0.0
            for channel in range(channels):
                total += counts[channel] * work[i, channel] * work[j, channel]
            curvature[i, j] = curvature[j, i] = total


@compiled_in_any_order
def _source_counts(counts: Floats, background: Floats, mean: Floats, channels: int) -> float:
    """The observed counts, each weighted by the chance that it is the source's."""
    total = 0.0
    for channel in range(channels):
        total += counts[channel] * (1.0 - background[channel] / mean[channel])
    return total


@compiled
def fit_amplitudes(
    shares: Floats,
    pulls: Floats,
    rows: Ints,
    counts: Floats,
    backgrounds: Floats,
    sets: Ints,
    stiffness: Floats,
    low: Floats,
    high: Floats,
    amplitudes: Floats,
    levels: Levels,
    states: Floats,
    scores: Floats,
    chained: bool,
) -> None:
    """Replace each problem's `amplitudes` by the best between `low` and `high`, by Newton's method.

    Problem i mixes the `rows[i]` of `shares` and `pulls`, for the data set `sets[i]`. Its `states`
    of the levels are replaced too. If `chained`, it starts from the problem before, and the last
    of its `scores` is set: they are without the pull, with it, and Σ N ∂score/∂N.
    """
    parts, channels = rows.shape[1], shares.shape[1]
    mean, sums = np.ones(counts.shape[1]), np.empty(LANES)
    slope, step, curvature = np.empty(parts), np.empty(parts), np.empty((parts, parts))
    down, up, cost = np.empty(parts), np.empty(parts), np.empty(parts)
    ratios, work = np.empty((parts + 1, channels)), np.empty((parts + 2, parts))
    unknowns = states.shape[1]
    fitted, follow, moves = np.ones(len(mean)), np.empty((unknowns, parts + 2)), np.empty(unknowns)
    for problem in range(len(rows)):
        own, n_src, weight = rows[problem], amplitudes[problem], stiffness[problem]
        data_set, state = sets[problem], states[problem]
        seen, nominal = counts[data_set], backgrounds[data_set]
        background, gain = fitted if unknowns else nominal, np.inf if unknowns else 0.0
        if chained and problem:
            for index in range(unknowns):
                state[index] = states[problem - 1, index]
        for k in range(parts):
            start = amplitudes[problem - 1, k] if chained and problem else n_src[k]
            cost[k] = 1.0 + weight * pulls[own[k]]
            n_src[k] = min(max(start, 0.01 / cost[k], low[problem, k]), high[problem, k])
            if low[problem, k] < high[problem, k]:
                gain = np.inf
        for turn in range(_MOST_STEPS + 1):
            if unknowns:
                apply_levels(levels, state, nominal, fitted)
            _predict(shares, own, n_src, background, mean)
            pulled = 1e-150
            for k in range(parts):
                pulled += n_src[k] * pulls[own[k]]
            if gain < 1e-4 or turn == _MOST_STEPS:  # the step just taken has squared this
                break
            _moments(shares, own, seen, mean, ratios, slope, curvature)
            rescale = False
            for k in range(parts):
                slope[k] += weight * pulls[own[k]] / pulled - cost[k]
                for j in range(parts):
                    curvature[k, j] += weight * (pulls[own[k]] / pulled) * (pulls[own[j]] / pulled)
                curvature[k, k] += 1e-12 * cost[k] ** 2 / (1.0 + weight)
                down[k], up[k] = low[problem, k] - n_src[k], high[problem, k] - n_src[k]
                rescale |= slope[k] > cost[k] and up[k] > 0 and turn < 2
            if rescale:  # Newton's steps would only double an amplitude that is far too small
                for k in range(parts):
                    scaled = n_src[k] * (1.0 + slope[k] / cost[k])
                    n_src[k] = min(max(scaled, low[problem, k]), high[problem, k])
                continue
            gain = fall = fall_of_levels = 0.0
            if unknowns:
                gain = eliminate_levels(
                    levels, data_set, state, parts, seen, fitted, ratios, slope, curvature, follow
                )
            _box_step(curvature, slope, down, up, step, work)
            if unknowns:
                fall_of_levels = level_steps(levels, follow, step, moves)
            for k in range(parts):
                gain += slope[k] * step[k]
                fall -= step[k] * pulls[own[k]] / pulled
            if gain > 0.25:  # else no count's mean can fall by half
                for channel in range(channels):
                    if seen[channel] > 0:
                        change = fall_of_levels * background[channel] * ratios[parts, channel]
                        for k in range(parts):
                            change -= step[k] * ratios[k, channel]
                        fall = max(fall, change)
            share = 0.8 / max(fall, fall_of_levels, 0.8)
            if unknowns:
                move_levels(levels, moves, share, state)
            for k in range(parts):
                n_src[k] = min(max(n_src[k] + share * step[k], low[problem, k]), high[problem, k])
                if share == 1 and (step[k] == down[k] or step[k] == up[k]):
                    n_src[k] = low[problem, k] if step[k] == down[k] else high[problem, k]

        total = filled(mean, 0.0)
        for index in range(len(mean) // LANES):
            total = natural_log(load(mean, index)) * load(seen, index) + total
        store(sums, 0, total)
        score = 0.0
        for lane in range(LANES):
            score += sums[lane]
        for k in range(parts):
            score -= n_src[k]
        if unknowns:
            score += score_of_levels(levels, data_set, state)
        if chained:
            scores[problem, 2] = _source_counts(seen, background, mean, channels) - n_src.sum()
        scores[problem, 0] = score
        scores[problem, 1] = score + weight * (math.log(pulled) - pulled + 1.0)


@compiled
def differentiate(
    shares: Floats,
    pulls: Floats,
    totals: Floats,
    rows: Ints,
    moved_rows: Ints,
    moves: Floats,
    counts: Floats,
    backgrounds: Floats,
    sets: Ints,
    stiffness: Floats,
    low: Floats,
    high: Floats,
    amplitudes: Floats,
    levels: Levels,
    states: Floats,
    slopes: Floats,
    curvatures: Floats,
) -> None:
    """The pulled score's slope along each axis, and its curvature after Gauss and Newton.

    `moved_rows[i, axis]` are problem i's rows after `moves[i, axis]`; −1 where nothing changes.
    Amplitudes between their bounds follow to their best values. One on a bound keeps its norm, so
    it grows with the `totals` at norm 1.
    """
    parts, axes, channels = rows.shape[1], moves.shape[1], shares.shape[1]
    size = parts + axes
    mean, changes = np.empty(channels), np.empty((size, channels))
    slope, curvature, pull_changes = np.empty(size), np.empty((size, size)), np.empty(size)
    ratios, costs = np.empty((size + 1, channels)), np.empty(size)
    numbers, axis_of = np.empty(size, np.int64), np.empty(size, np.int64)
    unknowns = states.shape[1]
    fitted, follow = np.ones(counts.shape[1]), np.empty((unknowns, size + 2))
    for index in range(size):
        numbers[index] = index
    for problem in range(len(rows)):
        own, n_src, weight = rows[problem], amplitudes[problem], stiffness[problem]
        data_set, state = sets[problem], states[problem]
        if unknowns:
            apply_levels(levels, state, backgrounds[data_set], fitted)
        _predict(shares, own, n_src, fitted if unknowns else backgrounds[data_set], mean)
        used, pulled = 0, 1e-150
        for k in range(parts):
            pulled += n_src[k] * pulls[own[k]]
            if low[problem, k] < n_src[k] < high[problem, k]:
                for channel in range(channels):
                    changes[used, channel] = shares[own[k], channel]
                pull_changes[used], costs[used] = pulls[own[k]], 1.0
                used += 1
        following = used
        for axis in range(axes):
            if moves[problem, axis] == 0:
                continue
            for channel in range(channels):
                changes[used, channel] = 0.0
            pull_changes[used], costs[used], axis_of[used] = 0.0, 0.0, axis
            for k in range(parts):
                before, after = own[k], moved_rows[problem, axis, k]
                if after >= 0 and n_src[k] > 0:
                    inside = low[problem, k] < n_src[k] < high[problem, k]
                    growth = 1.0 if inside else totals[after] / totals[before]
                    rate = n_src[k] / moves[problem, axis]
                    for channel in range(channels):
                        change = growth * shares[after, channel] - shares[before, channel]
                        changes[used, channel] += rate * change
                    pull_changes[used] += rate * (growth * pulls[after] - pulls[before])
                    costs[used] += rate * (growth - 1.0)
            used += 1

        seen = counts[data_set]
        _moments(changes, numbers[:used], seen, mean, ratios, slope, curvature)
        if unknowns:
            eliminate_levels(
                levels, data_set, state, used, seen, fitted, ratios, slope, curvature, follow
            )
        for i in range(used):
            slope[i] += weight * pull_changes[i] * (1.0 / pulled - 1.0) - costs[i]
            for j in range(used):
                curvature[i, j] += weight * (pull_changes[i] / pulled) * (pull_changes[j] / pulled)
        for k in range(following):
            costs[k] = 1e-11 * curvature[k, k] + 1e-200  # for terms that are the same
        for k in range(following):
            for i in range(k + 1, used):
                factor = curvature[i, k] / (max(curvature[k, k], 0.0) + costs[k])
                slope[i] -= factor * slope[k]
                for j in range(k + 1, used):
                    curvature[i, j] -= factor * curvature[k, j]
        for i in range(following, used):
            slopes[problem, axis_of[i]] = slope[i]
            for j in range(following, used):
                curvatures[problem, axis_of[i], axis_of[j]] = curvature[i, j]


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
            _box_step(curvature, slope, low[problem], high[problem], step, work)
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
