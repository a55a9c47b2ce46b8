"""The columns of the table of results. Each is declared once, with the way to fill it."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import Any

from faintfit.catalog.per_spectrum import constant_units, differing_names, listed_numbers
from faintfit.catalog.sources.grouping import SEPARATOR
from faintfit.catalog.tables import Column, Kind, Row
from faintfit.engines.quantities import MEAN, spectrum_key
from faintfit.engines.settings import Settings
from faintfit.inference.photometry import CORRECTED_RATE, photometry_units
from faintfit.models.alternatives import NO_SOURCE
from faintfit.models.derived import FLUENCE_UNIT, derived_units
from faintfit.models.model import Model
from faintfit.models.own_values import own_name
from faintfit.results.findings import Findings
from faintfit.results.records import FROM_COUNTS, Estimate
from faintfit.units import COLUMN
from faintfit.wording import with_flags

# No column, but a cell for the report: which intervals are open, and at which end.
OPEN_ENDS = "open_ends"
QUIET_FLAGS = "quiet_flags"  # likewise
_WITH_ENDS = ("{}", "{}_lo", "{}_hi")
_FLUXES = ("flux", "unabsorbed_flux", "luminosity")
_LIMITED = ("n_src", *_FLUXES)
_OF_EACH_MODEL = ("log_likelihood", "log_evidence", "goodness", "p_needed")
_COLUMN_UNIT = "10**22 cm-2"
_UNITS = dict(zip(_LIMITED, ("count", "erg s-1 cm-2", "erg s-1 cm-2", "erg s-1"), strict=True))
_UNDETECTED = "No more counts than the background explains."


def warned_flags(row: Row) -> list[str]:
    """List the flags of a row that ask the user to act."""
    quiet = row.get(QUIET_FLAGS) or ()
    return [code for code in row.get("flags", "").split(",") if code and code not in quiet]


def _value_and_ends(estimate: Estimate | None, kind: str | None) -> Sequence[float | None]:
    if estimate is None:
        return None, None, None
    held = estimate.value if estimate.fixed else None
    return estimate.value, *estimate.intervals.get(kind or "", (held, held))


class _Quantities:
    """This finds a result's quantities by their names in the table."""

    def __init__(self, result: Findings, differing: Sequence[str]) -> None:
        self.result = result
        self.estimates = {**result.derived, **result.parameters}
        self.estimates |= {name: getattr(result, name) for name in _FLUXES}
        for number, term in enumerate(result.terms if len(result.terms) > 1 else (), 1):
            self.estimates |= {f"{name}{number}": getattr(term, name) for name in _LIMITED}
        limits, posterior = result.upper_limits, result.posterior
        self.limits: dict[str, float | None] = {}
        if limits is not None:
            self.limits = {name: getattr(limits, name) for name in _LIMITED} | {
                **(limits.derived or {})
            }
        self.medians = dict(
            posterior.medians if posterior and result.interval_kind == "posterior" else {}
        )
        self.numbers = listed_numbers([each.origin for each in result.inputs.observations])
        self.parameters = dict(result.parameters)
        if differing:
            self._number_as_listed(differing)

    def _number_as_listed(self, differing: Sequence[str]) -> None:
        """Name each spectrum's values by its place in the list, even if it was fitted alone."""
        in_fit, fluxes = {}, [each.flux for each in self.result.spectrum_fluxes]
        for index, number in enumerate(self.numbers):
            for name in differing:
                own = own_name(name, index)
                in_fit[own_name(name, number - 1)] = own if own in self.parameters else name
            in_fit[own_name("flux", number - 1)] = spectrum_key("flux", index)
        self.estimates |= {spectrum_key("flux", index): it for index, it in enumerate(fluxes)}
        gone = set(in_fit.values()) - {"flux"}

        def renamed(named: Mapping[str, Any]) -> dict[str, Any]:
            own = {name: named[it] for name, it in in_fit.items() if it in named}
            return {name: it for name, it in named.items() if name not in gone} | own

        self.estimates, self.medians = renamed(self.estimates), renamed(self.medians)
        self.parameters = renamed(self.parameters)

    def change(self, name: str) -> Sequence[float | None]:
        found = self.result.changes.get(name)
        return (found.p_value, found.two_delta_L) if found else (None, None)

    def at_bound(self) -> Sequence[str]:
        bounded = (f"{name} {it.at_bound}" for name, it in self.parameters.items() if it.at_bound)
        return [", ".join(bounded)]

    def fitted(self, name: str) -> Sequence[float | None]:
        """Return a value, and the ends of the kind of interval that `fit` prints."""
        if name == "redshift" and name not in self.estimates:  # rows differ in whether it is held
            return self.result.settings[name], None, None
        return _value_and_ends(self.estimates.get(name), self.result.interval_kind)

    def counted(self, name: str) -> Sequence[float | None]:
        return _value_and_ends(self.result.photometry.get(name), FROM_COUNTS)

    def quoted(self, name: str) -> Sequence[float | None]:
        """Return a flux on the result's `flux_basis`. A limit stands alone, as an upper end."""
        if self.result.flux_basis == "limit":
            return None, None, self.limits.get(name)
        if self.result.flux_basis == "assumed" and (assumed := self.result.assumed_spectrum):
            return _value_and_ends(assumed.amounts.get(name), FROM_COUNTS)
        if name + MEAN in self.estimates:  # which a source in blocks has
            name += MEAN
        elif len(self.result.blocks) > 1:
            return None, None, None
        value, *ends = self.fitted(name)
        return self.medians.get(name, value), *ends

    def position(self) -> Sequence[float | None]:
        positions = (each.position for each in self.result.inputs.observations)
        return next(filter(None, positions), (None, None))

    def of_model(self, number: int) -> Sequence[float | None]:
        """Return `_OF_EACH_MODEL` for a model, numbered as they were given, from --model."""
        if (choice := self.result.model_choice) is None:
            return [None] * len(_OF_EACH_MODEL)
        tried = [each for each in choice.models if each.model != NO_SOURCE][number - 1]
        needed = max((it.p_value for it in choice.nested if it.larger == tried.model), default=None)
        return tried.log_likelihood, tried.log_evidence, tried.goodness, needed

    def open_ends(self) -> Iterator[tuple[str, str]]:
        """Name the intervals that end where the search did: at "low", "high" or "both" ends.

        A source's ranges may differ from the batch's. An amount, such as a flux, starts from 0.
        """
        groups = (self.result.photometry, FROM_COUNTS), (self.estimates, self.result.interval_kind)
        for estimates, kind in groups:
            for name, estimate in estimates.items():
                if estimate and not estimate.fixed and kind and kind in estimate.intervals:
                    low, high = estimate.intervals[kind]
                    least, most = estimate.range or (0.0, math.inf)
                    if low == least or high == most:
                        yield name, "high" if low != least else "low" if high != most else "both"


