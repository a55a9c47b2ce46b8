"""The ends of the intervals of counts, norms and fluxes.

A walker holds one quantity at ever more extreme values, with all else at its best, until the
likelihood has fallen far enough. Each end has several walkers, as a region can have several arms.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.engines.general.likelihood import Points
from faintfit.engines.general.search import Search, best_in_each, thinned
from faintfit.engines.general.space import evenly_spread

_TOLERANCE = 5e-4  # of a climb, in log likelihood
_CLOSE = 0.008  # to the wanted root of 2ΔL
_NO_COUNTS = 0.003
_ROUNDS = 30
_SHAKES, _SHAKE = 4, 1.5  # starts around each end, and their furthest distance in units
_CANDIDATES = 3000


@dataclass(frozen=True, eq=False)
class Extremes:
    ends: Floats  # (depths, quantities, 2)
    points: Points  # for each end in that order, the furthest that was reached within its depth
    trails: dict[int, tuple[Floats, Floats]]  # by quantity: values on its profile, and their scores
    settled: bool  # false if a walker that could matter did not arrive


def _starts(
    points: Points, counts: Floats, per_count: Floats, room: Floats, side: int, most: int
) -> Ints:
    """The best point, and the `most` from which the amplitudes alone would go furthest.

    If `most` is 0, the one that would go furthest is taken alone.
    """
    room = np.maximum(room, 0.0)[:, None]
    spare = np.maximum(counts + side * np.sqrt(2 * room * counts) + room * (side > 0), 0.0)
    reach = side * (per_count * spare).sum(axis=1)
    if not most:
        return np.array([reach.argmax()])
    return np.unique([points.score.argmax(), *best_in_each(np.floor(points.x / 4), reach)[:most]])


def extremes(search: Search, top: float, depths: Floats, quantities: Sequence[int]) -> Extremes:
    """The extremes of the mixture's `quantities`, over all models within the `depths` of `top`.

    `depths` is (depths, quantities, 2), or broadcasts to that.
    """
    mixture, visited = search.likelihood.mixture, search.visited
    distinct = np.unique(depths)
    layers = (
        distinct[np.unique(np.linspace(0, len(distinct) - 1, 3).astype(int))]
        if len(distinct)
        else [0.0]
    )
    pool = Points.joined(
        [thinned(visited[visited.score >= top - depth], _CANDIDATES) for depth in layers]
    )
    measures = mixture.measures(pool.x, pool.amplitudes)
    values = measures.values
    depths = np.broadcast_to(depths, (len(depths), len(quantities), 2))
    ends, furthest, walkers = np.empty(depths.size), np.empty(depths.size, int), []
    for end, (level, number, upper) in enumerate(np.ndindex(depths.shape)):
        depth, quantity, side = depths[level, number, upper], quantities[number], 2 * upper - 1
        inside = np.flatnonzero(pool.score >= top - depth)
        furthest[end] = inside[(side * values[inside, quantity]).argmax()]
        ends[end] = values[furthest[end], quantity]
        if upper or ends[end] > 0:
            room, most = pool.score[inside] - (top - depth), 1 + round(2 * search.effort)
            if search.likelihood.has_many_spectra and mixture.quantities[quantity].block:
                most = 0
            parts = mixture.parts_of(measures, inside, np.array([quantity]))
            chosen = _starts(pool[inside], *parts, room, side, most)
            walkers += [(end, quantity, side, depth, start) for start in inside[chosen]]
    points = pool[furthest]
    if not walkers:
        return Extremes(ends.reshape(depths.shape), points, {}, True)
    owner, held, sides, drops, starts = map(np.array, zip(*walkers, strict=True))
    walk = _Walk(search, top, owner, held, sides, drops, pool[starts])
    settled = walk.run()
    reached = walk.values()
    leaders = best_in_each(owner, sides * reached)
    leaders = leaders[sides[leaders] * (reached[leaders] - ends[owner[leaders]]) > 0]
    ends[owner[leaders]], points[owner[leaders]] = reached[leaders], walk.points[leaders]
    return Extremes(ends.reshape(depths.shape), points, walk.trails(), settled)


class _Walk:
    """A walker's place is the logarithm of its quantity times its side, so that it only grows."""

    def __init__(
        self,
        search: Search,
        top: float,
        end: Ints,
        quantity: Ints,
        side: Ints,
        depth: Floats,
        starts: Points,
    ) -> None:
        self._search, self._top, self._end = search, top, end
        self._quantity, self._side, self._goal = quantity, side, np.sqrt(2 * depth)
        self.points = starts
        value, counts, per_count = self._measured(starts, quantity)
        # A term without counts starts from a few hundredths of one, if its norm may be so high.
        first = np.minimum(0.03 * (side > 0)[:, None], search.likelihood.most_counts(starts.x))
        raised = (per_count * np.maximum(counts, first)).sum(axis=1)
        value = np.where(counts.sum(axis=1) > 0.03, value, raised)
        self._inner, self._inner_root = side * np.log(np.maximum(value, 1e-300)), self._root(starts)
        self._outer, self._outer_root = np.full((2, len(end)), np.inf)
        noise = 1 / np.sqrt(counts.sum(axis=1) + 1)
        quantities, self._tolerance = search.likelihood.mixture.quantities, _TOLERANCE
        if search.likelihood.has_many_spectra:
            # Each step costs as much as all the spectra, so it pays to allow for the background.
            blocks, self._tolerance = [quantities[it].block or 0 for it in quantity], 8 * _TOLERANCE
            noise = np.maximum(
                noise, np.minimum(np.sqrt(search.likelihood.block_totals[blocks]) * noise**2, 2.0)
            )
        self._stride = np.maximum(self._goal - self._inner_root, 0.2) * noise
        self._streak = np.zeros(len(end), int)  # of results on the same side of the end
        self._vanished = np.zeros(len(end), bool)
        self._trodden: list[tuple[Ints, Floats, Floats]] = []  # quantities, values and scores

    def _measured(self, points: Points, quantities: Ints) -> tuple[Floats, Floats, Floats]:
        """Each point's own quantity, the counts that add to it, and its value for one count."""
        mixture, own = self._search.likelihood.mixture, np.arange(len(points))
        measures = mixture.measures(points.x, points.amplitudes)
        return measures.values[own, quantities], *mixture.parts_of(measures, own, quantities)

    def _root(self, points: Points) -> Floats:
        return np.sqrt(2 * np.maximum(self._top - points.score, 0.0))

    def _secant(self) -> Floats:
        """The share of the way from the inner to the outer place at which the goal should lie."""
        return (self._goal - self._inner_root) / (self._outer_root - self._inner_root)

    def _gap(self) -> Floats:
        return np.where(np.isfinite(self._outer), self._outer - self._inner, 0.0)

    def values(self) -> Floats:
        place = self._inner + self._secant() * self._gap()
        return np.where(self._vanished, 0.0, np.exp(np.minimum(self._side * place, 700)))

    def trails(self) -> dict[int, tuple[Floats, Floats]]:
        """The values at which each quantity was held, and the scores there."""
        held, values, scores = map(np.concatenate, zip(*self._trodden, strict=True))
        return {it: (values[held == it], scores[held == it]) for it in np.unique(held).tolist()}

    def _next_places(self) -> Floats:
        share = np.clip(self._secant(), 0.03, 0.97)
        share = np.where(np.abs(self._streak) >= 2, (share + 0.5) / 2, share)
        # A climb over a long way can fail. So an outer place is tried again from nearby.
        share = np.where(self._streak % 4 == 3, np.where(self._streak > 0, 1.0, share), share)
        step: Floats = np.where(np.isfinite(self._outer), share * self._gap(), self._stride)
        return step + self._inner

    def _step(self, active: Ints) -> Ints:
        """Move these walkers, and return those that have not arrived."""
        search, side, quantity = self._search, self._side[active], self._quantity[active]
        wanted = self._next_places()[active]
        target = np.exp(np.clip(side * wanted, -690, 690))
        problems = replace(
            search.starting_from(self.points[active]), pulled=quantity, target=target
        )
        found = search.climb(problems, self._tolerance, 40)
        value, counts, _ = self._measured(found, quantity)
        self._trodden.append((quantity, value, found.score))
        place = side * np.log(np.maximum(value, 1e-300))
        root, goal, before = self._root(found), self._goal[active], self._inner[active]
        inside, advance = root <= goal, place - before
        blocked = inside & (advance < 0.2 * (wanted - before))  # by the bounds

        slope = np.maximum(root - self._inner_root[active], 1e-9) / np.maximum(advance, 1e-9)
        self._stride[active] = np.clip(1.1 * (goal - root) / slope, 1e-4, 4 * self._stride[active])
        streak = self._streak[active]
        self._streak[active] = np.where(
            inside, np.maximum(streak, 0) + 1, np.minimum(streak, 0) - 1
        )
        moved, stopped = inside & (advance > 0), ~inside
        self.points[active[moved]] = found[moved]
        self._inner[active[moved]], self._inner_root[active[moved]] = place[moved], root[moved]
        self._outer[active[stopped]] = np.maximum(place, before)[stopped]
        self._outer_root[active[stopped]] = root[stopped]
        passed = active[moved & (place >= self._outer[active] - 1e-3 * advance)]
        self._outer[passed] = self._outer_root[passed] = np.inf
        self._vanished[active] = inside & (side < 0) & (counts.sum(axis=1) < _NO_COUNTS)

        bracketed = np.isfinite(self._outer[active])
        narrow = bracketed & (self._gap()[active] < 1e-4)
        close = (np.abs(root - goal) < _CLOSE) & (bracketed | (slope > 0.3))
        leading = np.full(self._end.max() + 1, -np.inf)
        np.maximum.at(leading, self._end, np.where(self._vanished, np.inf, self._inner))
        lead = leading[self._end[active]]
        beaten = (self._outer[active] <= lead) | np.isinf(lead)
        return active[~(close | narrow | beaten | blocked)]

    def _shaken(self) -> Ints:
        """Move each end's leader to any better point past a nearby kink, and return those moved."""
        search, space = self._search, self._search.space
        kinked = np.array([len(axis.knots) > 2 for axis in space.axes], bool)
        leaders = best_in_each(self._end, self._side * self.values())
        leaders = leaders[~self._vanished[leaders]]
        if not (kinked.any() and len(leaders)) or search.likelihood.has_many_spectra:
            return leaders[:0]
        walker = np.repeat(leaders, _SHAKES)
        quantity, problems = self._quantity[walker], search.starting_from(self.points[walker])
        x = problems.x + kinked * _SHAKE * (2 * evenly_spread(len(walker), len(space)) - 1)
        target = np.maximum(self.values()[walker], 1e-300)
        found = search.climb(replace(problems, x=x, pulled=quantity, target=target), 0.005, 12)
        place = self._side[walker] * np.log(np.maximum(self._measured(found, quantity)[0], 1e-300))
        root = self._root(found)
        better = np.flatnonzero(
            (root < self._goal[walker] - 3 * _CLOSE) & (place >= self._inner[walker])
        )
        better = better[best_in_each(walker[better], found.score[better])]
        moved = walker[better]
        self.points[moved], self._streak[moved] = found[better], 0
        self._inner[moved], self._inner_root[moved] = place[better], root[better]
        self._outer[moved] = self._outer_root[moved] = np.inf
        return moved

    def run(self) -> bool:
        """Walk, and say whether all arrived."""
        arrived = self._walk(np.arange(len(self._end)))
        return (not len(moved := self._shaken()) or self._walk(moved)) and arrived

    def _walk(self, active: Ints) -> bool:
        for _ in range(_ROUNDS):
            if not len(active := self._step(active)):
                return True
        return bool(np.isfinite(self._outer[active]).all())
