"""The search of the plane from start to end, and its solution."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.data.selection import Selection
from faintfit.engines.axes import Axis
from faintfit.engines.plane.anchors import PlaneAnchors
from faintfit.engines.plane.merging import (
    MOST_ERROR,
    MergedLikelihood,
    passes_new_probes,
    quickest_likelihood,
    regrouped,
)
from faintfit.engines.plane.objectives import (
    Distance,
    Grid,
    JointLikelihood,
    Likelihood,
    Objective,
    SubtractedChi2,
    binned_likelihood,
)
from faintfit.engines.plane.profile import Extents, count_ranges
from faintfit.engines.plane.refinement import local_maxima, refine, summit, unresolved, whole_range
from faintfit.engines.plane.refits import CoarseRepeats, JointRepeats, PlaneRepeats
from faintfit.engines.plane.templates import Templates
from faintfit.engines.quantities import Intervals, in_values, pieces_above
from faintfit.engines.regions import REGION_LEVELS, describe_regions
from faintfit.engines.settings import Settings
from faintfit.engines.solution import Errors, Fit, Measure, Solution
from faintfit.errors import InputError
from faintfit.forward.folding import NOTHING, Folding
from faintfit.models.flux import Fluxes
from faintfit.parallel import Progress
from faintfit.results.records import ConfidenceRegion, MonteCarloErrors, PosteriorSummary
from faintfit.stats.binning import Binning, bin_edges
from faintfit.stats.counting import chi2_quantile
from faintfit.stats.statistics import SUBTRACTED

_SUBTRACTED_COUNTS_PER_BIN = 10
_DEPTH = 8.0  # in log likelihood, to which a lattice for refits is fine
_MOST_MEASURED = 150  # nodes of a region at which a quantity's extremes are looked for


@dataclass(frozen=True, eq=False)
class PlaneSolution(Solution):
    """The best fit of a model that suits the plane, with its grids, each inside the one before."""

    folding: Folding
    fluxes: Fluxes
    settings: Settings
    objective: Objective
    edges: Ints | None  # of the bins that the objective uses
    region_grid: Grid  # covers the 99% region
    interval_grid: Grid  # covers the region at the wanted level
    peak: Grid

    @property
    def axes(self) -> tuple[Axis, Axis]:
        return self.objective.templates.axes

    @property
    def score(self) -> float:
        return float(self.peak.score.max())

    def values_at_best(self, grid: Grid) -> dict[str, float]:
        """Every quantity at a grid's best node."""
        row, column = grid.best
        x, y = grid.x[[row]], grid.y[[column]]
        factors = self.objective.templates.per_count(
            self.fluxes, x, y, grid.counts_per_norm[[row]][:, [column]]
        )
        values = self.folding.parameters.lowest | {
            axis.name: axis.values(at).item() for axis, at in zip(self.axes, (x, y), strict=True)
        }
        n_src = float(grid.n_src[row, column])
        return values | {name: n_src * factor.item() for name, factor in factors.items()}

    @cached_property
    def best(self) -> Fit:
        return self.values_at_best(self.peak)

    def log_likelihood(self) -> float | None:
        if not isinstance(self.objective, Likelihood | JointLikelihood):
            return None
        return self.score + self.objective.null_log_likelihood() - self.merging_error

    @property
    def merging_error(self) -> float:
        """The amount by which merged channels make the score too high."""
        if not isinstance(self.objective, MergedLikelihood):
            return 0.0
        return float(self.objective.errors(self.predicted[self.objective.seen]))

    @cached_property
    def fitted(self) -> Folding:
        if not isinstance(self.objective, JointLikelihood):
            return self.folding
        row, column = self.peak.best
        return self.objective.fitted(self.peak.x[[row]], self.peak.y[[column]])

    def intervals(self, level: float | None = None) -> Intervals:
        """The `profile` and `projected` intervals, at the solution's own level or a lower one."""
        grid, level = self.interval_grid, level or self.settings.level
        factors = self.objective.templates.per_count(
            self.fluxes, grid.x, grid.y, grid.counts_per_norm
        )
        drops = np.array([chi2_quantile(level, degrees) / 2 for degrees in (1, self.degrees)])
        floors = self.score - drops
        ranges = count_ranges(grid, floors, float(self.folding.counts.sum()))
        found: Intervals = {"profile": {}, "projected": {}}
        for extents, floor, counts in zip(found.values(), floors, ranges, strict=True):
            for axis, nodes, other in zip(self.axes, (grid.x, grid.y), (1, 0), strict=True):
                if axis.free:
                    margin = 2 * (grid.score.max(axis=other) - floor)
                    extents[axis.name] = in_values(axis, pieces_above(nodes, margin))
            amplitudes = Extents(grid, floor, counts)
            extents |= {name: (amplitudes.of(factor),) for name, factor in factors.items()}
        found["projected"]["n_src"] = found["profile"]["n_src"]
        return found

    def maxima(self) -> list[Fit]:
        peaks = [self.peak]
        if any(axis.free for axis in self.axes):
            depth = chi2_quantile(0.99, self.degrees) / 2
            peaks = local_maxima(self.objective, self.region_grid, self.peak, depth)
        return [
            {**(self.best if peak is self.peak else self.values_at_best(peak))}
            | {"two_delta_L": 2 * (self.score - peak.score.max())}
            for peak in peaks
        ]

    def regions(self) -> list[ConfidenceRegion]:
        grid, drop = self.region_grid, 2 * (self.score - self.region_grid.score)
        if not any(axis.free for axis in self.axes):
            return []
        thresholds = {level: chi2_quantile(level, self.degrees) for level in REGION_LEVELS}
        return describe_regions("wilks", thresholds, self.axes, grid.x, grid.y, drop)

    def extent(self, measure: Measure, root: float) -> tuple[Floats, Floats]:
        is_covered = root**2 <= chi2_quantile(self.settings.level, 2)
        grid = self.interval_grid if is_covered else self.region_grid
        floor = np.array([self.score - root**2 / 2])
        counts = count_ranges(grid, floor, float(self.folding.counts.sum()))[0]
        nodes = np.argwhere(~np.isnan(counts[0]))
        spread = np.linspace(0, len(nodes) - 1, min(len(nodes), _MOST_MEASURED))
        rows, columns = nodes[spread.astype(int)].T
        places = zip(self.axes, (grid.x[rows], grid.y[columns]), strict=True)
        shapes = self.folding.parameters.lowest | {it.name: it.values(at) for it, at in places}
        per_count = measure(shapes | {"norm": 1 / grid.counts_per_norm[rows, columns]})
        least, most = counts[:, rows, columns, None] * per_count
        return least.min(axis=0), most.max(axis=0)

    def is_rough(self) -> bool:
        depth = chi2_quantile(self.settings.level, 2) / 2
        return unresolved(self.objective, self.interval_grid, depth) > 0.1

    def repeats(self, size: int) -> PlaneRepeats:
        if isinstance(self.objective, MergedLikelihood):
            return CoarseRepeats(self, self.objective, size, _DEPTH)
        kind = JointRepeats if self.folding.fits_background else PlaneRepeats
        return kind(self, self.objective, size, _DEPTH, None)

    def anchors(self, level: float, amounts: Collection[str] | None = None) -> PlaneAnchors:
        assert isinstance(self.objective, Likelihood | JointLikelihood)
        return PlaneAnchors(self, self.objective.profiled(), level, amounts)

    # The modules of these three load only when they are asked for.

    def mixture_likelihood(self) -> Any:
        from faintfit.engines.general.likelihood import MixtureLikelihood

        return MixtureLikelihood.observed(self.folding, self.fluxes, self.settings, exact=False)

    def monte_carlo(
        self, progress: Progress, templates: Templates | None = None
    ) -> Errors[MonteCarloErrors]:
        from faintfit.engines.plane.monte_carlo import MonteCarlo

        return MonteCarlo(self, self.objective, self.peak, self.interval_grid, templates, progress)

    def summed_posterior(self) -> Errors[PosteriorSummary] | None:
        from faintfit.engines.plane.posterior import Posterior

        parameters = self.folding.parameters
        on_norm = not self.settings.priors_of(parameters).keys().isdisjoint(parameters.norms)
        if on_norm or not isinstance(self.objective, Likelihood):
            return None
        return Posterior(self, self.objective.unmerged().profiled())


