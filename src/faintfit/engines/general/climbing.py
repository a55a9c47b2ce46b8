"""From many starts to their local maxima, all at once: Gauss and Newton's method in a trust region.

A plasma or a table is linear between its nodes, so the likelihood has kinks, and maxima often lie
on them. No difference is taken across a kink. A step may leap over some; if that fails, the next
ends on the first, from where each side is tried in turn.
"""

from dataclasses import replace

import numpy as np

from faintfit.arrays import Floats, Mask
from faintfit.engines.general.likelihood import MixtureLikelihood, Points, Problems
from faintfit.engines.general.space import Space
from faintfit.stats.kernels.steps import steps_uphill

_DIFFERENCE = 1e-4
_FIRST_RADIUS, _LARGEST_RADIUS = 2.0, 8.0
_MOST_CURVATURES = 4_000_000  # numbers that are held at once


def _cell(space: Space, x: Floats, sides: Floats) -> tuple[Floats, Floats]:
    """The knots below and above each coordinate. On a knot, its side says which cell is meant."""
    below, above = np.empty(x.shape), np.empty(x.shape)
    for axis, index in space.alike:
        place = np.searchsorted(axis.knots[1:-1], x[:, index] + 1e-9 * sides[:, index])
        below[:, index], above[:, index] = axis.knots[place], axis.knots[place + 1]
    return below, above


def _inwards(space: Space, x: Floats, sides: Floats, low: Floats, high: Floats) -> Floats:
    """The sides, turned wherever a difference would leave the box."""
    at_top = (x + _DIFFERENCE > space.high) | (x >= high)
    return np.where(at_top, -1.0, np.where((x - _DIFFERENCE < space.low) | (x <= low), 1.0, sides))


def climb(
    likelihood: MixtureLikelihood, problems: Problems, tolerance: float, most_steps: int = 60
) -> Points:
    """Climb until each next step promises less than `tolerance` in log likelihood."""
    space, size = likelihood.space, len(problems)
    if size > (step := max(_MOST_CURVATURES // max(len(space), 1) ** 2, 16)):
        parts = (problems[first : first + step] for first in range(0, size, step))
        return Points.joined([climb(likelihood, each, tolerance, most_steps) for each in parts])
    low, high = space.ordered_box(problems.low, problems.high)
    problems = replace(problems, x=space.inside(problems.x, low, high), low=low, high=high)
    sides = _inwards(space, problems.x, np.ones(low.shape), low, high)
    reached = likelihood.evaluate(problems, _DIFFERENCE * sides * (low < high))
    radius, calm = np.full(size, _FIRST_RADIUS), np.zeros(size, int)
    confined: Mask = np.zeros(size, bool)
    active = np.flatnonzero((low < high).any(axis=1))
    for _ in range(most_steps):
        if not len(active):
            break
        here, own = reached[active], problems[active]
        x, reach = here.x, radius[active, None]
        below, above = _cell(space, x, sides[active])
        walled = confined[active, None]
        floor = np.maximum(own.low, np.where(walled | (x <= below + 1e-9), below, -np.inf))
        ceiling = np.minimum(own.high, np.where(walled | (x >= above - 1e-9), above, np.inf))
        down, up = np.clip(floor - x, -reach, 0.0), np.clip(ceiling - x, 0.0, reach)
        gaps = np.ascontiguousarray(x[:, space.orders[:, 1]] - x[:, space.orders[:, 0]])
        steps, promised = np.empty(x.shape), np.empty(len(x))
        steps_uphill(here.curvature, here.slope, down, up, space.orders, gaps, steps, promised)
        steps = np.nan_to_num(steps, nan=0.0, posinf=0.0, neginf=0.0)

        on_floor, on_ceiling = steps <= floor - x, steps >= ceiling - x
        trial = np.where(on_floor, floor, np.where(on_ceiling, ceiling, x + steps))
        trial = space.inside(trial, own.low, own.high)
        on_kink = (on_floor & (floor > own.low)) | (on_ceiling & (ceiling < own.high))
        calm[active] = np.where(promised >= tolerance, 0, calm[active] + 1)
        going = calm[active] < np.where(on_kink.any(axis=1), 3, 1)
        if not going.any():
            break
        beyond = np.where(on_floor, -1.0, np.where(on_ceiling, 1.0, sides[active]))
        beyond = _inwards(space, trial, beyond, own.low, own.high)[going]
        leapt = ((trial < below) | (trial > above))[going].any(axis=1)
        own = replace(own, x=trial, amplitudes=here.amplitudes)[going]
        active, length = active[going], np.abs(steps[going]).max(axis=1)

        tried = likelihood.evaluate(own, _DIFFERENCE * beyond * (own.low < own.high))
        gain, promised = tried.objective - reached.objective[active], promised[going]
        better = gain > -1e-9
        reached[active[better]], sides[active[better]] = tried[better], beyond[better]
        poor = gain < 0.25 * promised - 1e-9
        wider = np.clip(2 * length, radius[active], _LARGEST_RADIUS)
        radius[active] = np.where(gain > 0.7 * promised, wider, radius[active])
        radius[active[poor]] = (length * np.where(leapt, 0.7, np.where(better, 0.5, 0.3)))[poor]
        confined[active] = poor & (leapt | confined[active])
    return reached.points
