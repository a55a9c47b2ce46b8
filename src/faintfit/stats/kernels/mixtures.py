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
from faintfit.stats.compiled import compiled, inlined, inlined_in_any_order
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

_MOST_STEPS = 100
_MOST_FALL = 0.8  # the share of any mean that one step may take


class Blocks(NamedTuple):
    """Which cells make each block, and which unknowns give its counts."""

    starts: Ints  # the first cell of each block, and the end of the last
    spectra: Ints  # likewise the first spectrum
    owners: Ints  # (blocks, terms): the index of the amplitude
    constants: Ints  # the index of each block's constant among the amplitudes, or −1

    @classmethod
    def of_one_term(cls, cells: int, spectra: int) -> "Blocks":
        ends = np.array([[0, cells], [0, spectra]], np.int64)
        return cls(ends[0], ends[1], np.zeros((1, 1), np.int64), np.full(1, -1, np.int64))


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


class _Problem(NamedTuple):
    """One of the `Fits`, with its data."""

    rows: Ints
    data_set: int
    counts: Floats
    background: Floats  # at the levels of `state`
    stiffness: float
    low: Floats
    high: Floats
    amplitudes: Floats
    state: Floats


class _Work(NamedTuple):
    """Room for the sums of one problem."""

    mean: Floats
    logs: Floats
    ratios: Floats  # of changes to the mean, as `_moments` leaves them
    follow: Floats  # as `eliminate_levels` leaves it
    moves: Floats  # of the levels
    links: Ints  # with `rates`, one block's `_chain`
    rates: Floats
    own_slope: Floats  # with `own_curvature`, in one block's counts
    own_curvature: Floats
    cost: Floats  # the slope of the source's counts in each unknown
    pull: Floats  # likewise of q
    slope: Floats
    curvature: Floats
    vectors: Floats  # rows for finding a step


@inlined
def _cells(blocks: Blocks, block: int) -> Span:
    return blocks.starts[block], blocks.starts[block + 1]


@inlined
def _constant(blocks: Blocks, block: int, amplitudes: Floats) -> float:
    return 1.0 if blocks.constants[block] < 0 else amplitudes[blocks.constants[block]]


@inlined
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


@inlined_in_any_order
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


@inlined_in_any_order
def _moments(changes: Floats, rows: Ints, cells: Span, counts: Floats, work: _Work) -> None:
    """Sum n d/f and n d d'/f² over `cells`, for the `rows` d of `changes` in the mean f."""
    size, begin, end, ratios = len(rows), np.uint64(cells[0]), np.uint64(cells[1]), work.ratios
    for cell in range(begin, end):
        ratios[size, cell] = 1.0 / work.mean[cell]
    for i in range(size):
        row, total = rows[i], 0.0
        for cell in range(begin, end):
            ratios[i, cell] = changes[row, cell] * ratios[size, cell]
            total += counts[cell] * ratios[i, cell]
        work.own_slope[i] = total
        for j in range(i + 1):
            total = 0.0
            for cell in range(begin, end):
                total += counts[cell] * ratios[i, cell] * ratios[j, cell]
            work.own_curvature[i, j] = work.own_curvature[j, i] = total


@inlined
def _chain(blocks: Blocks, block: int, weights: Floats, own: _Problem, work: _Work) -> int:
    """List how the block's counts follow the unknowns, and give the length of that list.

    Entry i says that the counts of term `links[0, i]` grow by `rates[i]` with `links[1, i]`.
    """
    terms, constant, links, rates = len(own.rows), blocks.constants[block], work.links, work.rates
    for k in range(terms):
        owner, weight = blocks.owners[block, k], weights[own.rows[k], block]
        links[0, k], links[1, k], links[0, terms + k], links[1, terms + k] = k, owner, k, constant
        rates[k] = weight * _constant(blocks, block, own.amplitudes)
        rates[terms + k] = weight * own.amplitudes[owner]
    return terms if constant < 0 else 2 * terms


@inlined
def _add_pull(stiffness: float, pulled: float, work: _Work) -> None:
    pull = work.pull
    for i in range(len(pull) if stiffness else 0):
        if pull[i] != 0:
            work.slope[i] += stiffness * pull[i] * (1.0 / pulled - 1.0)
            for j in range(len(pull)):
                work.curvature[i, j] += stiffness * (pull[i] / pulled) * (pull[j] / pulled)


