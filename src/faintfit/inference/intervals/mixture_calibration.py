"""Calibrated intervals for the general search. `calibration` explains the construction."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.engines.general import profiles
from faintfit.engines.general.extremes import extremes
from faintfit.engines.general.likelihood import MixtureLikelihood, Points, Problems
from faintfit.engines.general.refits import Starts, best_climbs
from faintfit.engines.general.search import thinned
from faintfit.engines.general.solution import GeneralSolution
from faintfit.engines.quantities import Pieces, in_values, pieces_above
from faintfit.inference.intervals.thresholds import (
    RUNGS,
    anchor_reach,
    crossing,
    sorted_ratios,
    threshold_roots,
)
from faintfit.parallel import Progress

_AXIS_ANCHORS = 7
_BLOCK = 1000  # data sets
_HELD_TEMPLATES = 192
_STARTS = 2  # of each refit, beside the one that the other hypothesis gives
_NO_COUNTS = 0.01


@dataclass(frozen=True, eq=False)
class _Anchor:
    """The best model with one value of one quantity: the truth to simulate, and to test."""

    truth: Points
    held: Problems
    root: float  # of the observed 2ΔL
    place: float  # the coordinate, or the amount


class MixtureCalibration:
    """Simulations that serve every level up to `level`, for all amounts or the named ones."""

    def __init__(
        self,
        solution: GeneralSolution,
        level: float,
        amounts: Collection[str] | None = None,
        progress: Progress | None = None,
    ) -> None:
        self._solution, self._search, self._reach = solution, solution.search, anchor_reach(level)
        self._size = solution.settings.mixture_calibration_size
        quantities = self._search.likelihood.mixture.quantities
        self._amounts = [
            index
            for index in solution.varied
            if amounts is None or quantities[index].name in amounts
        ]
        self._along_axes = [self._axis_anchors(curve) for curve in solution.curves]
        self._along_amounts = self._amount_anchors()
        self._repeats = solution.repeats(self._size)
        anchors = [each for own in (*self._along_axes, *self._along_amounts) for each in own]
        self._samples = dict(
            zip(anchors, self._simulate(anchors, progress or Progress()), strict=True)
        )

    def _root(self, points: Points) -> Floats:
        return np.sqrt(2 * np.maximum(self._solution.score - points.score, 0.0))

    def _axis_anchors(self, curve: profiles.Curve) -> list[_Anchor]:
        roots, anchors = self._root(curve.points), []
        near = np.flatnonzero(roots <= self._reach)
        for node in np.unique(
            near[np.rint(np.linspace(0, len(near) - 1, _AXIS_ANCHORS)).astype(int)]
        ):
            truth, place = curve.points[[node]], curve.nodes[node]
            held = self._search.starting_from(truth)
            held.low[0, curve.axis] = held.high[0, curve.axis] = place
            anchors.append(_Anchor(truth, held, float(roots[node]), float(place)))
        return anchors

    def _amount_anchors(self) -> list[list[_Anchor]]:
        """For the lower and the upper side of each amount in turn, outwards."""
        depths = np.linspace(0, self._reach, RUNGS + 1)[1:, None, None] ** 2 / 2
        points = extremes(self._search, self._solution.score, depths, self._amounts).points
        per_count, found = self._search.likelihood.mixture.per_count(points.x), []
        for side, ends in enumerate(np.arange(len(points)).reshape(RUNGS, -1).T):
            amount, by_value = self._amounts[side // 2], {}
            for end in ends:
                truth, factors = points[[end]], per_count[end, :, amount]
                held, value = self._search.starting_from(truth), truth.amplitudes[0] @ factors
                if truth.amplitudes[0] @ (factors > 0) < _NO_COUNTS:
                    held.absent[0], value = factors > 0, 0.0
                else:
                    held.pulled[0], held.target[0] = amount, value
                by_value[value] = _Anchor(truth, held, self._root(truth)[0], value)
            found.append(sorted(by_value.values(), key=lambda anchor: anchor.root))
        return found

    def _starts_under(self, anchor: _Anchor) -> Starts:
        """The free starts, moved to the anchor's hypothesis."""
        free = Points.joined([anchor.truth, self._repeats.starts.points])
        problems = replace(anchor.held[[0] * len(free)], x=free.x, amplitudes=free.amplitudes)
        moved = self._repeats.observed.at(problems)
        return self._repeats.as_starts(
            thinned(moved[moved.score > moved.score.max() - 10], _HELD_TEMPLATES)
        )

    def _ratios(self, anchors: list[_Anchor], owners: Ints, rng: np.random.Generator) -> Floats:
        """2ΔL against its anchor for a data set of each of the `owners`; NaN if undetected."""
        repeats, truths = self._repeats, Points.joined([each.truth for each in anchors])
        means = repeats.mixture.spectra(truths.x, truths.amplitudes) + repeats.background
        counts = rng.poisson(means[owners])
        backgrounds = repeats.backgrounds[rng.integers(len(repeats.backgrounds), size=len(owners))]
        likelihood = MixtureLikelihood(repeats.mixture, counts.astype(float), backgrounds)
        unheld = likelihood.for_each_data_set()
        held = Problems.joined([each.held for each in anchors])[owners]
        held = replace(held, data_set=unheld.data_set)

        def climbed(like: Problems, starts: Points, one_more: Points) -> Points:
            rows = np.arange(len(starts)).reshape(len(like), -1)
            rows = np.column_stack([rows, len(starts) + np.arange(len(like))])
            return best_climbs(likelihood, like, Points.joined([starts, one_more])[rows.ravel()])

        own = repeats.starts.points[repeats.starts.best_for(counts, _STARTS).ravel()]
        free, held_starts = climbed(unheld, own, truths[owners]), []
        for index, starts in enumerate(map(self._starts_under, anchors)):
            held_starts.append(
                starts.points[starts.best_for(counts[owners == index], _STARTS).ravel()]
            )
        tested = climbed(held, Points.joined(held_starts), free)
        again = best_climbs(likelihood, unheld, tested)  # it may have found a better hill
        detected = (likelihood.totals > backgrounds.sum(axis=1)) & free.amplitudes.any(axis=1)
        ratios = 2 * np.maximum(np.maximum(free.score, again.score) - tested.score, 0.0)
        return np.where(detected, ratios, np.nan)

    def _simulate(self, anchors: list[_Anchor], progress: Progress) -> list[Floats]:
        total = len(anchors) * self._size
        progress.expect(total)

        def block(first: int) -> Floats:
            owners = np.arange(first, min(first + _BLOCK, total)) // self._size
            rng = self._repeats.generator("calibration", first)
            ratios = self._ratios(anchors[owners[0] : owners[-1] + 1], owners - owners[0], rng)
            progress.advance(len(owners))
            return ratios

        blocks = progress.map(block, range(0, total, _BLOCK), self._solution.settings.threads)
        rows = np.concatenate([np.zeros(0), *blocks]).reshape(len(anchors), self._size)
        return [sorted_ratios(row[~np.isnan(row)]) for row in rows]

    def _thresholds(self, anchors: list[_Anchor], level: float) -> Floats:
        return threshold_roots([self._samples[anchor] for anchor in anchors], level)

    def _axis_intervals(self, level: float) -> dict[str, Pieces]:
        def pieces(curve: profiles.Curve) -> Pieces:
            anchors = self._along_axes[curve.axis]
            places = [anchor.place for anchor in anchors]
            threshold = np.interp(curve.nodes, places, self._thresholds(anchors, level))
            return pieces_above(curve.nodes, threshold - self._root(curve.points))

        curves, floor = self._solution.curves, self._solution.score - self._reach**2 / 2
        for _ in range(2 if curves else 0):  # the profiles are coarse between Wilks' thresholds
            ends = [np.unique(pieces(curve)) for curve in curves]
            curves = profiles.with_nodes(self._search, curves, ends, floor)
        axes = self._solution.axes
        return {axes[it.axis].name: in_values(axes[it.axis], pieces(it)) for it in curves}

    def intervals(self, level: float) -> dict[str, Pieces]:
        roots = [
            crossing(
                np.array([it.root for it in own]), self._thresholds(own, level), self._reach + 1
            )
            for own in self._along_amounts
        ]
        depths = np.maximum(roots, 0.05).reshape(1, -1, 2) ** 2 / 2
        ends = extremes(self._search, self._solution.score, depths, self._amounts).ends[0]
        return self._axis_intervals(level) | self._solution.amount_intervals(self._amounts, ends)
