"""Intervals whose thresholds on 2ΔL are found by simulation: a Neyman construction.

A value is inside if the observed likelihood ratio against it is no larger than that of the stated
share of data sets simulated with it (the ordering of Feldman & Cousins 1998). The other parameters
take their best values given that one. Thresholds are simulated at a few anchors along each
profile, and interpolated between them.

Every anchor first gets a rough threshold. Only those near an interval's end are then made precise.
Intervals are given only for detected sources, so only detected simulations count.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from faintfit.arrays import Floats
from faintfit.engines.anchors import AnchorGroup, Anchors, Thresholds
from faintfit.engines.quantities import AMPLITUDES, Pieces
from faintfit.engines.solution import Solution
from faintfit.inference.intervals.shared_simulations import SharedSimulations
from faintfit.inference.intervals.thresholds import crossing, least_root, root_error
from faintfit.models.derived import InTime
from faintfit.parallel import Progress
from faintfit.results.records import ConfidenceRegion

_ROUGH_SHARE, _ROUGH_LEAST = 0.08, 60  # the worth of every anchor: of the size asked for; at least
_GROWTH = 4  # of an anchor's worth in one round, since the ends may still move away from it
_ENOUGH = 0.9  # of the worth that is wanted
_DOUBT = 1.5  # standard errors of a threshold, within which a place could be an end
_USUAL_WORK = 6  # data sets that are drawn in all, in units of the size


class _Pool:
    """Groups of anchors that share their simulations."""

    def __init__(
        self, groups: Sequence[AnchorGroup], engine: Anchors, stream: int, threads: int | None
    ) -> None:
        self._groups, anchors = groups, [anchor for group in groups for anchor in group.anchors]
        self._simulations = SharedSimulations(engine, anchors, stream, threads)

    def _by_group(self, values: Floats) -> dict[AnchorGroup, Floats]:
        ends = np.cumsum([len(group.anchors) for group in self._groups])
        return dict(zip(self._groups, np.split(values, ends[:-1]), strict=True))

    def thresholds(self, level: float, size: int, progress: Progress) -> Thresholds:
        """Simulate until each threshold is as precise as it matters.

        An end that lies between two anchors takes a share of the `size` from each.
        """
        simulations, rough = (
            self._simulations,
            max(_ROUGH_SHARE * size, min(_ROUGH_LEAST, size / 2)),
        )
        if not simulations.worth.any():
            simulations.add(np.full(len(simulations.worth), float(rough)), progress)
        while True:
            roots = self._by_group(np.maximum(simulations.thresholds(level), least_root(level)))
            worth = simulations.worth
            doubts = self._by_group(_DOUBT * root_error(level, np.maximum(worth, 1.0)))
            influence = np.concatenate([it.influence(roots[it], doubts[it]) for it in self._groups])
            wanted = np.maximum(size * influence, rough)
            short = worth < _ENOUGH * wanted
            if not short.any():
                return {
                    group: np.full(len(own), own.max()) if group.takes_highest else own
                    for group, own in roots.items()
                }
            goal = np.minimum(wanted, np.maximum(_GROWTH * worth, rough))
            simulations.add(np.where(short, goal - worth, 0.0), progress)


class Calibration:
    """The simulations at a solution's `anchors`, and the intervals and regions that follow."""

    def __init__(self, solution: Solution, anchors: Anchors, progress: Progress | None = None):
        self._anchors, self._progress = anchors, progress or Progress()
        self._size, threads = solution.settings.calibration_size, solution.settings.threads
        # A further band has simulations of its own, so that asking for it moves no other threshold.
        extras = enumerate(solution.fluxes.extras, len(AMPLITUDES))
        streams = {it.name: at for at, it in extras if not isinstance(it, InTime)}
        pools = {0: [*anchors.parameters.values(), *filter(None, [anchors.joint])]}
        for name, sides in anchors.amounts.items():
            pools.setdefault(streams.get(name, 0), []).extend(sides)
        self._pools = [_Pool(it, anchors, stream, threads) for stream, it in pools.items() if it]
        self._found: dict[float, dict[AnchorGroup, Floats]] = {}

    def thresholds(self, level: float) -> Thresholds:
        if level not in self._found:
            self._progress.reserve(_USUAL_WORK * self._size * len(self._pools))
            self._found[level] = {}
            for pool in self._pools:
                self._found[level] |= pool.thresholds(level, self._size, self._progress)
            self._progress.release()
        return self._found[level]

    def _end_roots(self, amounts: Iterable[str], level: float) -> Floats:
        """The roots of 2ΔL at which the intervals of these amounts end, as (amounts, 2)."""
        anchors, thresholds = self._anchors, self.thresholds(level)
        sides = [side for name in amounts for side in anchors.amounts[name]]
        roots = np.array([crossing(it.positions, thresholds[it], anchors.limit) for it in sides])
        return roots.reshape(-1, 2)

    def intervals(self, level: float) -> dict[str, Pieces]:
        anchors = self._anchors
        amounts = anchors.amount_intervals(self._end_roots(anchors.amounts, level))
        return anchors.parameter_intervals(self.thresholds(level)) | amounts

    def usual_root(self, level: float) -> float:
        """The root of 2ΔL at which the intervals of the fluxes end, on average."""
        return float(self._end_roots(("flux", "unabsorbed_flux"), level).mean())

    def regions(self, level: float) -> list[ConfidenceRegion]:
        return self._anchors.regions(self.thresholds(level), level)
