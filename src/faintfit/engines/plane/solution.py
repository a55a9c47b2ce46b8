"""The best fit, and what every kind of error needs to know about it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.data.selection import Selection
from faintfit.engines.axes import Axis
from faintfit.engines.plane.objectives import Distance, Grid, Likelihood, Objective, SubtractedChi2
from faintfit.engines.plane.refinement import refine, summit, whole_range
from faintfit.engines.plane.templates import NOTHING
from faintfit.engines.quantities import per_count
from faintfit.engines.settings import SUBTRACTED, Settings
from faintfit.errors import InputError
from faintfit.forward.folding import Folding
from faintfit.models.flux import Fluxes
from faintfit.stats.binning import Binning, bin_edges
from faintfit.stats.counting import chi2_quantile

_SUBTRACTED_COUNTS_PER_BIN = 10


@dataclass(frozen=True, eq=False)
class Solution:
    """Grids of one objective, each inside the one before."""

    folding: Folding
    fluxes: Fluxes
    settings: Settings
    objective: Objective
    edges: Ints | None  # of the bins that the objective uses
    whole: Grid
    regions: Grid  # covers the 99% region
    intervals: Grid  # covers the region at the wanted level
    peak: Grid

    @property
    def axes(self) -> tuple[Axis, Axis]:
        return self.objective.templates.axes

    @property
    def degrees(self) -> int:
        return max(sum(axis.free for axis in self.axes), 1)

    @property
    def score(self) -> float:
        return float(self.peak.score.max())

    def factors(self, x: Floats, y: Floats, totals: Floats) -> dict[str, Floats]:
        return per_count(self.fluxes, self.axes[0].values(x), self.axes[1].values(y), totals)

    def values_at_best(self, grid: Grid) -> dict[str, float]:
        """Every quantity at a grid's best node."""
        row, column = grid.best
        x, y = grid.x[[row]], grid.y[[column]]
        factors = self.factors(x, y, grid.counts_per_norm[[row]][:, [column]])
        values = {
            axis.name: axis.values(at).item() for axis, at in zip(self.axes, (x, y), strict=True)
        }
        n_src = float(grid.n_src[row, column])
        return values | {name: n_src * factor.item() for name, factor in factors.items()}

    @cached_property
    def best(self) -> dict[str, float]:
        return self.values_at_best(self.peak)

    @cached_property
    def source(self) -> Floats:
        """The best fit's source counts in every channel, folded exactly."""
        shape = self.folding.predict_at(*(self.best[axis.name] for axis in self.axes))
        return np.asarray(shape * (self.best["n_src"] / max(shape.sum(), 1e-300)))


def _at_least(counts: Ints, fewest: int) -> Ints:
    """Bins that close on reaching `fewest` counts; what is left over joins the last."""
    running, edges = np.append(0, np.cumsum(counts)), [0]
    while running[-1] - running[edges[-1]] >= fewest:
        edges.append(int(np.searchsorted(running, running[edges[-1]] + fewest)))
    return np.array([*edges[: max(len(edges) - 1, 1)], len(counts)])


def _bins_of(selection: Selection, binning: Binning | None, predicted: Floats | None) -> Ints:
    """One spectrum's edges; without `binning`, those of the background-subtracted χ²."""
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
            raise InputError(f"{selection.name}: {error}") from None
    return np.concatenate(edges)


def _objective(folding: Folding, settings: Settings, edges: Ints | None) -> Objective:
    if edges is None or settings.stat == "C":
        return Likelihood(folding, settings.used_method, edges)
    if settings.stat == SUBTRACTED:
        return SubtractedChi2(folding, edges)
    return Distance(folding, settings.stat, edges)


def solve(folding: Folding, fluxes: Fluxes, settings: Settings) -> Solution:
    """Search the whole range, then close in on the maximum."""
    edges = _edges(folding, fluxes, settings)
    objective = _objective(folding, settings, edges)
    whole = whole_range(objective)
    if whole.counts_per_norm.max() <= NOTHING:
        raise folding.blind()
    regions = refine(
        objective, whole, chi2_quantile(max(settings.level, 0.99), 2) / 2, 0.03, (36, 160)
    )
    depth = chi2_quantile(settings.level, 2) / 2
    intervals = refine(objective, regions, depth, 0.002 * min(depth, 2.0), limits=(24, 128))
    peak = summit(objective, intervals)
    return Solution(folding, fluxes, settings, objective, edges, whole, regions, intervals, peak)


def solve_if_detected(folding: Folding, fluxes: Fluxes, settings: Settings) -> Solution | None:
    """None if the counts do not exceed the background, or if no model does better than it."""
    # The smoother keeps the background's total only to rounding.
    if folding.counts.sum() <= folding.background.sum() * (1 + 1e-9):
        return None
    solution = solve(folding, fluxes, settings)
    return solution if solution.best["n_src"] > 0 else None
