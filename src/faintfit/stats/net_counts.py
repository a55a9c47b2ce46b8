"""Net counts, hardness and median energy, by methods that hold at a few counts.

As in `counting`, a measured background has a `scale`, and any has a log-normal `systematic`.
"""

import math
from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats

_REACH = 6.0  # σ
_CELLS = 96
_ANGLES = 97
_MOST_NODES = 200

Range = tuple[float, float]


@dataclass(frozen=True, eq=False)
class ZoneCounts:
    """The counts in each part of a region, and its shares of the source and of the background."""

    counts: Floats
    source_shares: Floats
    background_shares: Floats


@dataclass(frozen=True)
class BandCounts:
    """The counts in one band of the source region, and the background that is expected there."""

    counts: int
    background: float
    scale: float  # 0 if the background is known
    zones: ZoneCounts | None = None  # how the counts are spread, if that is to be used

    def variance(self, systematic: float) -> float:
        """The variance of the net counts."""
        return self.counts + self.scale * self.background + (systematic * self.background) ** 2


def _scale_factors(tallies: list[BandCounts], systematic: float) -> tuple[Floats, Floats]:
    """Factors on the background, so close that the likelihoods of neighbours overlap.

    The second array is the logarithm of each one's weight.
    """
    if not systematic:
        return np.ones(1), np.zeros(1)
    shift = max(systematic * it.background / math.sqrt(it.variance(0.0) + 1) for it in tallies)
    # Fewer counts than the background alone should give draw the factor down, by so many σ.
    short = max(
        max(it.background - it.counts, 0.0) / math.sqrt(it.variance(systematic) + 1)
        for it in tallies
    )
    size = min(math.ceil((9 + short) * max(shift, 1.0)), _MOST_NODES)
    places = np.linspace(-4.5 - short, 4.5, size)
    return np.exp(systematic * places), -(places**2) / 2


def _background_nodes(tally: BandCounts) -> tuple[Floats, Floats]:
    """True backgrounds and their log weights, under Jeffreys' prior: even in the square root."""
    scale, measured = tally.scale, tally.background
    if not scale:
        return np.array([measured]), np.zeros(1)
    pooled = (tally.counts * scale + measured) / (1 + scale)  # the best value without a source
    width = math.sqrt(scale) / 2
    low = max(math.sqrt(min(pooled, measured)) - _REACH * width, 0.0)
    high = math.sqrt(measured) + _REACH * width
    size = min(math.ceil((high - low) / min(0.7 * width, 0.4)), _MOST_NODES)
    nodes = (low + (high - low) * (np.arange(size) + 0.5) / size) ** 2
    return nodes, (measured * np.log(nodes) - nodes) / scale


def _log_likelihood(tally: BandCounts, factors: Floats, sources: Floats) -> Floats:
    """The log likelihood as (factors, sources), over all true backgrounds, but for a constant."""
    nodes, log_weights = _background_nodes(tally)
    backgrounds = factors[:, None, None] * nodes
    terms = log_weights - (sources[:, None] + backgrounds)
    zones = tally.zones or ZoneCounts(np.array([tally.counts]), np.ones(1), np.ones(1))
    for counts, ours, theirs in zip(*vars(zones).values(), strict=True):
        terms += counts * np.log(np.maximum(ours * sources[:, None] + theirs * backgrounds, 1e-300))
    peak = terms.max(axis=2)
    return np.asarray(peak + np.log(np.exp(terms - peak[..., None]).sum(axis=2)))


def _source_range(tally: BandCounts, systematic: float) -> Range:
    net, sigma = tally.counts - tally.background, math.sqrt(tally.variance(systematic) + 1)
    # The tail above is longer for few counts, and that below for a thinly measured background.
    below = _REACH * (sigma + tally.scale + systematic**2 * _REACH * tally.background)
    return max(net - below, 0.0), min(
        max(net, 0.0) + _REACH * sigma, tally.counts + _REACH * math.sqrt(tally.counts + 1)
    ) + 10


def _posterior(tally: BandCounts, systematic: float) -> tuple[Floats, Floats]:
    """The edges of even bins of the source's counts, and their density under a flat prior."""
    factors, log_weights = _scale_factors([tally], systematic)
    low, high = np.sqrt(_source_range(tally, systematic))
    roots = np.linspace(low, high, 2 * _CELLS)
    terms = _log_likelihood(tally, factors, roots**2) + log_weights[:, None]
    likelihood = np.exp(terms - terms.max()).sum(axis=0)
    edges = np.linspace(low**2, high**2, 4001)
    return edges, np.interp((edges[1:] + edges[:-1]) / 2, roots**2, likelihood)


