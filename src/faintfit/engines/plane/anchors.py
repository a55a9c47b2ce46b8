"""The plane's anchors: nodes of the lattice along each profile, and over the joint region."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from faintfit.arrays import Floats, Ints, Mask
from faintfit.engines.anchors import Anchor, AnchorGroup, Anchors, Test, Thresholds
from faintfit.engines.plane.objectives import Objective
from faintfit.engines.plane.profile import Extents, count_ranges
from faintfit.engines.plane.refits import Box, PlaneRepeats, plane_repeats
from faintfit.engines.plane.templates import Templates
from faintfit.engines.quantities import Pieces, in_values, pieces_above
from faintfit.engines.regions import describe_region
from faintfit.engines.repeats import Simulated
from faintfit.engines.solution import Solution
from faintfit.results.records import ConfidenceRegion
from faintfit.stats.counting import chi2_quantile
from faintfit.stats.kernels.lattice import spread_out

_JOINT_ANCHORS = 16


def _box_within(roots: Floats, limit: float) -> Box:
    """The part of a grid that an interval can reach."""
    rows, columns = (np.flatnonzero(roots.min(axis=it) <= limit) for it in (1, 0))
    return slice(max(rows[0] - 1, 0), rows[-1] + 2), slice(max(columns[0] - 1, 0), columns[-1] + 2)


def _nearness(places: Floats | Ints, nodes: Floats | Ints) -> Floats:
    """The weights of anchors at `nodes` for `places` (..., 2), which are counted in nodes too."""
    offsets = (places[..., None, :] - nodes) / np.maximum(np.ptp(nodes, axis=0), 1)
    weights = (np.square(offsets).sum(axis=-1) + 1e-9) ** -2
    return weights / weights.sum(axis=-1, keepdims=True)


class PlaneAnchors(Anchors):
    """Each hypothesis is a part of the lattice, or the source counts at each of its nodes."""

    repeats: PlaneRepeats

    def __init__(
        self,
        solution: Solution,
        objective: Objective,
        level: float,
        amounts: Collection[str] | None,
        templates: Templates | None,
    ) -> None:
        super().__init__(level)
        size, depth = solution.settings.calibration_size, self.limit**2 / 2 + 1
        self.repeats = repeats = plane_repeats(solution, objective, size, depth, templates)
        self._axes, self._total = objective.templates.axes, float(solution.folding.counts.sum())
        self._grid = grid = repeats.observed
        self._roots = np.sqrt(2 * (grid.score.max() - grid.score))
        self._box = box = _box_within(self._roots, self.limit)
        self._core = core = repeats.objective(grid.x[box[0]], grid.y[box[1]])
        self._factors = objective.templates.per_count(
            solution.fluxes, grid.x, grid.y, repeats.totals
        )
        self.parameters = {
            axis.name: self._along_axis(index) for index, axis in enumerate(self._axes) if axis.free
        }
        counts = count_ranges(core, core.score.max() - self._rungs**2 / 2, self._total)
        self.amounts = {
            name: [self._along_amount(factor, side, counts[:, side]) for side in (0, 1)]
            for name, factor in self._factors.items()
            if amounts is None or name in amounts
        }
        if self.parameters:
            self.joint = self._over_region(math.sqrt(chi2_quantile(level, solution.degrees)) + 0.7)

    def _best_at(self, row: int, column: int, tested: Box) -> Anchor:
        source = self._grid.n_src[row, column] * self.repeats.shares[row, column]
        return Anchor(source, self.repeats.part(tested))

    def _along_axis(self, index: int) -> AnchorGroup:
        roots = np.swapaxes(self._roots, 0, index)
        nodes, anchors = self._spread(roots.min(axis=1)), []
        for node in nodes:
            across, held = int(roots[node].argmin()), slice(node, node + 1)
            if index == 0:
                anchors.append(self._best_at(node, across, (held, slice(None))))
            else:
                anchors.append(self._best_at(across, node, (slice(None), held)))
        places = np.arange(len(roots), dtype=float)
        return AnchorGroup.on_line(anchors, places[nodes], places, roots.min(axis=1))

    def _along_amount(self, factor: Floats, side: int, counts: Floats) -> AnchorGroup:
        """The anchors below (`side` 0) or above the best value of the source counts times `factor`.

        `counts` are the extreme source counts of each model at each rung. The most extreme model
        at a given 2ΔL is also the best one with that amount.
        """
        factor, extreme = np.maximum(factor, 1e-300), (np.nanargmin, np.nanargmax)[side]
        box, repeats, anchors, roots = self._box, self.repeats, [], []
        for rung, own in zip(self._rungs, counts, strict=True):
            at = np.unravel_index(extreme(own * factor[box]), own.shape)
            row, column, n_src = at[0] + box[0].start, at[1] + box[1].start, float(own[at])
            held = n_src * np.exp(np.minimum(np.log(factor[row, column]) - np.log(factor), 40))
            source = n_src * repeats.shares[row, column]
            anchors.append(Anchor(source, repeats.whole._replace(n_src=held)))
            if n_src == 0:
                # No source scores 0, so the profile ends there.
                roots.append(min(rung, math.sqrt(2 * self._grid.score.max())))
                break
            roots.append(rung)
        return self._one_side(anchors, np.array(roots))

    def _over_region(self, reach: float) -> AnchorGroup:
        roots = self._roots
        near = np.argwhere(roots <= reach)
        first = int(roots[tuple(near.T)].argmin())
        nodes = near[spread_out(near / np.maximum(np.ptp(near, axis=0), 1), first, _JOINT_ANCHORS)]
        anchors = [self._best_at(i, j, (slice(i, i + 1), slice(j, j + 1))) for i, j in nodes]
        everywhere = np.moveaxis(np.indices(roots.shape), 0, -1)
        return AnchorGroup(anchors, nodes.astype(float), roots, _nearness(everywhere, nodes))

    def ratios(self, simulated: Simulated, tests: Sequence[Test]) -> tuple[Mask, list[Floats]]:
        fit = self.repeats.fit
        free = fit(simulated, self.repeats.whole)
        return free.n_src > 0, [
            2 * (free.score[sets] - fit(simulated.take(sets), anchor.hypothesis).score)
            for anchor, sets in tests
        ]

    def parameter_intervals(self, thresholds: Thresholds) -> dict[str, Pieces]:
        return {
            axis.name: in_values(axis, pieces_above(nodes, group.margin(thresholds[group])))
            for axis, nodes in zip(self._axes, (self._grid.x, self._grid.y), strict=True)
            if (group := self.parameters.get(axis.name))
        }

    def amount_intervals(self, roots: Floats) -> dict[str, Pieces]:
        core, found = self._core, {}
        for name, floors in zip(self.amounts, core.score.max() - roots**2 / 2, strict=True):
            ends = zip(floors, count_ranges(core, floors, self._total), strict=True)
            below, above = (Extents(core, *end).of(self._factors[name][self._box]) for end in ends)
            found[name] = ((below[0], above[1]),)
        return dict(found)

    def regions(self, thresholds: Thresholds, level: float) -> list[ConfidenceRegion]:
        if (joint := self.joint) is None:
            return []
        margin = np.square(joint.weights @ thresholds[joint]) - joint.observed**2
        return [
            describe_region("calibrated", level, self._axes, self._grid.x, self._grid.y, margin)
        ]

    def holds(self, thresholds: Thresholds, x: float, y: float, score: float) -> bool:
        """Whether the joint region holds the point at these coordinates, which scores `score`."""
        grid, joint = self._grid, self.joint
        assert joint is not None
        place = [
            np.interp(at, nodes, range(len(nodes))) for at, nodes in ((x, grid.x), (y, grid.y))
        ]
        root = _nearness(np.array(place), joint.positions) @ thresholds[joint]
        return bool(2 * (grid.score.max() - score) <= root**2)