@inlined
def _clear(slope: Floats, curvature: Floats) -> None:
    for i in range(len(slope)):
        slope[i] = 0.0
        for j in range(len(slope)):
            curvature[i, j] = 0.0


@inlined_in_any_order
def _largest_fall(cells: Span, own: _Problem, work: _Work, of_levels: float) -> float:
    """The largest share of its mean that any count loses, for a step that is in `own_slope`."""
    fall, terms = 0.0, len(own.rows)
    for cell in range(np.uint64(cells[0]), np.uint64(cells[1])):
        if own.counts[cell] > 0:
            change = of_levels * own.background[cell] * work.ratios[terms, cell]
            for k in range(terms):
                change -= work.own_slope[k] * work.ratios[k, cell]
            fall = max(fall, change)
    return fall


@inlined_in_any_order
def _source_counts(counts: Floats, background: Floats, mean: Floats, cells: int) -> float:
    """The observed counts, each weighted by the chance that it is the source's."""
    total = 0.0
    for cell in range(cells):
        total += counts[cell] * (1.0 - background[cell] / mean[cell])
    return total


@inlined_in_any_order
def _total(values: Floats, cells: Span) -> float:
    total = 0.0
    for cell in range(np.uint64(cells[0]), np.uint64(cells[1])):
        total += values[cell]
    return total


@compiled
def _room(cells: int, padded: int, levels: int, terms: int, local: int, size: int) -> _Work:
    """Room for `local` changes in a block, starting with its terms, and for `size` unknowns."""
    return _Work(
        np.ones(padded),
        np.empty(padded),
        np.empty((local + 1, cells)),
        np.empty((levels, local + 2)),
        np.empty(levels),
        np.empty((2, terms + local), np.int64),
        np.empty(terms + local),
        np.empty(local),
        np.empty((local, local)),
        np.zeros(size),
        np.zeros(size),
        np.empty(size),
        np.empty((size, size)),
        np.zeros((size + 7, size)),
    )


@compiled
def _problem(data: Data, fits: Fits, index: int, fitted: Floats) -> _Problem:
    data_set = fits.data_sets[index]
    return _Problem(
        fits.rows[index],
        data_set,
        data.counts[data_set],
        fitted if fits.states.shape[1] else data.backgrounds[data_set],
        fits.stiffness[index],
        fits.low[index],
        fits.high[index],
        fits.amplitudes[index],
        fits.states[index],
    )


@inlined
def _start(blocks: Blocks, rows: Rows, own: _Problem, work: _Work) -> bool:
    """Move the amplitudes within their bounds and off 0, and say whether any of them is free."""
    amplitudes, is_free = own.amplitudes, False
    _linear(blocks, rows.weights, own.rows, amplitudes, work.cost)
    _linear(blocks, rows.pulls, own.rows, amplitudes, work.pull)
    for k in range(len(amplitudes)):
        start = max(amplitudes[k], 0.01 / max(work.cost[k] + own.stiffness * work.pull[k], 1.0))
        amplitudes[k] = min(max(start, own.low[k]), own.high[k])
        is_free |= own.low[k] < own.high[k]
    pulled = _linear(blocks, rows.pulls, own.rows, amplitudes, work.pull)
    for block in range(len(blocks.constants) if own.stiffness else 0):
        k = blocks.constants[block]
        if k >= 0 and work.pull[k] * amplitudes[k] > 0.999 * pulled:  # it can meet the pull alone
            amplitudes[k] = min(max(1.0 / work.pull[k], own.low[k]), own.high[k])
    return is_free


@inlined
def _update(blocks: Blocks, rows: Rows, data: Data, own: _Problem, work: _Work) -> float:
    """Compute the mean and the slopes of the linear sums for the present unknowns, and give q."""
    if len(own.state):
        apply_levels(data.levels, own.state, data.backgrounds[own.data_set], own.background)
    _predict(blocks, rows, own.rows, own.amplitudes, own.background, work.mean)
    _linear(blocks, rows.weights, own.rows, own.amplitudes, work.cost)
    return _linear(blocks, rows.pulls, own.rows, own.amplitudes, work.pull) + 1e-150


