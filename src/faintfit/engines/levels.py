"""A fit's background bins, laid out for the kernel."""

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.forward.folding import Folding
from faintfit.stats.kernels.levels import Levels


def levels_of(folding: Folding, channels: Ints, backgrounds: Floats | None = None) -> Levels:
    """The levels for data whose columns begin at these `channels`, in the order of the bins.

    `backgrounds` has the nominal one of each simulated data set, in those columns.
    """
    if not folding.fits_background:
        return Levels.none()
    bins = [each.bins for each in folding.selections if each.bins is not None]
    edges = folding.background_edges
    starts = np.searchsorted(np.searchsorted(edges, channels, "right") - 1, np.arange(len(edges)))
    measured = np.concatenate([each.counts for each in bins])[None]
    expected = np.add.reduceat(folding.background, edges[:-1])[None]
    if backgrounds is not None:
        observed, expected = expected, np.add.reduceat(backgrounds, starts[:-1], axis=1)
        measured = measured * np.where(observed > 0, expected / np.maximum(observed, 1e-300), 1.0)
    firsts = np.cumsum([0, *(len(each.counts) for each in bins)])
    widths = np.array([each.systematic for each in folding.selections], float)
    return Levels(starts, firsts, widths, *map(np.ascontiguousarray, (measured, expected)))


def at_states(levels: Levels, nominal: Floats, states: Floats) -> Floats:
    """Rows of fitted backgrounds, from the nominal ones and the states of their levels."""
    return nominal * np.repeat(levels.factors(states), np.diff(levels.starts), axis=1)


def at_levels(folding: Folding, state: Floats) -> Folding:
    """The folding with the background that a fit has found."""
    if not folding.fits_background:
        return folding
    levels = levels_of(folding, np.arange(len(folding.counts)))
    scales = np.exp(state[-len(folding.selections) :])
    return folding.with_background(at_states(levels, folding.background, state[None])[0], scales)
