"""What is known of each camera's image. docs/positions.md gives the sources of these numbers."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from faintfit.data.events.field.psf import BAND_ENERGIES, BANDS, Kings
from faintfit.formats.missions import Origin, canonical

Coefficients = tuple[float, float, float, float]  # of 1, E, θ and Eθ, in keV and arcminutes
_WHOLE_PSF = 300.0  # arcseconds. An ARF for the whole PSF is for the light within this.
_FURTHEST = 17.0  # arcminutes, beyond which no formula is followed


class Camera(ABC):
    """A camera whose PSF is built in."""

    is_refined = True

    @abstractmethod
    def _kings(self, off_axis: float) -> Kings: ...

    @abstractmethod
    def elongation(self, off_axis: float) -> float:
        """Return how far from round an image may be there, as a typical (a − b) / (a + b)."""

    @abstractmethod
    def vignetting(self, off_axis: float) -> float:
        """Return roughly the effective area at 1.5 keV, over that on the axis."""

    @property
    def name(self) -> str:
        return "auto"

    def at(self, off_axis: float) -> Kings:
        kings = self._kings(min(off_axis, _FURTHEST))
        return Kings(kings.shares / kings.enclosed(_WHOLE_PSF), kings.cores, kings.slopes)


@dataclass(frozen=True)
class _KingCamera(Camera):
    """One King profile, whose core and slope are linear in the energy and the off-axis angle."""

    core: Coefficients
    slope: Coefficients
    half_area_at: float  # arcminutes
    elongation_at_10: float  # arcminutes off the axis
    unit: float = 1.0  # of the core, in arcseconds

    def _kings(self, off_axis: float) -> Kings:
        terms = np.array(
            [np.ones(BANDS), BAND_ENERGIES, np.full(BANDS, off_axis), BAND_ENERGIES * off_axis]
        )
        # The formulas were not fitted to hard photons far from the axis, and run away there.
        cores = np.maximum(self.core @ terms, 0.4 * self.core[0]) * self.unit
        return Kings(np.ones((1, BANDS)), cores[None], np.maximum(self.slope @ terms, 1.25)[None])

    def elongation(self, off_axis: float) -> float:
        return self.elongation_at_10 * (off_axis / 10) ** 2

    def vignetting(self, off_axis: float) -> float:
        return 1 / (1 + (off_axis / self.half_area_at) ** 2)


class _Acis(Camera):
    """A core with Chandra's radii of 50% and 95%, in a scattered halo that grows with energy."""

    _HALO_CORE, _HALO_SLOPE = 2.0, 1.4

    def _kings(self, off_axis: float) -> Kings:
        half = 0.43 - 0.10 * off_axis + 0.050 * off_axis**2
        most = 2.05 - 0.55 * off_axis + 0.18 * off_axis**2
        halo = 0.01 + 0.022 * BAND_ENERGIES
        halo_core = math.hypot(self._HALO_CORE, half)

        def core_of(slope: float, radius: float, share: float) -> float:
            """Return the core radius with which `radius` holds this share at 1.6 keV."""
            in_halo = 1 - (1 + (radius / halo_core) ** 2) ** (1 - self._HALO_SLOPE)
            beyond = 1 - (share - halo[1] * in_halo) / (1 - halo[1])
            return radius / math.sqrt(beyond ** (1 / (1 - slope)) - 1)

        slope = brentq(lambda it: core_of(it, half, 0.5) - core_of(it, most, 0.95), 1.5, 100)
        cores = np.full(BANDS, core_of(slope, half, 0.5))
        return Kings(
            np.array([1 - halo, halo]),
            np.array([cores, np.full(BANDS, halo_core)]),
            np.array([[slope], [self._HALO_SLOPE]]) * np.ones(BANDS),
        )

    def elongation(self, off_axis: float) -> float:
        return 0.15 * off_axis**2 / (off_axis**2 + 16)

    def vignetting(self, off_axis: float) -> float:
        return 1 / (1 + (off_axis / 24) ** 2)


def camera_of(origin: Origin) -> Camera | None:
    """Return the camera that took an event list, if its PSF is built in."""
    match canonical(origin.telescope, origin.instrument):
        case "XMM", "EMOS1":
            core, slope = (5.074, -0.236, 0.002, -0.0180), (1.472, -0.010, -0.001, -0.0016)
            return _KingCamera(core, slope, 10.0, 0.07)
        case "XMM", "EMOS2":
            core, slope = (4.759, -0.203, 0.014, -0.0229), (1.411, -0.005, -0.001, -0.0002)
            return _KingCamera(core, slope, 10.0, 0.07)
        case "XMM", "EPN":
            # The calibration note's slope of 1.525 is raised, to give the fractions that SAS does.
            core, slope = (6.636, -0.305, -0.175, -0.0067), (1.66, -0.015, -0.012, -0.0010)
            return _KingCamera(core, slope, 10.0, 0.07)
        case "SWIFT", "XRT":
            core = (2.34732, -8.40089e-3, -3.33966e-2, 2.52944e-2)
            slope = (1.52877, -2.94131e-3, 7.65975e-3, 3.72197e-3)
            return _KingCamera(core, slope, 25.0, 0.0, unit=2.36)
        case "CHANDRA", "ACIS":
            return _Acis()
    return None
