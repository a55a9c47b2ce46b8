"""Count events in squares of 3 by 3 cells, without making an image of the whole field."""

import numpy as np

from faintfit.arrays import Floats, Ints

_FURTHEST = 2**29  # cells; both of a cell's numbers must fit into one key
_ROW = 4 * _FURTHEST
_NEIGHBOURS = (np.arange(-1, 2)[:, None] * _ROW + np.arange(-1, 2)).ravel()


def count_in_squares(places: Floats, cell: float) -> tuple[Floats, Ints]:
    """Return the middle of each cell with an event, and the events in it and the eight around.

    Places are (x, y) in rows.
    """
    numbers = np.clip(np.floor(places / cell), -_FURTHEST, _FURTHEST).astype(np.int64)
    keys, first, counts = np.unique(
        numbers[:, 0] * _ROW + numbers[:, 1], return_index=True, return_counts=True
    )
    wanted = keys + _NEIGHBOURS[:, None]
    found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return (numbers[first] + 0.5) * cell, (counts[found] * (keys[found] == wanted)).sum(axis=0)


def in_square(places: Floats, middle: Floats, cell: float) -> Ints:
    """Find the rows of `places` that lie in the square around the cell with this middle."""
    offsets = np.floor(places / cell) - np.floor(middle / cell)
    return np.flatnonzero((np.abs(offsets) <= 1).all(axis=1))
