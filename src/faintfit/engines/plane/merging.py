"""The likelihood on groups of channels that the data cannot tell apart.

Let μ be a model's counts, and r those of a reference model near the best fit. For the n counts of
a group, Σ ln(μ/r) is replaced by n ln(mean of μ/r), with the mean taken over those very counts.
This is no binning: it is exact for the reference, and to first order around it. As the logarithm
is concave, the error is never negative, so no model can be wrongly excluded by more than the error
at the best fit. That one is computed exactly, and the search is repeated unmerged if it is large.

A rough search on wide groups finds the reference, and probes spread over the confidence region.
The groups are then as wide as the error at every probe allows. After the real search, new probes
check that.
"""

import math

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.data.selection import Selection
from faintfit.data.smoothing import instrument_kappa, smooth
from faintfit.engines.plane.objectives import Grid, Likelihood, log_factorials, unbinned_likelihood
from faintfit.engines.plane.refinement import refine, whole_range
from faintfit.engines.plane.templates import Templates
from faintfit.forward.folding import NOTHING, Folding
from faintfit.forward.merged_channels import MergedChannels
from faintfit.stats.kernels.grouping import alike_runs
from faintfit.stats.kernels.lattice import spread_out

MOST_ERROR = 0.01  # in log likelihood; further than 1 below the best fit, a share of that drop
_AIM, _ACCEPTED = 0.5, 0.75  # shares of it: to group for, and to accept at probes
_FEWEST_CHANNELS = 256  # with counts. Fewer cost too little to be worth the rough search.
_WORTHWHILE = 0.6  # groups, as a share of those channels
_WIDEST = 3.0  # times the energy resolution
_PROBES = 20
_DEPTH = 4.6  # in log likelihood: the 99% region


class MergedLikelihood(Likelihood):
    """The likelihood on groups that begin at `starts` among the `seen` channels with counts.

    `reference` has the counts that are expected in each of those channels.
    """

    def __init__(
        self,
        folding: Folding,
        method: str,
        seen: Ints,
        starts: Ints,
        reference: Floats,
        rough: bool = False,
    ) -> None:
        self.folding, self.seen = folding, seen
        self._counts, self._reference = folding.counts[seen], reference
        weights, sizes = self._counts / reference, np.diff(starts, append=len(seen))
        weights /= np.repeat(np.maximum.reduceat(weights, starts), sizes)
        self._merged = merged = MergedChannels(folding, seen, starts, weights)
        self._grouped = np.add.reduceat(self._counts, starts)
        counts, background = np.append(self._grouped, 0), merged.sums(folding.background)
        super().__init__(Templates(folding, merged, rough=rough), method, counts, background)

    def errors(self, counts: Floats) -> Floats:
        """How much too high the score is, for rows of counts in the channels that hold any."""
        ratios = np.maximum(counts / self._reference, NOTHING)
        means = np.add.reduceat(self._counts * ratios, self._merged.starts, axis=-1) / self._grouped
        return np.log(means) @ self._grouped - np.log(ratios) @ self._counts

    def null_log_likelihood(self) -> float:
        summed = np.add.reduceat(self._merged.weights * self._reference, self._merged.starts)
        within = self._counts @ np.log(self._reference) - self._grouped @ np.log(summed)
        orders = log_factorials(self._grouped) - log_factorials(self._counts)
        return super().null_log_likelihood() + float(within) + orders

    def unmerged(self) -> Likelihood:
        return unbinned_likelihood(self.folding, self.method)


def _smoothed_counts(selection: Selection) -> Floats:
    whole, kappa = selection.whole, 4 * instrument_kappa(selection.observation.telescope)
    smoothed = smooth(whole.counts, whole.energy_lo, whole.energy_hi, kappa)
    if (cells := selection.cells) is None:
        return smoothed
    shares = np.bincount(cells.zone, selection.counts) / max(selection.counts.sum(), 1)
    return np.asarray(smoothed[cells.parents] * shares[cells.zone])


def _rough_search(folding: Folding, method: str, seen: Ints) -> tuple[MergedLikelihood, Grid]:
    """A likelihood on the widest groups, with the smoothed counts for a reference, and its grid."""
    smoothed = list(map(_smoothed_counts, folding.selections))
    starts = np.flatnonzero(np.diff(np.floor(folding.places(_WIDEST)[seen]), prepend=-1.0))
    rough = MergedLikelihood(
        folding, method, seen, starts, np.concatenate(smoothed)[seen], rough=True
    )
    return rough, refine(rough, whole_range(rough, (28, 24)), _DEPTH, 0.1, (8, 40))


def _probes(likelihood: MergedLikelihood, grid: Grid) -> tuple[Floats, Floats]:
    """Each probe's counts in the channels with any, and its allowed error. The best is first."""
    folding, seen = likelihood.folding, likelihood.seen
    drops, chosen = grid.score.max() - grid.score, []
    for depth in (_DEPTH / 4, _DEPTH):
        near = np.argwhere(drops <= depth)
        scaled = near / np.maximum(np.ptp(near, axis=0), 1)
        chosen += list(near[spread_out(scaled, int(drops[tuple(near.T)].argmin()), _PROBES // 2)])
    rows, columns = at = tuple(np.transpose(chosen))
    shape_axis, column_axis = likelihood.templates.axes
    values = shape_axis.values(grid.x[rows]), column_axis.values(grid.y[columns])
    shares = folding.predict_in(*values, seen) / grid.counts_per_norm[at][:, None]
    n_src, noise = grid.n_src[at], math.sqrt(folding.counts.sum())
    # The source counts are free too: every probe is also taken 2σ brighter and fainter.
    steps = np.array([0.0, 2.0, -2.0])[:, None]
    counts = np.maximum(n_src + steps * noise, 0.0)[..., None] * shares + folding.background[seen]
    allowed = MOST_ERROR * np.maximum(drops[at] + steps**2 / 2, 1.0)
    return np.maximum(counts.reshape(-1, len(seen)), NOTHING), allowed.ravel()


def passes_new_probes(merged: MergedLikelihood, region: Grid) -> bool:
    """Whether the error is small at probes of the `region` that this likelihood has found."""
    counts, allowed = _probes(merged, region)
    return bool(np.all(merged.errors(counts) <= _ACCEPTED * allowed))


def regrouped(merged: MergedLikelihood, region: Grid) -> Likelihood:
    """The likelihood in groups that suit probes of the `region`; unmerged if they save little."""
    folding, seen, (counts, allowed) = merged.folding, merged.seen, _probes(merged, region)
    places = folding.places(_WIDEST)[seen]
    scaled = np.log(counts / counts[0]) / np.sqrt(_AIM * allowed)[:, None]
    stops = np.searchsorted(places, places + 1.0)
    starts = alike_runs(scaled, folding.counts[seen].astype(float), stops)
    if len(starts) > _WORTHWHILE * len(seen) or counts[0].min() <= NOTHING:
        return merged.unmerged()
    return MergedLikelihood(folding, merged.method, seen, starts, counts[0])


def quickest_likelihood(folding: Folding, method: str) -> Likelihood:
    """The likelihood, merged if that saves time. It must then be checked after the search."""
    seen = np.flatnonzero(folding.counts)
    if len(seen) < _FEWEST_CHANNELS:
        return unbinned_likelihood(folding, method)
    return regrouped(*_rough_search(folding, method, seen))
