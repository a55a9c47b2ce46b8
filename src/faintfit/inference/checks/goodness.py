"""Whether the model describes the data: Kuiper's V against simulations that are refitted."""

import math

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.engines.solution import Solution
from faintfit.parallel import Progress
from faintfit.results.records import Goodness
from faintfit.stats.statistics import kuiper, rebin

_BLOCK = 250
_FIRST = 100  # simulations, before it is known how many are needed
_SHARING = 2  # simulations to each redrawn background, while few are needed
_SAME_FIT = 0.05  # the share by which the coarseness of a refit may change V
_ENOUGH = 50  # that fit worse. The p-value is then known to 14% of itself, or better.


def goodness_of_fit(solution: Solution, progress: Progress) -> Goodness:
    """The share of data sets, simulated from the best fit, that fit their own model worse.

    Several spectra stand one after another in the cumulative counts, shortest exposure first, so
    V also sees whether their brightnesses agree. A large p-value needs few simulations, so they
    stop once enough have fitted worse (Besag & Clifford 1991).
    """
    settings, folding = solution.settings, solution.folding
    size = settings.goodness_size
    enough = _ENOUGH if settings.goodness_stops_early else size + 1
    repeats = solution.goodness_repeats(min(_FIRST // _SHARING, size))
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

    def simulated(numbers: range) -> Floats:
        counts = repeats.generator("goodness", numbers[0]).poisson(mean, (len(numbers), len(mean)))
        found = distances(counts, repeats.backgrounds[np.array(numbers) % len(repeats.backgrounds)])
        progress.advance(len(numbers))
        return found

    counts = rebin(folding.counts, repeats.edges).astype(np.int64)
    observed = distances(counts[None], rebin(folding.background, repeats.edges)[None])[0]
    # Of nearly equal maxima a refit may take another, but the test is of the one that is reported.
    reported = np.sqrt(counts.sum()) * kuiper(counts[order], mean[order])
    if abs(observed - reported) > _SAME_FIT * reported:
        observed = reported
    others, goal = np.zeros(0), _FIRST if enough <= size else size
    while (worse := np.count_nonzero(others >= observed)) < enough and len(others) < size:
        if len(others):
            # What the share so far suggests, but with care while that rests on few.
            goal = min(math.ceil(len(others) * min(1.1 * enough / (worse + 1) + 0.1, 4.0)), size)
        repeats.prepare_for(goal // _SHARING if enough <= size else size)
        blocks = [range(at, min(at + _BLOCK, goal)) for at in range(len(others), goal, _BLOCK)]
        others = np.concatenate([others, *progress.map(simulated, blocks, settings.threads)])
    progress.skip(size - len(others))
    others = others[~np.isnan(others)]
    p_value = float(1 + worse) / (1 + len(others))
    if worse >= enough:
        others = others[: np.flatnonzero(others >= observed)[enough - 1] + 1]
        p_value = enough / len(others)
    return Goodness(
        p_value=p_value,
        statistic="V",
        value=observed / np.sqrt(counts.sum()),
        simulations=len(others),
    )
