"""Compiled loops for C, χ², χ²_N, D and V; `binned_search` is their interface.

`tiles` is (tiles, channels + 1, lanes): the running sums of 16 templates side by side. They are
float64 because a bin's content is the difference of two. Every data set meets a tile while it
is in cache.
"""

# Numba passes an intrinsic's first argument itself, which mypy cannot know.
# mypy: disable-error-code="call-arg, var-annotated"

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.stats.binning import split_evenly
from faintfit.stats.compiled import compiled
from faintfit.stats.kernels.simd import (
    converted,
    filled,
    larger,
    load,
    natural_log,
    smaller,
    store,
)

# The rounding error of the running sums: a smaller prediction cannot be told from zero.
_LEAST_PREDICTED = 1e-16


@compiled
def place_equal_counts(
    channels: Ints, counts: Ints, starts: Ints, wanted: Ints, edges: Ints
) -> None:
    """Set the inner edges of each row, as `binning.equal_share_edges` would."""
    longest = max(np.diff(starts).max(), 1)
    occupied, held = np.empty(longest, np.int64), np.empty(longest)
    cuts = np.empty(longest + 1, np.int64)
    for row in range(len(edges)):
        size = 0
        for term in range(starts[row], starts[row + 1]):
            if size == 0 or occupied[size - 1] != channels[term]:
                occupied[size], held[size] = channels[term], 0.0
                size += 1
            held[size - 1] += counts[term]
        for k in range(1, split_evenly(held[:size], wanted[row], cuts)):
            edges[row, k] = occupied[cuts[k] - 1] + 1


@compiled
def count_in_bins(channels: Ints, counts: Ints, starts: Ints, edges: Ints) -> Floats:
    binned = np.zeros((len(edges), edges.shape[1] - 1), np.float32)
    for row in range(len(edges)):
        k = 0
        for term in range(starts[row], starts[row + 1]):
            while channels[term] >= edges[row, k + 1]:
                k += 1
            binned[row, k] += counts[term]
    return binned


@compiled
def binned_misfits(
    tiles: Floats, n_src: Floats, edges: Ints, counts: Floats, background: Floats, out: Floats
) -> None:
    """Set out[0:3, set, model] to the Poisson deviance, χ² and χ²_N."""
    sets, last_edge = len(edges), tiles.shape[1] - 1
    inverse = np.float32(1) / np.maximum(counts, np.float32(1))
    for tile in range(len(tiles)):
        for row in range(sets):
            deviance = pearson = neyman = filled(out, 0.0)
            below = filled(tiles, 0.0)
            for k in range(counts.shape[1]):
                if edges[row, k] == last_edge:
                    break
                above = load(tiles, tile * tiles.shape[1] + edges[row, k + 1])
                share = converted(above - below, out)
                below = above
                model = larger(share * n_src[row] + background[row, k], _LEAST_PREDICTED)
                n = counts[row, k]
                if n == 0:
                    deviance, pearson = deviance + model, pearson + model
                    continue
                gap = model - n
                deviance = deviance + gap - natural_log(model * inverse[row, k]) * n
                pearson = pearson + gap * gap / model
                neyman = neyman + gap * gap * inverse[row, k]
            store(out, row * len(tiles) + tile, deviance * 2.0)
            store(out, (sets + row) * len(tiles) + tile, pearson)
            store(out, (2 * sets + row) * len(tiles) + tile, neyman)


@compiled
def cumulative_misfits(
    tiles: Floats,
    n_src: Floats,
    running_background: Floats,
    channels: Ints,
    counts: Ints,
    starts: Ints,
    out: Floats,
) -> None:
    """Set out[0:2, set, model] to D and V.

    The observed curve is flat between counts, so the model is furthest above it just before
    a count, and furthest below it just after one.
    """
    sets = len(n_src)
    source_share = np.zeros(sets)
    before, after = np.empty(len(channels)), np.empty(len(channels))  # background minus observed
    for row in range(sets):
        if starts[row] == starts[row + 1]:
            continue
        per_expected = 1 / (n_src[row] + running_background[-1])
        per_count = 1 / counts[starts[row] : starts[row + 1]].sum()
        source_share[row] = n_src[row] * per_expected
        seen = 0
        for term in range(starts[row], starts[row + 1]):
            before[term] = running_background[channels[term]] * per_expected - seen * per_count
            seen += counts[term]
            after[term] = running_background[channels[term] + 1] * per_expected - seen * per_count
    for tile in range(len(tiles)):
        for row in range(sets):
            top = bottom = filled(tiles, 0.0)
            share = source_share[row]
            for term in range(starts[row], starts[row + 1]):
                edge = tile * tiles.shape[1] + channels[term]
                top = larger(top, load(tiles, edge) * share + before[term])
                bottom = smaller(bottom, load(tiles, edge + 1) * share + after[term])
            store(out, row * len(tiles) + tile, converted(larger(top, 0.0 - bottom), out))
            store(out, (sets + row) * len(tiles) + tile, converted(top - bottom, out))
