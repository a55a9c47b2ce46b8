"""Whether a larger model gains more over a simpler one than it would by chance.

A term without counts has no shape, so 2ΔL follows no χ² (Protassov et al. 2002). Data are simulated
from the simpler model's best fit, and both models are searched for each. The real data go through
the same search, whose starts owe nothing to their noise.
"""

from abc import ABC, abstractmethod

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.engines.general.likelihood import MixtureLikelihood, Points
from faintfit.engines.general.mixture import Mixture
from faintfit.engines.general.refits import best_apart, best_climbs, neighbours
from faintfit.engines.general.search import Search, thinned
from faintfit.engines.repeats import Redraws
from faintfit.engines.solution import Solution
from faintfit.engines.time_bins import bins_for_tests
from faintfit.inference.exceedances import simulated_p_value
from faintfit.parallel import Progress
from faintfit.stats.residuals import cstat

_BLOCK = 100
_LAYERS = ((0.02, 60), (1.5, 40), (10.0, 30))  # depths, and points to scan for each climb
_MOST_MISSED = 1.0  # of the real data's 2ΔL
_TIE = 0.03  # in 2ΔL; a climb is no more exact


def gain_between(simpler: Solution, larger: Solution) -> float:
    """The 2ΔL that the larger model gains."""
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


class GainTest(ABC):
    """A test of what a `larger` model gains over a `simpler` one, on data simulated from that."""

    def __init__(self, simpler: Solution, larger: Solution, redraws: Redraws) -> None:
        self._settings, self._redraws, folding = simpler.settings, redraws, simpler.folding
        self._mean = redraws.predicted(simpler.fitted, simpler.term_sources, simpler.best)
        counts, background = redraws.observed_counts, redraws.binned_background(folding.background)
        gain = gain_between(simpler, larger)
        if folding.timing:  # bins hide much of what a light curve gains, in the simulations too
            better = redraws.predicted(larger.fitted, larger.term_sources, larger.best)
            gain = min(gain, cstat(counts, self._mean) - cstat(counts, better))
        # Where the larger model is really needed, its maximum can lie far from every start.
        self.observed = max(
            float(self._gains(counts[None], background[None])[0]), gain - _MOST_MISSED
        )

    @abstractmethod
    def _gains(self, counts: Ints, backgrounds: Floats) -> Floats:
        """2ΔL between the two models for each row of counts, on its background."""

    def _draw(self, backgrounds: Floats, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """Simulate counts for each row of `backgrounds`, and give those to fit them on."""
        return rng.poisson(self._mean, (len(backgrounds), len(self._mean))), backgrounds

    def p_value(self, progress: Progress, most: int | None = None) -> tuple[float, int]:
        """The p-value and its number of simulations, of which `progress` expects the most."""
        redraws, settings = self._redraws, self._settings

        def exceed(numbers: range) -> Floats:
            rng = redraws.generator("extra term", numbers[0])
            backgrounds = redraws.backgrounds[np.array(numbers) % len(redraws.backgrounds)]
            gains = self._gains(*self._draw(backgrounds, rng))
            return (gains >= self.observed - _TIE * (self.observed < 1)).astype(float)

        most, threads = most or settings.goodness_size, settings.threads
        return simulated_p_value(
            exceed, most, _BLOCK, progress, threads, prepare=redraws.prepare_for
        )


class ExtraTermTest(GainTest):
    """The test of a `simpler` solution against that of a `larger` model which contains it."""

    def __init__(self, simpler: Solution, larger: Solution) -> None:
        size, seed = simpler.settings.goodness_size, simpler.settings.seed
        background = simpler.fitted.background
        redraws = Redraws(simpler.folding, background, seed, size, *bins_for_tests(simpler))
        self._finders = [
            _Finder(
                each.mixture_likelihood().mixture.on(redraws.cells(each.folding)),
                redraws.predicted(simpler.fitted, simpler.term_sources, simpler.best),
                redraws.background,
                starts,
            )
            for each, starts in ((simpler, 2), (larger, 8))
        ]
        super().__init__(simpler, larger, redraws)

    def _gains(self, counts: Ints, backgrounds: Floats) -> Floats:
        simpler, larger = (each.scores(counts, backgrounds) for each in self._finders)
        return 2 * np.maximum(larger - simpler, 0.0)
