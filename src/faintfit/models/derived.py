"""What follows from a fit beside its main fluxes: other bands, sizes, peaks and fluences."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from faintfit.arrays import Floats
from faintfit.models.binned import BinnedModel, Values
from faintfit.models.components.parameters import REDSHIFT
from faintfit.models.flux import (
    Extra,
    Fluxes,
    band_bins,
    flux_edges,
    luminosity_factor,
    luminosity_factors,
    observed_bins,
)
from faintfit.models.in_time import curve_of, curve_values
from faintfit.models.model import Model
from faintfit.models.parameter import Range
from faintfit.models.parameter_set import ParameterSet
from faintfit.models.terms import Factor, Term

FLUX_UNIT, FLUENCE_UNIT = "erg/(cm2 s)", "erg/cm2"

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


def derived_values(derived: Sequence[Derived], amounts: Mapping[str, float]) -> dict[str, float]:
    """Compute those of the `derived` quantities whose leaders are among the `amounts`."""
    known = (each for each in derived if each.leader in amounts)
    return {each.name: each.follow(amounts[each.leader]) for each in known}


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
class _InRestBand:
    """The luminosity in a `band` of the source's frame, from observed bins between `edges`."""

    name: str
    binned: BinnedModel
    edges: Floats
    ergs: Floats
    band: Range
    redshift: Scale
    sphere: Scale
    term: Term | None = None

    def of(self, term: Term, values: Values) -> Floats:
        low, high = (end / (1 + self.redshift(values)[:, None]) for end in self.band)
        shares = np.diff(np.clip(self.edges, low, high)) / np.diff(self.edges)
        return (self.binned.unabsorbed(term, values) * shares) @ self.ergs * self.sphere(values)

    def on_grid(self, term: Term, emission: Values, absorption: Values) -> Floats:
        return self.of(term, emission)[:, None]


@dataclass(frozen=True, eq=False)
class _Cflux:
    """The flux of the factors at these `places` of the expression."""

    name: str
    binned: BinnedModel
    ergs: Floats
    places: frozenset[int]
    term: Term | None = None

    def _within(self, factors: Sequence[Factor], values: Values) -> Floats:
        return self.binned.product([it for it in factors if it.place in self.places], values)

    def of(self, term: Term, values: Values) -> Floats:
        return self._within(term.factors, values) @ self.ergs * (term.emission.place in self.places)

    def on_grid(self, term: Term, emission: Values, absorption: Values) -> Floats:
        emitted = self._within(term.emitting, emission) * self.ergs
        passed = self._within(term.absorbers, absorption)
        return emitted @ passed.T * (term.emission.place in self.places)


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


@dataclass(frozen=True, eq=False)
class InTime:
    """A term's peak flux or its fluence: a mean flux, times a factor from its light curve."""

    name: str
    term: Term
    means: Callable[[Term, Values], tuple[Floats, Floats]]
    is_fluence: bool = False
    absorbed: bool = True

    def following(self, flux: Floats, unabsorbed: Floats, values: Values) -> Floats:
        assert self.term.curve is not None
        factors = curve_of(self.term.curve).peak_and_seconds(*curve_values(self.term.curve, values))
        return (flux if self.absorbed else unabsorbed) * factors[self.is_fluence]

    def of(self, term: Term, values: Values) -> Floats:
        return self.following(*self.means(term, values), values)

    def on_grid(self, term: Term, emission: Values, absorption: Values) -> Floats:
        raise NotImplementedError("no table has an axis in time")


def _cflux_names(model: Model) -> list[str]:
    count = len(model.cfluxes)
    return [f"cflux{number if count > 1 else ''}" for number in range(1, count + 1)]


