"""What follows from a fit beside its main fluxes: other bands, emission measures and radii."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from faintfit.arrays import Floats
from faintfit.models.binned import BinnedModel, Values
from faintfit.models.components.built_in import BUILT_IN, REDSHIFT, Apec
from faintfit.models.components.continua import BLACK_BODY_CONSTANT
from faintfit.models.flux import (
    ERG_PER_KEV,
    Extra,
    Fluxes,
    band_bins,
    luminosity_factor,
    luminosity_factors,
    observed_bins,
)
from faintfit.models.model import Model
from faintfit.models.parameter import Range
from faintfit.models.terms import Term

FLUX_UNIT = "erg/(cm2 s)"
_STEFAN_BOLTZMANN = 1.0283008e24  # erg/cm²/s/keV⁴
# erg/cm²/s at norm 1. XSPEC's constant makes it 0.24% more than 10³⁹ erg/s would give at 10 kpc.
_BLACK_BODY_FLUX = BLACK_BODY_CONSTANT * math.pi**4 / 15 * ERG_PER_KEV
_CM2_PER_KM2 = 1e10

Scale = Callable[[Values], Floats]


def band_label(edges: Sequence[float]) -> str:
    """The end of a column's name: 0p5_2 for 0.5 to 2 keV."""
    return "_".join(np.format_float_positional(it, trim="-").replace(".", "p") for it in edges)


@dataclass(frozen=True)
class Derived:
    """A reported quantity: (`factor` times the amount named `leader`) to this `power`."""

    name: str
    leader: str
    factor: float = 1.0
    power: float = 1.0

    def follow(self, value: float) -> float:
        return float((self.factor * value) ** self.power)


def _unscaled(values: Values) -> Floats:
    return np.ones(1)


@dataclass(frozen=True, eq=False)
class _InBand:
    """The energy in some bins, before or behind the absorbers."""

    name: str
    binned: BinnedModel
    ergs: Floats
    absorbed: bool = False
    scale: Scale = _unscaled
    term: Term | None = None

    def of(self, term: Term, values: Values) -> Floats:
        photons = (self.binned.absorbed if self.absorbed else self.binned.unabsorbed)(term, values)
        return (photons @ self.ergs) * self.scale(values)

    def on_grid(self, term: Term, emission: Values, absorption: Values) -> Floats:
        if not self.absorbed:
            return self.of(term, emission)[:, None]
        emitted = self.binned.emitted(term, emission) * self.ergs
        return emitted @ self.binned.passed(term, absorption).T


@dataclass(frozen=True, eq=False)
class _OfEmitter:
    """An amount that no absorber changes."""

    name: str
    term: Term
    per_norm: Scale

    def of(self, term: Term, values: Values) -> Floats:
        return self.per_norm(values)

    def on_grid(self, term: Term, emission: Values, absorption: Values) -> Floats:
        return self.per_norm(emission)[:, None]


def _emission_measure_per_flux(term: Term) -> float | None:
    """A plasma's ∫ n² dV over 4πD² at norm 1, in cm⁻⁵; None if the term is no plasma."""
    if isinstance(term.emission.component, Apec):
        return 1e14
    return 1 / 3.02e-15 if term.emission.component == BUILT_IN["bremss"] else None


def _is_black_body(term: Term) -> bool:
    return term.emission.component == BUILT_IN["bbody"]


def derived_units(
    model: Model, also_bands: Sequence[Range] = (), rest_bands: Sequence[Range] = ()
) -> dict[str, str]:
    """The unit of all that a fit would derive if it had a distance, in the order of reporting."""
    units: dict[str, str] = {}
    for label in map(band_label, also_bands):
        units |= {f"flux_{label}": FLUX_UNIT, f"unabsorbed_flux_{label}": FLUX_UNIT}
        units[f"luminosity_{label}"] = "erg/s"
    units |= {f"luminosity_rest_{band_label(band)}": "erg/s" for band in rest_bands}
    for term in model.terms:
        if _emission_measure_per_flux(term):
            units[f"emission_measure{term.number}"] = "cm-3"
        elif _is_black_body(term):
            units[f"radius{term.number}"] = "km"
    return units


