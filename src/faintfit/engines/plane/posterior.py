"""The posterior, summed on the lattice: no sampler, and so nothing that must converge."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from faintfit.arrays import Floats, Ints, Mask
from faintfit.engines.axes import Axis, subdivided
from faintfit.engines.plane.objectives import Grid, Likelihood, Objective
from faintfit.engines.plane.refinement import refine, whole_range
from faintfit.engines.quantities import MOST_COUNTS, Pieces
from faintfit.engines.repeats import POSTERIOR_SAMPLES, posterior_rng
from faintfit.engines.solution import Solution
from faintfit.flags import Caution
from faintfit.models.interpolation import located
from faintfit.models.priors.notation import BoundedPrior, Normal
from faintfit.models.priors.population_prior import LogRatio
from faintfit.results.frozen import rounded
from faintfit.results.records import PosteriorSummary

_DEPTH = 13.0
_COUNT_NODES = 32
_GOLDEN = (math.sqrt(5) - 1) / 2
_FIRST_CELLS = 48
_MOST_CELLS = 128  # along an axis, roughly
_MOST_NUMBERS = 2e7  # templates × channels in one grid
_MOST_ROUNDS = 30
_SEARCH_ROUNDS = 8  # in which cells are also cut in case they hide a peak
_NARROWEST = 1e-10  # as a coordinate
_DRAWS_AT_ONCE = 20


@dataclass(frozen=True, eq=False)
class _Cells:
    """The cells along one axis. The likelihood at a cell's node stands for the whole cell."""

    axis: Axis
    nodes: Floats
    log_masses: Floats  # of the prior

    def values(self, cells: Ints, shares: Floats) -> Floats:
        """The parameter at these shares of these cells' probability."""
        raise NotImplementedError

    def samples(self, cells: Ints, shares: Floats) -> Floats:
        """The parameter's draws, from random shares of these cells' probability."""
        return self.values(cells, shares)


@dataclass(frozen=True, eq=False)
class _EvenCells(_Cells):
    """Cells whose prior is the default one, or is level within each because they are so fine."""

    edges: Floats  # coordinates
    prior: BoundedPrior | None

    def values(self, cells: Ints, shares: Floats) -> Floats:
        return self.axis.values(self.edges[cells] + shares * np.diff(self.edges)[cells])

    def samples(self, cells: Ints, shares: Floats) -> Floats:
        if self.prior is None or not self.prior.is_default:
            return self.values(cells, shares)
        # Not level in a table's coordinate: the ripple would add up over a population.
        ends = np.append(self.prior.bounds[0], self.axis.values(self.edges))
        below = np.cumsum(self.prior.masses(ends))
        return self.prior.quantile(below[cells] + shares * np.diff(below)[cells])


@dataclass(frozen=True, eq=False)
class _ShapedCells(_Cells):
    """Cells that each hold their own part of the prior, whatever its shape."""

    parts: Sequence[BoundedPrior]

    def values(self, cells: Ints, shares: Floats) -> Floats:
        found = np.empty(len(cells))
        for cell in np.unique(cells):
            found[cells == cell] = self.parts[cell].quantile(shares[cells == cell])
        return found


def _even_cells(axis: Axis, prior: BoundedPrior | None, nodes: Floats) -> _EvenCells:
    edges = np.concatenate([nodes[:1], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]])
    log_masses = prior.log_masses(axis.values(edges)) if prior else np.zeros(1)
    return _EvenCells(axis, nodes, log_masses, edges, prior)


class _Weighted:
    """The likelihood times a smooth prior, so that the grid is refined where both allow."""

    def __init__(self, likelihood: Objective, log_prior: LogRatio):
        self.templates = likelihood.templates
        self._likelihood, self._log_prior = likelihood, log_prior

    def log_prior(self, x: Floats, y: Floats) -> Floats:
        shape, column = self.templates.axes
        return self._log_prior(
            {shape.name: shape.values(x)[:, None], column.name: column.values(y)}
        )

    def __call__(self, x: Floats, y: Floats) -> Grid:
        grid = self._likelihood(x, y)
        return replace(grid, score=grid.score + self.log_prior(x, y))


