"""The likelihood along one or two parameters, with all the others at their best."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.engines.general.likelihood import Points
from faintfit.engines.general.search import Search, best_in_each
from faintfit.engines.quantities import Pieces, pieces_above

_CURVE_TOLERANCE, _SURFACE_TOLERANCE = 5e-4, 0.01
_MOST_NODES = 200
_SWEEPS, _REFINEMENTS = 8, 10
_IMPOSSIBLE = 100.0  # the drop in log likelihood that stands for parameters out of order


@dataclass(frozen=True, eq=False)
class Curve:
    """The best point at each of ascending values of one axis."""

    axis: int
    points: Points

    @property
    def nodes(self) -> Floats:
        return self.points.x[:, self.axis]

    def margin(self, top: float, depth: float) -> Floats:
        """A margin that is positive within `depth` of `top`, in the nearly linear root of 2ΔL."""
        return np.sqrt(2 * depth) - np.sqrt(2 * np.maximum(top - self.points.score, 0.0))

    def pieces(self, top: float, depth: float) -> Pieces:
        return pieces_above(self.nodes, self.margin(top, depth), slack=0.01)

    def nearest(self, places: Floats) -> Points:
        return self.points[np.abs(self.nodes - places[:, None]).argmin(axis=1)]

    def summits(self, floor: float) -> Points:
        score = np.pad(self.points.score, 1, constant_values=-np.inf)
        higher = (score[1:-1] > score[:-2] + 1e-4) & (score[1:-1] >= score[2:] - 1e-4)
        return self.points[higher & (self.points.score > floor)]

    def lowest_between(self, first: float, second: float) -> float:
        between = (self.nodes > min(first, second)) & (self.nodes < max(first, second))
        return float(self.points.score[between].min(initial=np.inf))


@dataclass(frozen=True, eq=False)
class Surface:
    axes: tuple[int, int]
    x: Floats
    y: Floats
    score: Floats  # (x, y)


def _best_climbs(
    search: Search, held: Floats, node: Ints, starts: Points, tolerance: float
) -> tuple[Ints, Points]:
    """The nodes that have a start, ascending, and the best that each reaches."""
    found = search.climb(search.starting_from(starts).holding(held[node]), tolerance, 40)
    best = best_in_each(node, found.score)
    best = best[np.argsort(node[best])]
    return node[best], found[best]


def _sweep(
    search: Search, held: Floats, found: Points, neighbours: Ints, floor: float, tolerance: float
) -> None:
    """Improve `found` from the `neighbours` (nodes, k) of each node, so a better branch spreads."""
    changed, is_surface = np.ones(len(found), bool), neighbours.shape[1] > 2
    alike = 0.4 if is_surface else 0.2  # units; neighbours that are nearer are on one branch
    for _ in range(_SWEEPS):
        wanted = changed[neighbours] & (found.score[neighbours] > floor)
        node: Ints = np.nonzero(wanted)[0]
        other = neighbours[wanted]
        apart = np.where(np.isnan(held[node]), np.abs(found.x[node] - found.x[other]), 0.0)
        node, other = (each[apart.max(axis=1, initial=0.0) > alike] for each in (node, other))
        if not len(node):
            return
        moved = search.at(search.starting_from(found[other]).holding(held[node]))
        hopeful: Ints = np.flatnonzero(moved.score > found.score[node] - 2.0)
        if is_surface:  # a surface has many nodes, and needs less precision
            hopeful = hopeful[moved.score[hopeful] > found.score[node[hopeful]] - 0.1]
            hopeful = hopeful[best_in_each(node[hopeful], moved.score[hopeful])]
        if not len(hopeful):
            return
        node, reached = _best_climbs(search, held, node[hopeful], moved[hopeful], tolerance)
        gain = reached.score - found.score[node]
        found[node[gain > 0]] = reached[gain > 0]
        changed[:] = False
        changed[node[gain > 10 * tolerance]] = True


def _held(search: Search, axes: Sequence[int], places: Sequence[Floats]) -> Floats:
    held = np.full((len(places[0]), len(search.space)), np.nan)
    held[:, list(axes)] = np.column_stack(places)
    return held


def _extended(
    search: Search,
    curves: Sequence[Curve],
    places: Sequence[Floats],
    starts: Sequence[Sequence[Points]],
    floor: float,
) -> list[Curve]:
    """Each curve with nodes at its `places`, which are climbed to from each of its `starts`."""
    held = np.vstack(
        [_held(search, [each.axis], [at]) for each, at in zip(curves, places, strict=True)]
    )
    firsts = np.cumsum([0, *map(len, places)])
    node = np.concatenate(
        [np.tile(np.arange(firsts[i], firsts[i + 1]), len(own)) for i, own in enumerate(starts)]
    )
    every_start = Points.joined([each for own in starts for each in own])
    new = _best_climbs(search, held, node, every_start, _CURVE_TOLERANCE)[1]
    longer = []
    for index, curve in enumerate(curves):
        points = Points.joined([curve.points, new[firsts[index] : firsts[index + 1]]])
        kept = best_in_each(points.x[:, curve.axis], points.score)
        longer.append(Curve(curve.axis, points[kept[np.argsort(points.x[kept, curve.axis])]]))

    found = Points.joined([each.points for each in longer])
    held = np.vstack([_held(search, [each.axis], [each.nodes]) for each in longer])
    axis = np.concatenate([np.full(len(each.nodes), each.axis) for each in longer])
    own = np.arange(len(found))[:, None]
    neighbours = np.clip(own + np.array([-1, 1]), 0, len(found) - 1)
    neighbours = np.where(axis[neighbours] == axis[own], neighbours, own)
    _sweep(search, held, found, neighbours, floor, _CURVE_TOLERANCE)
    is_own = search.likelihood.own_axes.any(axis=0)
    if is_own.any():  # as a shared parameter moves, single spectra may leap to another maximum
        fresh = np.concatenate(
            [np.isin(it.nodes, at) for it, at in zip(longer, places, strict=True)]
        )
        node = np.flatnonzero(fresh & ~is_own[axis] & (found.score > floor))
        moved = search.with_own_values(search.starting_from(found[node]).holding(held[node]))
        if (better := moved.score > found.score[node] + _CURVE_TOLERANCE).any():
            node, reached = _best_climbs(
                search, held, node[better], moved[better], _CURVE_TOLERANCE
            )
            found[node] = reached
    return [Curve(each.axis, found[axis == each.axis]) for each in longer]


def _best_near(points: Points, axis: int, places: Floats, otherwise: Points) -> Points:
    """The best of the points that are nearest to each of ascending `places`."""
    nearest = np.searchsorted((places[1:] + places[:-1]) / 2, points.x[:, axis])
    best, found = best_in_each(nearest, points.score), otherwise[[0] * len(places)]
    found[nearest[best]] = points[best]
    return found


def whole_curves(search: Search, best: Points, depth: float) -> list[Curve]:
    """Each axis's profile over its whole range, at about every unit and at every kink."""
    curves, places, starts = [], [], []
    for index, axis in enumerate(search.space.axes):
        span = axis.knots[-1] - axis.knots[0]
        nodes = np.linspace(axis.knots[0], axis.knots[-1], min(int(span) + 2, _MOST_NODES))
        if span / 2 < len(axis.knots) <= _MOST_NODES:
            nodes = axis.knots
        curves.append(Curve(index, best))
        places.append(nodes)
        starts.append([best[[0] * len(nodes)]])
        if not (search.likelihood.has_many_spectra and search.likelihood.own_axes[:, index].any()):
            starts[-1].append(_best_near(search.visited, index, nodes, best))
    return _extended(search, curves, places, starts, best.score[0] - depth - 6)


