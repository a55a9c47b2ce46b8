"""The one sum behind every fit, contour, simulation and posterior.

For a template s, a background b and N source counts it is the log likelihood ratio against
background alone,

    g(N) = Σ_counts ln(1 + N s/b) − N.

No factor is below 1, so nothing underflows, however absorbed the template. Factors are
multiplied four at a time and the exponent is peeled off, so one logarithm serves a whole run
of counts. A tile is 16 templates stored by channel: one vector load for each count.

All compiled callers stand in this file, as Numba's cache watches only a function's own file.

Simulated data are summed many sets at a time, in float32 unless they are very bright, and most
tiles are skipped: the largest of a tile's templates in each channel gives a bound that none of
them can exceed. The profile method bounds each template too, from g and its slope at one N.
"""

import math
from typing import Any

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.stats.compiled import compiled, compiled_bare, inlined
from faintfit.stats.kernels.simd import (
    LANES,
    converted,
    filled,
    highest,
    if_above,
    larger,
    load,
    log_mantissa,
    natural_log,
    peel_exponent,
    smaller,
    store,
    tallied,
)

Vector = Any
# Channel and 1/b of each factor; first factor and weight of each run; first run of each set.
Factors = tuple[Ints, Floats, Ints, Floats, Ints]

_LN2 = math.log(2.0)
_MOST_STEPS = 60
_FEWEST = 1e-8  # source counts that the sums take, as the fourth power of 1/N must fit float32


@compiled_bare
def pack_factors(
    channels: Ints,
    counts: Ints,
    background: Floats,
    starts: Ints,
    totals: Floats,
    floor: Floats,
    factors: Factors,
) -> None:
    """Lay data sets out as runs of factors, each padded to a multiple of four.

    A faint set is one run with a factor for each count. A bright one has a run for each binary
    digit of its counts, so that the work grows with the logarithm of the counts.
    """
    factor_channels, inverse, run_starts, run_weights, first_runs = factors
    at = run = 0
    for index in range(len(starts) - 1):
        first_runs[index] = run
        begin, end = starts[index], starts[index + 1]
        binary = totals[index] > 2 * (end - begin)
        digit, more = 0, end > begin
        while more:
            run_starts[run], run_weights[run] = at, 1 << digit
            more = False
            for term in range(begin, end):
                repeats = counts[term] >> digit
                if binary:
                    more |= repeats > 1
                    repeats &= 1
                channel = channels[term]
                value = 1.0 / max(background[term], floor[channel] * totals[index])
                for _ in range(repeats):
                    factor_channels[at], inverse[at] = channel, value
                    at += 1
            while at % 4:
                factor_channels[at], inverse[at] = 0, 0.0
                at += 1
            run += 1
            digit += 1
    first_runs[len(starts) - 1] = run
    run_starts[run] = at