@dataclass(slots=True)
class _Declared:
    """These neighbouring columns are filled together: `read` gives a value for each name."""

    names: Sequence[str]
    read: Callable[[_Quantities], Sequence[Any]] | None = None  # None: the source's row fills them
    unit: str = ""
    kind: Kind = "float"


def _one(
    name: str, read: Callable[[Findings], Any], unit: str = "", kind: Kind = "float"
) -> _Declared:
    return _Declared([name], lambda found: [read(found.result)], unit, kind)


def _text(name: str, read: Callable[[Findings], Any]) -> _Declared:
    return _one(name, read, kind="text")


def _each(
    units: Mapping[str, str], forms: Sequence[str], read: Callable[..., Sequence[Any]]
) -> Iterator[_Declared]:
    """Declare columns for each quantity. `forms` make their names from its own, as "{}_lo"."""
    for name, unit in units.items():
        yield _Declared([form.format(name) for form in forms], partial(read, name=name), unit)


def fitted_units(model: Model, spectra: int = 1) -> dict[str, str]:
    """Return the unit of every quantity that has an interval, in the order of the columns.

    A parameter that --vary lets differ stands there once for each of so many spectra.
    """
    own = {name: _COLUMN_UNIT if unit == COLUMN else unit for name, unit in model.units.items()}
    norms = {name: own.pop(name) for name in model.parameters.norms}
    of_terms = {name + term.number: _UNITS[name] for term in model.terms for name in _LIMITED}
    units, differing = (
        own | {"n_src": _UNITS["n_src"]} | norms | _UNITS | of_terms,
        differing_names(model),
    )
    found: dict[str, str] = {}
    for name, unit in units.items():
        copies = [own_name(name, index) for index in range(spectra)]
        found |= dict.fromkeys(copies if name in differing else [name], unit)
    return found | dict.fromkeys(own_fluxes(model, spectra), _UNITS["flux"])


