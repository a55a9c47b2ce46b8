"""Wide bins for a calibration's simulations, which still tell the models near a fit apart.

A threshold depends on how the models lie to one another, in units of the counts' noise. Bins that
keep those distances keep the thresholds, and the work falls with their number. The real data are
never binned.
"""

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.forward.folding import Folding
from faintfit.stats.kernels.grouping import alike_runs

PROBES = 24
_LOSS = 0.04  # the share of a probe's squared distance from the best fit that bins may lose
_WIDEST = 2.0  # times the energy resolution


def coarse_edges(folding: Folding, edges: Ints, sources: Floats, background: Floats) -> Ints:
    """Some of the `edges`, for counts between them: rows of the best fit and then of probes."""
    means = np.vstack([sources, 0.7 * sources[0]]) + background
    usual = np.maximum(means.mean(axis=0), 1e-30)
    departures = (means - means[0]) / usual
    distances = np.maximum(np.square(departures) @ usual, 1.0)
    places = folding.places(_WIDEST)[edges[:-1]]
    walls = np.searchsorted(edges, folding.background_edges)
    following_wall = walls[np.searchsorted(walls, np.arange(len(places)), "right")]
    stops = np.minimum(np.searchsorted(places, places + 1.0), following_wall)
    starts = alike_runs(departures / np.sqrt(_LOSS * distances / 2)[:, None], usual, stops)
    return np.append(edges[starts], edges[-1])
