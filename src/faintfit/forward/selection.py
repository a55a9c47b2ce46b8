"""The channels of an observation that a fit uses, with their background."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.errors import InputError
from faintfit.forward.observation import Observation
from faintfit.forward.smoothing import cross_validated, instrument_kappa, smooth


@dataclass(frozen=True, eq=False)
class Selection:
    """Arrays have one entry for each channel in use, in ascending energy."""

    observation: Observation
    band: tuple[float, float]
    channels: Ints  # indices into the observation's arrays
    energy_lo: Floats
    energy_hi: Floats
    counts: Ints
    background: Floats  # expected in the source region
    kappa: float | None  # None if there was nothing to smooth
    kappa_chosen: bool = False

    def redrawn_backgrounds(self, size: int, rng: np.random.Generator) -> Floats:
        """Estimates that other background regions like this one might have given, one in a row."""
        measured = self.observation.background
        if measured is None or self.kappa is None:
            return np.broadcast_to(self.background, (size, len(self.channels)))
        scale = measured.scale[self.channels]
        mean = np.divide(self.background, scale, out=np.zeros(len(scale)), where=scale > 0)
        counts = rng.poisson(mean, (size, len(mean))).astype(float)
        kappa = "auto" if self.kappa_chosen else self.kappa
        return scale * _smoothed(self.observation, counts, self.energy_lo, self.energy_hi, kappa)[0]


def _smoothed(
    observation: Observation, counts: Floats, lo: Floats, hi: Floats, kappa: float | str | None
) -> tuple[Floats, float]:
    least = instrument_kappa(observation.telescope)
    if kappa == "auto":
        smoothed, chosen = cross_validated(counts, lo, hi, least)
        return smoothed.reshape(counts.shape), float(chosen[0])
    used = least if kappa is None else float(kappa)
    return smooth(counts, lo, hi, used), used


def select(
    observation: Observation,
    band: tuple[float, float] | None = None,
    kappa: float | Literal["auto"] | None = None,
) -> Selection:
    """The usable channels whose centre lies in `band`.

    `kappa` smooths the background: a number, None for the paper's, or "auto" to cross-validate.
    """
    low, high = (float(edge) for edge in (observation.default_band if band is None else band))
    if not 0 <= low < high < np.inf:
        raise InputError(f"band {low:g} to {high:g} keV is empty. Give LO below HI, both in keV.")
    response = observation.response
    lo = np.minimum(response.channel_lo, response.channel_hi).astype(float)
    hi = np.maximum(response.channel_lo, response.channel_hi).astype(float)
    centre = (lo + hi) / 2
    channels = np.flatnonzero(observation.usable & (centre >= low) & (centre <= high))
    if len(channels) < 2:
        good = centre[observation.usable]
        held = f"they run from {good.min():.3g} to {good.max():.3g} keV" if len(good) else "none is"
        raise InputError(
            f"{observation.name or 'observation'}: the band {low:g} to {high:g} keV holds fewer "
            f"than two usable channels ({held}). Choose another band, in keV."
        )
    channels = channels[np.argsort(centre[channels], kind="stable")]
    lo, hi = lo[channels], hi[channels]
    measured, used = observation.background, None
    background: Floats = np.zeros(len(channels))
    if measured is not None:
        background = np.asarray(measured.counts[channels], float)
        if not measured.known:
            background, used = _smoothed(observation, background, lo, hi, kappa)
        background = background * measured.scale[channels]
    chosen = used is not None and kappa == "auto"
    counts = observation.counts[channels]
    return Selection(observation, (low, high), channels, lo, hi, counts, background, used, chosen)
