"""The Monte-Carlo errors of Arzner et al. (2007, section 6.3).

Truths are spread over the parameter space, and data simulated from each are refitted. Among the
samples whose best fit is nearest the observed one, truth minus best fit has a mean and a scatter.
"""

import math
from collections.abc import Iterator
from functools import partial
from statistics import NormalDist

import numpy as np

from faintfit.arrays import Floats, Mask
from faintfit.engines.plane.objectives import Grid, Objective
from faintfit.engines.plane.refits import PlaneRepeats
from faintfit.engines.plane.templates import Templates
from faintfit.engines.quantities import Pieces, amplitude_names
from faintfit.engines.solution import Solution
from faintfit.flags import Caution, Flag
from faintfit.parallel import Progress
from faintfit.results.records import MonteCarloError, MonteCarloErrors
from faintfit.stats.kernels.datasets import DataSets
from faintfit.stats.kernels.search import best_fits
from faintfit.stats.samplers import draw_data_sets

SAMPLES = 1_000_000
# Truths further than this in log likelihood do not give the observed best fit; none are drawn.
_DEPTH = 12.5
_PER_TRUTH = 50


def _scattered(nodes: Floats, near: Mask, number: int, rng: np.random.Generator) -> Floats:
    """Coordinates spread evenly, but off the lattice, over the stretch of nodes that are `near`."""
    first, last = np.flatnonzero(near)[[0, -1]]
    low, high = nodes[max(first - 1, 0)], nodes[min(last + 1, len(nodes) - 1)]
    return low + (high - low) * (np.arange(number) + rng.random(number)) / number