class Derivations:
    """The `derived` quantities of one model, and the `fluxes` from which they follow."""

    def __init__(
        self,
        model: Model,
        flux_band: Range,
        also_bands: Sequence[Range] = (),
        rest_bands: Sequence[Range] = (),
        distance: float | None = None,
    ) -> None:
        self._model, self._extras = model, list[Extra]()
        # 4πd², if it is known without the fit
        self.area = luminosity_factor(
            distance, 0.0 if model.redshift_is_free else model.redshifts[0]
        )
        follows_redshift = model.redshift_is_free and distance is None
        self._area_of = luminosity_factors(model.redshifts) if follows_redshift else None
        self.has_distance = bool(self.area) or follows_redshift
        self.units = derived_units(model, also_bands, rest_bands)
        self.derived = [each for band in also_bands for each in self._in_observed_band(band)]
        self.derived += [each for band in rest_bands for each in self._in_rest_band(band)]
        if self.has_distance:
            self.derived += [each for term in model.terms for each in self._of_emitter(term)]
        self.fluxes = Fluxes(model, flux_band, self._extras)

    def values(self, amounts: Mapping[str, float]) -> dict[str, float]:
        """The values of the derived quantities whose leaders are among the `amounts`."""
        known = (each for each in self.derived if each.leader in amounts)
        return {each.name: each.follow(amounts[each.leader]) for each in known}

    def _redshift(self, values: Values) -> Floats:
        free = self._model.redshift_is_free
        return np.ravel(np.asarray(values[REDSHIFT.name] if free else self._model.redshifts[0]))

    def _sphere(self, values: Values) -> Floats:
        """The area 4πd² of a sphere at the luminosity distance."""
        if self._area_of is None:
            return np.array([self.area])
        return self._area_of(self._redshift(values))

    def _norm_sphere(self, values: Values) -> Floats:
        """The area 4πD² at the distance that a norm means: the luminosity distance over 1 + z."""
        return self._sphere(values) / (1 + self._redshift(values)) ** 2

    def _measured(self, extra: Extra) -> Derived:
        self._extras.append(extra)
        return Derived(extra.name, extra.name)

    def _in_observed_band(self, band: Range) -> Iterator[Derived]:
        binned, passed_ergs, ergs = observed_bins(self._model, band, "--also-band")
        label = band_label(band)
        yield self._measured(_InBand(f"flux_{label}", binned, passed_ergs, absorbed=True))
        yield self._measured(_InBand(f"unabsorbed_flux_{label}", binned, ergs))
        if self.area:
            yield Derived(f"luminosity_{label}", f"unabsorbed_flux_{label}", self.area)
        elif self.has_distance:
            yield self._measured(_InBand(f"luminosity_{label}", binned, ergs, scale=self._sphere))

    def _in_rest_band(self, band: Range) -> Iterator[Derived]:
        model, stretch = self._model, 1 + self._model.redshifts[1]
        lo, hi, ergs = band_bins(band, "--rest-band")
        model.check_band((band[0] / stretch, band[1] / stretch), "--rest-band, as observed")
        if self.has_distance:
            at_rest = BinnedModel(
                model.terms, model.parameters.all, (0.0, 0.0), None, lo, hi, model.intrinsic
            )
            name = f"luminosity_rest_{band_label(band)}"
            yield self._measured(_InBand(name, at_rest, ergs, scale=self._norm_sphere))

    def _radius_squared(self, term: Term, values: Values) -> Floats:
        temperature = np.ravel(np.asarray(values[term.emission.names[0]], float))
        surface = (
            _BLACK_BODY_FLUX * self._norm_sphere(values) / (_STEFAN_BOLTZMANN * temperature**4)
        )
        return surface / (4 * math.pi * _CM2_PER_KM2)

    def _of_emitter(self, term: Term) -> Iterator[Derived]:
        name, per_flux = f"emission_measure{term.number}", _emission_measure_per_flux(term)
        if per_flux and self._model.redshift_is_free:
            yield self._measured(
                _OfEmitter(name, term, lambda it: per_flux * self._norm_sphere(it))
            )
        elif per_flux:
            yield Derived(name, term.norm, per_flux * self._norm_sphere({}).item())
        elif _is_black_body(term):
            name = f"radius_squared{term.number}"
            self._measured(_OfEmitter(name, term, partial(self._radius_squared, term)))
            yield Derived(f"radius{term.number}", name, power=0.5)
