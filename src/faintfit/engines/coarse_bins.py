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
_COARSER_IN_TIME = 8.0  # for both, where each bin of energy is cut into dozens


def run_starts(sources: Floats, background: Floats, stops: Ints, loss: float = _LOSS) -> Ints:
    """Group bins, each no further than its entry in `stops`, and return each group's first.

    `sources` has rows of counts: the best fit's, and then those of probes.
    """
    means = np.vstack([sources, 0.7 * sources[0]]) + background
    usual = np.maximum(means.mean(axis=0), 1e-30)
    departures = (means - means[0]) / usual
    distances = np.maximum(np.square(departures) @ usual, 1.0)
    return alike_runs(departures / np.sqrt(loss * distances / 2)[:, None], usual, stops)


def coarse_edges(folding: Folding, edges: Ints, sources: Floats, background: Floats) -> Ints:
    """Some of the `edges`, for counts between them: rows of the best fit and then of probes."""
    coarser = _COARSER_IN_TIME if folding.timing else 1.0
    places = folding.places(_WIDEST * coarser)[edges[:-1]]
    walls = np.searchsorted(edges, folding.walls)
    following_wall = walls[np.searchsorted(walls, np.arange(len(places)), "right")]
    stops = np.minimum(np.searchsorted(places, places + 1.0), following_wall)
    return np.append(edges[run_starts(sources, background, stops, _LOSS * coarser)], edges[-1])
