"""The Poisson likelihood of a sum of spectra: its best amplitudes, and its slope.

The cells are cut into blocks: one for each spectrum if the spectra differ in any parameter, and
otherwise one for all. In a block, term k has shares s_k of 1 and N_k counts, and the score is

    Σ_cells n ln(b + Σ_k N_k s_k) − Σ_k N_k.

N_k is a known weight times an amplitude, which other terms and blocks may share, and times the
block's constant if it has one. Amplitudes and constants are solved for together, and with them
the `levels` of a fitted background. The work grows in proportion to the cells.

To profile a quantity that is linear in the counts, q is pulled towards 1 by adding
M (ln q − q + 1) to the score: one more cell, with M counts.
"""

import math
from typing import NamedTuple

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.stats.compiled import compiled, compiled_in_any_order
from faintfit.stats.kernels.lattice import Lattice
from faintfit.stats.kernels.levels import (
    Levels,
    Span,
    apply_levels,
    eliminate_levels,
    level_steps,
    move_levels,
    score_of_levels,
)
from faintfit.stats.kernels.simd import LANES, load, natural_log, store
from faintfit.stats.kernels.steps import box_step

_MOST_STEPS = 60
_MOST_FALL = 0.8  # the share of any mean that one step may take


class Blocks(NamedTuple):
    """Which cells make each block, and which unknowns give its counts."""

    starts: Ints  # the first cell of each block, and the end of the last
    spectra: Ints  # likewise the first spectrum
    owners: Ints  # (blocks, terms): the index of the amplitude
    constants: Ints  # the index of each block's constant among the amplitudes, or −1

    @classmethod
    def of_one_term(cls, cells: int, spectra: int) -> "Blocks":
        ends = (np.array([0, each], np.int64) for each in (cells, spectra))
        return cls(*ends, np.zeros((1, 1), np.int64), np.full(1, -1, np.int64))


class Rows(NamedTuple):
    """Terms at points of their parameters, one in each row."""

    shares: Floats  # (rows, cells), which add up to 1 in each block
    weights: Floats  # (rows, blocks): the counts for an amplitude and a constant of 1
    pulls: Floats  # (rows, blocks): likewise what is added to q


class Data(NamedTuple):
    """Data sets, one in each row, padded to whole vectors."""

    counts: Floats
    backgrounds: Floats
    levels: Levels

    @classmethod
    def of(cls, counts: Floats | Ints, backgrounds: Floats, levels: Levels) -> "Data":
        """Pad the rows, and raise the backgrounds so that no count is left without a chance."""
        floor = Lattice.DOUBLE_FLOOR * np.maximum(counts.sum(axis=1, keepdims=True), 1.0)
        padding = ((0, 0), (0, -counts.shape[1] % LANES))
        backgrounds = np.pad(np.maximum(backgrounds, floor), padding)
        return cls(np.pad(counts.astype(float), padding), backgrounds, levels)


class Fits(NamedTuple):
    """What to fit, with one entry for each problem. The last two are starts, and are replaced."""

    rows: Ints  # (problems, terms)
    data_sets: Ints
    stiffness: Floats  # M
    low: Floats  # (problems, amplitudes)
    high: Floats
    amplitudes: Floats
    states: Floats  # of the levels


@compiled
def _constant(blocks: Blocks, block: int, amplitudes: Floats) -> float:
    return 1.0 if blocks.constants[block] < 0 else amplitudes[blocks.constants[block]]


@compiled
def _linear(blocks: Blocks, factors: Floats, own: Ints, amplitudes: Floats, slope: Floats) -> float:
    """The sum of the amplitudes times `factors` and constants. Its `slope` is filled in."""
    total = 0.0
    for index in range(len(amplitudes)):
        slope[index] = 0.0
    for block in range(len(blocks.constants)):
        constant, summed = _constant(blocks, block, amplitudes), 0.0
        for k in range(len(own)):
            summed += factors[own[k], block] * amplitudes[blocks.owners[block, k]]
            slope[blocks.owners[block, k]] += factors[own[k], block] * constant
        if blocks.constants[block] >= 0:
            slope[blocks.constants[block]] = summed
        total += constant * summed
    return total