@inlined
def _sums(
    tiles: Floats, tile: int, factors: Factors, index: int, n_src: Vector, moments: int
) -> tuple[Vector, Vector, Vector]:
    """Σ ln t for t = 1 + N s/b, then so many of Σ w and Σ w² for the source's share w = 1 − 1/t.

    Each factor is taken as t/N = s/b + 1/N, which costs one operation.
    """
    channels, inverse, run_starts, run_weights, first_runs = factors
    base = tile * tiles.shape[1]
    offset = converted(1.0 / larger(n_src, _FEWEST), tiles)  # 1/N, as the tiles' floats round it
    log_offset = natural_log(converted(offset, n_src))
    logarithm = share = share_squared = filled(log_offset, 0.0)
    for run in range(first_runs[index], first_runs[index + 1]):
        running = filled(tiles, 1.0)
        tally = first = second = cross = filled(tiles, 0.0)
        begin, end = np.uint64(run_starts[run]), np.uint64(run_starts[run + 1])
        at = begin
        while at < end:
            at1, at2, at3 = at + np.uint64(1), at + np.uint64(2), at + np.uint64(3)
            t0 = load(tiles, base + channels[at]) * inverse[at] + offset
            t1 = load(tiles, base + channels[at1]) * inverse[at1] + offset
            t2 = load(tiles, base + channels[at2]) * inverse[at2] + offset
            t3 = load(tiles, base + channels[at3]) * inverse[at3] + offset
            left, right = t0 * t1, t2 * t3
            product = left * right
            running, tally = peel_exponent(running * product, tally)
            if moments == 1:
                first = ((t0 + t1) * right + (t2 + t3) * left) * (offset / product) + first
            if moments == 2:
                reciprocal = offset / product  # one division gives all four 1/t
                over_left, over_right = right * reciprocal, left * reciprocal
                pair_left, pair_right = (t0 + t1) * over_left, (t2 + t3) * over_right
                first = first + (pair_left + pair_right)
                second = pair_left * pair_left + (pair_right * pair_right + second)
                cross = cross + (over_left + over_right)
            at += np.uint64(4)
        weight, size = run_weights[run], float(end - begin)
        powers = converted(tallied(tally, (end - begin) // np.uint64(4)), logarithm)
        whole = powers * _LN2 + converted(log_mantissa(running), logarithm)
        logarithm = logarithm + (whole - log_offset * size) * weight
        if moments >= 1:
            share = share + converted(size - first, logarithm) * weight
        if moments == 2:
            squares = (size - first) - (first - second) - cross * offset * 2.0
            share_squared = share_squared + converted(squares, logarithm) * weight
    return logarithm, share, share_squared


@inlined
def _sums_at(
    tiles: Floats, tile: int, factors: Factors, index: int, n_src: Vector, moments: int
) -> tuple[Vector, Vector]:
    """Σ ln t and Σ w for an N that is given, and so may be exactly 0."""
    logarithm, share, _ = _sums(tiles, tile, factors, index, n_src, moments)
    return if_above(n_src, 0.0, logarithm, 0.0), if_above(n_src, 0.0, share, 0.0)


@inlined
def _ascent(
    tiles: Floats, tile: int, factors: Factors, index: int, n_src: Vector, total: float
) -> tuple[Vector, Vector, Vector, Vector]:
    """Estimate max g from one evaluation at N, with its error, a ceiling on it and a better N.

    With A = Σw, B = Σw² and z = (A − N)/B, g can rise by at most B z²/(2(1 − max(z, 0))). Its
    tangent gives a second ceiling, as g is concave and peaks between 0 and the total.
    """
    logarithm, share, share_squared = _sums(tiles, tile, factors, index, n_src, 2)
    share = larger(share, 1e-30)
    curvature = larger(share_squared, share * share * (1.0 / total))
    slope, over_n = share - n_src, 1.0 / n_src
    z = slope / curvature
    quadratic = slope * z * 0.5
    tangent = larger(slope * (over_n * total - 1.0), 0.0 - slope)
    most = smaller(quadratic / larger(1.0 - larger(z, 0.0), 1e-12), tangent)
    error = smaller(quadratic * larger(z, 0.0 - z) * 2.0, most)
    step = larger(z * share * over_n, -0.9)
    value = logarithm - n_src
    return (
        value + smaller(quadratic, most),
        error,
        value + most,
        smaller(n_src * step + n_src, total),
    )


@inlined
def _profile(
    tiles: Floats,
    tile: int,
    factors: Factors,
    index: int,
    n_src: Vector,
    total: float,
    tolerance: float,
    to_beat: float,
) -> tuple[Vector, Vector]:
    """The maximum of g over N, and that N. Only lanes that can exceed `to_beat` need converge."""
    value = n_src
    for _ in range(_MOST_STEPS):
        value, error, ceiling, better = _ascent(tiles, tile, factors, index, n_src, total)
        n_src = larger(better, tolerance)
        if highest(if_above(ceiling, to_beat, error, 0.0)) < tolerance:
            break
    return value, n_src


@compiled_bare
def surface(
    tiles: Floats,
    factors: Factors,
    total: float,
    profile: bool,
    tolerance: float,
    n_src: Floats,
    log_ratio: Floats,
    slope: Floats,
) -> None:
    """Fill in g and N dg/dN of the first data set for every template, at each row of `n_src`.

    With `profile`, `n_src` is only a start, and is replaced by the best N.
    """
    count = len(tiles)
    for tile in range(count):
        for row in range(len(n_src)):
            at = row * count + tile
            amplitude = load(n_src, at)
            if profile:
                value, amplitude = _profile(
                    tiles, tile, factors, 0, amplitude, total, tolerance, -np.inf
                )
                store(n_src, at, amplitude)
            elif highest(amplitude) <= 0.0:
                value = filled(amplitude, 0.0)
                store(slope, at, value)
            else:
                logarithm, share = _sums_at(tiles, tile, factors, 0, amplitude, 1)
                value = logarithm - amplitude
                store(slope, at, share - amplitude)
            store(log_ratio, at, value)


@compiled_bare
def ceilings(
    envelopes: Floats,
    factors: Factors,
    totals: Floats,
    start: Floats,
    profile: bool,
    out: Floats,
) -> None:
    """Fill in, for each data set and tile, a value that no template of the tile can exceed.

    `out` is (groups of tiles, sets, lanes), so that a tile's ceilings lie close together.
    An envelope holds the largest value in each channel of a tile's templates, and g grows
    with every s.
    """
    for group in range(len(envelopes)):
        for index in range(len(totals)):
            n_src = filled(start, start[index])
            if profile:
                ceiling = _ascent(envelopes, group, factors, index, n_src, totals[index])[2]
            else:
                ceiling = _sums_at(envelopes, group, factors, index, n_src, 0)[0] - n_src
            store(out, group * len(totals) + index, ceiling)


@inlined
def _highest_tile(ceiling: Floats, index: int, tiles: int) -> int:
    best, top = 0, -np.inf
    for group in range(len(ceiling)):
        if highest(load(ceiling, group * ceiling.shape[1] + index)) > top:
            for lane in range(min(LANES, tiles - group * LANES)):
                if ceiling[group, index, lane] > top:
                    best, top = group * LANES + lane, ceiling[group, index, lane]
    return best


@compiled
def visit_tiles(
    tiles: Floats,
    factors: Factors,
    totals: Floats,
    start: Floats,
    profile: bool,
    tolerance: float,
    ceiling: Floats,
    order: Ints,
    best: tuple[Ints, Floats, Floats],
) -> int:
    """Improve each data set's `best` (slot, g, N), and return the number of tiles evaluated.

    Each set first tries the tile with its highest ceiling. Then all sets meet each tile while it
    is in cache, and pass over it if its ceiling cannot beat their best.
    """
    slots, log_ratio, best_n = best
    values, amplitudes = np.empty(LANES), np.empty(LANES)
    visits = 0
    for turn in range(-1, len(order)):
        for index in range(len(totals)):
            tile = _highest_tile(ceiling, index, len(order)) if turn < 0 else order[turn]
            at = (tile // LANES, index, tile % LANES)
            if ceiling[at] <= log_ratio[index]:
                continue
            ceiling[at] = -np.inf
            visits += 1
            n_src, total = filled(start, start[index]), totals[index]
            if profile:
                to_beat = log_ratio[index]
                value, n_src = _profile(
                    tiles, tile, factors, index, n_src, total, tolerance, to_beat
                )
            else:
                value = _sums_at(tiles, tile, factors, index, n_src, 0)[0] - n_src
            if highest(value) > log_ratio[index]:
                store(values, 0, value)
                store(amplitudes, 0, n_src)
                for lane in range(LANES):
                    if values[lane] > log_ratio[index]:
                        slots[index] = tile * LANES + lane
                        log_ratio[index], best_n[index] = values[lane], amplitudes[lane]
    return visits


@compiled_bare
def take_logarithms(values: Floats) -> None:
    """Replace positive normal numbers by their logarithms. NumPy is slow without AVX-512."""
    whole = len(values) // LANES
    for index in range(whole):
        store(values, index, natural_log(load(values, index)))
    for at in range(whole * LANES, len(values)):
        values[at] = highest(natural_log(filled(values, values[at])))
