"""Whether a fit can do without simulations.

Wilks' theorem needs a model that is nearly linear over the confidence region, far from its bounds.
The rule here looks only at the fit, so that the seed cannot change the kind. docs/errors.md gives
the coverage on both sides of it.
"""

import math
from collections.abc import Iterator

from faintfit.data.background_error import background_noise, total_variance
from faintfit.engines.quantities import Intervals, Pieces
from faintfit.engines.solution import Solution
from faintfit.models.parameter import Range

_BRIGHT = 15.0  # the signal-to-noise ratio from which the curvature of our models has no effect
_QUIET = 0.02  # the `background_noise` that a fixed background may leave out
_MOST_DIFFERING = (
    6  # spectra. The time of a calibration grows as their square, and passes a minute.
)


def _is_near(value: float, pieces: Pieces, bounds: Range) -> bool:
    """Whether an interval of twice the length would reach a bound."""
    return 2 * pieces[0][0] - value <= bounds[0] or 2 * pieces[-1][1] - value >= bounds[1]


def _reaches_a_bound(solution: Solution, found: Intervals) -> bool:
    parameters = solution.folding.parameters
    limited = [name for name in parameters.free_norms if not parameters.is_unbounded(name)]
    for name in {*parameters.searched, *limited} & found["profile"].keys():
        bounds, wider = parameters.all[name].bounds, found["projected"][name]
        if wider[0][0] <= bounds[0] or wider[-1][1] >= bounds[1]:
            return True
        if _is_near(solution.best[name], found["profile"][name], bounds):
            return True
    return False


def _signals_to_noise(solution: Solution) -> Iterator[float]:
    """That of the source, of each of several terms, and of each spectrum with its own shape."""
    folding = solution.folding
    yield solution.best["n_src"] / math.sqrt(total_variance(folding.selections))
    yield from map(math.sqrt, solution.drops_without_terms().values())
    if any(name not in folding.model.parameters.norms for name in folding.parameters.copies):
        for selection, part in zip(folding.selections, folding.slices, strict=True):
            yield solution.source[part].sum() / math.sqrt(total_variance([selection]))


def wilks_holds(solution: Solution, intervals: Intervals, maxima: int) -> bool:
    """Whether simulations would plainly find the thresholds of χ²."""
    folding = solution.folding
    return (
        maxima == 1
        and min(_signals_to_noise(solution)) >= _BRIGHT
        and (folding.fits_background or background_noise(folding.selections) <= _QUIET)
        and not _reaches_a_bound(solution, intervals)
    )


def obstacle_to_calibration(solution: Solution) -> str | None:
    """What keeps the default from simulating this fit, and what the user can do about it."""
    folding, parameters = solution.folding, solution.folding.parameters
    if not solution.settings.can_calibrate:
        return "The level is too high for the usual simulations: lower --level."
    if (parameters.copies or parameters.constants) and len(folding.selections) > _MOST_DIFFERING:
        return "For so many spectra, --errors calibrated takes minutes and is not run unasked."
    return None
