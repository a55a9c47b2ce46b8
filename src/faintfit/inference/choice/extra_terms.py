"""Whether a larger model gains more over a simpler one than it would by chance.

A term without counts has no shape, so 2ΔL follows no χ² (Protassov et al. 2002). Data are simulated
from the simpler model's best fit, and both models are searched for each. The real data go through
the same search, whose starts owe nothing to their noise.
"""

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.engines.general.likelihood import MixtureLikelihood, Points
from faintfit.engines.general.mixture import Mixture
from faintfit.engines.general.refits import best_apart, best_climbs, neighbours
from faintfit.engines.general.search import Search, thinned
from faintfit.engines.general.solution import mixture_likelihood
from faintfit.engines.repeats import Redraws
from faintfit.engines.solution import Solution
from faintfit.forward.term_spectra import GroupedChannels
from faintfit.parallel import Progress
from faintfit.stats.statistics import rebin

_BLOCK = 100
_LAYERS = ((0.02, 60), (1.5, 40), (10.0, 30))  # depths, and points to scan for each climb
_EXCEEDING = 50  # simulations that beat the data, after which p is known to 14%
_MOST_MISSED = 1.0  # of the real data's 2ΔL
_TIE = 0.03  # in 2ΔL; a climb is no more exact


def gain_between(simpler: Solution, larger: Solution) -> float:
    """2ΔL"""
    return 2 * max((larger.log_likelihood() or 0.0) - (simpler.log_likelihood() or 0.0), 0.0)


class _Finder:
    """Fits one model to data that lie near the counts `mean`."""

    def __init__(self, mixture: Mixture, mean: Floats, background: Floats, starts: int) -> None:
        self._mixture, self._starts = mixture, starts
        search = Search(MixtureLikelihood(mixture, mean[None], background[None]), 1.0)
        top = search.highest(search.likelihood.first_guess(), thorough=True).score[0]
        # Without noise, the top is a ridge along every shape that a spare term could have.
        visited = search.visited
        layers = [
            thinned(visited[visited.score > top - depth], most * starts) for depth, most in _LAYERS
        ]
        x = Points.joined(layers).x
        self._x = x[np.lexsort(np.floor(x.T / 4))] if x.size else x
        self._near = neighbours(self._x)

    def scores(self, counts: Ints, backgrounds: Floats) -> Floats:
        likelihood = MixtureLikelihood(self._mixture, counts.astype(float), backgrounds)
        scanned = likelihood.scan(self._x)
        chosen = best_apart(scanned.score.reshape(len(counts), -1), self._near, self._starts)
        chosen += len(self._x) * np.arange(len(counts))[:, None]
        return best_climbs(
            likelihood, likelihood.for_each_data_set(), scanned[chosen.ravel()]
        ).score


class ExtraTermTest:
    def __init__(self, simpler: Solution, larger: Solution) -> None:
        self._settings, folding = simpler.settings, simpler.folding
        size, seed = self._settings.goodness_size, self._settings.seed
        self._redraws = redraws = Redraws(folding, simpler.fitted.background, seed, size)
        self._mean = rebin(simpler.predicted, redraws.edges)
        self._finders = [
            _Finder(
                mixture_likelihood(each).mixture.on(
                    GroupedChannels.between(each.folding, redraws.edges)
                ),
                self._mean,
                redraws.background,
                starts,
            )
            for each, starts in ((simpler, 2), (larger, 8))
        ]
        counts, background = (
            rebin(it, redraws.edges) for it in (folding.counts, folding.background)
        )
        # Where the larger model is really needed, its maximum can lie far from every start.
        self.observed = max(
            float(self._gains(counts.astype(np.int64)[None], background[None])[0]),
            gain_between(simpler, larger) - _MOST_MISSED,
        )

    def _gains(self, counts: Ints, backgrounds: Floats) -> Floats:
        simpler, larger = (each.scores(counts, backgrounds) for each in self._finders)
        return 2 * np.maximum(larger - simpler, 0.0)

    def p_value(self, progress: Progress) -> tuple[float, int]:
        """With the number of simulations. They stop early for a large p (Besag & Clifford 1991).

        `progress` already expects the most that there can be.
        """
        redraws, most = self._redraws, self._settings.goodness_size

        def exceeds(first: int) -> Floats:
            numbers = np.arange(first, min(first + _BLOCK, most))
            rng = redraws.generator("extra term", first)
            counts = rng.poisson(self._mean, (len(numbers), len(self._mean)))
            gains = self._gains(counts, redraws.backgrounds[numbers % len(redraws.backgrounds)])
            progress.advance(len(numbers))
            return (gains >= self.observed - _TIE * (self.observed < 1)).astype(float)

        found = np.zeros(0)
        while found.sum() < _EXCEEDING and len(found) < most:
            goal = min(2 * len(found) or _BLOCK, most)
            blocks = progress.map(exceeds, range(len(found), goal, _BLOCK), self._settings.threads)
            found = np.concatenate([found, *blocks])
        progress.expect(len(found) - most)
        if found.sum() < _EXCEEDING:
            return float(found.sum() + 1) / (most + 1), most
        needed = int(np.flatnonzero(found)[_EXCEEDING - 1]) + 1
        return _EXCEEDING / needed, needed