def derived_units(
    model: Model, also_bands: Sequence[Range] = (), rest_bands: Sequence[Range] = ()
) -> dict[str, str]:
    """The unit of all that a fit would derive if it had a distance, in the order of reporting."""
    units = dict.fromkeys(_cflux_names(model), FLUX_UNIT)
    for label in map(band_label, also_bands):
        units |= {f"flux_{label}": FLUX_UNIT, f"unabsorbed_flux_{label}": FLUX_UNIT}
        units[f"luminosity_{label}"] = "erg/s"
    units |= {f"luminosity_rest_{band_label(band)}": "erg/s" for band in rest_bands}
    for term in model.terms:
        if size := term.emission.component.size:
            units[size.name + term.number] = size.unit
    for number in (term.number for term in model.terms if term.curve):
        units |= {f"peak_flux{number}": FLUX_UNIT, f"fluence{number}": FLUENCE_UNIT}
        units[f"peak_luminosity{number}"] = "erg/s"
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
        self.derived = list(self._cfluxes(flux_band))
        self.derived += [each for band in also_bands for each in self._in_observed_band(band)]
        self.derived += [each for band in rest_bands for each in self._in_rest_band(band)]
        if self.has_distance:
            self.derived += [each for term in model.terms for each in self._of_emitter(term)]
        self.derived += [each for term in model.terms if term.curve for each in self._in_time(term)]
        self.fluxes = Fluxes(model, flux_band, self._extras)

    def values(self, amounts: Mapping[str, float]) -> dict[str, float]:
        """The values of the derived quantities whose leaders are among the `amounts`."""
        return derived_values(self.derived, amounts)

    def of_first_spectrum(self, parameters: ParameterSet) -> list[Derived]:
        """The derived quantities, with those that follow a norm led by the first spectrum's."""
        return [replace(it, leader=parameters.name_in(it.leader, 0)) for it in self.derived]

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

    def _cfluxes(self, band: Range) -> Iterator[Derived]:
        model = self._model
        emitting = {each.place for term in model.terms for each in term.emitting}
        for name, places in zip(_cflux_names(model), model.cfluxes, strict=True):
            if len(places) == len(model.factors) and not model.adds_galactic_column:
                yield Derived(name, "flux")
                continue
            if places == emitting and not model.intrinsic:
                yield Derived(name, "unabsorbed_flux")
                continue
            binned, passed_ergs, ergs = observed_bins(model, band, "flux band")
            # A stack has the Galaxy's absorption in its ergs, and not in that factor.
            in_galaxy = model.galactic_factor and model.galactic_factor.place in places
            yield self._measured(_Cflux(name, binned, passed_ergs if in_galaxy else ergs, places))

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
        model, (least, most) = self._model, (1 + it for it in self._model.redshifts)
        band_bins(band, "--rest-band")  # which checks it
        model.check_band((band[0] / most, band[1] / most), "--rest-band, as observed")
        if self.has_distance:
            edges, ergs = flux_edges(band[0] / most, band[1] / least)
            name = f"luminosity_rest_{band_label(band)}"
            binned = model.on_grid(edges[:-1], edges[1:])
            yield self._measured(
                _InRestBand(name, binned, edges, ergs, band, self._redshift, self._sphere)
            )

    def _in_time(self, term: Term) -> Iterator[Derived]:
        def means(term: Term, values: Values) -> tuple[Floats, Floats]:
            return self.fluxes.of(term, values)

        yield self._measured(InTime(f"peak_flux{term.number}", term, means))
        yield self._measured(InTime(f"fluence{term.number}", term, means, is_fluence=True))
        if self.area:
            leader = f"peak_unabsorbed_flux{term.number}"
            self._measured(InTime(leader, term, means, absorbed=False))
            yield Derived(f"peak_luminosity{term.number}", leader, self.area)

    def _of_emitter(self, term: Term) -> Iterator[Derived]:
        size, is_unmoved = term.emission.component.size, not term.emission.redshifted
        if size is None or (is_unmoved and size.unmoved is None and self._model.redshifts[1] > 0):
            return

        def per_norm(values: Values) -> Floats:
            own = size.per_norm
            scale = own(np.ravel(values[term.emission.names[0]])) if callable(own) else own
            stretch = (1 + self._redshift(values)) ** (is_unmoved * (size.unmoved or 0))
            return scale * size.scale * stretch * self._norm_sphere(values)

        name = size.name + term.number
        if not (callable(size.per_norm) or self._model.redshift_is_free):
            yield Derived(name, term.norm, per_norm({}).item(), size.power)
            return
        leader = name if size.power == 1 else f"{size.name}_squared{term.number}"
        self._measured(_OfEmitter(leader, term, per_norm))
        yield Derived(name, leader, power=size.power)
