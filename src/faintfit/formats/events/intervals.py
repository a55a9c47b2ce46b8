"""Sets of time intervals, held as arrays of (start, stop) rows."""

import numpy as np
from numpy.typing import ArrayLike

from faintfit.arrays import Floats, Mask

ALWAYS = ((-np.inf, np.inf),)


def merged(intervals: ArrayLike) -> Floats:
    """Sort and join intervals, so that they neither touch nor overlap."""
    rows = np.asarray(intervals, float).reshape(-1, 2)
    rows = rows[rows[:, 1] > rows[:, 0]]
    if not len(rows):
        return rows
    rows = rows[np.argsort(rows[:, 0])]
    reach = np.maximum.accumulate(rows[:, 1])
    opens = np.r_[True, rows[1:, 0] > reach[:-1]]
    return np.column_stack([rows[opens, 0], reach[np.r_[opens[1:], True]]])


def complement(intervals: ArrayLike) -> Floats:
    return merged(np.r_[-np.inf, merged(intervals).ravel(), np.inf])


def intersection(first: ArrayLike, second: ArrayLike) -> Floats:
    return complement(np.concatenate([complement(first), complement(second)]))


def duration(intervals: Floats) -> float:
    return float(np.sum(intervals[:, 1] - intervals[:, 0]))


def covers(intervals: Floats, times: Floats) -> Mask:
    """Which times lie in the merged intervals. A start belongs to its interval; a stop does not."""
    return (np.searchsorted(intervals.ravel(), times, side="right") & 1).astype(bool)
