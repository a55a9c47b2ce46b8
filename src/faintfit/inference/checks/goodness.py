"""Whether the model describes the data: Kuiper's V against simulations that are refitted.

The simulations stop once enough have fitted worse (Besag & Clifford 1991). The real data are
refitted in the simulations' bins, so that the p-value holds; if that finds another maximum, V is
that of the reported fit.
"""

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.engines.solution import Solution
from faintfit.inference.exceedances import FIRST_ROUND, simulated_p_value
from faintfit.parallel import Progress
from faintfit.results.records import Goodness
from faintfit.stats.statistics import kuiper

_BLOCK = 250
_SHARING = 2  # simulations to each redrawn background, while few are needed
_SAME_FIT = 0.05  # the share by which the coarseness of a refit may change V


def goodness_of_fit(solution: Solution, progress: Progress) -> Goodness:
    """The share of data sets, simulated from the best fit, that fit their own model worse.

    Several spectra stand one after another in the cumulative counts, shortest exposure first, so
    V also sees whether their brightnesses agree.
    """
    settings, folding = solution.settings, solution.folding
    size, stops_early = settings.goodness_size, settings.goodness_stops_early
    repeats = solution.repeats(min(FIRST_ROUND // _SHARING, size))
    exposures = np.repeat(
        [each.observation.exposure for each in folding.selections], np.diff(folding.offsets)
    )
    channels = np.concatenate(
        [start + it.parents for it, start in zip(folding.selections, folding.offsets, strict=False)]
    )
    order = np.lexsort((channels[repeats.edges[:-1]], exposures[repeats.edges[:-1]]))

    def distances(counts: Ints, backgrounds: Floats) -> Floats:
        """Each data set's √n V after a refit, or NaN where nothing is detected."""
        predicted, totals = repeats.spectra(repeats.refit(counts, backgrounds)), counts.sum(axis=1)
        distance = kuiper(repeats.spectra(counts)[:, order], predicted[:, order])
        return np.where(totals > backgrounds.sum(axis=1), np.sqrt(totals) * distance, np.nan)

    mean = repeats.predicted(solution.fitted, solution.term_sources, solution.best)
    counts = repeats.observed_counts
    observed = distances(counts[None], repeats.binned_background(folding.background)[None])[0]
    # Of nearly equal maxima a refit may take another, but the test is of the one that is reported.
    reported = np.sqrt(counts.sum()) * kuiper(
        repeats.spectra(counts)[order], repeats.spectra(mean)[order]
    )
    if abs(observed - reported) > _SAME_FIT * reported:
        observed = reported

    def exceed(numbers: range) -> Floats:
        drawn = repeats.generator("goodness", numbers[0]).poisson(mean, (len(numbers), len(mean)))
        found = distances(drawn, repeats.backgrounds[np.array(numbers) % len(repeats.backgrounds)])
        return np.where(np.isnan(found), np.nan, found >= observed)

    p_value, simulations = simulated_p_value(
        exceed,
        size,
        _BLOCK,
        progress,
        settings.threads,
        stops_early=stops_early,
        prepare=lambda goal: repeats.prepare_for(goal // _SHARING if stops_early else goal),
    )
    value = observed / np.sqrt(counts.sum())
    return Goodness(p_value=p_value, statistic="V", value=value, simulations=simulations)
