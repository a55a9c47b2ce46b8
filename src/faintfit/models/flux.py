"""Energy fluxes and luminosities. The flux band is always in the observer's frame."""

import math
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.models.binned import BinnedModel, Values
from faintfit.models.components.absorption import LYMAN_EDGE
from faintfit.models.mean_model import MeanModel
from faintfit.models.model import Model
from faintfit.models.parameter import ordered_pair
from faintfit.models.terms import Term
from faintfit.units import ERG_PER_KEV

CM_PER_PARSEC = 3.0856775814913673e18
HIGHEST_ENERGY = 1e6  # keV
STEP = 0.002  # of ln E
_COSMOLOGIES = 0.15  # the share by which usual cosmologies differ in a distance
_OWN_MOTION = 9e6  # parsecs that 600 km/s would be mistaken for


class Extra(Protocol):
    """A further amount that is proportional to a term's norm, and so can have an interval."""

    @property
    def name(self) -> str: ...

    @property
    def term(self) -> Term | None:
        """The term that it describes; None if it is a sum over all."""

    def of(self, term: Term, values: Values) -> Floats:
        """The amount at norm 1, at each point."""

    def on_grid(self, term: Term, emission: Values, absorption: Values) -> Floats:
        """The amount on a grid as in `Fluxes.on_grid`, whose second axis may have length 1."""


def flux_edges(lo: float, hi: float) -> tuple[Floats, Floats]:
    """Return edges from `lo` to `hi` keV that are fine enough for a flux, and each bin's ergs."""
    edges = np.geomspace(lo, hi, max(math.ceil(math.log(hi / lo) / STEP), 200) + 1)
    return edges, ERG_PER_KEV * np.sqrt(edges[:-1] * edges[1:])


def band_bins(band: tuple[float, float], what: str) -> tuple[Floats, Floats, Floats]:
    """Bins that are fine enough for a flux: their ends in keV, and a photon's ergs in each."""
    lo, hi = ordered_pair(band, what)
    if lo < LYMAN_EDGE or hi > HIGHEST_ENERGY:
        raise InputError(
            f"{what}: {lo:g}–{hi:g} keV is out of range. "
            f"Keep within {LYMAN_EDGE:g}–{HIGHEST_ENERGY:g} keV."
        )
    edges, ergs = flux_edges(lo, hi)
    return edges[:-1], edges[1:], ergs


def observed_bins(
    model: Model, band: tuple[float, float], what: str
) -> tuple[BinnedModel, Floats, Floats]:
    """Put a model on bins for a flux. Also returns an absorbed and an unabsorbed photon's ergs."""
    lo, hi, ergs = band_bins(band, what)
    passed = ergs
    if isinstance(model, MeanModel):
        lo, hi, ergs = band_bins(model.reach(band), what)
        passed, ergs = (ergs * shares for shares in model.seen_shares(band, lo, hi))
    model.check_band((lo[0], hi[-1]), what)
    return model.on_grid(lo, hi), passed, ergs


class Fluxes:
    """A model's energy flux between two observed-frame energies, in keV, and any `extras`."""

    def __init__(
        self, model: Model, band: tuple[float, float], extras: Sequence[Extra] = ()
    ) -> None:
        self._binned, self._passed_ergs, self._ergs = observed_bins(model, band, "flux band")
        self._model, self._band, self.extras = model, band, tuple(extras)

    def of(self, term: Term, values: Values) -> tuple[Floats, Floats]:
        """A term's absorbed and unabsorbed erg/cm²/s at norm 1, at each point."""
        absorbed = self._binned.absorbed(term, values) @ self._passed_ergs
        return absorbed, self._binned.unabsorbed(term, values) @ self._ergs

    def ergs_in_bins(self) -> tuple[Floats, Floats, Floats]:
        """The ends of the band's bins, and rows of a photon's ergs behind and before the Galaxy."""
        lo, hi, ergs = band_bins(self._band, "flux band")
        return lo, hi, np.array([ergs * self._binned.galactic, ergs])

    def on_grid(self, term: Term, emission: Values, absorption: Values) -> tuple[Floats, Floats]:
        """Both fluxes at each pair of a point of the emission and a point of the absorbers."""
        unabsorbed = emitted = self._binned.emitted(term, emission)
        if self._model.intrinsic:
            unabsorbed = self._binned.unabsorbed(term, emission)
        absorbed = (emitted * self._passed_ergs) @ self._binned.passed(term, absorption).T
        return absorbed, (unabsorbed * self._ergs).sum(axis=1)

    def _on_plane(self, shapes: Floats, columns: Floats) -> tuple[Term, Values, Values]:
        return self._model.terms[0], self._binned.along(0, shapes), self._binned.along(1, columns)

    def at(self, shapes: Floats, columns: Floats) -> tuple[Floats, Floats]:
        """One term's absorbed (shapes, columns) and unabsorbed (shapes,) erg/cm²/s at norm 1."""
        return self.on_grid(*self._on_plane(shapes, columns))

    def extras_at(self, shapes: Floats, columns: Floats) -> dict[str, Floats]:
        """Each extra at norm 1 on the same grid."""
        return {each.name: each.on_grid(*self._on_plane(shapes, columns)) for each in self.extras}


def luminosity_distance(redshift: float) -> float:
    """The luminosity distance in parsecs, in the Planck 2018 cosmology."""
    from astropy.cosmology import Planck18

    return float(Planck18.luminosity_distance(redshift).to_value("pc"))


def luminosity_factors(redshifts: tuple[float, float]) -> Callable[[Floats], Floats]:
    """A quick function that gives `luminosity_factor` for redshifts in this range."""
    from astropy.cosmology import Planck18

    nodes = np.geomspace(1 + max(redshifts[0], 1e-6), 1 + max(redshifts[1], 2e-6), 400) - 1
    per_redshift = Planck18.luminosity_distance(nodes).to_value("cm") / nodes
    return lambda redshift: 4 * math.pi * (redshift * np.interp(redshift, nodes, per_redshift)) ** 2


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
