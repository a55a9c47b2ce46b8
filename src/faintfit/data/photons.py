"""The photons behind a spectrum that was extracted from an event list."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from faintfit.arrays import Floats, Ints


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
    """

    channel: Ints
    time: Floats | None
    x: Floats | None
    y: Floats | None
    good_time: Floats | None
    fingerprints: NDArray[np.uint64]
    origin: Hashable
    backgrounds: tuple["Photons", ...] = ()

    def add_up_to(self, counts: Ints) -> bool:
        """Return whether these are the counts of the photons in each channel."""
        return np.array_equal(np.bincount(self.channel, minlength=len(counts)), counts)