@inlined
def _gather(
    blocks: Blocks, block: int, levels: Levels, own: _Problem, work: _Work, size: int, links: int
) -> float:
    """Add a block's `size` moments to the slope and curvature of the unknowns, along its `_chain`.

    The block's levels are taken at their best, and what they gain by that is returned.
    """
    gain, spectra = 0.0, (blocks.spectra[block], blocks.spectra[block + 1])
    if len(own.state):
        gain = eliminate_levels(
            levels,
            spectra,
            own.data_set,
            own.state,
            size,
            own.counts,
            own.background,
            work.ratios,
            work.own_slope,
            work.own_curvature,
            work.follow,
        )
    for i in range(links):
        work.slope[work.links[1, i]] += work.rates[i] * work.own_slope[work.links[0, i]]
        for j in range(links):
            bend = work.rates[j] * work.own_curvature[work.links[0, i], work.links[0, j]]
            work.curvature[work.links[1, i], work.links[1, j]] += work.rates[i] * bend
    return gain


@inlined
def _expand(
    blocks: Blocks, rows: Rows, levels: Levels, own: _Problem, work: _Work, credited: Floats
) -> float:
    """Fill in the slope and curvature of Σ n ln f in the amplitudes, and give the levels' gain.

    `credited` gets the slope as it is while the levels stay.
    """
    gain = 0.0
    _clear(work.slope, work.curvature)
    for k in range(len(credited)):
        credited[k] = 0.0
    for block in range(len(blocks.constants)):
        _moments(rows.shares, own.rows, _cells(blocks, block), own.counts, work)
        links = _chain(blocks, block, rows.weights, own, work)
        for i in range(links):
            credited[work.links[1, i]] += work.rates[i] * work.own_slope[work.links[0, i]]
        gain += _gather(blocks, block, levels, own, work, len(own.rows), links)
    return gain


@inlined
def _follow_step(
    blocks: Blocks,
    rows: Rows,
    levels: Levels,
    own: _Problem,
    work: _Work,
    pulled: float,
    step: Floats,
    changes: Floats,
) -> float:
    """The largest share that any mean loses in a `step`, or a bound on it if that is small.

    Fills in the `moves` of the levels that go with it, and for each constant the `changes` in its
    block's counts.
    """
    fall, terms, own_step = 0.0, len(own.rows), work.own_slope
    for k in range(len(step)):
        fall -= step[k] * work.pull[k] / pulled
    for block in range(len(blocks.constants)):
        constant, of_levels, shared, change = blocks.constants[block], 0.0, 0.0, 0.0
        for k in range(terms):
            own_step[k] = 0.0
            shared += rows.weights[own.rows[k], block] * step[blocks.owners[block, k]]
        for i in range(_chain(blocks, block, rows.weights, own, work)):
            own_step[work.links[0, i]] += work.rates[i] * step[work.links[1, i]]
            change += work.rates[i] * step[work.links[1, i]]
        if constant >= 0:
            changes[constant] = change
            if work.pull[constant] * own.amplitudes[constant] > 0.5 * pulled:
                fall = max(fall, -step[constant] / own.amplitudes[constant])  # q must not vanish
            if work.cost[constant] > 0 and own.amplitudes[constant] + step[constant] > 0:
                fall = max(fall, -shared / work.cost[constant])  # no constant can make up for 0
        if len(own.state):
            spectra = blocks.spectra[block], blocks.spectra[block + 1]
            of_levels = level_steps(levels, spectra, work.follow, own_step, work.moves)
        # A mean can lose no larger a share than one of its parts does.
        fall, is_safe = max(fall, of_levels), True
        for k in range(terms):
            counts = work.rates[k] * own.amplitudes[blocks.owners[block, k]]
            is_safe &= -own_step[k] <= _MOST_FALL * counts
        if not is_safe:
            fall = max(fall, _largest_fall(_cells(blocks, block), own, work, of_levels))
    return fall


@inlined
def _take_step(
    blocks: Blocks,
    rows: Rows,
    own: _Problem,
    work: _Work,
    step: Floats,
    share: float,
    changes: Floats,
) -> None:
    """Move the amplitudes by a `share` of the `step`, and the counts by as much of their `changes`.

    The product of two steps would overshoot, so a constant is set to give its block those counts.
    """
    amplitudes, low, high = own.amplitudes, own.low, own.high
    for k in range(len(step)):
        changes[k] = work.cost[k] * amplitudes[k] + share * changes[k]
        if step[k] == low[k] - amplitudes[k] or step[k] == high[k] - amplitudes[k]:
            changes[k] = -1.0  # it is bound for an end, which rounding must not miss
        if share == 1 and changes[k] == -1:
            amplitudes[k] = low[k] if step[k] == low[k] - amplitudes[k] else high[k]
        else:
            amplitudes[k] = min(max(amplitudes[k] + share * step[k], low[k]), high[k])
    if len(blocks.constants) > 1:
        _linear(blocks, rows.weights, own.rows, amplitudes, work.cost)
        for block in range(len(blocks.constants)):
            k = blocks.constants[block]
            if k >= 0 and changes[k] >= 0 and work.cost[k] > 0:
                amplitudes[k] = min(max(changes[k] / work.cost[k], low[k]), high[k])


