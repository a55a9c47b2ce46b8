"""The extremes of many quantities at once, such as a model's flux at every energy.

A climb for each would cost too much. So the points that lead in any quantity are moved at random,
by differences between the others, and then along the line from the best fit to the region's edge.
Only points inside the region count, so the envelope can only fall short.
"""

import numpy as np

from faintfit.arrays import Floats
from faintfit.engines.general.likelihood import MixtureLikelihood, Points
from faintfit.engines.general.search import thinned
from faintfit.engines.solution import Measure

_STARTS, _MOVES = 150, 120
_ROUNDS, _SLOW_ROUNDS = 24, 8  # the second for models that are folded afresh at each point
_STEPS = (0.05, 0.6)  # as shares of the difference between two points
_SHORT_OF_THE_EDGE = 0.985


def _scored(likelihood: MixtureLikelihood, places: Floats) -> Points:
    """Score the nearest allowed points. `places` has the coordinates, then the amplitudes."""
    space = likelihood.space
    ends = (np.tile(each, (len(places), 1)) for each in (space.low, space.high))
    x = space.inside(places[:, : len(space)], *space.ordered_box(*ends))
    rows, totals = likelihood.terms_at(x)
    amplitudes = np.clip(places[:, len(space) :], *likelihood.count_bounds(totals))
    return Points(x, amplitudes, likelihood.fit_terms(rows, amplitudes, amplitudes)[1])


def _places(points: Points) -> Floats:
    return np.hstack([points.x, points.amplitudes])


def envelope(
    likelihood: MixtureLikelihood, top: Points, known: Points, measure: Measure, root: float
) -> tuple[Floats, Floats]:
    """The least and most of each quantity within `root`² in 2ΔL of `top`, as `known` points are."""
    mixture, rng = likelihood.mixture, np.random.default_rng(0)

    def measured(points: Points) -> Floats:
        amounts = mixture.measures(points.x, points.amplitudes).values.T
        named = zip((each.name for each in mixture.quantities), amounts, strict=True)
        return measure(likelihood.space.values(points.x) | dict(named))

    def roots(points: Points) -> Floats:
        return np.sqrt(2 * np.maximum(top.score - points.score, 1e-6))

    # Nothing may be known of the region along the amplitudes, which start by their own noise.
    noise = np.diag(np.sqrt(top.amplitudes[0] + 1) * mixture.is_norm)
    steps = np.pad(np.vstack([noise, -noise]), ((0, 0), (top.x.shape[1], 0)))
    points, proposed = Points.joined([top, thinned(known, _STARTS)]), _places(top) + steps
    values = measured(points)
    for _ in range(_SLOW_ROUNDS if mixture.is_slow else _ROUNDS):
        moved = _scored(likelihood, proposed)
        stretch = np.minimum(_SHORT_OF_THE_EDGE * root / roots(moved), 3.0)[:, None]
        at_edge = _scored(likelihood, _places(top) + stretch * (_places(moved) - _places(top)))
        found = Points.joined([at_edge[roots(at_edge) <= root], moved[roots(moved) <= root]])
        if len(found := found[:_MOVES]):
            points, values = Points.joined([points, found]), np.vstack([values, measured(found)])
        leaders = rng.choice(np.append(values.argmin(axis=0), values.argmax(axis=0)), _MOVES)
        places, others = _places(points), rng.integers(len(points), size=(2, _MOVES))
        sizes = _STEPS[0] * (_STEPS[1] / _STEPS[0]) ** rng.random((_MOVES, 1))
        proposed = places[leaders] + sizes * (places[others[0]] - places[others[1]])
    return values.min(axis=0), values.max(axis=0)