def _at_least(counts: Ints, fewest: int) -> Ints:
    """Bins that close on reaching `fewest` counts; what is left over joins the last."""
    running, edges = np.append(0, np.cumsum(counts)), [0]
    while running[-1] - running[edges[-1]] >= fewest:
        edges.append(int(np.searchsorted(running, running[edges[-1]] + fewest)))
    return np.array([*edges[: max(len(edges) - 1, 1)], len(counts)])


def _bins_of(selection: Selection, binning: Binning | None, predicted: Floats | None) -> Ints:
    """The edges of one spectrum's bins. Without `binning` they serve the subtracted χ²."""
    if binning:
        widths = selection.energy_hi - selection.energy_lo
        return bin_edges(binning, selection.counts, widths, predicted)
    edges = _at_least(selection.counts, _SUBTRACTED_COUNTS_PER_BIN)
    if len(edges) < 4:
        raise InputError(
            f"{selection.counts.sum()} counts make fewer than three bins of "
            f"{_SUBTRACTED_COUNTS_PER_BIN}. Use the unbinned statistic L."
        )
    return edges


def _edges(folding: Folding, fluxes: Fluxes, settings: Settings) -> Ints | None:
    """Where the statistic's bins begin and end, among the joint channels."""
    if settings.stat == "L":
        return None
    if settings.stat in ("D", "V"):
        if len(folding.selections) > 1:
            raise InputError(
                f"stat {settings.stat}: several spectra have no one cumulative curve. "
                "Fit them one at a time, or use --stat L."
            )
        # Cumulative curves are furthest apart just before or just after a count.
        seen = np.flatnonzero(folding.counts)
        return np.unique(np.concatenate([folding.offsets, seen, seen + 1]))
    binning, predicted = settings.used_binning, None
    if binning and (binning.rule == "amise" or binning.bins == "equal-predicted"):
        pilot = solve(folding, fluxes, Settings(method="paper"))
        predicted = pilot.source + folding.background
    edges = [np.zeros(1, int)]
    for selection, part in zip(folding.selections, folding.slices, strict=True):
        own = None if predicted is None else predicted[part]
        try:
            edges.append(part.start + _bins_of(selection, binning, own)[1:])
        except InputError as error:
            raise InputError(f"{selection.name}: {error.with_flags}") from None
    return np.concatenate(edges)


