"""Intervals whose thresholds on 2ΔL are found by simulation: a Neyman construction.

A value is inside if the observed likelihood ratio against it is no larger than that of the stated
share of data sets simulated with it (the ordering of Feldman & Cousins 1998). The other parameters
take their best values given that one. Thresholds are simulated at a few anchors along each
profile, and interpolated between them.

Every anchor first gets a rough threshold. Only those near an interval's end are then made precise.
Intervals are given only for detected sources, so only detected simulations count.
"""

import math
from collections.abc import Sequence

import numpy as np

from faintfit.arrays import Floats
from faintfit.engines.plane.profile import Extents, count_ranges
from faintfit.engines.plane.refits import PlaneRepeats
from faintfit.engines.plane.solution import PlaneSolution
from faintfit.engines.plane.templates import Templates
from faintfit.engines.quantities import AMPLITUDES, Pieces, amplitude_names, in_values, pieces_above
from faintfit.engines.regions import describe_region
from faintfit.inference.intervals.anchors import (
    AnchorGroup,
    Box,
    along_amplitude,
    along_axis,
    nearness,
    observed_roots,
    over_region,
)
from faintfit.inference.intervals.shared_simulations import SharedSimulations
from faintfit.inference.intervals.thresholds import RUNGS, anchor_reach, crossing, root_error
from faintfit.parallel import Progress
from faintfit.results.records import ConfidenceRegion
from faintfit.stats.counting import chi2_quantile

_ROUGH_SHARE, _ROUGH_LEAST = 0.08, 20  # the worth of every anchor: of the size asked for; at least
_GROWTH = 4  # of an anchor's worth in one round, since the ends may still move away from it
_ENOUGH = 0.9  # of the worth that is wanted
_DOUBT = 1.5  # standard errors of a threshold, within which a place could be an end
_USUAL_WORK = 6  # data sets that are drawn in all, in units of the size
Thresholds = dict[AnchorGroup, Floats]  # the root of each anchor's


def _box_within(roots: Floats, limit: float) -> Box:
    """The part of a grid that an interval can reach."""
    rows, columns = (np.flatnonzero(roots.min(axis=it) <= limit) for it in (1, 0))
    return slice(max(rows[0] - 1, 0), rows[-1] + 2), slice(max(columns[0] - 1, 0), columns[-1] + 2)


class _Pool:
    """Groups of anchors that share their simulations."""

    def __init__(
        self, groups: Sequence[AnchorGroup], repeats: PlaneRepeats, stream: int, threads: int | None
    ) -> None:
        self._groups, anchors = groups, [anchor for group in groups for anchor in group.anchors]
        self._simulations = SharedSimulations(repeats, anchors, stream, threads)

    def _by_group(self, values: Floats) -> dict[AnchorGroup, Floats]:
        ends = np.cumsum([len(group.anchors) for group in self._groups])
        return dict(zip(self._groups, np.split(values, ends[:-1]), strict=True))

    def thresholds(self, level: float, size: int, progress: Progress) -> Thresholds:
        """Simulated until each is as precise as it matters.

        An end that lies between two anchors takes a share of the `size` from each.
        """
        simulations, rough = self._simulations, max(_ROUGH_SHARE * size, _ROUGH_LEAST)
        if not simulations.worth.any():
            simulations.add(np.full(len(simulations.worth), float(rough)), progress)
        while True:
            roots, worth = self._by_group(simulations.threshold_roots(level)), simulations.worth
            doubts = self._by_group(_DOUBT * root_error(level, np.maximum(worth, 1.0)))
            influence = np.concatenate([it.influence(roots[it], doubts[it]) for it in self._groups])
            wanted = np.maximum(size * influence, rough)
            short = worth < _ENOUGH * wanted
            if not short.any():
                return roots
            goal = np.minimum(wanted, np.maximum(_GROWTH * worth, rough))
            simulations.add(np.where(short, goal - worth, 0.0), progress)


