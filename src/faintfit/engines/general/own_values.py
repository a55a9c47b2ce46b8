"""The search of the parameters that belong to single spectra.

While the shared parameters are held, each spectrum's score depends on its own values alone. So one
evaluation tries a value in every spectrum at once, and each spectrum keeps the one that suits it.
"""

from dataclasses import replace

import numpy as np

from faintfit.arrays import Floats
from faintfit.engines.general.likelihood import MixtureLikelihood, Problems
from faintfit.engines.general.space import evenly_spread

_MOST_ALONG_AXIS = 500
_SCATTERED = 60  # for each of a spectrum's own axes, if it has several
_AT_ONCE = 20_000  # evaluations


def _trials(likelihood: MixtureLikelihood, density: float) -> Floats:
    """Places to try, as shares of each axis's range. NaN leaves an axis where it is."""
    is_own, space = likelihood.own_axes.any(axis=0), likelihood.space
    groups = np.unique(likelihood.groups[is_own])
    members = [is_own & (likelihood.groups == group) for group in groups]
    found = [np.full((1, len(space)), np.nan)]
    for axes in members:
        size = min(round(density * (space.high - space.low)[axes].max()), _MOST_ALONG_AXIS) + 2
        found.append(np.where(axes, np.linspace(0, 1, size)[:, None], np.nan))
    if len(groups) > 1:
        spread = evenly_spread(round(density * _SCATTERED * len(groups)), len(groups))
        found.append(np.where(is_own, np.clip(1.06 * spread - 0.03, 0, 1) @ members, np.nan))
    return np.vstack(found)


def with_best_own_values(
    likelihood: MixtureLikelihood, problems: Problems, density: float = 2.0
) -> Problems:
    """The problems, with each spectrum's own axes moved to the best of values all over their range.

    `density` is the number of values for each unit of an axis.
    """
    trials, own_axes = _trials(likelihood, density), likelihood.own_axes
    x, step = problems.x.copy(), max(_AT_ONCE // len(trials), 1)
    for first in range(0, len(problems) if own_axes.any() else 0, step):
        chosen = np.arange(first, min(first + step, len(problems)))
        each, shares = problems[chosen.repeat(len(trials))], np.tile(trials, (len(chosen), 1))
        tried = np.where(np.isnan(shares), each.x, each.low + shares * (each.high - each.low))
        found = likelihood.evaluate_within(replace(each, x=tried))
        scores = np.nan_to_num(found.block_scores, nan=-np.inf).reshape(
            len(chosen), len(trials), -1
        )
        best = (scores.argmax(axis=1) @ own_axes)[:, None]  # trial 0 for a shared axis
        x[chosen] = np.take_along_axis(found.x.reshape(*scores.shape[:2], -1), best, axis=1)[:, 0]
    return replace(problems, x=x)