class _Partition:
    """An axis, cut into cells at the values `edges`. Those not `alive` are ruled out for good."""

    def __init__(self, axis: Axis, prior: BoundedPrior | None):
        self._axis, self._prior = axis, prior
        ends = prior.support if prior else axis.bounds
        inner = axis.values(axis.spread(_FIRST_CELLS))
        inner = inner[(inner > ends[0]) & (inner < ends[1])]
        self._edges = np.concatenate([ends[:1], inner, ends[1:]])
        self._alive = np.ones(len(inner) + 1, bool)

    @property
    def coordinates(self) -> Floats:
        return self._axis.coordinates(self._edges)

    @property
    def log_masses(self) -> Floats:
        if self._prior is None:
            return np.zeros(1)
        return np.where(self._alive, self._prior.log_masses(self._edges), -np.inf)

    def cut(self, alive: Mask, parts: Floats) -> bool:
        """Cut each living cell into its `parts`, and merge dead ones. False if none was cut."""
        coordinates = self.coordinates
        number = np.where(alive & (np.diff(coordinates) > _NARROWEST), parts, 1).astype(int)
        edges = self._axis.values(subdivided(coordinates, number))
        edges[np.append(0, np.cumsum(number))] = self._edges  # free of rounding
        alive = np.repeat(alive, number)
        needed = np.flatnonzero(np.append(alive, False) | np.append(False, alive))
        self._edges, self._alive = edges[needed], alive[needed[:-1]]
        return bool(number.max() > 1)

    def cells(self) -> _Cells:
        """A node at the prior's centre of mass in its cell cancels the likelihood's slope."""
        if self._prior is None:
            return _even_cells(self._axis, None, self._axis.knots)
        log_masses = self.log_masses
        kept = np.flatnonzero(log_masses > -np.inf)
        parts = [replace(self._prior, bounds=(self._edges[i], self._edges[i + 1])) for i in kept]
        shares = (np.arange(32) + 0.5) / 32
        nodes = np.array([self._axis.coordinates(part.quantile(shares)).mean() for part in parts])
        return _ShapedCells(self._axis, nodes, log_masses[kept], parts)


def _corners(values: Floats) -> Floats:
    return np.stack([values[:-1, :-1], values[1:, :-1], values[:-1, 1:], values[1:, 1:]])


def _hidden_rise(score: Floats, nodes: Floats) -> Floats:
    """Twice what second differences along the first dimension let each cell rise above its ends."""
    widths = np.maximum(np.diff(nodes), _NARROWEST)[:, None]
    bend = np.zeros(score.shape)
    bend[1:-1] = np.diff(np.diff(score, axis=0) / widths, axis=0) / (widths[1:] + widths[:-1])
    return np.asarray(_corners(np.abs(bend)).max(axis=0) * widths**2 / 2)


def _parts(weights: Floats, score: Floats, most: int) -> Floats:
    """The number of parts for each cell along the first dimension. The `weights` sum to 1."""
    shares = weights.sum(axis=1)
    # No cell may hold much of the posterior, or much of the tail in which it lies.
    running = np.cumsum(shares)
    tails = np.minimum(running, 1 - running + shares)
    for_mass = shares / np.minimum(4 / most, 0.5 * tails + 1e-4)
    # A cell errs by its weight times the square of the score's change across it.
    steps = np.minimum(np.abs(np.diff(score, axis=0)), 3.0)
    roots = np.cbrt((weights * np.maximum(steps[:, 1:], steps[:, :-1]) ** 2).sum(axis=1))
    for_slope = roots / max(0.05, roots.sum() / (0.7 * most))
    return np.clip(np.maximum(np.ceil(for_mass), np.rint(for_slope)), 1, 6)