@compiled_in_any_order
def _predict(
    blocks: Blocks, rows: Rows, own: Ints, amplitudes: Floats, background: Floats, mean: Floats
) -> None:
    shares = rows.shares
    for cell in range(shares.shape[1]):
        mean[cell] = background[cell]
    for block in range(len(blocks.constants)):
        for k in range(len(own)):
            row, counts = own[k], _constant(blocks, block, amplitudes)
            counts *= rows.weights[row, block] * amplitudes[blocks.owners[block, k]]
            for cell in range(np.uint64(blocks.starts[block]), np.uint64(blocks.starts[block + 1])):
                mean[cell] += counts * shares[row, cell]


@compiled_in_any_order
def _moments(
    changes: Floats,
    rows: Ints,
    cells: Span,
    counts: Floats,
    mean: Floats,
    work: Floats,
    slope: Floats,
    curvature: Floats,
) -> None:
    """Sum n d/f and n d d'/f² over `cells`, for the `rows` d of `changes` in the mean f."""
    size, begin, end = len(rows), np.uint64(cells[0]), np.uint64(cells[1])
    for cell in range(begin, end):
        work[size, cell] = 1.0 / mean[cell]
    for i in range(size):
        row, total = rows[i], 0.0
        for cell in range(begin, end):
            work[i, cell] = changes[row, cell] * work[size, cell]
            total += counts[cell] * work[i, cell]
        slope[i] = total
        for j in range(i + 1):
            total = 0.0
            for cell in range(begin, end):
                total += counts[cell] * work[i, cell] * work[j, cell]
            curvature[i, j] = curvature[j, i] = total


@compiled
def _chain(
    blocks: Blocks,
    block: int,
    weights: Floats,
    own: Ints,
    amplitudes: Floats,
    links: Ints,
    rates: Floats,
) -> int:
    """List how the block's counts follow the unknowns, and give the length of that list.

    Entry i says that the counts of term `links[0, i]` grow by `rates[i]` with `links[1, i]`.
    """
    terms, constant = len(own), blocks.constants[block]
    for k in range(terms):
        owner, weight = blocks.owners[block, k], weights[own[k], block]
        links[0, k], links[1, k], rates[k] = k, owner, weight * _constant(blocks, block, amplitudes)
        links[0, terms + k], links[1, terms + k] = k, constant
        rates[terms + k] = weight * amplitudes[owner]
    return terms if constant < 0 else 2 * terms


@compiled
def _gather(
    links: Ints,
    rates: Floats,
    size: int,
    own: tuple[Floats, Floats],
    slope: Floats,
    curvature: Floats,
) -> None:
    """Add a block's `own` slope and curvature to those of the unknowns, along a `_chain`."""
    for i in range(size):
        slope[links[1, i]] += rates[i] * own[0][links[0, i]]
        for j in range(size):
            bend = own[1][links[0, i], links[0, j]]
            curvature[links[1, i], links[1, j]] += rates[i] * (rates[j] * bend)


@compiled
def _add_pull(
    stiffness: float, pulled: float, changes: Floats, slope: Floats, curvature: Floats
) -> None:
    for i in range(len(changes) if stiffness else 0):
        if changes[i] != 0:
            slope[i] += stiffness * changes[i] * (1.0 / pulled - 1.0)
            for j in range(len(changes)):
                curvature[i, j] += stiffness * (changes[i] / pulled) * (changes[j] / pulled)


@compiled
def _clear(slope: Floats, curvature: Floats) -> None:
    for i in range(len(slope)):
        slope[i] = 0.0
        for j in range(len(slope)):
            curvature[i, j] = 0.0


@compiled_in_any_order
def _largest_fall(
    cells: Span, counts: Floats, background: Floats, ratios: Floats, step: Floats, of_levels: float
) -> float:
    """The largest share of its mean that any count loses if the terms' counts take this `step`."""
    fall = 0.0
    for cell in range(np.uint64(cells[0]), np.uint64(cells[1])):
        if counts[cell] > 0:
            change = of_levels * background[cell] * ratios[len(step), cell]
            for k in range(len(step)):
                change -= step[k] * ratios[k, cell]
            fall = max(fall, change)
    return fall


@compiled_in_any_order
def _source_counts(counts: Floats, background: Floats, mean: Floats, cells: int) -> float:
    """The observed counts, each weighted by the chance that it is the source's."""
    total = 0.0
    for cell in range(cells):
        total += counts[cell] * (1.0 - background[cell] / mean[cell])
    return total


@compiled_in_any_order
def _total(values: Floats, cells: Span) -> float:
    total = 0.0
    for cell in range(np.uint64(cells[0]), np.uint64(cells[1])):
        total += values[cell]
    return total


