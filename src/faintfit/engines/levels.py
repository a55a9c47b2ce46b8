"""A fit's background bins, laid out for the kernel."""

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.forward.folding import Folding
from faintfit.stats.kernels.levels import Levels


def levels_of(folding: Folding, channels: Ints, backgrounds: Floats | None = None) -> Levels:
    """For data whose columns begin at these `channels`, and stand in the order of the bins.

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


def at_levels(folding: Folding, state: Floats) -> Folding:
    """With the background that a fit has found."""
    if not folding.fits_background:
        return folding
    levels = levels_of(folding, np.arange(len(folding.counts)))
    factors = np.repeat(levels.factors(state[None])[0], np.diff(levels.starts))
    scales = np.exp(state[-len(folding.selections) :])
    return folding.with_background(folding.background * factors, scales)
