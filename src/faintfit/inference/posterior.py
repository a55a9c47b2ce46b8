"""The posterior, summed on the lattice: no sampler, and so nothing that must converge."""

import math
from dataclasses import replace

import numpy as np

from faintfit.arrays import Floats
from faintfit.engines.axes import Axis
from faintfit.engines.plane.objectives import Grid, Likelihood
from faintfit.engines.plane.refinement import refine, whole_range
from faintfit.engines.plane.solution import PlaneSolution
from faintfit.engines.quantities import AMPLITUDES, Pieces
from faintfit.errors import InputError
from faintfit.models.parameter import Parameter
from faintfit.results.records import PosteriorSummary

_DEPTH = 13.0
_COUNT_NODES = 32
_MOST_COUNTS = 1e9
_GOLDEN = (math.sqrt(5) - 1) / 2


class _Prior:
    """On one axis: even in a measure of the parameter, or a Gaussian cut to its range."""

    def __init__(
        self, axis: Axis, parameter: Parameter, gaussian: tuple[float, float] | None = None
    ):
        self._axis, self._gaussian = axis, gaussian
        self._offset = parameter.sampling.offset
        self._logarithmic = parameter.logarithmic
        if gaussian and not (axis.free and self._mass(np.array(axis.bounds))[0] > 1e-6):
            raise InputError(
                "nH prior: it lies outside the range of nH, or nH is fixed. Change one."
            )

    def __str__(self) -> str:
        low, high = self._axis.bounds
        inner = f"{self._axis.name} + {self._offset:g}" if self._offset else self._axis.name
        form = f"uniform in ln({inner})" if self._logarithmic else "uniform"
        if self._gaussian:
            form = f"Gaussian, {self._gaussian[0]:g} ± {self._gaussian[1]:g},"
        return f"{form} from {low:g} to {high:g}" if self._axis.free else f"fixed at {low:g}"

    def _mass(self, values: Floats) -> Floats:
        """Between neighbouring `values`, not normalised."""
        if self._gaussian is None:
            return np.diff(np.log(values + self._offset) if self._logarithmic else values)
        # Tails are differenced on their own side, where they keep their precision.
        z = (values - self._gaussian[0]) / (self._gaussian[1] * math.sqrt(2))
        below, above = (np.array([math.erfc(each) for each in side]) / 2 for side in (-z, z))
        return np.where(z[:-1] > 0, -np.diff(above), np.diff(below))

    def masses(self, edges: Floats) -> Floats:
        """The prior probability between neighbouring coordinates."""
        if not self._axis.free:
            return np.ones(1)
        return self._mass(self._axis.values(edges)) / self._mass(np.array(self._axis.bounds))

    def steepness(self, nodes: Floats) -> Floats:
        """The part of the log density that can narrow or move the posterior."""
        if self._gaussian is None:
            return np.zeros(len(nodes))
        return -0.5 * ((self._axis.values(nodes) - self._gaussian[0]) / self._gaussian[1]) ** 2


class _Weighted:
    """The likelihood times the column's prior, so that the grid is refined where both allow."""

    def __init__(self, likelihood: Likelihood, prior: _Prior):
        self.templates, self._likelihood, self._prior = likelihood.templates, likelihood, prior

    def __call__(self, x: Floats, y: Floats) -> Grid:
        grid = self._likelihood(x, y)
        return replace(grid, score=grid.score + self._prior.steepness(y))


def _cell_edges(nodes: Floats) -> Floats:
    return np.concatenate([nodes[:1], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]])


class Posterior:
    """Equal-tailed credible intervals and the evidence, from the full Poisson likelihood."""

    def __init__(self, solution: PlaneSolution):
        assert isinstance(solution.objective, Likelihood)
        likelihood, self._axes = solution.objective.profiled(), solution.axes
        shape, column = (solution.folding.parameters.all[axis.name] for axis in self._axes)
        self._priors = (
            _Prior(self._axes[0], shape),
            _Prior(self._axes[1], column, solution.settings.nh_prior),
        )
        weighted = _Weighted(likelihood, self._priors[1])
        grid = refine(weighted, whole_range(weighted), _DEPTH, 0.02, (40, 128))
        self._edges = _cell_edges(grid.x), _cell_edges(grid.y)
        counts, count_prior = self._count_nodes(grid, float(solution.folding.counts.sum()))
        shape_prior, column_prior = map(_Prior.masses, self._priors, self._edges)
        prior = np.maximum(count_prior * shape_prior[:, None] * column_prior, 1e-300)
        log_mass = grid.curve(counts)[0] + np.log(prior)
        mass = np.exp(log_mass - log_mass.max())
        self._log_ratio = float(log_mass.max() + np.log(mass.sum()))
        self._null = likelihood.null_log_likelihood()
        self._has_background = bool(solution.folding.background.all())
        self._mass = mass / mass.sum()
        factors = solution.factors(grid.x, grid.y, grid.counts_per_norm)
        kept = self._mass > 1e-4 / mass.size
        self._amplitudes = {}
        for name in AMPLITUDES:
            values, weights = (counts * factors[name])[kept], self._mass[kept]
            order = np.argsort(values)
            self._amplitudes[name] = np.cumsum(weights[order]) - weights[order] / 2, values[order]

    @staticmethod
    def _count_nodes(grid: Grid, total: float) -> tuple[Floats, Floats]:
        """Source counts (nodes, x, y), even in their root, and each one's prior probability.

        Each model's nodes are shifted by its own fraction, so that together they leave no steps.
        """
        reach = 5.5 * math.sqrt(total)
        low, high = np.sqrt(np.maximum(grid.n_src - reach, 0)), np.sqrt(grid.n_src + reach + 15)
        size = grid.score.size
        number = _COUNT_NODES if size > 100 else 16 * _COUNT_NODES
        shift = ((0.5 + _GOLDEN * np.arange(size)) % 1).reshape(grid.score.shape)
        step = (high - low) / number
        roots = low + step * (np.arange(number)[:, None, None] + shift)
        return roots**2, 2 * roots * step / ((1 + roots**2) * math.log1p(_MOST_COUNTS))

    def _quantiles(self, shares: list[float]) -> dict[str, Floats]:
        found = {}
        for axis, edges, others in zip(self._axes, self._edges, ((0, 2), (0, 1)), strict=True):
            if axis.free:
                running = np.append(0.0, np.cumsum(self._mass.sum(axis=others)))
                found[axis.name] = axis.values(np.interp(shares, running, edges))
        return found | {name: np.interp(shares, *curve) for name, curve in self._amplitudes.items()}

    def intervals(self, level: float) -> dict[str, Pieces]:
        ends = self._quantiles([(1 - level) / 2, (1 + level) / 2])
        return {name: ((float(low), float(high)),) for name, (low, high) in ends.items()}

    def describe(self) -> PosteriorSummary:
        priors = {
            axis.name: str(prior) for axis, prior in zip(self._axes, self._priors, strict=True)
        }
        return PosteriorSummary(
            priors=priors | {"n_src": f"uniform in ln(n_src + 1) from 0 to {_MOST_COUNTS:g}"},
            medians={name: float(value[0]) for name, value in self._quantiles([0.5]).items()},
            log_evidence=self._log_ratio + self._null,
            log_evidence_without_source=self._null if self._has_background else None,
        )
