"""Energy fluxes and luminosities. The flux band is always in the observer's frame."""

import math

import numpy as np

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.models.absorption import LYMAN_EDGE
from faintfit.models.custom import ordered_pair
from faintfit.models.model import Model

ERG_PER_KEV = 1.602176634e-9
CM_PER_PARSEC = 3.0856775814913673e18
HIGHEST_ENERGY = 1e6  # keV
STEP = 0.002  # of ln E
_COSMOLOGIES = 0.15  # the share by which usual cosmologies differ in a distance
_OWN_MOTION = 9e6  # parsecs that 600 km/s would be mistaken for


class Fluxes:
    """A model's energy flux between two observed-frame energies, in keV."""

    def __init__(self, model: Model, band: tuple[float, float]) -> None:
        lo, hi = ordered_pair(band, "flux band")
        if lo < LYMAN_EDGE or hi > HIGHEST_ENERGY:
            raise InputError(
                f"flux band: {lo:g}–{hi:g} keV is out of range. "
                f"Keep within {LYMAN_EDGE:g}–{HIGHEST_ENERGY:g} keV."
            )
        model.check_band((lo, hi), "flux band")
        edges = np.geomspace(lo, hi, max(math.ceil(math.log(hi / lo) / STEP), 200) + 1)
        self._binned = model.on_grid(edges[:-1], edges[1:])
        self._ergs = ERG_PER_KEV * np.sqrt(edges[:-1] * edges[1:])

    def at(self, shapes: Floats, columns: Floats) -> tuple[Floats, Floats]:
        """Absorbed (shapes, columns) and unabsorbed (shapes,) erg/cm²/s at norm 1.

        The unabsorbed flux is free of both the fitted and the Galactic column.
        """
        emitted = self._binned.emission(shapes) * self._ergs
        return emitted @ self._binned.transmission(columns).T, emitted.sum(axis=1)


def luminosity_distance(redshift: float) -> float:
    """In parsecs, in the Planck 2018 cosmology."""
    from astropy.cosmology import Planck18

    return float(Planck18.luminosity_distance(redshift).to_value("pc"))


def contradict(distance_pc: float, redshift: float) -> bool:
    """Whether the two differ by more than another cosmology or a source's own motion explains."""
    if not redshift > 0:
        return False
    expected = luminosity_distance(redshift)
    return abs(distance_pc - expected) > _COSMOLOGIES * expected + _OWN_MOTION


def luminosity_factor(distance_pc: float | None, redshift: float = 0.0) -> float | None:
    """4πd² in cm², or None if the distance is unknown.

    d is `distance_pc` if given, else the luminosity distance of `redshift`. Times a flux in an
    observed band, it gives the luminosity emitted in the rest-frame band (1 + redshift) times
    higher.
    """
    if distance_pc is None:
        if not redshift > 0:
            return None
        distance_pc = luminosity_distance(redshift)
    if not 0 < distance_pc < 1e13:
        raise InputError(f"distance: {distance_pc:g} is out of range. Give parsecs, to 1e13.")
    return 4 * math.pi * (distance_pc * CM_PER_PARSEC) ** 2