def with_points(curves: Sequence[Curve], points: Points, least_gain: float = 0.0) -> list[Curve]:
    """The curves with those of `points` that stand above them, such as free maxima."""
    longer = []
    for curve in curves:
        above = points.score - np.interp(points.x[:, curve.axis], curve.nodes, curve.points.score)
        both = Points.joined([curve.points, points[above >= least_gain]])
        kept = best_in_each(np.round(both.x[:, curve.axis], 6), both.score)
        longer.append(Curve(curve.axis, both[kept[np.argsort(both.x[kept, curve.axis])]]))
    return longer


def _crossings(curve: Curve, top: float, depth: float, tolerance: float) -> Floats:
    """Where to look next for the ends of the region within `depth`."""
    margin, nodes = curve.margin(top, depth), curve.nodes
    before = np.flatnonzero((margin[1:] >= 0) != (margin[:-1] >= 0))
    first, second, width = margin[before], margin[before + 1], np.diff(nodes)[before]
    length = np.ptp(nodes[margin >= 0]) if (margin >= 0).any() else 0.0
    near = np.minimum(np.abs(first), np.abs(second)) < tolerance * np.minimum(
        np.abs(first - second), 1
    )
    open_ = ~near & (width > tolerance * length / 2) & (width > 1e-6)
    secant = np.clip(first / (first - second), 0.02, 0.98)
    # The middle too, unless the secant is there: a profile can bend sharply.
    shares = np.column_stack([secant, np.where(np.abs(secant - 0.5) > 0.2, 0.5, secant)])
    return (nodes[before, None] + width[:, None] * shares)[open_].ravel()


def with_nodes(
    search: Search, curves: Sequence[Curve], places: Sequence[Floats], floor: float
) -> list[Curve]:
    """Add nodes at `places`. Each is climbed to from the old ones on either side."""
    starts = []
    for curve, at in zip(curves, places, strict=True):
        above = np.clip(np.searchsorted(curve.nodes, at), 1, len(curve.nodes) - 1)
        starts.append([curve.points[above - 1], curve.points[above]])
    return _extended(search, curves, places, starts, floor)


def refined_curves(
    search: Search, curves: list[Curve], top: float, depths: dict[float, float]
) -> list[Curve]:
    """Add nodes wherever the curves cross one of the `depths`, each to its tolerance."""
    for _ in range(_REFINEMENTS):
        places = [
            np.unique(np.concatenate([_crossings(curve, top, *each) for each in depths.items()]))
            for curve in curves
        ]
        if not any(map(len, places)):
            break
        curves = with_nodes(search, curves, places, top - max(depths))
    return curves


