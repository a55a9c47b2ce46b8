"""The plane's anchors: nodes of the lattice along each profile, and over the joint region."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from faintfit.arrays import Floats, Ints, Mask
from faintfit.data.background_error import total_variance
from faintfit.engines.anchors import Anchor, AnchorGroup, Anchors, Test, Thresholds
from faintfit.engines.coarse_bins import PROBES, coarse_edges
from faintfit.engines.plane.node_fits import Candidates, NodeFitter
from faintfit.engines.plane.objectives import Objective
from faintfit.engines.plane.profile import Extents, count_ranges
from faintfit.engines.plane.refinement import refine
from faintfit.engines.plane.refits import lattice_nodes
from faintfit.engines.plane.templates import Templates
from faintfit.engines.quantities import Pieces, in_values, pieces_above
from faintfit.engines.regions import describe_region
from faintfit.engines.repeats import Redraws, Simulated, backgrounds_for, merged_edges, own_seed
from faintfit.engines.solution import Solution
from faintfit.results.records import ConfidenceRegion
from faintfit.stats.counting import chi2_quantile
from faintfit.stats.kernels.lattice import spread_out
from faintfit.stats.statistics import rebin

_JOINT_ANCHORS = 16
_CLOSE, _STRAY = 0.5, 3.0  # in the root of 2ΔL, by which refits may go beyond the anchors
_FINE = 0.02  # in log likelihood, to which the lattice follows the anchors' region
Box = tuple[slice, slice]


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

    def __init__(
        self,
        solution: Solution,
        objective: Objective,
        level: float,
        amounts: Collection[str] | None,
    ) -> None:
        super().__init__(level)
        folding, settings = solution.folding, solution.settings
        self._axes, self._total = objective.templates.axes, float(folding.counts.sum())
        name = folding.selections[0].observation.name
        grid = lattice_nodes(objective, self.limit**2 / 2 + 1, name)
        self._grid = grid = refine(objective, grid, self.reach**2 / 2, _FINE, (8, 128), crop=False)
        self._roots = np.sqrt(2 * (grid.score.max() - grid.score))
        self._box = box = _box_within(self._roots, self.limit)
        self._core = core = objective(grid.x[box[0]], grid.y[box[1]])
        self._factors = objective.templates.per_count(
            solution.fluxes, grid.x, grid.y, grid.counts_per_norm
        )
        edges = self._coarse_edges(solution)
        self.repeats = Redraws(
            folding,
            solution.fitted.background,
            own_seed(folding, settings.seed),
            backgrounds_for(folding, settings.calibration_size),
            edges,
        )
        self._shares = (
            Templates(folding, edges=edges).on_grid(grid.x, grid.y)[0].reshape(-1, len(edges) - 1)
        )
        source = rebin(solution.source, edges)
        self._fitter = NodeFitter(folding, edges, self._shares, source, self.repeats.background)
        self._nodes = np.arange(grid.score.size).reshape(grid.score.shape)
        # A refit that strays far only has to show that it does, for which fewer nodes will do.
        is_sparse = (np.indices(grid.score.shape) % 2 == 0).all(axis=0)
        self._is_near = self._roots <= self.reach + np.where(is_sparse, _STRAY, _CLOSE)
        # Each model's least and most source counts that a refit could choose.
        spread = (self.reach + _STRAY) * np.sqrt(total_variance(folding.selections))
        self._plausible = grid.n_src[self._is_near] + np.array([[-spread], [2 * spread]])
        self._free = self._choice(self._nodes[self._is_near], self._nodes[grid.best])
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

    def _coarse_edges(self, solution: Solution) -> Ints:
        grid, folding, edges = self._grid, solution.folding, merged_edges(solution.folding)
        rows, columns = at = tuple(self._spread_within(self.reach, PROBES).T)
        values = self._axes[0].values(grid.x[rows]), self._axes[1].values(grid.y[columns])
        norms = grid.n_src[at] / grid.counts_per_norm[at]
        sources = norms[:, None] * folding.predict_between(*values, edges)
        return coarse_edges(folding, edges, sources, rebin(solution.fitted.background, edges))

    def _spread_within(self, reach: float, number: int) -> Ints:
        """The row and column of nodes from all over the region within `reach`, the best first."""
        near = np.argwhere(self._roots <= reach)
        first = int(self._roots[tuple(near.T)].argmin())
        return near[spread_out(near / np.maximum(np.ptp(near, axis=0), 1), first, number)]

    def _choice(self, nodes: Ints, start: int) -> Candidates:
        """Ascending `nodes` with free source counts, of which a refit starts at `start`."""
        guesses = self._grid.n_src.ravel()[nodes]
        return self._fitter.free(nodes, guesses, int(np.searchsorted(nodes, start)))

    def _best_at(self, node: int, tested: Ints) -> Anchor:
        return Anchor(self._grid.n_src.flat[node] * self._shares[node], self._choice(tested, node))

    def _along_axis(self, index: int) -> AnchorGroup:
        roots, lines = (np.swapaxes(each, 0, index) for each in (self._roots, self._nodes))
        held = self._spread(roots.min(axis=1))
        anchors = [self._best_at(lines[at, roots[at].argmin()], lines[at]) for at in held]
        places = np.arange(len(roots), dtype=float)
        return AnchorGroup.on_line(anchors, places[held], places, roots.min(axis=1))

    def _along_amount(self, factor: Floats, side: int, counts: Floats) -> AnchorGroup:
        """The anchors below (`side` 0) or above the best value of the source counts times `factor`.

        `counts` are the extreme source counts of each model at each rung. The most extreme model
        at a given 2ΔL is also the best one with that amount.
        """
        factor, extreme = np.maximum(factor, 1e-300), (np.nanargmin, np.nanargmax)[side]
        box, nodes, anchors, roots = self._box, self._nodes[self._is_near], [], []
        for rung, own in zip(self._rungs, counts, strict=True):
            at = np.unravel_index(extreme(own * factor[box]), own.shape)
            node, n_src = self._nodes[box][at], float(own[at])
            change = np.minimum(np.log(factor.flat[node]) - np.log(factor.flat[nodes]), 40)
            held = n_src * np.exp(change)
            kept = (held >= self._plausible[0]) & (held <= self._plausible[1]) | (nodes == node)
            start = int(np.searchsorted(nodes[kept], node))
            hypothesis = self._fitter.held(nodes[kept], held[kept], start)
            anchors.append(Anchor(n_src * self._shares[node], hypothesis))
            if n_src == 0:
                # No source scores 0, so the profile ends there.
                roots.append(min(rung, math.sqrt(2 * self._grid.score.max())))
                break
            roots.append(rung)
        return self._one_side(anchors, np.array(roots))

    def _over_region(self, reach: float) -> AnchorGroup:
        places = self._spread_within(reach, _JOINT_ANCHORS)
        anchors = [self._best_at(it, np.array([it])) for it in self._nodes[tuple(places.T)]]
        everywhere = np.moveaxis(np.indices(self._roots.shape), 0, -1)
        return AnchorGroup(
            anchors, places.astype(float), self._roots, _nearness(everywhere, places)
        )

    def ratios(self, simulated: Simulated, tests: Sequence[Test]) -> tuple[Mask, list[Floats]]:
        size = len(simulated.counts)
        fits = [(self._free, np.arange(size)), *((it.hypothesis, sets) for it, sets in tests)]
        found = self._fitter.fit(simulated, fits)
        free, *held = np.split(found.score, np.cumsum([len(sets) for _, sets in fits])[:-1])
        ratios: list[Floats] = [
            2 * (free[sets] - score) for (_, sets), score in zip(tests, held, strict=True)
        ]
        return found.n_src[:size] > 0, ratios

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
