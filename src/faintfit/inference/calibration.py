"""Intervals whose thresholds on 2ΔL are found by simulation: a Neyman construction.

A value is inside if the observed likelihood ratio against it is no larger than that of the stated
share of data sets simulated with it (the ordering of Feldman & Cousins 1998). The other parameters
take their best values given that one. Thresholds are simulated at a few anchors along each
profile, and interpolated between them.

Intervals are given only for detected sources, so only detected simulations count.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.engines.plane.profile import amplitude_extent, count_ranges
from faintfit.engines.plane.solution import PlaneSolution
from faintfit.engines.plane.templates import Templates
from faintfit.engines.quantities import Pieces, amplitude_names, in_values, pieces_above
from faintfit.engines.regions import describe_region
from faintfit.inference.thresholds import (
    RUNGS,
    anchor_reach,
    crossing,
    sorted_ratios,
    threshold_roots,
)
from faintfit.parallel import Progress
from faintfit.results.records import ConfidenceRegion
from faintfit.stats.counting import chi2_quantile
from faintfit.stats.lattice import Lattice
from faintfit.stats.search import best_fits

_AXIS_ANCHORS = 9
_JOINT_ANCHORS = 16
_BLOCK = 4096


class _Anchor(NamedTuple):
    """A truth to simulate, and the hypothesis to test: some of the lattice, or source counts."""

    row: int
    column: int
    n_src: float
    lattice: Lattice
    held: Floats | None = None


_Stream = tuple[Any, ...]  # the name and numbers of a stream of random numbers
_Groups = dict[_Stream, list[_Anchor]]


def _spread_out(places: Floats, first: int, number: int) -> Ints:
    """Up to `number` of `places`, each as far as can be from those chosen before it."""
    chosen, distance = [first], np.full(len(places), np.inf)
    while len(chosen) < min(number, len(places)):
        distance = np.minimum(distance, np.square(places - places[chosen[-1]]).sum(axis=1))
        chosen.append(int(distance.argmax()))
    return np.array(chosen)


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
        self._solution, self._level = solution, level
        self._amplitudes = amplitude_names(solution.fluxes) if amplitudes is None else amplitudes
        self._size = solution.settings.calibration_size
        self._reach = anchor_reach(level)
        self._limit = self._reach + 1.0
        self._repeats = solution.repeats(self._size, self._limit**2 / 2 + 1, templates)
        self._grid = self._repeats.observed
        self._factors = solution.factors(self._grid.x, self._grid.y, self._repeats.totals)
        self._root = np.sqrt(2 * (self._grid.score.max() - self._grid.score))
        self._total = float(solution.folding.counts.sum())
        free = sum(axis.free for axis in solution.axes)
        self._most_anchors = {
            "axes": free * _AXIS_ANCHORS,
            "amplitudes": 2 * RUNGS * len(self._amplitudes),
            "joint": _JOINT_ANCHORS if free else 0,
        }
        self._progress = progress or Progress()
        self._progress.expect(self._size * sum(self._most_anchors.values()))

    def _simulate(self, groups: _Groups, stage: str) -> list[list[Floats]]:
        """For each anchor of each group, the sorted 2ΔL against it in data simulated with it."""
        repeats = self._repeats

        def ratios(task: tuple[_Stream, int]) -> Floats:
            stream, number = task
            anchor, rng, found = groups[stream][number], repeats.generator(*stream, number), []
            source = anchor.n_src * repeats.shares[anchor.row, anchor.column]
            for first in range(0, self._size, _BLOCK):
                data = repeats.draw(source, min(_BLOCK, self._size - first), rng)
                free = best_fits(repeats.lattice, data, threads=1)
                tested = best_fits(anchor.lattice, data, threads=1, n_src=anchor.held)
                detected = (data.excess > 0) & (free.n_src > 0)
                found.append(2 * np.maximum(free.log_ratio - tested.log_ratio, 0.0)[detected])
                self._progress.advance(len(data))
            return sorted_ratios(np.concatenate(found))

        tasks = [(stream, number) for stream in groups for number in range(len(groups[stream]))]
        self._progress.expect(self._size * (len(tasks) - self._most_anchors[stage]))
        done = iter(self._progress.map(ratios, tasks, self._solution.settings.threads))
        return [[next(done) for _ in anchors] for anchors in groups.values()]

    @cached_property
    def _axis_samples(self) -> dict[int, tuple[Ints, list[Floats]]]:
        """For each free axis, its anchors' nodes and their simulated 2ΔL."""
        places, groups = {}, _Groups()
        for index, axis in enumerate(self._solution.axes):
            if not axis.free:
                continue
            root = self._root if index == 0 else self._root.T
            near = np.flatnonzero(root.min(axis=1) <= self._reach)
            nodes = np.unique(
                near[np.rint(np.linspace(0, len(near) - 1, _AXIS_ANCHORS)).astype(int)]
            )
            anchors = []
            for node in nodes:
                across, held = int(root[node].argmin()), slice(node, node + 1)
                if index == 0:
                    row, column, line = int(node), across, self._repeats.part(held, slice(None))
                else:
                    row, column, line = across, int(node), self._repeats.part(slice(None), held)
                anchors.append(_Anchor(row, column, self._grid.n_src[row, column], line))
            places[index], groups["calibration", index] = nodes, anchors
        samples = self._simulate(groups, "axes")
        return {index: (places[index], own) for index, own in zip(places, samples, strict=True)}

    def _axis_interval(self, index: int, level: float) -> Pieces:
        axis, places = self._solution.axes[index], (self._grid.x, self._grid.y)[index]
        nodes, samples = self._axis_samples[index]
        threshold = np.interp(np.arange(len(places)), nodes, threshold_roots(samples, level))
        margin = threshold - self._root.min(axis=1 - index)
        return in_values(axis, pieces_above(places, margin))

    @cached_property
    def _core(self) -> tuple[Any, tuple[slice, slice]]:
        """The observed grid, cut to where an interval can reach."""
        rows, columns = (np.flatnonzero(self._root.min(axis=it) <= self._limit) for it in (1, 0))
        box = (
            slice(max(rows[0] - 1, 0), rows[-1] + 2),
            slice(max(columns[0] - 1, 0), columns[-1] + 2),
        )
        return self._repeats.objective(self._grid.x[box[0]], self._grid.y[box[1]]), box

    @cached_property
    def _amplitude_samples(self) -> dict[tuple[str, int], tuple[Floats, list[Floats]]]:
        """For each amplitude and side, the observed root of 2ΔL at its anchors, and their 2ΔL.

        The most extreme model at a given 2ΔL is also the best one with that amplitude.
        """
        (core, box), repeats = self._core, self._repeats
        best = float(core.score.max())
        rungs = np.linspace(0, self._reach, RUNGS + 1)[1:]
        ranges = count_ranges(core, best - rungs**2 / 2, self._total)
        seen, groups = {}, _Groups()
        for name in self._amplitudes:
            factor = np.maximum(self._factors[name], 1e-300)
            for side, extreme in enumerate((np.nanargmin, np.nanargmax)):
                anchors, roots = [], []
                for rung, counts in zip(rungs, ranges[:, side], strict=True):
                    at = np.unravel_index(extreme(counts * factor[box]), counts.shape)
                    row, column = int(at[0] + box[0].start), int(at[1] + box[1].start)
                    n_src = float(counts[at])
                    held = np.exp(np.minimum(np.log(factor[row, column]) - np.log(factor), 40))
                    anchors.append(_Anchor(row, column, n_src, repeats.lattice, n_src * held))
                    # No source scores 0, so the profile ends there.
                    roots.append(rung if n_src > 0 else min(rung, math.sqrt(2 * best)))
                    if n_src == 0:
                        break
                seen[name, side] = np.array(roots)
                groups["calibration", 2 + list(self._factors).index(name), side] = anchors
        samples = self._simulate(groups, "amplitudes")
        return dict(zip(seen, zip(seen.values(), samples, strict=True), strict=True))

    def _amplitude_intervals(self, level: float) -> dict[str, Pieces]:
        (core, box), samples = self._core, self._amplitude_samples
        roots = np.array(
            [
                crossing(seen, threshold_roots(each, level), self._limit)
                for seen, each in samples.values()
            ]
        )
        floors = core.score.max() - roots**2 / 2
        ends: dict[str, list[float]] = {name: [] for name in self._amplitudes}
        for (name, side), floor, counts in zip(
            samples, floors, count_ranges(core, floors, self._total), strict=True
        ):
            factor = self._factors[name][box]
            ends[name].append(amplitude_extent(core, floor, counts, factor)[side])
        return {name: ((low, high),) for name, (low, high) in ends.items()}

    def intervals(self, level: float) -> dict[str, Pieces]:
        axes = self._solution.axes
        found = {
            axes[index].name: self._axis_interval(index, level) for index in self._axis_samples
        }
        return found | self._amplitude_intervals(level)

    @cached_property
    def _joint_samples(self) -> tuple[Ints, list[Floats]]:
        """Nodes spread over all that the region can reach, and their simulated 2ΔL."""
        reach = math.sqrt(chi2_quantile(self._level, self._solution.degrees)) + 0.7
        near = np.argwhere(self._root <= reach)
        first = int(self._root[tuple(near.T)].argmin())
        nodes = near[_spread_out(near / np.maximum(np.ptp(near, axis=0), 1), first, _JOINT_ANCHORS)]
        anchors = [
            _Anchor(
                i, j, self._grid.n_src[i, j], self._repeats.part(slice(i, i + 1), slice(j, j + 1))
            )
            for i, j in nodes
        ]
        return nodes, self._simulate({("joint",): anchors}, "joint")[0]

    def _joint_threshold(self, places: Any, level: float) -> Floats:
        """At `places` (..., 2), counted in nodes: the anchors' roots, weighted by nearness."""
        nodes, samples = self._joint_samples
        offsets = (places[..., None, :] - nodes) / np.maximum(np.ptp(nodes, axis=0), 1)
        weights = (np.square(offsets).sum(axis=-1) + 1e-9) ** -2
        return np.square(weights @ threshold_roots(samples, level) / weights.sum(axis=-1))

    def holds(self, x: float, y: float, score: float, level: float) -> bool:
        """Whether the joint region holds the point at these coordinates, which scores `score`."""
        grid = self._grid
        place = [
            np.interp(at, nodes, range(len(nodes))) for at, nodes in ((x, grid.x), (y, grid.y))
        ]
        return bool(2 * (grid.score.max() - score) <= self._joint_threshold(np.array(place), level))

    def regions(self, level: float) -> list[ConfidenceRegion]:
        if not self._axis_samples:
            return []
        everywhere = np.moveaxis(np.indices(self._root.shape), 0, -1)
        margin = self._joint_threshold(everywhere, level) - self._root**2
        axes, grid = self._solution.axes, self._grid
        return [describe_region("calibrated", level, axes, grid.x, grid.y, margin)]