@inlined
def _score(
    blocks: Blocks, rows: Rows, data: Data, own: _Problem, work: _Work, scores: Floats
) -> float:
    """Fill in the score of each block, and give their sum."""
    total = 0.0
    for index in range(len(work.mean) // LANES):
        store(work.logs, index, natural_log(load(work.mean, index)) * load(own.counts, index))
    for block in range(len(blocks.constants)):
        scores[block] = _total(work.logs, _cells(blocks, block))
        for k in range(len(own.rows)):
            counts = rows.weights[own.rows[k], block] * own.amplitudes[blocks.owners[block, k]]
            scores[block] -= counts * _constant(blocks, block, own.amplitudes)
        if len(own.state):
            spectra = blocks.spectra[block], blocks.spectra[block + 1]
            scores[block] += score_of_levels(data.levels, spectra, own.data_set, own.state)
        total += scores[block]
    return total


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@inlined
def _step(
    blocks: Blocks,
    rows: Rows,
    levels: Levels,
    own: _Problem,
    work: _Work,
    pulled: float,
    is_early: bool,
    most: float,
) -> float:
    """Take at `most` this share of one step uphill, and give what the whole step promised."""
    step, down, up = work.vectors[0], work.vectors[1], work.vectors[2]
    credited, changes = work.vectors[3], work.vectors[4]
    gain, is_far_too_small = _expand(blocks, rows, levels, own, work, credited), False
    _add_pull(own.stiffness, pulled, work)
    for k in range(len(step)):
        price = work.cost[k] + own.stiffness * work.pull[k]
        growth = (credited[k] + own.stiffness * work.pull[k] / pulled) / max(price, 1e-300)
        work.slope[k] -= work.cost[k]
        work.curvature[k, k] += 1e-12 * price**2 / (1.0 + own.stiffness)
        down[k], up[k] = own.low[k] - own.amplitudes[k], own.high[k] - own.amplitudes[k]
        step[k] = own.amplitudes[k] * (growth - 1.0)
        changes[k] = work.cost[k] * step[k]
        is_far_too_small |= growth > 2 and up[k] > 0 and is_early
    if is_far_too_small:  # Newton's steps would only double it, so it is scaled
        gain, share = np.inf, most
    else:
        box_step(work.curvature, work.slope, down, up, step, work.vectors[5:])
        for k in range(len(step)):
            gain += work.slope[k] * step[k]
        fall = _follow_step(blocks, rows, levels, own, work, pulled, step, changes)
        share = most * _MOST_FALL / max(fall, _MOST_FALL)
        if len(own.state):
            move_levels(levels, work.moves, share, own.state)
    _take_step(blocks, rows, own, work, step, share, changes)
    return gain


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
    terms, size, cells = fits.rows.shape[1], fits.low.shape[1], rows.shares.shape[1]
    work = _room(cells, data.counts.shape[1], fits.states.shape[1], terms, terms, size)
    fitted, kept, kept_state = np.ones(len(work.mean)), np.empty(size), np.empty(len(work.moves))
    # Constants times several norms make a score that is not concave, so steps must be checked.
    is_checked = terms > 1 and blocks.constants.max() >= 0
    for index in range(len(fits.rows)):
        own = _problem(data, fits, index, fitted)
        if chained and index:
            _copy(fits.states[index - 1], own.state)
            _copy(fits.amplitudes[index - 1], own.amplitudes)
        gain = np.inf if _start(blocks, rows, own, work) or len(own.state) else 0.0
        highest, most, turn = -np.inf, 1.0, 0
        while True:
            pulled = _update(blocks, rows, data, own, work)
            is_done = gain < 1e-4 or turn >= _MOST_STEPS  # the step just taken has squared this
            if is_done or is_checked:
                extras[index, 0] = own.stiffness * (math.log(pulled) - pulled + 1.0)
                reached = _score(blocks, rows, data, own, work, scores[index]) + extras[index, 0]
                if reached < highest - 1e-6:
                    _copy(kept, own.amplitudes)
                    _copy(kept_state, own.state)
                    most /= 6
                    continue
                if is_done:
                    break
                highest, most = reached, min(2 * most, 1.0)
                _copy(own.amplitudes, kept)
                _copy(own.state, kept_state)
            gain = _step(blocks, rows, data.levels, own, work, pulled, turn < 2, most)
            turn += 1
        if chained:
            source = _linear(blocks, rows.weights, own.rows, own.amplitudes, work.cost)
            extras[index, 1] = _source_counts(own.counts, own.background, work.mean, cells) - source


@inlined_in_any_order
def _change_along(
    blocks: Blocks,
    block: int,
    rows: Rows,
    own: _Problem,
    moved_rows: Ints,
    move: float,
    change: Floats,
) -> tuple[float, float]:
    """Fill in the `change` of a block's mean along an axis; give that of its counts and of q."""
    begin, end = _cells(blocks, block)
    cost = pull = 0.0
    for cell in range(np.uint64(begin), np.uint64(end)):
        change[cell] = 0.0
    for k in range(len(own.rows)):
        before, after, owner = own.rows[k], moved_rows[k], blocks.owners[block, k]
        rate = own.amplitudes[owner] * _constant(blocks, block, own.amplitudes) / move
        if after < 0 or rate == 0:
            continue
        old, new = rows.weights[before, block], rows.weights[after, block]
        # An amplitude that serves this term alone keeps its counts, which change least.
        is_free = own.low[owner] < own.amplitudes[owner] < own.high[owner]
        kept = 1 / new if old == 1 and is_free else 1.0
        new *= kept
        for cell in range(np.uint64(begin), np.uint64(end)):
            change[cell] += rate * (
                new * rows.shares[after, cell] - old * rows.shares[before, cell]
            )
        cost += rate * (new - old)
        pull += rate * (kept * rows.pulls[after, block] - rows.pulls[before, block])
    return cost, pull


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
    size, local = amplitudes + moves.shape[1], terms + block_axes.shape[1]
    work = _room(cells, data.counts.shape[1], fits.states.shape[1], terms, local, size)
    fitted, changes = np.ones(len(work.mean)), np.empty((local, cells))
    slope, curvature, cost, numbers = (
        work.slope,
        work.curvature,
        work.cost,
        np.empty(local, np.int64),
    )
    for i in range(local):
        numbers[i] = i
    for index in range(len(fits.rows)):
        own = _problem(data, fits, index, fitted)
        pulled = _update(blocks, rows, data, own, work)
        _clear(slope, curvature)
        for i in range(amplitudes, size):
            cost[i] = work.pull[i] = 0.0
        for block in range(len(blocks.constants)):
            span, links = _cells(blocks, block), _chain(blocks, block, rows.weights, own, work)
            for k in range(terms):
                for cell in range(np.uint64(span[0]), np.uint64(span[1])):
                    changes[k, cell] = rows.shares[own.rows[k], cell]
            used = terms
            for group in range(block_axes.shape[1]):
                axis = block_axes[block, group]
                if axis >= 0 and moves[index, axis] != 0:
                    moved, move = moved_rows[index, group], moves[index, axis]
                    of_cost, of_pull = _change_along(
                        blocks, block, rows, own, moved, move, changes[used]
                    )
                    cost[amplitudes + axis] += of_cost
                    work.pull[amplitudes + axis] += of_pull
                    work.links[0, links], work.links[1, links] = used, amplitudes + axis
                    work.rates[links], links, used = 1.0, links + 1, used + 1
            _moments(changes, numbers[:used], span, own.counts, work)
            _gather(blocks, block, data.levels, own, work, used, links)
        _add_pull(own.stiffness, pulled, work)
        for i in range(size):
            slope[i] -= cost[i]
            cost[i] = 1e-11 * curvature[i, i] + 1e-200  # for terms that are the same
        for k in range(amplitudes):
            for i in range(k + 1, size if own.low[k] < own.amplitudes[k] < own.high[k] else 0):
                if curvature[i, k] != 0:
                    factor = curvature[i, k] / (max(curvature[k, k], 0.0) + cost[k])
                    slope[i] -= factor * slope[k]
                    for j in range(k + 1, size):
                        curvature[i, j] -= factor * curvature[k, j]
        for i in range(amplitudes, size):
            slopes[index, i - amplitudes] = slope[i]
            for j in range(amplitudes, size):
                curvatures[index, i - amplitudes, j - amplitudes] = curvature[i, j]
