"""Put the counts and the background of one spectrum into the bins of a stack."""

import hashlib
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats
from faintfit.data.observation import Observation
from faintfit.data.selection import Selection
from faintfit.stacking.grids import dealt, observed_edges, observed_span, overlaps
from faintfit.stacking.members import FEWEST_TELLING_COUNTS


@dataclass(frozen=True, eq=False)
class Tally:
    """What one spectrum counted. Arrays have an entry for each of the bins that cover it."""

    counts: Floats
    background: Floats  # expected in the source region
    background_variance: Floats
    background_scale: float | None  # 0 if the background is known, and None if there is none
    region: Hashable  # is the same for spectra that share a background region


def channel_ends(selection: Selection) -> tuple[Floats, Floats]:
    """Return the energies between which each channel lies, within the selection's band."""
    low, high = selection.band
    lo = np.clip(selection.energy_lo, low, high - 1e-6)
    return lo, np.clip(selection.energy_hi, lo + 1e-6, high)


def _region(observation: Observation, counts: Floats) -> Hashable:
    """Tell a background region by its counts or, if they are too few for that, by its name."""
    content = hashlib.sha256(counts.astype(float).tobytes()).digest()
    if counts.sum() >= FEWEST_TELLING_COUNTS:
        return content
    names = observation.inputs.get("bkg"), observation.inputs.get("bkg_region")
    return (content, names) if any(names) else object()


def _binned_background(
    observation: Observation, selection: Selection, lo: Floats, hi: Floats, edges: Floats
) -> tuple[Floats, Floats, float | None]:
    """Return the background under the source in each bin, its variance, and its mean scale."""
    measured, size = observation.background, len(edges) - 1
    if measured is None:
        return np.zeros(size), np.zeros(size), None
    counts, scale = measured.counts[selection.channels], measured.scale[selection.channels]
    noise = scale * (not measured.known)
    if measured.known or not np.array_equal(counts, np.rint(counts)):
        shares, expected = overlaps(lo, hi, edges).T, counts * scale / (hi - lo)
        return shares @ expected, shares @ (expected * noise), float(noise.mean())
    channels, bins = dealt(counts.astype(np.int64), lo, hi, edges)
    under, variance = (np.bincount(bins, it[channels], size) for it in (scale, scale**2))
    return under.astype(float), variance.astype(float), float(scale.mean())


def tally(observation: Observation, selection: Selection) -> Tally:
    """Bin the observation's counts and background in the selection's channels."""
    lo, hi = channel_ends(selection)
    edges, measured = observed_edges(observed_span(lo, hi)), observation.background
    bins = dealt(observation.counts[selection.channels], lo, hi, edges)[1]
    return Tally(
        np.bincount(bins, minlength=len(edges) - 1).astype(float),
        *_binned_background(observation, selection, lo, hi, edges),
        region=measured and _region(observation, measured.counts),
    )
