"""How far the counts in an aperture's zones exceed the background, whatever the model."""

from collections.abc import Sequence

import numpy as np

from faintfit.arrays import Floats
from faintfit.data.selection import Selection
from faintfit.results.records import Significance
from faintfit.stats.counting import chance_and_sigma
from faintfit.stats.net_counts import ZoneCounts
from faintfit.stats.spectral_excess import Regions, SourceTest

_ENERGY_EDGES = np.array([0.5, 0.7, 1.0, 1.4, 2.0, 3.0, 4.5, 7.0, 12.0, 25.0])  # keV
# The sources that are looked for: a photon index, a column in 10²² cm⁻², and a weight.
_TRIALS = np.array(
    [(1.8, 0.05, 4), (3, 0.05, 2), (5, 0.05, 1), (1.8, 1, 2), (4, 1, 1), (1.5, 6, 1), (1, 40, 0.5)]
)


def _trial_counts(selection: Selection) -> Floats:
    """Return the counts of each trial source in each cell. Their absorption is only a sketch."""
    observation, (slopes, columns) = selection.observation, _TRIALS.T[:2]
    response, channels = observation.response, selection.channels
    energies = np.maximum(response.energy_hi, 0.05)[:, None].astype(float)
    photons = energies**-slopes * np.exp(-np.minimum(2 * columns * energies**-2.6, 200))
    rates = response.matrix @ (photons * (response.energy_hi - response.energy_lo)[:, None])
    exposures = observation.exposure * observation.area_scale[channels] * selection.source_shares
    return np.asarray(rates[channels].T * exposures)


def _binned(selection: Selection) -> tuple[Regions, Floats]:
    """Return the two regions and the trial sources, in each zone of each wide band.

    A band's background counts are dealt out among its zones, in the shares that these have.
    """
    cells, scale = selection.cells, selection.background_scale
    band = np.searchsorted(_ENERGY_EDGES, selection.energy_lo)
    codes = band if cells is None else band * (cells.zone.max() + 1) + cells.zone
    _, firsts, bins = np.unique(codes, return_index=True, return_inverse=True)
    counts = np.bincount(bins, selection.counts).astype(np.int64)
    trials = np.array([np.bincount(bins, each) for each in _trial_counts(selection)], float)
    if not selection.is_counted:
        background = np.bincount(bins, selection.background).astype(float)
        return Regions(counts, None, 0 * background, background, selection.systematic), trials
    shares = np.ones(len(bins)) if cells is None else cells.background_shares
    band, expected = band[firsts], selection.unsmoothed_background
    in_band = np.bincount(band, np.bincount(bins, shares))[band]
    scales = np.bincount(bins, scale) / np.bincount(bins)
    other = np.diff(np.rint(np.cumsum(np.bincount(bins, expected) / scales)), prepend=0.0)
    together = counts + other.astype(np.int64)
    totals = np.bincount(band, together)[band] + 0.5
    background = totals * np.bincount(bins, shares) / in_band * scales / (1 + scales)
    return Regions(counts, together, scales, background, selection.systematic), trials


def zoned_significance(selections: Sequence[Selection]) -> Significance | None:
    """Test for a point source with any usual spectrum. None unless all have a background."""
    if any(each.observation.background is None for each in selections):
        return None
    spectra, trials = zip(*map(_binned, selections), strict=True)
    usable = [each.background > 1e-30 for each in spectra]
    shapes = np.hstack(trials)[:, np.concatenate(usable)]
    seen = shapes.sum(axis=1) > 0
    if not seen.any() or not any(each.counts.any() for each in spectra):
        return Significance(sigma=0.0, p_value=1.0)
    kept = [each.only(bins) for each, bins in zip(spectra, usable, strict=True)]
    test = SourceTest(kept, shapes[seen], _TRIALS[seen, 2] / _TRIALS[seen, 2].sum())
    if not test.is_resolved:
        return None
    p_value, sigma = chance_and_sigma(test.chance(np.random.default_rng(0)).log_p)
    return Significance(sigma=sigma, p_value=p_value)


def zone_counts(selections: Sequence[Selection]) -> ZoneCounts | None:
    """Add up each zone of all selections, if all have zones, for a source of the usual spectrum."""
    cut = [(each, each.cells) for each in selections if each.cells]
    if len(cut) < len(selections):
        return None
    zone = np.concatenate([cells.zone for _, cells in cut])
    counts, source, background = (
        np.bincount(zone, np.concatenate(values)).astype(float)
        for values in (
            [each.counts for each, _ in cut],
            [_trial_counts(each)[0] + 1e-200 for each, _ in cut],
            [each.background + 1e-9 * cells.background_shares for each, cells in cut],
        )
    )
    return ZoneCounts(counts, source / source.sum(), background / background.sum())