def _resolve(likelihood: Objective, partitions: Sequence[_Partition]) -> None:
    """Cut cells where the posterior lies, and drop those in which it cannot.

    A cell's prior probability is exact, so no spike, edge or gap can slip between nodes.
    """
    most = int(np.clip(math.sqrt(_MOST_NUMBERS / likelihood.templates.width), 48, _MOST_CELLS))
    for number in range(_MOST_ROUNDS):
        x, y = (each.coordinates for each in partitions)
        score = likelihood(x, y).score
        prior = partitions[0].log_masses[:, None] + partitions[1].log_masses
        corners, rises = _corners(score), (_hidden_rise(score, x), _hidden_rise(score.T, y).T)
        least = np.logaddexp.reduce(corners.min(axis=0) + prior, axis=None)
        likely = corners.max(axis=0) + prior
        utmost = likely + rises[0] + rises[1]
        weights = np.exp(likely - likely.max())
        weights /= weights.sum()
        were_cut = []
        for own, (partition, rise) in enumerate(zip(partitions, rises, strict=True)):
            alive = np.logaddexp.reduce(utmost, axis=1 - own) > least - _DEPTH - 3
            parts = _parts(np.swapaxes(weights, 0, own), np.swapaxes(score, 0, own), most)
            if number < _SEARCH_ROUNDS:
                hidden = np.where(rise > 1, utmost, -np.inf).max(axis=1 - own)
                suspects = np.argsort(-hidden)[: most // 4]
                suspects = suspects[hidden[suspects] > likely.max() - _DEPTH / 2]
                parts[suspects] = np.maximum(parts[suspects], 2)
            were_cut.append(partition.cut(alive, parts))
        if not any(were_cut):
            return


def _grid_and_cells(
    likelihood: Objective, shape: BoundedPrior | None, column: BoundedPrior | None
) -> tuple[Grid, list[_Cells]]:
    """The grid to sum over, and its cells along each axis. A held parameter has no prior."""
    axes, priors = likelihood.templates.axes, (shape, column)
    smooth = column is None or column.is_default or isinstance(column.prior, Normal)
    if smooth and (shape is None or shape.is_default):
        # The search's own refinement serves priors without edges or gaps.
        weighted = likelihood
        if column is not None and not column.is_default:
            weighted = _Weighted(likelihood, lambda it: column.log_density(it[column.name]))
        grid = refine(weighted, whole_range(weighted), _DEPTH, 0.02, (40, _MOST_CELLS))
        return grid, list(map(_even_cells, axes, priors, (grid.x, grid.y)))
    partitions = list(map(_Partition, axes, priors))
    _resolve(likelihood, partitions)
    cells = [each.cells() for each in partitions]
    return likelihood(cells[0].nodes, cells[1].nodes), cells


def _count_nodes(grid: Grid, total: float) -> tuple[Floats, Floats]:
    """Even roots of the source counts (nodes, x, y), and the step between them (x, y).

    Each model's nodes are shifted by its own fraction, so that together they leave no steps.
    """
    reach = 5.5 * math.sqrt(total)
    low, high = np.sqrt(np.maximum(grid.n_src - reach, 0)), np.sqrt(grid.n_src + reach + 15)
    size = grid.score.size
    number = _COUNT_NODES if size > 100 else 16 * _COUNT_NODES
    shift = ((0.5 + _GOLDEN * np.arange(size)) % 1).reshape(grid.score.shape)
    step = (high - low) / number
    return low + step * (np.arange(number)[:, None, None] + shift), step


class Posterior:
    """Equal-tailed credible intervals and the evidence, from the full Poisson likelihood."""

    def __init__(self, solution: Solution, likelihood: Likelihood):
        self._solution, self._templates = solution, likelihood.templates
        self._priors = solution.settings.priors_of(solution.folding.parameters)
        assert self._priors.keys() <= {axis.name for axis in solution.axes}
        ratio = solution.settings.population_ratio(solution.folding.parameters)
        with_population = None if ratio is None else _Weighted(likelihood, ratio)
        grid, self._cells = _grid_and_cells(
            with_population or likelihood, *(self._priors.get(axis.name) for axis in solution.axes)
        )
        self._roots, self._steps = _count_nodes(grid, float(solution.folding.counts.sum()))
        counts = self._roots**2
        count_prior = 2 * self._roots * self._steps / ((1 + counts) * math.log1p(MOST_COUNTS))
        log_mass = grid.curve(counts)[0] + np.log(np.maximum(count_prior, 1e-300))
        log_mass += self._cells[0].log_masses[:, None] + self._cells[1].log_masses
        if with_population is not None:
            log_mass += with_population.log_prior(grid.x, grid.y)
        mass = np.exp(log_mass - log_mass.max())
        self._log_ratio = float(log_mass.max() + np.log(mass.sum()))
        self._null = likelihood.null_log_likelihood()
        self._mass = mass / mass.sum()
        factors = self._templates.per_count(solution.fluxes, grid.x, grid.y, grid.counts_per_norm)
        kept = self._mass > 1e-4 / mass.size
        self._amplitudes = {}
        for name, factor in factors.items():
            values, weights = (counts * factor)[kept], self._mass[kept]
            order = np.argsort(values)
            self._amplitudes[name] = np.cumsum(weights[order]) - weights[order] / 2, values[order]

    def _quantiles(self, shares: list[float]) -> dict[str, Floats]:
        found = {
            cells.axis.name: cells.values(*located(self._mass.sum(axis=others), np.array(shares)))
            for cells, others in zip(self._cells, ((0, 2), (0, 1)), strict=True)
            if cells.axis.free
        }
        return found | {name: np.interp(shares, *curve) for name, curve in self._amplitudes.items()}

    def _factors_at(self, x: Floats, y: Floats) -> dict[str, Floats]:
        """Each amplitude per source count at pairs of coordinates: the diagonals of small grids."""
        found: dict[str, Floats] = {name: np.empty(len(x)) for name in self._amplitudes}
        for block in np.array_split(np.argsort(x), len(x) // _DRAWS_AT_ONCE):
            totals = self._templates.on_grid(x[block], y[block])[1]
            factors = self._templates.per_count(self._solution.fluxes, x[block], y[block], totals)
            for name, values in found.items():
                values[block] = np.diagonal(factors[name])
        return found

    def _samples(self) -> dict[str, tuple[float, ...]]:
        rng = posterior_rng(self._solution.folding, self._solution.settings.seed)
        # One draw from each equal share of the probability scatters less than independent ones.
        mass = np.moveaxis(self._mass, 0, -1)
        shares = (
            rng.permutation(POSTERIOR_SAMPLES) + rng.random(POSTERIOR_SAMPLES)
        ) / POSTERIOR_SAMPLES
        row, column, node = np.unravel_index(located(mass.ravel(), shares)[0], mass.shape)
        found, coordinates = {}, []
        for cells, chosen in zip(self._cells, (row, column), strict=True):
            values = cells.samples(chosen, rng.random(POSTERIOR_SAMPLES))
            coordinates.append(cells.axis.coordinates(values))
            if prior := self._priors.get(cells.axis.name):
                # Rounding must not carry a draw to where its prior is 0.
                short = np.array(rounded(values))
                allowed = prior.log_density(short) > prior.log_density(values) - 0.1
                found[cells.axis.name] = tuple(np.where(allowed, short, values).tolist())
        spread = self._steps[row, column] * (rng.random(POSTERIOR_SAMPLES) - 0.5)
        counts = (self._roots[node, row, column] + spread) ** 2
        factors = self._factors_at(*coordinates)
        return found | {name: rounded(counts * factor) for name, factor in factors.items()}

    def intervals(self, level: float) -> dict[str, Pieces]:
        ends = self._quantiles([(1 - level) / 2, (1 + level) / 2])
        return {name: ((float(low), float(high)),) for name, (low, high) in ends.items()}

    def cautions(self) -> list[Caution]:
        """There are no warnings, since a sum cannot fail to converge as a sampler can."""
        return []

    def describe(self) -> PosteriorSummary:
        priors = {
            axis.name: str(self._priors.get(axis.name, f"fixed at {axis.bounds[0]:g}"))
            for axis in self._solution.axes
        }
        has_background = self._solution.folding.background.all()
        return PosteriorSummary(
            priors=priors | {"n_src": f"uniform in ln(n_src + 1) from 0 to {MOST_COUNTS:g}"},
            medians={name: float(value[0]) for name, value in self._quantiles([0.5]).items()},
            log_evidence=self._log_ratio + self._null,
            log_evidence_without_source=self._null if has_background else None,
            log_evidence_error=None,
            convergence=None,
            samples=self._samples(),
        )