def own_fluxes(model: Model, spectra: int) -> list[str]:
    """Name the columns of each spectrum's flux, which a batch with --vary has."""
    return [own_name("flux", index) for index in range(spectra if model.vary else 0)]


def change_names(name: str) -> list[str]:
    """Name the columns of the test of a parameter of --vary, with the p-value first."""
    return [f"change_{name}_p_value", f"change_{name}_two_delta_L"]


def _spectral_sigma(result: Findings) -> float | None:
    found = result.model_choice and result.model_choice.spectral_significance
    return found.sigma if found else None


def _instruments(result: Findings) -> str:
    return ",".join(each.instrument or each.telescope for each in result.inputs.observations)


def _of_the_times(has_blocks: bool) -> Iterator[_Declared]:
    def checked(key: str) -> Callable[[Findings], Any]:
        return lambda it: it.variability and it.variability[key]

    def brightest(key: str) -> Callable[[Findings], Any]:
        return lambda it: (peak := it.transient or checked("peak")(it)) and peak[key]

    yield _one("variability_p_value", checked("p_value"))
    yield _one("n_blocks", checked("n_blocks"), kind="integer")
    yield _one("peak_ratio", lambda it: (peak := checked("peak")(it)) and peak.ratio)
    yield from (_one(f"peak_{end}", brightest(end), "s") for end in ("start", "stop"))
    yield _text("variability_cause", checked("possible_cause"))
    yield _one(
        "transient_significance", lambda it: it.transient and it.transient.significance.sigma
    )
    if has_blocks:
        yield _text("block_starts", lambda it: ",".join(f"{each.start:.3f}" for each in it.blocks))


def _of_the_image() -> Iterator[_Declared]:
    def of_image(key: str) -> Callable[[Findings], Any]:
        return lambda it: it.image and it.image[key]

    def of_first_list(key: str) -> Callable[[Findings], Any]:
        return lambda it: it.inputs.observations[0].origin[key]

    yield _one("position_error", of_image("position_error"), "arcsec")
    yield from (_one(key, of_image(key)) for key in ("profile_p_value", "size_ratio", "axis_ratio"))
    yield _one("neighbours", of_image("neighbours"), kind="integer")
    yield _one("off_axis", of_first_list("off_axis"), "arcmin")
    yield _one("area_factor", of_first_list("area_factor"))
    yield from _each({CORRECTED_RATE: "count/s"}, _WITH_ENDS, _Quantities.counted)


