"""Runs of neighbouring entries, each as long as it can be while its values stay alike."""

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.stats.compiled import compiled_bare

_HALVINGS = 10
_SPAN = 1e-4  # from the most that one run may cost down to the least that is tried


@compiled_bare
def _runs(
    values: Floats, weights: Floats, stops: Ints, most: float, starts: Ints, zeros: Floats
) -> tuple[int, float]:
    """Fill in the `starts` of runs; return their number, and the largest total cost of a row."""
    size, rows = values.shape
    means, costs, totals = zeros[0], zeros[1], zeros[2]
    number, weight = 0, 0.0
    for at in range(size):
        joins = number > 0 and at < stops[starts[number - 1]]
        share = weights[at] / (weight + weights[at])
        for row in range(rows):
            joins &= costs[row] + weight * share * (values[at, row] - means[row]) ** 2 / 2 <= most
        if not joins:
            starts[number], number, weight, share = at, number + 1, 0.0, 1.0
        for row in range(rows):
            step = values[at, row] - means[row]
            added = weight * share * step**2 / 2
            costs[row] = costs[row] + added if joins else 0.0
            means[row] += share * step
            totals[row] += added
        weight += weights[at]
    worst = 0.0
    for row in range(rows):
        worst = max(worst, totals[row])
    return number, worst


def alike_runs(values: Floats, weights: Floats, stops: Ints) -> Ints:
    """The starts of few runs, such that no row of `values` (rows, entries) costs more than 1.

    A row costs half its weighted sum of squares about the means of the runs. A run that starts at
    an entry ends before that entry's stop.
    """
    values, starts = np.ascontiguousarray(values.T), np.empty(len(weights), np.int64)
    low, high, best = _SPAN, 1.0, np.arange(len(weights))
    for _ in range(_HALVINGS):
        most = (low * high) ** 0.5
        number, cost = _runs(values, weights, stops, most, starts, np.zeros((3, values.shape[1])))
        if cost <= 1.0:
            low, best = most, starts[:number].copy()
        else:
            high = most
    return best
