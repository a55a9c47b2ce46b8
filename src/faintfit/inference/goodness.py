"""Whether the model describes the data: Kuiper's V against simulations that are refitted."""

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.engines.solution import Solution
from faintfit.parallel import Progress
from faintfit.results.records import Goodness
from faintfit.stats.statistics import kuiper, rebin

_BLOCK = 500


def goodness_of_fit(solution: Solution, progress: Progress) -> Goodness:
    """The share of data sets, simulated from the best fit, that fit their own model worse.

    Several spectra stand one after another in the cumulative counts, shortest exposure first, so
    V also sees whether their brightnesses agree.
    """
    settings, folding = solution.settings, solution.folding
    size = settings.goodness_size
    repeats = solution.repeats(size)
    exposures = np.repeat(
        [each.observation.exposure for each in folding.selections], np.diff(folding.offsets)
    )
    order = np.argsort(exposures[repeats.edges[:-1]], kind="stable")

    def distances(counts: Ints, backgrounds: Floats) -> Floats:
        """√n V after a refit; NaN where nothing is detected."""
        predicted, totals = repeats.refit(counts, backgrounds), counts.sum(axis=1)
        distance = kuiper(counts[:, order], predicted[:, order])
        return np.where(totals > backgrounds.sum(axis=1), np.sqrt(totals) * distance, np.nan)

    mean = rebin(solution.predicted, repeats.edges)

    def simulated(first: int) -> Floats:
        numbers = np.arange(first, min(first + _BLOCK, size))
        counts = repeats.generator("goodness", first).poisson(mean, (len(numbers), len(mean)))
        found = distances(counts, repeats.backgrounds[numbers % len(repeats.backgrounds)])
        progress.advance(len(numbers))
        return found

    counts = rebin(folding.counts, repeats.edges).astype(np.int64)
    observed = distances(counts[None], rebin(folding.background, repeats.edges)[None])[0]
    others = np.concatenate(progress.map(simulated, range(0, size, _BLOCK), settings.threads))
    others = others[~np.isnan(others)]
    return Goodness(
        p_value=(1 + np.count_nonzero(others >= observed)) / (1 + len(others)),
        statistic="V",
        value=observed / np.sqrt(counts.sum()),
        simulations=len(others),
    )