@dataclass(frozen=True)
class ResultColumns:
    """These decide which columns a batch has. A column keeps its place in later releases."""

    model: Model
    settings: Settings
    tried: int | None = None  # how many other models are compared with `model`
    from_events: bool = False
    set_by_rows: tuple[str, ...] = ()  # the parameters that have a fix_ or prior_ column
    most_spectra: int = 1  # that any one source lists
    with_psf: bool = False

    @cached_property
    def spectra(self) -> int:
        """So many spectra have columns, if the model gives each any."""
        return max([self.most_spectra, *self.model.spectra_named()])

    def _leading(self) -> Iterator[_Declared]:
        yield _Declared(["name"], kind="text")
        yield _text("status", lambda it: "ok" if it.detected else "undetected")
        yield _text("message", lambda it: "" if it.detected else _UNDETECTED)
        if self.from_events:
            yield _Declared(["x", "y"], unit="pixel")
            yield _Declared(["ra", "dec"], _Quantities.position, "deg")
        yield _one("counts", lambda it: it.counts, "count", "integer")
        yield _one("background_counts", lambda it: it.background_counts, "count")
        yield _one("significance", lambda it: it.significance and it.significance.sigma)
        yield from _each(fitted_units(self.model, self.spectra), _WITH_ENDS, _Quantities.fitted)
        yield from _each(_UNITS, ["{}_limit"], lambda it, name: [it.limits.get(name)])
        yield _one("p_value", lambda it: it.goodness and it.goodness.p_value)
        yield _one("distance", lambda it: (far := it.settings["distance"]) and float(far), "pc")
        if not self.model.redshift_is_free:
            yield _Declared(["redshift"], lambda it: it.fitted("redshift")[:1])
        yield _one("nh_galactic", lambda it: it.settings["nh_galactic"], _COLUMN_UNIT)
        yield _Declared(["at_bound"], _Quantities.at_bound, kind="text")
        yield _text("warnings", lambda it: SEPARATOR.join(map(with_flags, it.warnings)))
        yield _Declared(["spectrum", "result"], kind="text")
        yield _text("flags", lambda it: ",".join(it.flags))
        yield _one("check_p_value", lambda it: it.checks and it.checks.model)
        if self.tried is not None:
            yield _text(
                "preferred_model", lambda it: it.model_choice and (it.model_choice.preferred or "")
            )
            yield _text("verdict", lambda it: it.model_choice and it.model_choice.verdict)
            yield _one("spectral_significance", _spectral_sigma)
            for number in range(1, self.tried + 2):
                names = [f"{name}_model{number}" for name in _OF_EACH_MODEL]
                yield _Declared(names, partial(_Quantities.of_model, number=number))

    def _trailing(self) -> Iterator[_Declared]:
        model, settings = self.model, self.settings
        by_rows = {
            name: it.unit
            for name, it in model.parameters.all.items()
            if name in self.set_by_rows and name not in differing_names(model)
        }
        of_spectra = constant_units(model, stop=self.spectra)
        fitted = fitted_units(model, self.spectra) | by_rows | of_spectra
        units = derived_units(model, settings.also_bands, settings.rest_bands)
        derived = {name: _UNITS["flux"] if "flux" in name else it for name, it in units.items()}
        derived |= {name: "erg cm-2" for name, it in units.items() if it == FLUENCE_UNIT}
        yield from _each(by_rows | of_spectra, _WITH_ENDS, _Quantities.fitted)
        yield _Declared(["ra", "dec"], _Quantities.position, "deg")
        yield _one("n_spectra", lambda it: len(it.inputs.observations), kind="integer")
        yield _text("instruments", _instruments)
        yield _one("exposure", lambda it: it.exposure, "s")
        yield from _each(photometry_units(settings), _WITH_ENDS, _Quantities.counted)
        yield _one("cstat", lambda it: it.statistic and it.statistic.cstat)
        yield _one("wstat", lambda it: it.statistic and it.statistic.wstat)
        yield _one(
            "dof", lambda it: it.statistic and it.statistic.degrees_of_freedom, "", "integer"
        )
        yield from _each(
            derived,
            [*_WITH_ENDS, "{}_limit"],
            lambda it, name: [*it.fitted(name), it.limits.get(name)],
        )
        if settings.errors == "posterior":
            yield from _each(
                fitted | derived, ["{}_median"], lambda it, name: [it.medians.get(name)]
            )
        yield _text("flux_basis", lambda it: it.flux_basis)
        fluxes = {name: _UNITS[name] for name in _FLUXES} | derived
        yield from _each(fluxes, [f"quoted_{form}" for form in _WITH_ENDS], _Quantities.quoted)
        for name in model.vary:
            yield _Declared(change_names(name), partial(_Quantities.change, name=name))
        if model.vary:
            yield _Declared(
                ["spectrum_numbers"], lambda it: [",".join(map(str, it.numbers))], kind="text"
            )
        yield _text("interval_kind", lambda it: it.interval_kind)
        yield _text("background_kind", lambda it: it.settings["background"])
        if self.from_events:
            yield from _of_the_times(bool(settings.cutting_option))
        if self.with_psf:
            yield from _of_the_image()

    @cached_property
    def _declared(self) -> tuple[_Declared, ...]:
        return (*self._leading(), *self._trailing())

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}  # without functions

    def leading_names(self) -> list[str]:
        """List the names that a model's own parameters must not repeat."""
        return [name for each in self._leading() for name in each.names]

    def columns(self) -> list[Column]:
        first: dict[str, Column] = {}  # a user's parameter may have taken one of the later names
        for each in self._declared:
            for name in each.names:
                first.setdefault(name.lower(), Column(name, each.kind, each.unit))
        return list(first.values())

    def cells(self, result: Findings) -> Row:
        """Fill a row from a result. A name that is declared twice has its first meaning."""
        found = _Quantities(result, differing_names(self.model))
        row: Row = {}
        for each in reversed(self._declared):
            if each.read is not None:
                row.update(zip(each.names, each.read(found), strict=True))
        # No column: the totals look here for what every row shares.
        coded = list(zip(result.warning_codes, map(with_flags, result.warnings), strict=True))
        filled = {name: value for name, value in row.items() if value is not None}
        filled[QUIET_FLAGS] = result.quiet_flags or None
        return filled | {"coded_warnings": coded, OPEN_ENDS: dict(found.open_ends()) or None}
