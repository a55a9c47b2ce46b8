"""How far the photons between two moments depart from a steady source.

The moments are the arrivals themselves, with the beginning and the end of the observation. A photon
on an end of an interval counts half. Band 0 holds all photons, and the others a third each, from
soft to hard.

The background inside and outside an interval is what the background region saw at those very
times, so it may have any light curve. Each side is compared with the steady source by the
likelihood ratio of the two regions' counts. The two are then combined so that the source's own
rate drops out. That costs the background region's noise. So where its whole light curve is steady,
and it shows nothing like the departure in the interval itself, the background is taken as steady.
"""

import math
from typing import NamedTuple

from faintfit.arrays import Floats, Ints
from faintfit.stats.compiled import compiled_bare, inlined

BANDS = 4
_FEWEST_OFF = 3  # background photons from which an interval's background is taken
_HINT = 1.0  # σ. A background that departs by more may be the cause.
_SCALE_ERROR = 0.07  # by about this share a flare of the background differs between two regions
_EXACT_FROM = 2.0  # σ. Below it, no logarithm is worth its time.
# What each look at the spectrum pays, in log likelihood, for being one of several.
_BAND_COST, _HARDNESS_COST = 1.3, 0.5
_SHORTNESS_COST = 1.3  # above 1, since a short burst stands out anyway
_END_BONUS = 0.7  # for an interval at an end, which is how steps and drifts show
_STEPS = 5  # by which an interval moves over its own length
_GROWTH = 1.3  # of the photons in an interval, from one length to the next


class Tallies(NamedTuple):
    """Running sums at each moment, for each band."""

    counts: Floats  # (bands, moments)
    shares: Floats  # (bands, moments): of the source's counts, under the hypothesis
    live: Floats  # the source region's live seconds
    off_live: Floats  # the background region's
    off_before: Ints  # the background photons that have come by then
    off: Floats  # the live second of each of those
    off_counts: Floats  # (bands, photons + 1): how many of the first so many are in each band
    ratio: float  # of the two regions' background rates; 0 without a background region
    is_steady: bool  # whether the background seems so


class Found(NamedTuple):
    """The highest score of a scan, and the moments between which it was reached."""

    score: float
    first: int
    last: int


@inlined
def _half_deviance(counts: float, mean: float) -> float:
    return (counts * math.log(counts / max(mean, 1e-200)) if counts > 0 else 0.0) - counts + mean


@inlined
def _signed_deviance(counts: float, source: float, expected: float, scale: float) -> float:
    """Return by how many σ `counts` exceed the source plus a background that was measured.

    This is `stats.residuals.signed_deviance` for one number, which the compiled scan can call.
    """
    if scale > 0:
        outer = expected / scale
        half = ((counts + outer) / (1 + scale) - source / scale) / 2
        level = half + math.sqrt(half * half + outer * source / (scale * (1 + scale)))
        mean = source + scale * level
        deviance = _half_deviance(counts, mean) + _half_deviance(outer, level)
    else:
        mean = source + expected
        deviance = _half_deviance(counts, mean)
    return math.copysign(math.sqrt(2 * max(deviance, 0.0)), counts - mean)


@inlined
def _around(tallies: Tallies, first: int, last: int) -> tuple[int, int, float]:
    """Widen an interval until it has some background photons. Give their range and its seconds.

    It grows equally on both sides, so that it cannot run far from the edge of a flare.
    """
    low, high, off = tallies.off_before[first], tallies.off_before[last], tallies.off
    begin, end, reach = tallies.off_live[first], tallies.off_live[last], 0.0
    while high - low < min(_FEWEST_OFF, len(off)):
        earlier = begin - off[low - 1] if low else math.inf
        later = off[high] - end if high < len(off) else math.inf
        reach = min(earlier, later)
        low, high = (low - 1, high) if earlier < later else (low, high + 1)
    return low, high, max(min(end + reach, tallies.off_live[-1]) - max(begin - reach, 0.0), 1e-9)


@inlined
def _over_steady(inside: float, total: float, share: float) -> float:
    """By how many σ more of the photons are `inside` than their `share`."""
    quick = (inside - total * share) / math.sqrt(total * share * (1 - share))
    if abs(quick) < _EXACT_FROM:
        return quick
    deviance = _half_deviance(inside, total * share)
    deviance += _half_deviance(total - inside, total * (1 - share))
    return math.copysign(math.sqrt(2 * max(deviance, 0.0)), quick)