def _objective(folding: Folding, settings: Settings, edges: Ints | None) -> Objective:
    if folding.fits_background:
        return JointLikelihood(folding)
    if edges is None:
        return quickest_likelihood(folding, settings.used_method)
    if settings.stat == "C":
        return binned_likelihood(folding, settings.used_method, edges)
    if settings.stat == SUBTRACTED:
        return SubtractedChi2(folding, edges)
    return Distance(folding, settings.stat, edges)


def _lightened(objective: Objective, grid: Grid) -> Grid:
    """The grid without its templates, which may fill 100 MB and are made again if needed."""
    again = cache(partial(objective, grid.x, grid.y))
    return replace(grid, curve=lambda counts: again().curve(counts))


def solve(folding: Folding, fluxes: Fluxes, settings: Settings) -> PlaneSolution:
    """Search the whole range, then close in on the maximum."""
    edges = _edges(folding, fluxes, settings)
    search = partial(_search, folding, fluxes, settings, edges=edges)
    solution = search(_objective(folding, settings, edges))
    for may_regroup in (True, False):
        merged, region = solution.objective, solution.region_grid
        if not isinstance(merged, MergedLikelihood):
            break
        passes = passes_new_probes(merged, region)
        if passes and solution.merging_error <= MOST_ERROR / 2:
            break
        regroups = may_regroup and not passes
        solution = search(regrouped(merged, region) if regroups else merged.unmerged())
    return solution


def _search(
    folding: Folding, fluxes: Fluxes, settings: Settings, objective: Objective, edges: Ints | None
) -> PlaneSolution:
    whole = _lightened(objective, whole_range(objective))
    if whole.counts_per_norm.max() <= NOTHING:
        raise folding.blind()
    regions = refine(
        objective, whole, chi2_quantile(max(settings.level, 0.99), 2) / 2, 0.03, (36, 160)
    )
    regions = _lightened(objective, regions)
    depth = chi2_quantile(settings.level, 2) / 2
    intervals = refine(objective, regions, depth, 0.002 * min(depth, 2.0), limits=(24, 128))
    peak = summit(objective, intervals)
    return PlaneSolution(folding, fluxes, settings, objective, edges, regions, intervals, peak)


def solve_if_detected(folding: Folding, fluxes: Fluxes, settings: Settings) -> PlaneSolution | None:
    """The best fit, or None if neither the counts nor any model do better than the background."""
    if not folding.has_excess:
        return None
    solution = solve(folding, fluxes, settings)
    return solution if solution.best["n_src"] > 0 else None
