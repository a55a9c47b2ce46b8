"""The cells of an observation that a fit uses, with their counts and their background.

A cell is a whole channel, or the part of one that lies in one zone of the aperture.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.data.background_bins import LEAST_COUNTS, BackgroundBins, choose_bins, smooth_shape
from faintfit.data.observation import Observation
from faintfit.data.photons import Photons, Zones
from faintfit.data.smoothing import adaptive_kappa, instrument_kappa, smooth
from faintfit.errors import InputError
from faintfit.flags import Caution, Flag
from faintfit.formats.ogip.flaws import weigh_flaws

Kappa = float | Literal["auto"] | None


@dataclass(frozen=True, eq=False)
class Cells:
    """The channels of a selection, cut into zones. Arrays have an entry for each cell.

    The cells of each bin of the background stand together, and within it those of each zone. So
    neighbours are alike and may be merged, except where a run of one zone's channels starts.

    Attributes:
        parents: the index of the cell's channel within the `uncut` selection.
        source_shares: the share of its channel's source counts that is expected in the cell.
        background_shares: the same for the background.
    """

    uncut: "Selection"
    parents: Ints
    zone: Ints
    source_shares: Floats
    background_shares: Floats

    @property
    def run_starts(self) -> Ints:
        return np.flatnonzero(np.diff(self.zone, prepend=-1))

    def numbers(self, parents: Ints, zone: Ints) -> Ints:
        """Return the cells of these channels and zones."""
        return np.lexsort((self.parents, self.zone))[zone * len(self.uncut.channels) + parents]


@dataclass(frozen=True, eq=False)
class Selection:
    """What a fit sees of one observation. Arrays have an entry for each cell.

    The cells are whole channels in ascending energy, unless `in_zones` has cut them.
    """

    observation: Observation
    band: tuple[float, float]  # as asked for, but no wider than the usable channels
    channels: Ints  # indices into the observation's arrays
    energy_lo: Floats
    energy_hi: Floats
    counts: Ints
    background: Floats  # expected in the source region
    kappa: Floats | None  # as used in each channel; None if there was nothing to smooth
    kappa_setting: Kappa = None
    warnings: tuple[Caution, ...] = ()
    bins: BackgroundBins | None = None  # if the background is fitted
    systematic: float = 0.0  # the width of ln(scale factor)
    scale_factor: float = 1.0  # by which a fit has changed the background's scale
    cells: Cells | None = None  # if the channels were cut

    @property
    def zones(self) -> Zones | None:
        return self.observation.photons.zones if self.observation.photons else None

    def photon_channels(self, photons: Photons) -> Ints:
        """Return each photon's index among the whole channels, or −1 if it lies in none."""
        channels, numbers = self.whole.channels, np.full(len(self.observation.counts), -1)
        numbers[channels] = np.arange(len(channels))
        return numbers[photons.channel]

    def in_zones(self) -> "Selection":
        """Return this selection with its channels cut into the aperture's zones, if it has any."""
        photons, size = self.observation.photons, len(self.channels)
        if photons is None or photons.zones is None or photons.zone is None or self.cells:
            return self
        zones, own = photons.zones, self.photon_channels(photons)
        zone, parents = np.divmod(np.arange(zones.count * size), size)
        walls = self.bins.edges if self.bins else np.array([0, size])
        order = np.lexsort((parents, zone, np.searchsorted(walls, parents, "right")))
        counts = np.bincount((photons.zone * size + own)[own >= 0], minlength=len(order))
        shares = zones.shares_at((self.energy_lo + self.energy_hi) / 2)
        cells = Cells(self, parents[order], zone[order], *(each.ravel()[order] for each in shares))
        return replace(
            self,
            channels=self.channels[cells.parents],
            energy_lo=self.energy_lo[cells.parents],
            energy_hi=self.energy_hi[cells.parents],
            counts=counts[order],
            background=self.background[cells.parents] * cells.background_shares,
            kappa=None if self.kappa is None else self.kappa[cells.parents],
            bins=self.bins and replace(self.bins, edges=walls * zones.count),
            cells=cells,
        )

    @property
    def parents(self) -> Ints:
        """Each cell's index among the whole channels."""
        return np.arange(len(self.channels)) if self.cells is None else self.cells.parents

    @property
    def whole(self) -> "Selection":
        """This selection with the zones of each channel added up."""
        if self.cells is None:
            return self
        background = np.bincount(self.parents, self.background).astype(float)
        return replace(self.cells.uncut, background=background, scale_factor=self.scale_factor)

    @property
    def source_shares(self) -> Floats | float:
        """The share of its channel's source counts that each cell is expected to hold."""
        return 1.0 if self.cells is None else self.cells.source_shares

    @property
    def name(self) -> str:
        return self.observation.name or "observation"

    @property
    def is_counted(self) -> bool:
        """Whether the background comes from a region's counts."""
        measured = self.observation.background
        return measured is not None and not measured.known

    @property
    def unsmoothed_background(self) -> Floats:
        """The background region's own counts, scaled to the source region."""
        measured = self.observation.background
        if measured is None:
            return self.background
        scaled = measured.counts[self.channels] * measured.scale[self.channels] * self.scale_factor
        return scaled if self.cells is None else scaled * self.cells.background_shares

    @property
    def background_scale(self) -> Floats:
        """What one count of the background region stands for; 0 if there is none to count."""
        measured = self.observation.background
        if measured is None or measured.known:
            return np.zeros(len(self.channels))
        return measured.scale[self.channels] * self.scale_factor

    def redrawn_backgrounds(self, size: int, rng: np.random.Generator) -> Floats:
        """Simulate `size` background regions like this one, and return each one's estimate."""
        measured = self.observation.background
        if measured is None or self.kappa is None:
            return np.broadcast_to(self.background, (size, len(self.channels)))
        if self.cells:
            whole = self.cells.uncut.redrawn_backgrounds(size, rng)
            return whole[:, self.cells.parents] * self.cells.background_shares
        scale = measured.scale[self.channels]
        mean = np.divide(self.background, scale, out=np.zeros(len(scale)), where=scale > 0)
        counts = rng.poisson(mean, (size, len(mean))).astype(float)
        lo, hi = self.energy_lo, self.energy_hi
        kappa = _kappa(self.observation, counts, lo, hi, self.kappa_setting)
        return scale * smooth(counts, lo, hi, kappa)

    def remeasured(self, truth: Floats, size: int, rng: np.random.Generator) -> Floats:
        """Simulate estimates of a fitted background that is really `truth`, in the same bins."""
        bins = self.bins
        assert bins is not None
        levels = bins.totals(truth) / np.maximum(bins.totals(self.background), 1e-300)
        mean = bins.counts * levels * np.exp(self.systematic * rng.standard_normal((size, 1)))
        counts = np.maximum(rng.poisson(mean), LEAST_COUNTS)
        return self.background * bins.spread(counts / bins.counts)


