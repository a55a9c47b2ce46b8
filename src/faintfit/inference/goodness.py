"""Whether the model describes the data: Kuiper's V against simulations that are refitted."""

from typing import Any

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.engines.plane.replicas import Replicas
from faintfit.engines.plane.solution import Solution
from faintfit.engines.plane.templates import Templates
from faintfit.parallel import Progress
from faintfit.stats.datasets import DataSets
from faintfit.stats.search import best_fits
from faintfit.stats.statistics import kuiper, rebin

_BLOCK = 500


def goodness_of_fit(
    solution: Solution, templates: Templates | None = None, progress: Progress | None = None
) -> dict[str, Any]:
    """The share of data sets, simulated from the best fit, that fit their own model worse.

    Several spectra stand one after another in the cumulative counts, shortest exposure first, so
    V also sees whether their brightnesses agree.
    """
    settings, folding = solution.settings, solution.folding
    size, progress = settings.goodness_size, progress or Progress()
    replicas = Replicas(solution, 8.0, size, templates)
    shares = replicas.shares.reshape(-1, len(replicas.background))

    exposures = np.repeat(
        [each.observation.exposure for each in folding.selections], np.diff(folding.offsets)
    )
    order = np.argsort(exposures[replicas.edges[:-1]], kind="stable")

    def distances(counts: Ints, backgrounds: Floats) -> Floats:
        """√n V after a refit; NaN where nothing is detected."""
        data = DataSets.from_counts(counts, backgrounds)
        found = best_fits(replicas.lattice, data, settings.used_method, threads=1)
        predicted = found.n_src[:, None] * shares[found.index] + backgrounds
        distance = kuiper(counts[:, order], predicted[:, order])
        return np.where(data.excess > 0, np.sqrt(data.totals) * distance, np.nan)

    mean = rebin(solution.source + folding.background, replicas.edges)

    def simulated(first: int) -> Floats:
        numbers = np.arange(first, min(first + _BLOCK, size))
        counts = replicas.generator("goodness", first).poisson(mean, (len(numbers), len(mean)))
        found = distances(counts, replicas.backgrounds[numbers % len(replicas.backgrounds)])
        progress.advance(len(numbers))
        return found

    counts = rebin(folding.counts, replicas.edges).astype(np.int64)
    observed = distances(counts[None], replicas.background[None])[0]
    others = np.concatenate(progress.map(simulated, range(0, size, _BLOCK), settings.threads))
    others = others[~np.isnan(others)]
    return {
        "p_value": (1 + np.count_nonzero(others >= observed)) / (1 + len(others)),
        "statistic": "V",
        "value": observed / np.sqrt(counts.sum()),
        "simulations": len(others),
    }