def net_counts(tally: BandCounts, systematic: float) -> tuple[float, float]:
    """The source's counts, at or above 0, and their variance. Zones weigh the counts."""
    if tally.zones is None:
        return max(tally.counts - tally.background, 0.0), tally.variance(0.0)
    edges, density = _posterior(tally, systematic)
    spread = np.cov(edges[:-1], aweights=density, bias=True)
    return float(edges[density.argmax()]), float(spread)


def net_limit(tally: BandCounts, systematic: float, level: float) -> float:
    """The source counts below which `level` of their posterior lies, under a flat prior."""
    edges, density = _posterior(tally, systematic)
    return float(np.interp(level, np.append(0, np.cumsum(density)) / density.sum(), edges))


def net_interval(tally: BandCounts, systematic: float, level: float) -> Range:
    """The shortest credible interval of the source's counts, under a flat prior.

    With a known background it is that of Kraft, Burrows & Nousek (1991).
    """
    edges, density = _posterior(tally, systematic)
    order = np.argsort(-density, kind="stable")
    running = np.cumsum(density[order])
    inside = order[: np.searchsorted(running, level * running[-1]) + 1]
    return float(edges[inside.min()]), float(edges[inside.max() + 1])


def hardness_quantiles(
    soft: BandCounts, hard: BandCounts, systematic: float, shares: list[float]
) -> Floats:
    """Quantiles of the posterior of (H − S) / (H + S), with Jeffreys' priors (Park et al. 2006).

    Those are even in √S and √H, and the ratio depends only on the angle in that plane.
    """
    factors, log_weights = _scale_factors([soft, hard], systematic)
    edges, masses = [], []
    for tally in (soft, hard):
        low, high = np.sqrt(_source_range(tally, systematic))
        edges.append(np.linspace(low, high, _CELLS + 1))
        terms = _log_likelihood(tally, factors, ((edges[-1][1:] + edges[-1][:-1]) / 2) ** 2)
        peaks = terms.max(axis=1)
        masses.append(np.exp(terms - peaks[:, None]))
        log_weights = log_weights + peaks
    joint = (masses[0].T * np.exp(log_weights - log_weights.max())) @ masses[1]
    below = np.pad(np.cumsum(joint, axis=1), ((0, 0), (1, 0)))  # at the hard band's edges
    (soft_edges, hard_edges), rows = edges, np.arange(_CELLS)
    angles = np.linspace(
        math.atan2(hard_edges[0], soft_edges[-1]),
        math.atan2(hard_edges[-1], soft_edges[0]),
        _ANGLES,
    )
    reached = np.tan(angles)[:, None] * (soft_edges[1:] + soft_edges[:-1]) / 2
    place = np.clip((reached - hard_edges[0]) / (hard_edges[1] - hard_edges[0]), 0, _CELLS)
    cell = np.minimum(place.astype(int), _CELLS - 1)
    running = (below[rows, cell] + (place - cell) * joint[rows, cell]).sum(axis=1)
    return -np.cos(2 * np.interp(shares, running / joint.sum(), angles))


def median_and_interval(lo: Floats, hi: Floats, net: Floats, margin: float) -> tuple[float, Range]:
    """The energy that halves the `net` counts of these channels, whose total must be positive.

    The interval holds the energies at which the counts below and above differ by no more than
    `margin`: a sign test. If the halves balance more than once, the value is the middle.
    """
    energies = np.unique([lo, hi])
    # Channels of several spectra overlap, so each is spread over its own width.
    density = net / np.maximum(hi - lo, 1e-9)
    steps = np.bincount(np.searchsorted(energies, lo), density, len(energies))
    steps -= np.bincount(np.searchsorted(energies, hi), density, len(energies))
    running = np.append(0.0, np.cumsum(np.cumsum(steps)[:-1] * np.diff(energies)))
    balance = np.round(2 * running - running[-1], 6)

    def first_reaching(at: Floats, heights: Floats, goal: float) -> float:
        node = max(int((heights >= goal).argmax()), 1)
        return (
            float(np.interp(goal, heights[node - 1 : node + 1], at[node - 1 : node + 1]))
            if heights[0] < goal
            else float(at[0])
        )

    def ends(slack: float) -> Range:
        low = first_reaching(energies, balance, -slack)
        return low, first_reaching(energies[::-1], -balance[::-1], -slack)

    return sum(ends(0.0)) / 2, ends(margin)