class MonteCarlo:
    """The class of simulated samples that look like the observation, and their errors."""

    def __init__(
        self,
        solution: Solution,
        objective: Objective,
        peak: Grid,
        fine: Grid,
        templates: Templates | None,
        progress: Progress,
    ):
        """Simulate around the grids `peak`, at the best fit, and `fine`, for its intervals."""
        samples, self._solution = solution.settings.simulations or SAMPLES, solution
        self._repeats = PlaneRepeats(solution, objective, samples, _DEPTH, templates)
        self._per_count = partial(objective.templates.per_count, solution.fluxes)
        self._amplitudes = amplitude_names(solution.fluxes)
        self._names = (*(axis.name for axis in solution.axes), *self._amplitudes)
        # These can be wrong by decades, so their errors are taken in the logarithm.
        self._logarithmic = set(self._amplitudes) - {"n_src"}
        self._side = math.ceil(math.sqrt(samples / _PER_TRUTH))
        self._size = max(samples // 2000, min(100, samples // 4))
        self._centre = np.array(
            [peak.x[peak.best[0]], peak.y[peak.best[1]], solution.best["n_src"]]
        )
        # A class is equally narrow in each quantity, measured in that quantity's own error.
        inner = np.argwhere(fine.score >= fine.score.max() - 0.5)
        widths = np.ptp(fine.x[inner[:, 0]]) / 2, np.ptp(fine.y[inner[:, 1]]) / 2
        self._unit = np.maximum(np.append(widths, np.sqrt(solution.folding.counts.sum() + 1)), 1e-6)
        grid, rng = self._repeats.observed, self._repeats.generator("mc")
        self._factors = self._per_count(grid.x, grid.y, self._repeats.totals)
        self._near = grid.score >= grid.score.max() - _DEPTH
        self._x = _scattered(grid.x, self._near.any(axis=1), self._side, rng)
        self._progress = progress
        self._progress.expect(self._side**2 * _PER_TRUTH)
        threads = solution.settings.threads
        ranked = np.vstack(self._progress.map(self._nearest, range(self._side), threads))
        self._errors = ranked[np.argsort(ranked[:, 0], kind="stable")[: self._size], 1:]

    def _quantities(self, places: Floats, factors: dict[str, Floats]) -> Floats:
        """Turn rows of (x, y, source counts) into rows of both parameters and the amplitudes."""
        columns = [axis.values(at) for axis, at in zip(self._solution.axes, places.T, strict=False)]
        for name in self._amplitudes:
            value = places[:, 2] * factors[name]
            columns.append(
                np.log(np.maximum(value, 1e-300)) if name in self._logarithmic else value
            )
        return np.column_stack(columns)

    def _drawn(self, source: Floats, rng: np.random.Generator) -> DataSets:
        """The data sets of one truth, each with one of the redrawn backgrounds."""
        repeats = self._repeats
        first = int(rng.integers(max(len(repeats.backgrounds) - _PER_TRUTH, 0) + 1))
        backgrounds = repeats.backgrounds[first:][:_PER_TRUTH]
        return draw_data_sets(source + repeats.background, backgrounds, _PER_TRUTH, rng)

    def _nearest(self, index: int) -> Floats:
        """Simulate at one shape, and give the nearest samples' distance and truth minus fit."""
        repeats, grid = self._repeats, self._repeats.observed
        rng, x = repeats.generator("mc", index + 1), self._x[[index]]
        y = _scattered(grid.y, self._near.any(axis=0), self._side, rng)
        counts, noise = self._centre[2], self._unit[2]
        n_src = rng.uniform(max(counts - 4 * noise, 0), counts + 4 * noise + 5, self._side)
        shares, totals = repeats.templates.on_grid(x, y)
        sources = n_src[:, None] * shares[0]
        data = DataSets.joined([self._drawn(source, rng) for source in sources])
        found = best_fits(repeats.lattice, data, self._solution.settings.used_method, threads=1)
        self._progress.advance(len(data))
        rows, columns = np.divmod(found.index, len(grid.y))
        fitted = np.column_stack([grid.x[rows], grid.y[columns], found.n_src])
        distance = np.square((fitted - self._centre) / self._unit).sum(axis=1)
        kept = np.argsort(distance, kind="stable")
        kept = kept[found.n_src[kept] > 0][: self._size]
        factors = {name: each[0] for name, each in self._per_count(x, y, totals).items()}
        true = self._quantities(np.column_stack([x.repeat(len(y)), y, n_src]), factors)
        factors = {name: each.ravel()[found.index[kept]] for name, each in self._factors.items()}
        errors = true[kept // _PER_TRUTH] - self._quantities(fitted[kept], factors)
        return np.column_stack([distance[kept], errors])

    def describe(self) -> MonteCarloErrors:
        fixed = {axis.name for axis in self._solution.axes if not axis.free}
        errors = {
            name: MonteCarloError(
                bias=it.mean(), sigma=it.std(), logarithmic=name in self._logarithmic
            )
            for name, it in zip(self._names, self._errors.T, strict=True)
            if name not in fixed
        }
        simulations = self._side**2 * _PER_TRUTH
        return MonteCarloErrors(
            simulations=simulations, class_size=len(self._errors), errors=errors
        )

    def cautions(self) -> Iterator[Caution]:
        if self._side**2 * _PER_TRUTH < SAMPLES / 10:
            yield Caution(
                Flag.FEW_SIMULATIONS,
                "So few simulations give rough Monte-Carlo errors. The default is a million.",
            )
        low, high = np.quantile(self._errors, [0.16, 0.84], axis=0)
        spreads = dict(zip(self._names, (high - low) / 2, strict=True))
        errors = self.describe().errors
        if skewed := [name for name, each in errors.items() if each.sigma > 2 * spreads[name]]:
            yield Caution(
                Flag.MC_OUTLIERS,
                f"A few far samples set the Monte-Carlo σ of {', '.join(skewed)}, which will "
                "vary with the seed. Run with --errors calibrated.",
            )

    def intervals(self, level: float) -> dict[str, Pieces]:
        """The best fit + bias ± z σ, where z is 1 for 68% and grows as for a Gaussian."""
        z = NormalDist().inv_cdf((1 + level) / 2) / NormalDist().inv_cdf(0.84)
        bounds, found = {axis.name: axis.bounds for axis in self._solution.axes}, {}
        for name, error in self.describe().errors.items():
            shifts, best = error.bias + error.sigma * np.array([-z, z]), self._solution.best[name]
            ends = best * np.exp(np.minimum(shifts, 300)) if error.logarithmic else best + shifts
            low, high = np.clip(ends, *bounds.get(name, (0.0, np.inf))).tolist()
            found[name] = ((low, high),)
        return dict(found)
