"""What a user should know before quoting a fit."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from faintfit.forward.smoothing import instrument_kappa
from faintfit.inference.detection import SECURE_SIGMA, background_scale
from faintfit.inference.quantities import Pieces
from faintfit.inference.refinement import unresolved
from faintfit.inference.solution import Solution
from faintfit.stats.binning import sparse_bins_warning
from faintfit.stats.counting import chi2_quantile
from faintfit.stats.statistics import BINNED, rebin

# Fewer source counts than this, and `study coverage` finds Wilks intervals off their level.
_WILKS_COUNTS = 100
_IMPROBABLE = 1e-4


def _wilks_doubts(solution: Solution, maxima: int, on_bound: bool) -> Iterator[str]:
    folding = solution.folding
    if solution.best["n_src"] < _WILKS_COUNTS:
        yield f"the source has fewer than {_WILKS_COUNTS} counts"
    if background_scale(folding) * folding.background.sum() > 0.1 * folding.counts.sum():
        yield "the background is itself uncertain"
    if on_bound:
        yield "an interval reaches a bound"
    if maxima > 1:
        yield "there are several maxima"


def _about_the_statistic(solution: Solution) -> Iterator[str]:
    settings = solution.settings
    if settings.method not in (None, settings.used_method):
        yield f"{settings.stat} cannot be profiled, so the source counts follow the paper method."
    if settings.interval_kind is None:
        yield f"No intervals: Wilks' theorem does not apply to {settings.stat}. Use --stat L."
    if settings.stat in BINNED and solution.edges is not None:
        binned = rebin(solution.folding.counts, solution.edges)
        if warning := sparse_bins_warning(settings.stat, binned):
            yield warning
        if len(binned) <= solution.degrees + 1:
            yield f"{len(binned)} bins can barely constrain the parameters. Use --stat L."


def _about_the_counts(solution: Solution) -> Iterator[str]:
    folding = solution.folding
    predicted = solution.source + folding.background
    order = np.argsort(predicted)
    # Counts among the channels in which, all together, the model expects next to none.
    stray = int(folding.counts[order[np.cumsum(predicted[order]) < _IMPROBABLE]].sum())
    if stray:
        yield (
            f"{stray} of the counts lie where the best fit expects none, and may steer it. "
            "Give a background, or narrow the band."
        )
    for selection in folding.selections:
        least = instrument_kappa(selection.observation.telescope)
        if selection.kappa is not None and selection.kappa.min() < 0.7 * least:
            yield (
                f"With κ below the instrument's {least:g} the background keeps its noise, and "
                "counts between its bumps are taken for the source's."
            )
        measured = selection.observation.background
        if measured is not None and not selection.background.any():
            yield f"{selection.observation.name}: the background holds no counts in the band."


def about_the_errors(
    solution: Solution, intervals: dict[str, dict[str, Pieces]], goodness: dict[str, Any] | None
) -> Iterator[str]:
    """Warnings about what the simulations or the posterior found."""
    kind = solution.settings.errors
    outside = [
        name
        for name, pieces in intervals.get(kind, {}).items()
        if not pieces[0][0] <= solution.best[name] <= pieces[-1][1]
    ]
    if outside:
        remedy = "Quote the posterior's medians." if kind == "posterior" else "Quote its ends."
        yield f"The best fit is outside the {kind} interval of {', '.join(outside)}. {remedy}"
    # With few simulations the least possible p-value may be above 0.01.
    if goodness and goodness["p_value"] < max(0.01, 1.5 / (goodness["simulations"] + 1)):
        yield "The model does not describe the data, so its errors mean little."


def cautions(
    solution: Solution, maxima: int, on_bound: bool, significance: dict[str, Any] | None
) -> Iterator[str]:
    """Warnings about a detected source. `on_bound` says that an interval reaches a bound."""
    settings = solution.settings
    if significance is not None and significance["sigma"] < SECURE_SIGMA:
        yield (
            f"The excess over the background is only {significance['sigma']:.1f}σ: there may be "
            "no source. Consider quoting the upper limits."
        )
    for axis in solution.axes:
        if axis.free and (value := solution.best[axis.name]) in axis.bounds:
            side, limit = ("lower", "an upper") if value == axis.bounds[0] else ("upper", "a lower")
            yield f"{axis.name} is on its {side} bound, {value:g}: quote only {limit} limit."
    if maxima > 1:
        yield f"There are {maxima} distinct local maxima inside the 99% region."
    yield from _about_the_statistic(solution)
    yield from _about_the_counts(solution)
    if settings.interval_kind is None:
        return
    depth = chi2_quantile(settings.level, 2) / 2
    if unresolved(solution.objective, solution.intervals, depth) > 0.1:
        yield "The region is too thin for the grid, so intervals are rough. Narrow the ranges."
    if settings.errors == "wilks" and (doubts := list(_wilks_doubts(solution, maxima, on_bound))):
        remedy = "--errors calibrated" if settings.stat == "L" else "--stat L --errors calibrated"
        yield (
            f"These Wilks intervals may not hold their stated confidence: {'; '.join(doubts)}. "
            f"Run with {remedy}."
        )