def with_ends_retried(
    search: Search, curves: Sequence[Curve], peaks: Points, top: float, depths: Sequence[float]
) -> list[Curve]:
    """Climb from the `peaks` to the nodes just outside each interval, to try other branches."""
    places = []
    for curve in curves:
        inside = np.array([curve.margin(top, depth) >= 0 for depth in depths])
        padded = np.pad(inside, ((0, 0), (1, 1)))
        places.append(curve.nodes[(~inside & (padded[:, :-2] | padded[:, 2:])).any(axis=0)])
    if len(peaks) < 2 or not any(map(len, places)):
        return list(curves)
    starts = [[peaks[np.full(len(at), it)] for it in range(len(peaks))] for at in places]
    return _extended(search, curves, places, starts, top - max(depths))


def drawing_nodes(curve: Curve, top: float, depths: Sequence[float], size: int) -> Floats:
    """Nodes that span the deepest region with a margin, and crowd into the shallower ones."""
    fine = np.linspace(*_padded_extent(curve, top, max(depths)), 2000)
    density = np.full(len(fine), 0.5 / len(fine))
    for depth in depths:
        inside = np.interp(fine, curve.nodes, curve.margin(top, depth)) > -0.3
        density += inside / max(inside.sum(), 1) / len(depths)
    running = np.cumsum(density) - density[0]
    nodes = np.interp(np.linspace(0, running[-1], size), running, fine)
    for summit in curve.summits(top - max(depths)).x[:, curve.axis]:
        nearest = np.abs(nodes - summit).argmin()
        if 0 < nearest < size - 1:
            nodes[nearest] = summit
    return np.unique(nodes)


def _padded_extent(curve: Curve, top: float, depth: float) -> tuple[float, float]:
    pieces = curve.pieces(top, depth)
    low, high = pieces[0][0], pieces[-1][1]
    pad = 0.03 * (high - low) + 1e-6
    return max(low - pad, curve.nodes[0]), min(high + pad, curve.nodes[-1])


def surfaces(
    search: Search,
    curves: Sequence[Curve],
    pairs: Sequence[tuple[int, int]],
    nodes: Sequence[Floats],
    top: float,
    depth: float,
) -> list[Surface]:
    """The profile over each of these `pairs` of the curves' axes, on their `nodes`."""
    if not pairs:
        return []
    grids, starts, adjacent, first = [], [], [], 0
    for a, b in pairs:
        x, y = (each.ravel() for each in np.meshgrid(nodes[a], nodes[b], indexing="ij"))
        grids.append(_held(search, (curves[a].axis, curves[b].axis), (x, y)))
        starts.append((curves[a].nearest(x), curves[b].nearest(y)))
        number = np.pad(first + np.arange(len(x)).reshape(len(nodes[a]), -1), 1, mode="edge")
        around = (number[:-2, 1:-1], number[2:, 1:-1], number[1:-1, :-2], number[1:-1, 2:])
        adjacent.append(np.stack(around, axis=-1).reshape(-1, 4))
        first += len(x)
    held = np.vstack(grids)
    on_curves = [Points.joined(side) for side in zip(*starts, strict=True)]
    found, other = (search.at(search.starting_from(side).holding(held)) for side in on_curves)
    found = found[np.arange(len(found))]
    better = other.score > found.score
    found[better] = other[better]
    # A surface lies below both its curves.
    ceiling = np.minimum(*(side.score for side in on_curves))
    possible: Any = ~(np.abs(found.x - held) > 1e-9).any(axis=1)
    wanted = np.flatnonzero(possible & (ceiling > top - depth - 3))
    found[wanted] = _best_climbs(search, held, wanted, found[wanted], _SURFACE_TOLERANCE)[1]
    neighbours = np.where(possible[:, None], np.vstack(adjacent), np.arange(len(held))[:, None])
    _sweep(search, held, found, neighbours, top - depth - 1, _SURFACE_TOLERANCE)
    score = np.where(possible, np.maximum(found.score, top - _IMPOSSIBLE), top - _IMPOSSIBLE)
    scores = np.split(score, np.cumsum([len(grid) for grid in grids])[:-1])
    return [
        Surface(
            (curves[a].axis, curves[b].axis), nodes[a], nodes[b], each.reshape(len(nodes[a]), -1)
        )
        for (a, b), each in zip(pairs, scores, strict=True)
    ]


def with_strays(curves: Sequence[Curve], points: Points) -> list[Curve]:
    """The curves, raised where `points` that were reached in other ways stand above them."""
    raised = []
    for curve in curves:
        places, score = points.x[:, curve.axis], curve.points.score
        above = np.clip(np.searchsorted(curve.nodes, places), 1, len(score) - 1)
        stray = np.flatnonzero(points.score > np.maximum(score[above - 1], score[above]) + 0.02)
        stray = stray[best_in_each(above[stray], points.score[stray])]
        raised += with_points([curve], points[stray])
    return raised
