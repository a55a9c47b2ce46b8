"""The general search's anchors: points of its profiles, which are tested by constrained climbs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from faintfit.arrays import Floats, Mask
from faintfit.engines.anchors import Anchor, AnchorGroup, Anchors, Test, Thresholds
from faintfit.engines.general.extremes import extremes
from faintfit.engines.general.likelihood import MixtureLikelihood, Points, Problems
from faintfit.engines.general.profiles import Curve, with_nodes
from faintfit.engines.general.refits import MixtureRepeats, Starts, best_climbs
from faintfit.engines.general.search import Search, best_in_each, thinned
from faintfit.engines.quantities import Pieces, in_values, pieces_above
from faintfit.engines.repeats import Simulated

_MOVED_STARTS, _HELD_TEMPLATES = 400, 192  # that are tried under each hypothesis, and that are kept
_FREE_STARTS, _HELD_STARTS = 3, 1  # a held fit also starts from the free one


@dataclass(frozen=True, eq=False)
class _Hypothesis:
    held: Problems
    starts: Starts


class MixtureAnchors(Anchors):
    """Anchors along the `curves`, and along the mixture's quantities with the indices `amounts`.

    `top` is the best fit's score, and `describe` makes intervals of the amounts' extremes.
    """

    repeats: MixtureRepeats

    def __init__(
        self,
        search: Search,
        top: float,
        curves: list[Curve],
        amounts: Sequence[int],
        describe: Callable[[Sequence[int], Floats], dict[str, Pieces]],
        repeats: MixtureRepeats,
        level: float,
    ) -> None:
        super().__init__(level)
        self._search, self._top, self._curves, self.repeats = search, top, curves, repeats
        self._starts = thinned(repeats.starts.points, _MOVED_STARTS)
        self._amounts, self._describe = amounts, describe
        self.parameters = {search.space.axes[it.axis].name: self._along_axis(it) for it in curves}
        points = extremes(search, top, self._rungs[:, None, None] ** 2 / 2, amounts).points
        sides = np.arange(len(points)).reshape(len(self._rungs), -1, 2).transpose(1, 2, 0)
        quantities = search.likelihood.mixture.quantities
        self.amounts = {
            quantities[amount].name: [self._along_amount(amount, points[side]) for side in own]
            for amount, own in zip(amounts, sides, strict=True)
        }

    def _roots(self, points: Points) -> Floats:
        return np.sqrt(2 * np.maximum(self._top - points.score, 0.0))

    def _anchor(self, truth: Points, held: Problems) -> Anchor:
        """An anchor whose refits start from the free fits' starts, moved to its hypothesis."""
        repeats = self.repeats
        free = Points.joined([truth, self._starts])
        moved = repeats.observed.at(
            replace(held[[0] * len(free)], x=free.x, amplitudes=free.amplitudes)
        )
        starts = thinned(moved[moved.score > moved.score.max() - 10], _HELD_TEMPLATES)
        source = repeats.mixture.spectra(truth.x, truth.amplitudes)[0]
        return Anchor(source, _Hypothesis(held, repeats.as_starts(starts)))

    def _along_axis(self, curve: Curve) -> AnchorGroup:
        roots, anchors = self._roots(curve.points), []
        for node in (nodes := self._spread(roots)):
            truth = curve.points[[node]]
            place = np.where(np.arange(truth.x.shape[1]) == curve.axis, truth.x, np.nan)
            anchors.append(self._anchor(truth, self._search.starting_from(truth).holding(place)))
        group, space = (
            AnchorGroup.on_line(anchors, curve.nodes[nodes], curve.nodes, roots),
            self._search.space,
        )
        # An edge that fits the noise also sets its other parameter to a value with a low threshold.
        is_edge = space.parameters.all[space.names[curve.axis]].sampling.places_an_edge
        return replace(group, takes_highest=is_edge)

    def _along_amount(self, amount: int, points: Points) -> AnchorGroup:
        """The anchors at one side's extreme `points`, of which a bound may make several alike."""
        roots, by_value = self._roots(points), {}
        for rung in range(len(points)):
            held, value = self._search.likelihood.holding_quantity(points[[rung]], amount)
            by_value[value] = rung, held
        kept = sorted(by_value.values(), key=lambda each: roots[each[0]])
        anchors = [self._anchor(points[[rung]], held) for rung, held in kept]
        return self._one_side(anchors, roots[[rung for rung, _ in kept]])

    def ratios(self, simulated: Simulated, tests: Sequence[Test]) -> tuple[Mask, list[Floats]]:
        counts = simulated.counts
        likelihood = MixtureLikelihood(self.repeats.mixture, counts, simulated.backgrounds)
        unheld = likelihood.for_each_data_set()
        free = best_climbs(likelihood, unheld, self.repeats.starts.best_for(counts, _FREE_STARTS))
        sets = np.concatenate([own for _, own in tests])
        held = Problems.joined([it.hypothesis.held[[0] * len(own)] for it, own in tests])
        starts = [it.hypothesis.starts.best_for(counts[own], _HELD_STARTS) for it, own in tests]
        tested = best_climbs(
            likelihood, replace(held, data_set=sets), free[sets], Points.joined(starts), leaps=False
        )
        # A held fit may have found a better hill.
        best = best_in_each(sets, tested.score)
        again = best_climbs(likelihood, unheld[sets[best]], tested[best], leaps=False)
        free.score[sets[best]] = np.maximum(free.score[sets[best]], again.score)
        ends = np.cumsum([len(own) for _, own in tests])
        return free.amplitudes @ likelihood.mixture.is_norm > 0, np.split(
            2 * (free.score[sets] - tested.score), ends[:-1]
        )

    def parameter_intervals(self, thresholds: Thresholds) -> dict[str, Pieces]:
        axes = self._search.space.axes

        def pieces(curve: Curve) -> Pieces:
            group = self.parameters[axes[curve.axis].name]
            threshold = np.interp(curve.nodes, group.positions, thresholds[group])
            return pieces_above(curve.nodes, threshold - self._roots(curve.points))

        curves, floor = self._curves, self._top - self.reach**2 / 2
        for _ in range(2 if curves else 0):  # the profiles are coarse between Wilks' thresholds
            ends = [np.unique(pieces(curve)) for curve in curves]
            curves = with_nodes(self._search, curves, ends, floor)
        return {axes[it.axis].name: in_values(axes[it.axis], pieces(it)) for it in curves}

    def amount_intervals(self, roots: Floats) -> dict[str, Pieces]:
        depths = np.maximum(roots, 0.05)[None] ** 2 / 2
        ends = extremes(self._search, self._top, depths, self._amounts).ends[0]
        return self._describe(self._amounts, ends)