@compiled
def fit_amplitudes(
    blocks: Blocks,
    rows: Rows,
    data: Data,
    fits: Fits,
    scores: Floats,
    extras: Floats,
    chained: bool,
) -> None:
    """Replace the amplitudes and states of the `fits` by the best ones, by Newton's method.

    `scores` (problems, blocks) is filled in, and the first of two `extras` gets what the pull adds
    to their sum. If `chained`, each problem starts from the one before, and the second extra gets
    Σ N ∂score/∂N.
    """
    terms, size, count = fits.rows.shape[1], fits.low.shape[1], len(blocks.constants)
    cells, unknowns, levels = rows.shares.shape[1], fits.states.shape[1], data.levels
    mean, fitted = np.ones(data.counts.shape[1]), np.ones(data.counts.shape[1])
    slope, step, curvature = np.empty(size), np.empty(size), np.empty((size, size))
    down, up, cost, pull = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    credited, wanted, work = np.empty(size), np.empty(size), np.empty((size + 2, size))
    own_slope, own_curvature, own_step = np.empty(terms), np.empty((terms, terms)), np.empty(terms)
    links, rates = np.empty((2, 2 * terms), np.int64), np.empty(2 * terms)
    ratios, follow = np.empty((terms + 1, cells)), np.empty((unknowns, terms + 2))
    moves = np.empty(unknowns)
    for problem in range(len(fits.rows)):
        own, n_src, weight = fits.rows[problem], fits.amplitudes[problem], fits.stiffness[problem]
        data_set, state = fits.data_sets[problem], fits.states[problem]
        low, high = fits.low[problem], fits.high[problem]
        seen, nominal = data.counts[data_set], data.backgrounds[data_set]
        background, gain = fitted if unknowns else nominal, np.inf if unknowns else 0.0
        if chained and problem:
            for index in range(unknowns):
                state[index] = fits.states[problem - 1, index]
            for k in range(size):
                n_src[k] = fits.amplitudes[problem - 1, k]
        _linear(blocks, rows.weights, own, n_src, cost)
        _linear(blocks, rows.pulls, own, n_src, pull)
        for k in range(size):
            n_src[k] = min(
                max(n_src[k], 0.01 / max(cost[k] + weight * pull[k], 1), low[k]), high[k]
            )
            if low[k] < high[k]:
                gain = np.inf
        for turn in range(_MOST_STEPS + 1):
            if unknowns:
                apply_levels(levels, state, nominal, fitted)
            _predict(blocks, rows, own, n_src, background, mean)
            source = _linear(blocks, rows.weights, own, n_src, cost)
            pulled = _linear(blocks, rows.pulls, own, n_src, pull) + 1e-150
            if gain < 1e-4 or turn == _MOST_STEPS:  # the step just taken has squared this
                break

            gain = 0.0
            _clear(slope, curvature)
            for k in range(size):
                credited[k] = weight * pull[k] / pulled
            for block in range(count):
                span = blocks.starts[block], blocks.starts[block + 1]
                _moments(rows.shares, own, span, seen, mean, ratios, own_slope, own_curvature)
                used = _chain(blocks, block, rows.weights, own, n_src, links, rates)
                for i in range(used):
                    credited[links[1, i]] += rates[i] * own_slope[links[0, i]]
                if unknowns:
                    spectra = blocks.spectra[block], blocks.spectra[block + 1]
                    gain += eliminate_levels(
                        levels,
                        spectra,
                        data_set,
                        state,
                        terms,
                        seen,
                        fitted,
                        ratios,
                        own_slope,
                        own_curvature,
                        follow,
                    )
                _gather(links, rates, used, (own_slope, own_curvature), slope, curvature)
            _add_pull(weight, pulled, pull, slope, curvature)
            rescale = False
            for k in range(size):
                price = cost[k] + weight * pull[k]
                slope[k] -= cost[k]
                curvature[k, k] += 1e-12 * price**2 / (1.0 + weight)
                down[k], up[k] = low[k] - n_src[k], high[k] - n_src[k]
                step[k] = n_src[k] * (credited[k] / max(price, 1e-300) - 1.0)
                rescale |= credited[k] > 2 * price and up[k] > 0 and turn < 2

            share = 1.0
            if rescale:  # Newton's steps would only double an amplitude that is far too small
                gain = np.inf
                for k in range(size):
                    wanted[k] = cost[k] * (n_src[k] + step[k])
            else:
                box_step(curvature, slope, down, up, step, work)
                fall = 0.0
                for k in range(size):
                    gain += slope[k] * step[k]
                    fall -= step[k] * pull[k] / pulled
                    wanted[k] = 0.0
                for block in range(count):
                    used = _chain(blocks, block, rows.weights, own, n_src, links, rates)
                    before = shared = change = of_levels = 0.0
                    for k in range(terms):
                        own_step[k] = 0.0
                    for i in range(used):
                        part = rates[i] * step[links[1, i]]
                        own_step[links[0, i]] += part
                        change += part
                    constant = blocks.constants[block]
                    if constant >= 0:
                        wanted[constant], before = change, cost[constant]
                        for k in range(terms):
                            shared += rows.weights[own[k], block] * step[blocks.owners[block, k]]
                        if before > 0 and step[constant] > down[constant]:
                            fall = max(fall, -shared / before)  # no constant can make up for 0
                    if unknowns:
                        spectra = blocks.spectra[block], blocks.spectra[block + 1]
                        of_levels = level_steps(levels, spectra, follow, own_step, moves)
                    fall = max(fall, of_levels)
                    if gain > 0.25:  # else no count's mean can fall by half
                        span = blocks.starts[block], blocks.starts[block + 1]
                        fall = max(
                            fall, _largest_fall(span, seen, background, ratios, own_step, of_levels)
                        )
                share = _MOST_FALL / max(fall, _MOST_FALL)
                if unknowns:
                    move_levels(levels, moves, share, state)
                for k in range(size):
                    wanted[k] = cost[k] * n_src[k] + share * wanted[k]

            for k in range(size):
                n_src[k] = min(max(n_src[k] + share * step[k], low[k]), high[k])
                if share == 1 and (step[k] == down[k] or step[k] == up[k]):
                    n_src[k] = low[k] if step[k] == down[k] else high[k]
            if count > 1:
                # A product of steps would overshoot, so a constant gives its block the counts meant.
                _linear(blocks, rows.weights, own, n_src, cost)
                for k in blocks.constants:
                    if k >= 0 and step[k] != down[k] and step[k] != up[k] and cost[k] > 0:
                        n_src[k] = min(max(wanted[k] / cost[k], low[k]), high[k])

        extras[problem, 0] = weight * (math.log(pulled) - pulled + 1.0)
        if chained:
            extras[problem, 1] = _source_counts(seen, background, mean, cells) - source
        for index in range(len(mean) // LANES):
            store(mean, index, natural_log(load(mean, index)) * load(seen, index))
        for block in range(count):
            score = _total(mean, (blocks.starts[block], blocks.starts[block + 1]))
            for k in range(terms):
                counts = rows.weights[own[k], block] * n_src[blocks.owners[block, k]]
                score -= counts * _constant(blocks, block, n_src)
            if unknowns:
                spectra = blocks.spectra[block], blocks.spectra[block + 1]
                score += score_of_levels(levels, spectra, data_set, state)
            scores[problem, block] = score
        for cell in range(cells, len(mean)):
            mean[cell] = 1.0


@compiled_in_any_order
def _add_change(
    shares: Floats, cells: Span, rows: Span, rates: tuple[float, float], change: Floats
) -> None:
    before, after = rows
    for cell in range(np.uint64(cells[0]), np.uint64(cells[1])):
        change[cell] += rates[1] * shares[after, cell] - rates[0] * shares[before, cell]


@compiled
def differentiate(
    blocks: Blocks,
    rows: Rows,
    data: Data,
    fits: Fits,
    block_axes: Ints,
    moved_rows: Ints,
    moves: Floats,
    slopes: Floats,
    curvatures: Floats,
) -> None:
    """Fill in the pulled score's slope along each axis, and its curvature after Gauss and Newton.

    Axes that never touch the same block are moved together, as a group, and `block_axes` (blocks,
    groups) has the one that touches each block, or −1. `moved_rows[i, group]` are problem i's rows
    after its `moves`, or −1 where nothing changes. Amplitudes between their bounds follow to their
    best values, and one on a bound keeps its norm.
    """
    terms, amplitudes, cells = fits.rows.shape[1], fits.low.shape[1], rows.shares.shape[1]
    size, local, unknowns = (
        amplitudes + moves.shape[1],
        terms + block_axes.shape[1],
        fits.states.shape[1],
    )
    mean, fitted, changes = np.empty(cells), np.ones(data.counts.shape[1]), np.empty((local, cells))
    slope, curvature, cost, pull = (
        np.empty(size),
        np.empty((size, size)),
        np.empty(size),
        np.empty(size),
    )
    own_slope, own_curvature = np.empty(local), np.empty((local, local))
    links, rates = np.empty((2, terms + local), np.int64), np.empty(terms + local)
    ratios, follow = np.empty((local + 1, cells)), np.empty((unknowns, local + 2))
    numbers = np.arange(local)
    for problem in range(len(fits.rows)):
        own, n_src, weight = fits.rows[problem], fits.amplitudes[problem], fits.stiffness[problem]
        data_set, state = fits.data_sets[problem], fits.states[problem]
        low, high, seen = fits.low[problem], fits.high[problem], data.counts[data_set]
        if unknowns:
            apply_levels(data.levels, state, data.backgrounds[data_set], fitted)
        _predict(blocks, rows, own, n_src, fitted if unknowns else data.backgrounds[data_set], mean)
        _clear(slope, curvature)
        for i in range(amplitudes, size):
            cost[i] = pull[i] = 0.0
        _linear(blocks, rows.weights, own, n_src, cost)
        pulled = _linear(blocks, rows.pulls, own, n_src, pull) + 1e-150
        for block in range(len(blocks.constants)):
            span = blocks.starts[block], blocks.starts[block + 1]
            linked, used = _chain(blocks, block, rows.weights, own, n_src, links, rates), terms
            for k in range(terms):
                for cell in range(np.uint64(span[0]), np.uint64(span[1])):
                    changes[k, cell] = rows.shares[own[k], cell]
            for group in range(block_axes.shape[1]):
                axis = block_axes[block, group]
                if axis < 0 or moves[problem, axis] == 0:
                    continue
                for cell in range(np.uint64(span[0]), np.uint64(span[1])):
                    changes[used, cell] = 0.0
                for k in range(terms):
                    before, after, owner = (
                        own[k],
                        moved_rows[problem, group, k],
                        blocks.owners[block, k],
                    )
                    rate = n_src[owner] * _constant(blocks, block, n_src) / moves[problem, axis]
                    if after < 0 or rate == 0:
                        continue
                    old, new = rows.weights[before, block], rows.weights[after, block]
                    # An amplitude that serves this term alone keeps its counts, which change least.
                    kept = 1 / new if old == 1 and low[owner] < n_src[owner] < high[owner] else 1.0
                    own_rates = rate * old, rate * (kept * new)
                    _add_change(rows.shares, span, (before, after), own_rates, changes[used])
                    cost[amplitudes + axis] += rate * (kept * new - old)
                    pull[amplitudes + axis] += rate * (
                        kept * rows.pulls[after, block] - rows.pulls[before, block]
                    )
                links[0, linked], links[1, linked], rates[linked] = used, amplitudes + axis, 1.0
                linked, used = linked + 1, used + 1
            _moments(changes, numbers[:used], span, seen, mean, ratios, own_slope, own_curvature)
            if unknowns:
                eliminate_levels(
                    data.levels,
                    (blocks.spectra[block], blocks.spectra[block + 1]),
                    data_set,
                    state,
                    used,
                    seen,
                    fitted,
                    ratios,
                    own_slope,
                    own_curvature,
                    follow,
                )
            _gather(links, rates, linked, (own_slope, own_curvature), slope, curvature)
        _add_pull(weight, pulled, pull, slope, curvature)
        for i in range(size):
            slope[i] -= cost[i]
            cost[i] = 1e-11 * curvature[i, i] + 1e-200  # for terms that are the same
        for k in range(amplitudes):
            for i in range(k + 1, size if low[k] < n_src[k] < high[k] else 0):
                if curvature[i, k] != 0:
                    factor = curvature[i, k] / (max(curvature[k, k], 0.0) + cost[k])
                    slope[i] -= factor * slope[k]
                    for j in range(k + 1, size):
                        curvature[i, j] -= factor * curvature[k, j]
        for i in range(amplitudes, size):
            slopes[problem, i - amplitudes] = slope[i]
            for j in range(amplitudes, size):
                curvatures[problem, i - amplitudes, j - amplitudes] = curvature[i, j]
