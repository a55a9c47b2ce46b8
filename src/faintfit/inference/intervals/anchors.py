"""Where thresholds are simulated: along each profile, and over the joint region."""

import math
from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.engines.plane.objectives import Grid
from faintfit.engines.plane.refits import PlaneRepeats
from faintfit.inference.intervals.shared_simulations import Anchor
from faintfit.stats.kernels.lattice import spread_out

_AXIS_ANCHORS = 9
_JOINT_ANCHORS = 16
_PLACES = 64  # at which an amplitude's profile is compared with its threshold
Box = tuple[slice, slice]


@dataclass(frozen=True, eq=False)
class AnchorGroup:
    """Anchors whose thresholds are interpolated, and compared with one observed profile."""

    anchors: list[Anchor]
    positions: Floats  # of the anchors: nodes, or for an amplitude the observed roots of 2ΔL
    observed: Floats  # the root of 2ΔL at each place of the profile
    weights: Floats  # (*places, anchors) of the interpolation

    def margin(self, thresholds: Floats) -> Floats:
        """Positive at the places that are inside."""
        return self.weights @ thresholds - self.observed

    def influence(self, thresholds: Floats, doubts: Floats) -> Floats:
        """Each anchor's largest weight at any place where the boundary is, or could be."""
        margin = self.margin(thresholds)
        near, inside = np.abs(margin) < self.weights @ doubts, margin >= 0
        for dimension in range(margin.ndim):
            marks, sides = np.swapaxes(near, 0, dimension), np.swapaxes(inside, 0, dimension)
            marks[1:] |= sides[1:] != sides[:-1]
            marks[:-1] |= sides[1:] != sides[:-1]
        return self.weights[near].max(axis=0, initial=0.0)


def observed_roots(grid: Grid) -> Floats:
    return np.sqrt(2 * (grid.score.max() - grid.score))


def _linear_weights(places: Floats, positions: Floats) -> Floats:
    return np.array([np.interp(places, positions, one) for one in np.eye(len(positions))]).T


def _best_at(repeats: PlaneRepeats, row: int, column: int, tested: Box) -> Anchor:
    source = repeats.observed.n_src[row, column] * repeats.shares[row, column]
    return Anchor(source, repeats.part(*tested))


def along_axis(repeats: PlaneRepeats, index: int, reach: float) -> AnchorGroup:
    """Spread over the nodes whose root of 2ΔL is within `reach`."""
    roots = np.swapaxes(observed_roots(repeats.observed), 0, index)
    near = np.flatnonzero(roots.min(axis=1) <= reach)
    nodes = np.unique(near[np.rint(np.linspace(0, len(near) - 1, _AXIS_ANCHORS)).astype(int)])
    anchors = []
    for node in nodes:
        across, held = int(roots[node].argmin()), slice(node, node + 1)
        if index == 0:
            anchors.append(_best_at(repeats, node, across, (held, slice(None))))
        else:
            anchors.append(_best_at(repeats, across, node, (slice(None), held)))
    weights = _linear_weights(np.arange(len(roots), dtype=float), nodes)
    return AnchorGroup(anchors, nodes.astype(float), roots.min(axis=1), weights)


def along_amplitude(
    repeats: PlaneRepeats, factor: Floats, box: Box, side: int, rungs: Floats, counts: Floats
) -> AnchorGroup:
    """Below (`side` 0) or above the best value of the source counts times `factor`.

    `counts` are the extreme source counts within `box` at each of the `rungs` in the root of 2ΔL.
    The most extreme model at a given 2ΔL is also the best one with that amplitude.
    """
    factor, extreme = np.maximum(factor, 1e-300), (np.nanargmin, np.nanargmax)[side]
    anchors, roots = [], []
    for rung, own in zip(rungs, counts, strict=True):
        at = np.unravel_index(extreme(own * factor[box]), own.shape)
        row, column, n_src = at[0] + box[0].start, at[1] + box[1].start, float(own[at])
        held = np.exp(np.minimum(np.log(factor[row, column]) - np.log(factor), 40))
        anchors.append(Anchor(n_src * repeats.shares[row, column], repeats.lattice, n_src * held))
        if n_src == 0:
            # No source scores 0, so the profile ends there.
            roots.append(min(rung, math.sqrt(2 * repeats.observed.score.max())))
            break
        roots.append(rung)
    places = np.linspace(0, rungs[-1] + 1.0, _PLACES)
    return AnchorGroup(anchors, np.array(roots), places, _linear_weights(places, np.array(roots)))


def nearness(places: Floats | Ints, nodes: Floats | Ints) -> Floats:
    """The weights of anchors at `nodes` for `places` (..., 2), which are counted in nodes too."""
    offsets = (places[..., None, :] - nodes) / np.maximum(np.ptp(nodes, axis=0), 1)
    weights = (np.square(offsets).sum(axis=-1) + 1e-9) ** -2
    return weights / weights.sum(axis=-1, keepdims=True)


def over_region(repeats: PlaneRepeats, reach: float) -> AnchorGroup:
    """Spread over the nodes of the plane whose root of 2ΔL is within `reach`."""
    roots = observed_roots(repeats.observed)
    near = np.argwhere(roots <= reach)
    first = int(roots[tuple(near.T)].argmin())
    nodes = near[spread_out(near / np.maximum(np.ptp(near, axis=0), 1), first, _JOINT_ANCHORS)]
    anchors = [_best_at(repeats, i, j, (slice(i, i + 1), slice(j, j + 1))) for i, j in nodes]
    everywhere = np.moveaxis(np.indices(roots.shape), 0, -1)
    return AnchorGroup(anchors, nodes.astype(float), roots, nearness(everywhere, nodes))