@inlined
def _over_background(
    tallies: Tallies, band: int, first: int, last: int, inside: float, share: float
) -> float:
    """By how many σ the photons `inside` exceed a steady source on those times' background."""
    total, measured = tallies.counts[band, -1], tallies.off_counts[band]
    seconds = tallies.live[last] - tallies.live[first]
    low, high, watched = _around(tallies, first, last)
    scale = tallies.ratio * seconds / watched
    under = scale * (measured[high] - measured[low])
    watched = tallies.off_live[-1] - tallies.off_live[last] + tallies.off_live[first]
    outer_scale = tallies.ratio * (tallies.live[-1] - seconds) / max(watched, 1e-9)
    beside = measured[-1] - measured[tallies.off_before[last]] + measured[tallies.off_before[first]]
    beside *= outer_scale
    source, odds = max(total - under - beside, 0.0), share / (1 - share)
    # Half a count stands for what a side without any could still hold.
    variance = source * share + max(under, scale / 2) * (1 + scale)
    outer_variance = source * (1 - share) + max(beside, outer_scale / 2) * (1 + outer_scale)
    doubt = _SCALE_ERROR * (under - odds * beside)
    noise = math.sqrt(variance + outer_variance * odds * odds + doubt * doubt)
    quick = (inside - under - odds * (total - inside - beside)) / noise
    if abs(quick) < _EXACT_FROM:
        return quick
    within = _signed_deviance(inside, source * share, under, scale)
    without = _signed_deviance(total - inside, source * (1 - share), beside, outer_scale)
    return (math.sqrt(variance) * within - math.sqrt(outer_variance) * odds * without) / noise


@inlined
def _background_hints(tallies: Tallies, band: int, first: int, last: int, sign: float) -> bool:
    """Whether the background departs from its mean in the interval, in this direction."""
    measured, (low, high, watched) = tallies.off_counts[band], _around(tallies, first, last)
    share = min(watched / tallies.off_live[-1], 1.0)
    mean = measured[-1] * share
    return sign * (measured[high] - measured[low] - mean) > _HINT * math.sqrt(mean * (1 - share))


@inlined
def _excess(tallies: Tallies, band: int, first: int, last: int) -> float:
    """By how many σ the band's source is brighter between two moments than elsewhere."""
    total = tallies.counts[band, -1]
    if total == 0:
        return 0.0
    inside = tallies.counts[band, last] - tallies.counts[band, first]
    share = min(max(tallies.shares[band, last] - tallies.shares[band, first], 1e-12), 1 - 1e-12)
    if tallies.ratio == 0 or tallies.is_steady:
        sigma = _over_steady(inside, total, share)
        if tallies.ratio == 0 or abs(sigma) < _EXACT_FROM:
            return sigma
        if not _background_hints(tallies, band, first, last, math.copysign(1.0, sigma)):
            return sigma
    return _over_background(tallies, band, first, last, inside, share)


@inlined
def _scores(tallies: Tallies, first: int, last: int) -> tuple[float, float]:
    """The log likelihood gained by any change in the interval, and by a brightening alone."""
    whole, soft = _excess(tallies, 0, first, last), _excess(tallies, 1, first, last)
    middle, hard = _excess(tallies, 2, first, last), _excess(tallies, 3, first, last)
    lower, upper = (soft + middle) / math.sqrt(2), (middle + hard) / math.sqrt(2)
    rise, fall = max(soft, lower, middle, upper, hard, 0.0), min(soft, lower, upper, hard, 0.0)
    brighter = max(max(whole, 0.0) ** 2 / 2, rise * rise / 2 - _BAND_COST)
    fainter = max(min(whole, 0.0) ** 2 / 2, fall * fall / 2 - _BAND_COST)
    return max(brighter, fainter, (hard - soft) ** 2 / 4 - _HARDNESS_COST), brighter


@compiled_bare
def scan(tallies: Tallies) -> tuple[Found, Found]:
    """Find the interval with the clearest change of any kind, and the clearest brightening.

    Short intervals are many, and pay for their number, so that every length has a fair chance.
    """
    end = tallies.counts.shape[1] - 1
    change = burst = Found(-math.inf, 0, end)
    length = 1
    while length <= 0.6 * end:
        cost, room = _SHORTNESS_COST * math.log(end / length), end - length
        places = max(min(room, (_STEPS * room) // length), 1)
        for place in range(places + 1):
            first = (place * room) // places
            paid = cost if 0 < place < places else cost / 2 - _END_BONUS
            any_change, brighter = _scores(tallies, first, first + length)
            if any_change - paid > change.score:
                change = Found(any_change - paid, first, first + length)
            if brighter - paid > burst.score:
                burst = Found(brighter - paid, first, first + length)
        length = max(int(length * _GROWTH), length + 1)
    return change, burst


@compiled_bare
def rises(tallies: Tallies, sigmas: Floats) -> None:
    """Fill in by how many σ each band is brighter after each photon than before it."""
    end = tallies.counts.shape[1] - 1
    for moment in range(1, end):
        # The shorter side is the interval, since only that has its background widened.
        first, last, sign = (0, moment, -1.0) if 2 * moment < end else (moment, end, 1.0)
        for band in range(BANDS):
            sigmas[band, moment - 1] = sign * _excess(tallies, band, first, last)
