"""Refits of simulated data under any model: climbs from the most promising of many starts."""

from dataclasses import dataclass, replace

import numpy as np

from faintfit.arrays import Floats, Ints, Mask
from faintfit.engines.general.climbing import climb
from faintfit.engines.general.likelihood import MixtureLikelihood, Points, Problems
from faintfit.engines.general.mixture import Mixture
from faintfit.engines.general.search import thinned
from faintfit.engines.repeats import Repeats
from faintfit.forward.term_spectra import GroupedChannels
from faintfit.stats.statistics import rebin

_TEMPLATES = 1024
_TOLERANCE = 0.01  # in log likelihood
_NEAR = 2.5  # units within which two starts would climb the same hill


def neighbours(x: Floats) -> Mask:
    """(points, points)"""
    near = np.ones((len(x), len(x)), bool)
    for along in x.T:
        near &= np.abs(along[:, None] - along) < _NEAR
    return near


def best_apart(scores: Floats, near: Mask, number: int) -> Ints:
    """(data sets, number): for each row of `scores`, the best points that are not `near`."""
    chosen = [scores.argmax(axis=1)]
    while len(chosen) < number:
        scores = np.where(near[chosen[-1]], -np.inf, scores)
        chosen.append(scores.argmax(axis=1))
    return np.column_stack(chosen)


def best_climbs(likelihood: MixtureLikelihood, like: Problems, starts: Points) -> Points:
    """For each of the problems `like`. `starts` has equally many for each, in their order."""
    each = len(starts) // len(like)
    problems = replace(like[np.arange(len(starts)) // each], x=starts.x)
    found = climb(likelihood, replace(problems, amplitudes=starts.amplitudes), _TOLERANCE, 25)
    return found[each * np.arange(len(like)) + found.score.reshape(-1, each).argmax(axis=1)]


@dataclass(frozen=True, eq=False)
class Starts:
    """Models with their amplitudes held, so that one product of matrices scores them all."""

    points: Points
    log_means: Floats  # (channels, points)
    totals: Floats
    near: Mask

    def best_for(self, counts: Ints, number: int) -> Ints:
        return best_apart(counts @ self.log_means - self.totals, self.near, number)


class MixtureRepeats(Repeats):
    """`points` are those of the real data's search from which refits may start."""

    def __init__(
        self, fitted: Mixture, background: Floats, seed: int, size: int, points: Points
    ) -> None:
        folding = fitted.channels.folding
        super().__init__(folding, background, seed, size)
        self.mixture = fitted.on(GroupedChannels.between(folding, self.edges))
        observed = (rebin(each, self.edges)[None] for each in (folding.counts, folding.background))
        self.observed = MixtureLikelihood(self.mixture, *observed)
        self.starts = self.as_starts(thinned(points, _TEMPLATES))

    def as_starts(self, points: Points) -> Starts:
        # Another data set may have counts where the observed one has none to spare.
        points = replace(points, amplitudes=np.maximum(points.amplitudes, 1.0))
        means = self.mixture.spectra(points.x, points.amplitudes) + self.background
        log_means = np.log(np.maximum(means, 1e-30)).T
        return Starts(points, log_means, means.sum(axis=1), neighbours(points.x))

    def refit(self, counts: Ints, backgrounds: Floats) -> Floats:
        likelihood = MixtureLikelihood(self.mixture, counts.astype(float), backgrounds)
        like = likelihood.for_each_data_set()
        found = best_climbs(
            likelihood, like, self.starts.points[self.starts.best_for(counts, 1)[:, 0]]
        )
        levels = likelihood.levels
        if levels.unknowns:
            states = likelihood.states_at(replace(like, x=found.x, amplitudes=found.amplitudes))
            backgrounds = backgrounds * np.repeat(levels.factors(states), np.diff(levels.starts), 1)
        return self.mixture.spectra(found.x, found.amplitudes) + backgrounds
