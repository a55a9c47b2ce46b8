"""Turn a source's surroundings into an aperture in zones, and a background that goes with it.

The result is an ordinary pair of a source region and a background region. The background's photons
have weights, so that they measure the neighbours too. Some of the source's own light leaks into
that sum and is subtracted with it, which only makes the aperture's effective area smaller.
"""

import math
from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats, Ints, Mask
from faintfit.data.events.field.psf import BAND_ENERGIES
from faintfit.data.events.field.surroundings import Surroundings
from faintfit.data.photons import Zones
from faintfit.stats.balancing import balancing_weights

_MOST_ZONES, _ZONE_STEP = 5, 2.2  # the second in the source's light over the rest
_PURE = 8.0  # that ratio, above which a photon's position says nothing more
_LEAST_SHARE = 0.03  # of the source's counts, for a zone of its own
_NEGLIGIBLE = 1.04  # the factor on the variance that needs no systematic
_SYSTEMATICS = np.append(0.0, np.geomspace(0.002, 1.0, 40))


@dataclass(frozen=True, eq=False)
class Measurement:
    """How one view measures a source. Arrays have an entry for each cell, or for each band.

    Attributes:
        zone: of each cell, or −1 outside the aperture.
        weights: of each cell's photons in the background.
        shares: of the source's counts that are left once the background is subtracted.
        corrections: factors near 1 on the background, for what the weights fail to balance.
        scales: the weight that as noisy a background of equal weights would have.
        systematic: the error of the background's scale.
    """

    zone: Ints
    weights: Floats
    shares: Floats
    corrections: Floats
    scales: Floats
    zones: Zones
    systematic: float


def _zone_numbers(ratios: Floats, source: Floats, inside: Mask) -> Ints:
    """Number the cells by how far the source outshines the rest, from 0 where it does most."""
    top = min(ratios[inside].max() / math.sqrt(_ZONE_STEP), _PURE)
    steps = np.ceil(np.log(top / ratios[inside].clip(1e-30)) / math.log(_ZONE_STEP))
    steps = steps.clip(0, _MOST_ZONES - 1).astype(int)
    shares = np.bincount(steps, source[inside]) / source[inside].sum()
    # A zone with little light joins the one before it.
    numbers = np.maximum(np.cumsum(shares >= _LEAST_SHARE) - 1, 0)
    zone = np.full(len(ratios), -1)
    zone[inside] = numbers[steps]
    return zone


def _in_zones(zone: Ints, values: Floats) -> Floats:
    """Add up the cells, which are the last axis of `values`, in each zone."""
    return np.asarray(values @ (zone[:, None] == np.arange(zone.max() + 1)))


def _weights(around: Surroundings, zone: Ints, source: Floats, outside: Mask) -> Floats:
    others = around.others.sum(axis=0)
    # A fit takes each zone as seriously as the source's share of it, and so must the balance.
    signal, rest = _in_zones(zone, source), _in_zones(zone, others)
    trust = signal / (signal + rest)
    trust = np.append(trust * rest.sum() / (trust @ rest), 0.0)[zone]
    components = np.array(list(around.components()))
    given = components[:, outside], components @ trust, around.total[outside]
    weights = np.zeros(len(zone))
    weights[outside] = balancing_weights(*given, np.zeros(np.count_nonzero(outside)))
    # Light that leaks into the background costs signal, so cells with much of it are shunned.
    variance = around.total @ ((zone >= 0) + weights**2)
    cost = variance / max(signal.sum() - weights @ source, 0.1 * signal.sum())
    weights[outside] = balancing_weights(*given, cost * source[outside])
    return weights


def _net_shares(around: Surroundings, zone: Ints, leak: Floats) -> tuple[Floats, Floats]:
    """Return the zones' shares of the source and their background counts, as (bands, zones).

    The `leak` moves from the first to the second, in the background's own proportions as far as
    that leaves every zone some of the source.
    """
    source, others = _in_zones(zone, around.own.shares), _in_zones(zone, around.others)
    like_others, like_source = (
        it * (leak / it.sum(axis=1))[:, None] for it in (others + 1e-30, source + 1e-30)
    )
    excess = like_others - like_source
    allowed = (0.95 * (source - like_source) / np.maximum(excess, 1e-30)).min(axis=1).clip(0, 1)
    moved = like_source + allowed[:, None] * excess
    return (source - moved).clip(1e-30), others + around.own.amounts[:, None] * moved + 1e-30


def _systematic(around: Surroundings, zone: Ints, weights: Floats) -> tuple[float, float]:
    """Return the variance of the source's counts, and the error of the background's scale with
    which a fit finds that variance. It stands for the errors of positions and of PSFs."""
    own = around.own
    source, background = _net_shares(around, zone, own.shares @ weights)
    signal, rest = own.amounts @ source / own.amounts.sum(), background.sum(axis=0)
    means, noise = _in_zones(zone, around.total), weights**2 @ around.total
    errors = np.vstack([around.position_errors, around.psf_errors])
    in_zones, in_background = _in_zones(zone, errors), errors @ weights
    for systematic in _SYSTEMATICS:
        spread = noise / rest.sum() ** 2 + systematic**2 + 1e-30
        rows = np.array([signal, rest])
        # A fit's counts are nearly a weighted sum of the zones and the background.
        stated, shift = np.linalg.pinv((rows / means) @ rows.T + np.diag([0, 1 / spread]), 0)[0]
        on, off = (stated * signal + shift * rest) / means, shift / (spread * rest.sum())
        true = on**2 @ means + off**2 * noise + np.sum((in_zones @ on + in_background * off) ** 2)
        if stated * _NEGLIGIBLE >= true:
            return float(stated), float(systematic)
    return math.inf, float(_SYSTEMATICS[-1])


def measure(around: Surroundings, inside: Mask, outside: Mask, in_zones: bool) -> Measurement:
    """Measure a source in the cells `inside`, with a background from those `outside`."""
    own, others = around.own, around.others.sum(axis=0) + 1e-30
    # A source that is not seen gets the zones that would show it best if it were at 3σ.
    image = own.counts / own.amounts.sum()
    source = image * max(own.amounts.sum(), 3.0, 3 / math.sqrt(np.sum(image**2 / others)))
    whole, found = np.where(inside, 0, -1), []
    for zone in [_zone_numbers(source / others, source, inside), whole] if in_zones else [whole]:
        weights = _weights(around, zone, source, outside)
        found.append((*_systematic(around, zone, weights), zone, weights))
        if not found[0][1] or not zone.any():
            break
    _, systematic, zone, weights = min(found, key=lambda each: each[0])
    corrections = (around.others @ inside + 1e-30) / (around.others @ weights + 1e-30)
    leak, counts = (
        corrections * (own.shares @ weights),
        around.others + own.amounts[:, None] * own.shares,
    )
    signal, background = _net_shares(around, zone, leak)
    shares = (it / it.sum(axis=1, keepdims=True) for it in (signal, background))
    return Measurement(
        zone,
        weights,
        own.shares @ inside - leak,
        corrections,
        (counts @ weights**2 + 1e-30) / (counts @ weights + 1e-30),
        Zones(BAND_ENERGIES, *shares),
        systematic,
    )
