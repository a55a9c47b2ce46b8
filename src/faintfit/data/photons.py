"""The photons behind a spectrum that was extracted from an event list."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from faintfit.arrays import Floats, Ints, Mask
from faintfit.stats.timing.clock import Clock


@dataclass(frozen=True, eq=False)
class Zones:
    """Parts of an aperture, in order of how far the source outshines everything else there.

    The shares of the source and of the background are (energies, zones), at `energies` in keV.
    """

    energies: Floats
    source_shares: Floats
    background_shares: Floats

    @property
    def count(self) -> int:
        return self.source_shares.shape[1]

    def shares_at(self, energies: Floats) -> tuple[Floats, Floats]:
        """Return the shares of the source and of the background, as (zones, energies)."""
        source, background = (
            np.array([np.interp(energies, self.energies, each) for each in shares.T])
            for shares in (self.source_shares, self.background_shares)
        )
        return source, background


@dataclass(frozen=True, eq=False)
class Photons:
    """The photons of one region. A column that the event list lacks is None.

    Attributes:
        channel: each photon's index into the observation's arrays.
        time: its arrival, in the seconds of the list's TIME column.
        x, y: its position, in the list's sky pixels.
        good_time: the (start, stop) rows in which photons were taken, on any of the region's chips.
        fingerprints: a number for each photon, which is the same whenever its list is read.
        origin: fingerprints can be compared only between records that agree in this.
        backgrounds: the photons of each background region.
        clock: the region's live time and frames; None if the list has no times or no good time.
        scale: what one photon of a background region stands for in the source region.
        is_scan: whether the telescope swept the sky, so that the clock is not the source's.
        zone: each photon's index into the `zones`, if a PSF has cut the region into any.
        weight: in a background that was chosen with a PSF, what each photon stands for.
    """

    channel: Ints
    time: Floats | None
    x: Floats | None
    y: Floats | None
    good_time: Floats | None
    fingerprints: NDArray[np.uint64]
    origin: Hashable
    backgrounds: tuple["Photons", ...] = ()
    clock: Clock | None = None
    scale: float = 1.0
    is_scan: bool = False
    zones: Zones | None = None
    zone: Ints | None = None
    weight: Floats | None = None

    def only(self, kept: Mask | slice) -> "Photons":
        """Return the record of some of the photons."""
        names = ("channel", "time", "x", "y", "fingerprints", "zone", "weight")
        columns = {name: getattr(self, name) for name in names}
        some = {name: it[kept] for name, it in columns.items() if it is not None and len(it)}
        return replace(self, **some)

    def summed(self, channels: int) -> Floats:
        """Return the sum of the photons' weights in each of so many channels."""
        return np.bincount(self.channel, self.weight, channels).astype(float)

    def evenly_weighted(self) -> "Photons":
        """Thin weighted photons, always in the same way, until each stands for as much."""
        if self.weight is None or not len(self.weight):
            return self
        most = float(self.weight.max())
        kept = np.random.default_rng(0).random(len(self.weight)) * most < self.weight
        return replace(self.only(kept), weight=None, scale=most)

    def add_up_to(self, counts: Ints) -> bool:
        """Return whether these are the counts of the photons in each channel."""
        return np.array_equal(np.bincount(self.channel, minlength=len(counts)), counts)