def with_fitted_background(selection: Selection, systematic: float) -> Selection:
    """Prepare the background for fitting, starting from what its own region would give."""
    measured, lo, hi = selection.observation.background, selection.energy_lo, selection.energy_hi
    if measured is None:
        return replace(selection, bins=BackgroundBins.known(len(lo)))
    systematic = math.hypot(systematic, measured.systematic)
    if measured.known:
        return replace(selection, bins=BackgroundBins.known(len(lo)), systematic=systematic)
    kappa = selection.kappa_setting
    if kappa is None or kappa == "auto":
        kappa = instrument_kappa(selection.observation.telescope)
    counts, scale = (
        np.asarray(measured.counts[selection.channels], float),
        selection.background_scale,
    )
    bins = choose_bins(counts, lo, hi, kappa, float(scale.mean()))
    background = smooth_shape(bins, lo, hi) * scale
    return replace(selection, background=background, kappa=None, bins=bins, systematic=systematic)


def _kappa(
    observation: Observation, counts: Floats, lo: Floats, hi: Floats, setting: Kappa
) -> Floats:
    least = instrument_kappa(observation.telescope)
    if setting == "auto":
        return adaptive_kappa(counts, lo, hi, least)
    return np.full(len(lo), least if setting is None else setting, float)


def _covered(band: tuple[float, float], lo: Floats, hi: Floats) -> tuple[float, float]:
    """Return `band`, with an end drawn in if it lies more than a channel beyond those in use."""
    low, high = band
    if low < lo[0] - (hi[0] - lo[0]):
        low = float(f"{lo[0]:.5g}")
    if high > hi[-1] + (hi[-1] - lo[-1]):
        high = float(f"{hi[-1]:.5g}")
    return low, high


def select(
    observation: Observation,
    band: tuple[float, float] | None = None,
    kappa: Kappa = None,
) -> Selection:
    """Select the usable channels whose centre lies in `band`.

    `kappa` smooths the background: a number, None for the paper's, or "auto" to adapt it.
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
            used = _kappa(observation, background, lo, hi, kappa)
            background = smooth(background, lo, hi, used)
        background = background * measured.scale[channels]
    counts = observation.counts[channels]
    covered = _covered((low, high), lo, hi)
    bins = response.energy_lo, response.energy_hi
    warnings = weigh_flaws(response.flaws, response.matrix, bins, channels)
    if band is not None and covered != (low, high):
        text = (
            f"{observation.name or 'observation'}: of the band {low:g} to {high:g} keV, only "
            f"{covered[0]:g} to {covered[1]:g} keV has usable channels."
        )
        warnings.append(Caution(Flag.BAND_CLIPPED, text))
    return Selection(
        observation, covered, channels, lo, hi, counts, background, used, kappa, tuple(warnings)
    )