class Calibration:
    """Simulations that serve every confidence level up to `level`."""

    def __init__(
        self,
        solution: PlaneSolution,
        level: float,
        templates: Templates | None = None,
        amplitudes: Sequence[str] | None = None,
        progress: Progress | None = None,
    ):
        self._solution, self._progress = solution, progress or Progress()
        self._size, reach = solution.settings.calibration_size, anchor_reach(level)
        self._limit, self._total = reach + 1.0, float(solution.folding.counts.sum())
        repeats = solution.repeats(self._size, self._limit**2 / 2 + 1, templates)
        self._grid = grid = repeats.observed
        self._factors = solution.factors(grid.x, grid.y, repeats.totals)
        self._box = box = _box_within(observed_roots(grid), self._limit)
        self._core = repeats.objective(grid.x[box[0]], grid.y[box[1]])

        free = [index for index, axis in enumerate(solution.axes) if axis.free]
        self._axes = {index: along_axis(repeats, index, reach) for index in free}
        rungs = np.linspace(0, reach, RUNGS + 1)[1:]
        counts = count_ranges(self._core, self._core.score.max() - rungs**2 / 2, self._total)
        self._amplitudes = {
            (name, side): along_amplitude(
                repeats, self._factors[name], box, side, rungs, counts[:, side]
            )
            for name in (amplitude_names(solution.fluxes) if amplitudes is None else amplitudes)
            for side in (0, 1)
        }
        self._joint = None
        if free:
            joint_reach = math.sqrt(chi2_quantile(level, solution.degrees)) + 0.7
            self._joint = over_region(repeats, joint_reach)
        # A further band has simulations of its own, so that asking for it moves no other threshold.
        pools = {0: [*self._axes.values(), *filter(None, [self._joint])]}
        for (name, _), group in self._amplitudes.items():
            stream = 0 if name in AMPLITUDES else list(self._factors).index(name)
            pools.setdefault(stream, []).append(group)
        self._pools = [
            _Pool(groups, repeats, stream, solution.settings.threads)
            for stream, groups in pools.items()
            if groups
        ]
        self._found: dict[float, Thresholds] = {}

    def _thresholds(self, level: float) -> Thresholds:
        if level not in self._found:
            self._progress.reserve(_USUAL_WORK * self._size * len(self._pools))
            self._found[level] = {}
            for pool in self._pools:
                self._found[level] |= pool.thresholds(level, self._size, self._progress)
            self._progress.release()
        return self._found[level]

    def _amplitude_intervals(self, level: float) -> dict[str, Pieces]:
        core, thresholds = self._core, self._thresholds(level)
        groups = self._amplitudes
        roots = [crossing(it.positions, thresholds[it], self._limit) for it in groups.values()]
        floors = core.score.max() - np.square(roots) / 2
        ends: dict[str, list[float]] = {name: [] for name, _ in groups}
        for (name, side), floor, counts in zip(
            groups, floors, count_ranges(core, floors, self._total), strict=True
        ):
            factor = self._factors[name][self._box]
            ends[name].append(Extents(core, floor, counts).of(factor)[side])
        return {name: ((low, high),) for name, (low, high) in ends.items()}

    def intervals(self, level: float) -> dict[str, Pieces]:
        found, thresholds = {}, self._thresholds(level)
        for index, group in self._axes.items():
            axis, places = self._solution.axes[index], (self._grid.x, self._grid.y)[index]
            found[axis.name] = in_values(
                axis, pieces_above(places, group.margin(thresholds[group]))
            )
        return found | self._amplitude_intervals(level)

    def holds(self, x: float, y: float, score: float, level: float) -> bool:
        """Whether the joint region holds the point at these coordinates, which scores `score`."""
        grid, joint = self._grid, self._joint
        assert joint is not None
        place = [
            np.interp(at, nodes, range(len(nodes))) for at, nodes in ((x, grid.x), (y, grid.y))
        ]
        root = nearness(np.array(place), joint.positions) @ self._thresholds(level)[joint]
        return bool(2 * (grid.score.max() - score) <= root**2)

    def regions(self, level: float) -> list[ConfidenceRegion]:
        if (joint := self._joint) is None:
            return []
        margin = np.square(joint.weights @ self._thresholds(level)[joint]) - joint.observed**2
        axes, grid = self._solution.axes, self._grid
        return [describe_region("calibrated", level, axes, grid.x, grid.y, margin)]
