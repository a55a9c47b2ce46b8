"""What is fitted: an expression of components, and what is known of its parameters."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.flags import Caution, Flag
from faintfit.models.abundances import (
    DEFAULT_ABUNDANCES,
    Abundances,
    Unchosen,
    abundance_choice,
    parse_abundances,
    table_named,
)
from faintfit.models.binned import BinnedModel
from faintfit.models.components.absorption import ABSORBERS, galactic_transmission
from faintfit.models.components.built_in import built_in
from faintfit.models.components.parameters import ABUND, NH, REDSHIFT
from faintfit.models.components.plasma import PlasmaComponent, plasma_table
from faintfit.models.expression import Expression
from faintfit.models.galactic_map import means_auto
from faintfit.models.library.component import LibraryComponent
from faintfit.models.notation import in_xspec_notation, without_overall_constant
from faintfit.models.own_values import (
    ALL_NORMS,
    check_within,
    for_each_spectrum,
    names_that_differ,
    own_name,
    with_own_values,
)
from faintfit.models.parameter import Parameter, Range, Sampling, within
from faintfit.models.parameter_set import (
    HIGHEST_NORM,
    Constraints,
    ParameterSet,
    Tie,
    by_name,
    known_name,
    parse_tie,
)
from faintfit.models.parsing import component
from faintfit.models.plane import plane_of
from faintfit.models.table_component import TableComponent
from faintfit.models.table_in_use import TableInUse
from faintfit.models.terms import AMOUNTS, Expansion, Factor, Term, expand, has_shared
from faintfit.units import COLUMN, each_in_unit, in_unit

_CONSTANT = Parameter(
    "const",
    (0.0, 1000.0),
    limits=(0.0, 1e9),
    typical=1.0,
    sampling=Sampling(logarithmic=True, offset=0.05, resolution=0.3),
)


def constant_name(spectrum: int) -> str:
    """The name of the factor of the spectrum with this index, counted from 0."""
    return f"{_CONSTANT.name}{spectrum + 1}"


@dataclass(frozen=True)
class Model:
    """An absorbed spectrum of one or more terms. docs/models.md names their parameters.

    Args:
        emission: a component, as "apec"; an expression, as "tbabs*(apec + apec)"; or components
            from `component`, `Function` and `Emission`, joined by `+` and `*`.
        absorber: "tbabs", "phabs" or "wabs", for an expression that names no absorber.
        abund: for apec, relative to Anders & Grevesse: "xest", one number for the metals,
            values by element, as a mapping or as "O=0.4,Fe=0.2", or a table of XSPEC's, as "wilm".
        redshift: of every component or, if the expression names a z form such as ztbabs, of
            those that have a redshift in XSPEC.
        nh_galactic: a fixed column at redshift 0, in 10²² cm⁻².
        atomdb: a folder with an AtomDB release, to use in place of the packaged 3.0.9.
        fix: parameters to hold, as {"nH": 0.3}.
        ranges: ranges to search, as {"kT": (0.1, 60)}.
        free: parameters to search that are otherwise held, as ["abund", "redshift"].
        tie: parameters that follow another, as {"kT2": "4*kT1"}.
        constants: whether each spectrum of a joint fit after the first has a free factor.
        intrinsic: for an additive table that holds its own absorption, the values at which it has
            none, as {"nH2": 0.01}. Unabsorbed fluxes and luminosities are then for those values.
        vary: parameters of which each spectrum of a joint fit has its own value, as ["gamma"].
            Each then has its own norms too; ["norm"] asks for those alone.
        xspec: whether to follow XSPEC's rule for the redshift even without a z form, and to take
            solar abundances unless `abund` is given.

    >>> model = faintfit.Model("apec + apec", tie={"kT2": "4*kT1"})
    >>> print(model.expression)
    tbabs*(apec + apec)
    """

    emission: str | Expression = "apec"
    _: KW_ONLY
    absorber: str = "tbabs"
    abund: Abundances = DEFAULT_ABUNDANCES
    redshift: float = 0.0
    nh_galactic: float = 0.0
    atomdb: PathLike | None = None
    fix: Mapping[str, float] = field(default_factory=dict)
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    free: Sequence[str] = ()
    tie: Mapping[str, str] = field(default_factory=dict)
    constants: bool = False
    intrinsic: Mapping[str, float] = field(default_factory=dict)
    vary: Sequence[str] = ()
    xspec: bool = False

    def __post_init__(self) -> None:
        store = partial(object.__setattr__, self)
        if callable(self.emission):
            raise InputError(
                "model: a bare function has no range to search. "
                "Give Emission(function, parameter, range)."
            )
        if not isinstance(self.absorber, str) or self.absorber.lower() not in ABSORBERS:
            raise InputError(
                f"absorber: {self.absorber!r} is unknown. Choose from {', '.join(ABSORBERS)}."
            )
        store("absorber", self.absorber.lower())
        expression = self.emission
        if not isinstance(expression, Expression):
            expression = component(expression)
            store("emission", expression.text(paths=True))
        store("_given", expression)
        store("xspec", bool(self.xspec))
        if self.names_constant:
            store("constants", not self.vary)
        named = parse_abundances(self.abund)
        if isinstance(self.abund, Mapping):
            store("abund", named)
        elif not isinstance(self.abund, str):
            store("abund", float(self.abund))
        store("redshift", REDSHIFT.allowed(self.redshift))
        if means_auto(self.nh_galactic):
            raise InputError(
                "nh_galactic: auto serves only where there is a source to fit. Give a number, as "
                "from faintfit.galactic_column(ra, dec)."
            )
        nh_galactic = in_unit(self.nh_galactic, COLUMN, "nh_galactic")
        store("nh_galactic", within(nh_galactic, NH.limits, "nh_galactic", COLUMN))
        if self.atomdb is not None:
            store("atomdb", os.path.abspath(os.path.expanduser(self.atomdb)))  # noqa: PTH100, PTH111
        choice = abundance_choice(self._abund, None if self.atomdb is None else str(self.atomdb))
        store("_expansion", expand(self.expression, choice, self.follows_xspec))
        if self.atomdb is not None and not self.has_plasma:
            raise InputError("atomdb: only apec uses AtomDB. Leave it out, or choose apec.")
        store("galactic_factor", None)
        self._store_constraints()
        store("galactic_factor", self._find_galactic_factor())
        store("_parameters", self._common_parameters(self._fewest_spectra))
        if self.vary:
            self.parameters_for(max(self._fewest_spectra, 2))
        for parameter in self.parameters.all.values():
            for end in parameter.bounds:
                parameter.allowed(end)  # another AtomDB may not span the default range
        self._check_redshift()
        store("intrinsic", self._checked_intrinsic())

    if TYPE_CHECKING:  # derived, and so not fields
        _given: Expression = field(init=False)
        _expansion: Expansion = field(init=False)
        _parameters: ParameterSet = field(init=False)
        _ties: Mapping[str, Tie] = field(init=False)
        galactic_factor: Factor | None = field(init=False)  # the one that `nh_galactic` holds

    def spectra_named(self) -> list[int]:
        """The numbers of the spectra that the constraints mention, as in const3 or gamma_3."""
        if not (self.constants or self.vary):
            return []
        words = f"{self.fix} {self.ranges} {self.free} {self.tie}".lower()
        before = _CONSTANT.name if self.constants else r"\w+_"
        common = {name.lower() for name in self._declared(1)}
        found = re.findall(rf"\b({before}(\d{{1,3}}))\b", words)
        return [int(number) for name, number in found if name not in common]

    @property
    def _fewest_spectra(self) -> int:
        return max([1, *self.spectra_named()])

    def _checked_vary(self) -> tuple[str, ...]:
        listed = self.vary if isinstance(self.vary, list | tuple | set) else [self.vary]
        known = dict.fromkeys([*self._declared(1), ALL_NORMS])
        named = {known_name(name, known, "vary") for name in listed if self.vary is not None}
        if named and self.constants:
            raise InputError(
                "vary: gives each spectrum its own norms, which leaves nothing for a constant. "
                "Leave out --constants."
            )
        return tuple(name for name in known if name in named)

    def _store_constraints(self) -> None:
        """Put the constraints into the model's own spelling and units."""
        store = partial(object.__setattr__, self)
        store("vary", self._checked_vary())
        declared = self._declared(self._fewest_spectra)
        if self.vary:
            # Which of them differ depends on the ties, and is checked once those are read.
            copied = [name for name in declared if own_name(name, 0) not in declared]
            declared |= with_own_values(declared, copied, self._fewest_spectra)
        units = {name: parameter.unit for name, parameter in declared.items()}
        fix = each_in_unit(by_name(self.fix, declared, "fix"), units, "fix")
        ranges = each_in_unit(by_name(self.ranges, declared, "range"), units, "range")
        listed = self.free if isinstance(self.free, list | tuple | set) else [self.free]
        free = {known_name(name, declared, "free") for name in listed}
        ties = by_name(self.tie, declared, "tie")
        for name in (it for it in self.vary if it in {*fix, *ties} - {ALL_NORMS}):
            other = "fixed" if name in fix else "tied"
            raise InputError(f"{name}: is both varied and {other}. Choose one of the two.")
        fix = {name: declared[name].allowed(value) for name, value in fix.items()}
        ranges = {name: replace(declared[name], range=pair).range for name, pair in ranges.items()}
        if self.has_redshift and REDSHIFT.name in fix:
            if self.redshift not in (0.0, fix[REDSHIFT.name]):
                raise InputError("redshift: is given twice, and differently. Give --redshift once.")
            store("redshift", fix.pop(REDSHIFT.name))
            free.discard(REDSHIFT.name)
            ranges.pop(REDSHIFT.name, None)
        store("fix", fix)
        store("ranges", ranges)
        store("free", tuple(name for name in declared if name in free))
        store("tie", {name: str(parse_tie(name, text, declared)) for name, text in ties.items()})
        store("constants", bool(self.constants))
        store("_ties", {name: parse_tie(name, text, declared) for name, text in self.tie.items()})

    def _find_galactic_factor(self) -> Factor | None:
        """Under XSPEC's rule, a plain absorber before all terms is the Galaxy's, if left alone."""
        if not (self.follows_xspec and self.nh_galactic and self.named_absorbers):
            return None
        leaders = [tie.leader for tie in self._ties.values()]
        touched = {*self.fix, *self.ranges, *self.free, *self.tie, *self.vary, *leaders}
        for each in self.named_absorbers:
            if not each.redshifted and all(each in term.absorbers for term in self.terms):
                return None if each.names[0] in touched else each
        return None

    def _check_redshift(self) -> None:
        if self.redshift_is_free and not any(each.redshifted for each in self.factors):
            raise InputError(
                f"redshift: cannot be fitted, as it applies to nothing in {self.expression}. Name "
                "a z form, such as zpowerlw or ztbabs."
            )
        for table in (each.table for each in self.tables_in_use if each.redshifts[1] > 0):
            if not table.takes_redshift:
                raise InputError(
                    f"{table.path}: takes no redshift, by its keyword REDSHIFT. Leave the redshift "
                    "out or, if the table's energies are in the rest frame, set that keyword to T."
                )

    def _checked_intrinsic(self) -> dict[str, float]:
        if not self.intrinsic:
            return {}
        if not (names := self.emission_table_parameters):
            raise InputError(
                "intrinsic: only the parameters of an atable take it. Unabsorbed fluxes already "
                "leave out every absorber, cabs too. Leave it out."
            )
        given = by_name(self.intrinsic, self.parameters.all, "intrinsic")
        for name in (each for each in given if each not in names):
            raise InputError(
                f"intrinsic: {name} is not tabulated in an atable. Name {' or '.join(names)}."
            )
        return {name: self.parameters.all[name].allowed(value) for name, value in given.items()}

    def __hash__(self) -> int:
        return hash((str(self.expression), self.redshift, self.nh_galactic))

    @property
    def given(self) -> Expression:
        """The expression as it was given."""
        return self._given

    @property
    def has_light_curve(self) -> bool:
        return any(term.curve for term in self.terms)

    @property
    def expression(self) -> Expression:
        """The whole expression, with the `absorber` in front if it was given without one."""
        given = without_overall_constant(self._given)
        return given if self._names_absorber else built_in()[self.absorber] * given

    @property
    def _names_absorber(self) -> bool:
        return any(each.absorbs and not each.additive for each in self._given.components())

    @property
    def names_constant(self) -> bool:
        """Whether the expression has a `constant` before the whole, which means `constants`."""
        return without_overall_constant(self._given) is not self._given

    @property
    def follows_xspec(self) -> bool:
        """Whether the redshift applies only to the components that have one in XSPEC."""
        return self.xspec or any(each.is_z_form for each in self._given.components())

    @property
    def terms(self) -> tuple[Term, ...]:
        return self._expansion.terms

    @property
    def factors(self) -> list[Factor]:
        return self._expansion.factors

    @property
    def cfluxes(self) -> tuple[frozenset[int], ...]:
        """Say which factors each cflux multiplies, by their places in the expression."""
        return self._expansion.cfluxes

    @property
    def has_plasma(self) -> bool:
        return any(isinstance(each.component, PlasmaComponent) for each in self.factors)

    @property
    def has_abund(self) -> bool:
        """Whether a plasma's metals are scaled by the parameter `abund`."""
        return any(has_shared(each.component, ABUND) for each in self.factors)

    @property
    def tables(self) -> list[TableComponent]:
        return [it.component for it in self.factors if isinstance(it.component, TableComponent)]

    @property
    def library_tables(self) -> dict[str, str]:
        """Map the name of each model from XSPEC's library to the abundance table that it uses."""
        listed = (each.component for each in self.factors)
        return {it.name: it.table_in_use for it in listed if isinstance(it, LibraryComponent)}

    @property
    def _abund(self) -> Abundances:
        """The abundances in use. Those of vapec are solar by default, as are all with `xspec`."""
        is_solar = self.xspec or not any(has_shared(it, ABUND) for it in self._given.components())
        return Unchosen("1") if is_solar and not self.abund_is_chosen else self.abund

    @property
    def abund_is_chosen(self) -> bool:
        """Whether the user gave `abund`, even if as the default "xest"."""
        return not isinstance(self.abund, Unchosen)

    @property
    def named_absorbers(self) -> list[Factor]:
        """Each tbabs, phabs and wabs that the user wrote, and none that was put in front."""
        return [each for each in self.factors if self._names_absorber and _is_column(each)]

    @property
    def emission_table_parameters(self) -> list[str]:
        """The names that `intrinsic` may hold."""
        return [name for it in self.tables_in_use if it.table.additive for name in it.tabulated]

    @property
    def tables_in_use(self) -> list[TableInUse]:
        return [
            TableInUse(
                each.component, each, self.parameters.all, self.redshifts if each.moved else (0, 0)
            )
            for each in self.factors
            if isinstance(each.component, TableComponent)
        ]

    @property
    def galactic_absorber(self) -> str:
        """The `absorber` if that was chosen, and otherwise the first that the expression names."""
        if self.galactic_factor:
            return self.galactic_factor.component.name
        named = [each.component.name for each in self.factors if _is_column(each)]
        return named[0] if named and self.absorber == ABSORBERS[0] else self.absorber

    @property
    def adds_galactic_column(self) -> bool:
        """Whether there is a Galactic column that no absorber of the expression stands for."""
        return bool(self.nh_galactic) and not self.galactic_factor

    @property
    def _redshift(self) -> Parameter:
        return replace(REDSHIFT, held=self.redshift, typical=self.redshift)

    @property
    def has_redshift(self) -> bool:
        """Whether the redshift is a parameter. A user's own parameter may have taken its name."""
        return all(each.name.lower() != REDSHIFT.name for each in self._expansion.parameters)

    @property
    def redshifts(self) -> Range:
        """The lowest and highest redshift of the source."""
        if not self.has_redshift:
            return self.redshift, self.redshift
        return self.parameters.all[REDSHIFT.name].bounds

    @property
    def redshift_is_free(self) -> bool:
        lowest, highest = self.redshifts
        return lowest < highest

    def redshift_among(self, values: Mapping[str, float]) -> float:
        return values[REDSHIFT.name] if self.redshift_is_free else self.redshifts[0]

    def _declared(self, spectra: int) -> dict[str, Parameter]:
        """Every parameter, before any is fixed or tied."""
        own = self._expansion.parameters
        if galactic := self.galactic_factor:
            column = self.nh_galactic
            own = tuple(replace(it, held=column) if it.name in galactic.names else it for it in own)
        shared = [ABUND, self._redshift] if self.has_abund else [self._redshift]
        if len(self.terms) == 1 and not self.has_plasma:  # an Emission may have used these names
            shared = [each for each in shared if each.name not in [it.name.lower() for it in own]]
        constants = [
            replace(_CONSTANT, name=constant_name(spectrum))
            for spectrum in range(1, spectra if self.constants else 1)
        ]
        limits = (0.0, HIGHEST_NORM)
        norms = [
            Parameter(term.norm, limits, term.emission.component.norm_unit, limits=limits)
            for term in self.terms
        ]
        listed = [*own, *shared, *constants, *norms]
        names = [each.name.lower() for each in listed]
        names += [kind + term.number for term in self.terms for kind in AMOUNTS if kind != "norm"]
        for each in listed:
            if names.count(each.name.lower()) > 1:
                raise InputError(f"model: two parameters are called {each.name}. Rename your own.")
        return {each.name: each for each in listed}

    @property
    def _constraints(self) -> Constraints:
        varied = [name for name in self.vary if name != ALL_NORMS]
        free = [*self.free, *varied, *self._needed_factors()]
        return Constraints(self.fix, self.ranges, free, self._ties, self._expansion.twins)

    def _needed_factors(self) -> Iterator[str]:
        """Name each `constant` that is the only freedom in its terms' brightness, as in XSPEC."""
        for each in self.factors:
            norms = {term.norm for term in self.terms if each in term.modifiers}
            if each.component.is_flat and norms and norms <= {*self.tie, *self.fix}:
                yield from each.names

    def _in_band(self, declared: dict[str, Parameter], band: Range | None) -> dict[str, Parameter]:
        moved = {name for each in self.factors if each.redshifted for name in each.names}
        for name, parameter in declared.items():
            if band and parameter.in_band:
                least, most = self.redshifts if name in moved else (0.0, 0.0)
                low, high = band[0] * (1 + least), band[1] * (1 + most)
                declared[name] = replace(
                    parameter, range=tuple(np.clip((low, high), *parameter.limits).tolist())
                )
        return declared

    def _common_parameters(self, spectra: int, band: Range | None = None) -> ParameterSet:
        declared = self._in_band(self._declared(spectra), band)
        constants = [constant_name(index) for index in range(1, spectra * self.constants)]
        norms = [term.norm for term in self.terms]
        return ParameterSet(declared, norms, self._constraints.among(declared), constants)

    def common_parameters(self, band: Range) -> ParameterSet:
        """The parameters as the model names them, with ranges that span those of every spectrum."""
        return self._common_parameters(self._fewest_spectra, band)

    def with_common(self, name: str, parameters: ParameterSet) -> "Model | None":
        """This model with one value in all spectra for a `name` of `vary`; None if none suits.

        `parameters` are those of the fit, whose ranges the common value keeps to.
        """
        common, own = self.parameters, parameters.copies
        norms = [it for it in common.free_norms if name in (it, ALL_NORMS)]
        leaders = norms if name == ALL_NORMS or name in common.norms else [name]
        if not leaders:
            return None
        gone = {it for each in own if common.leader(each) in leaders for it in own[each]}
        kept = self._constraints.among({*parameters.all, *common.all} - gone)
        fix, ranges, tie = dict(kept.fix), dict(kept.ranges), dict(kept.ties)
        for leader in leaders:
            lows, highs = zip(*(parameters.all[it].bounds for it in own[leader]), strict=True)
            if max(lows) > min(highs):
                return None
            if max(lows) == min(highs):
                fix[leader] = max(lows)
            else:
                ranges[leader] = max(lows), min(highs)
            if leader in norms:
                tie |= {each: Tie(own[leader][0]) for each in own[leader][1:]}
        vary = [each for each in self.vary if each != name] or [ALL_NORMS]
        ties = {each: str(it) for each, it in tie.items()}
        return replace(self, fix=fix, ranges=ranges, tie=ties, free=kept.free, vary=vary)

    @property
    def unvaried(self) -> "Model":
        """This model with every parameter shared by all spectra."""
        if not self.vary:
            return self
        kept = self._constraints.among(self.parameters.all)
        ties = {name: str(tie) for name, tie in kept.ties.items()}
        return replace(self, fix=kept.fix, ranges=kept.ranges, tie=ties, free=kept.free, vary=())

    def parameters_for(self, spectra: int, band: Range | None = None) -> ParameterSet:
        """The parameters in a fit of so many spectra. A line is searched only in their `band`."""
        common, given = self._common_parameters(spectra, band), self._constraints
        differing = names_that_differ(common, self.vary) if spectra > 1 else []
        declared = with_own_values(self._in_band(self._declared(spectra), band), differing, spectra)
        leaders = [tie.leader for tie in given.ties.values()]
        for name in (*given.fix, *given.ranges, *given.free, *given.ties, *leaders):
            if name not in declared and name not in common.all:
                cause = "the fit has no such spectrum"
                if spectra > 1 and name.rpartition("_")[0] in common.all.keys() - set(differing):
                    cause = "all spectra share that parameter, as no --vary names it"
                raise InputError(f"{name}: {cause}. Leave it out.")
        if not differing:
            return common
        copies = {it: tuple(own_name(it, index) for index in range(spectra)) for it in differing}
        constraints = for_each_spectrum(given, differing, spectra)
        own = ParameterSet(declared, common.norms, constraints, copies=copies)
        check_within(own, common)
        return own

    @property
    def parameters(self) -> ParameterSet:
        """The parameters as far as they are known without the data, each shared by all spectra."""
        return self._parameters

    def reported(self, parameters: ParameterSet) -> list[str]:
        """The names that a result lists: all but a shared one that was left alone."""
        own = {each.name for each in self._expansion.parameters}
        touched = {*own, *self.fix, *self.ranges, *self.free, *self.tie, *self.vary}
        return [
            name
            for name in parameters.all
            if name in touched or name not in (ABUND.name, REDSHIFT.name)
        ]

    @property
    def parameters_for_shape(self) -> set[str]:
        """The names of all parameters but the norms and the constants."""
        return set(self._declared(1)) - set(self.parameters.norms)

    @property
    def units(self) -> dict[str, str]:
        """The unit of each parameter, as Astropy reads it."""
        return {name: self.parameters.all[name].unit for name in self.reported(self.parameters)}

    @property
    def plane(self) -> tuple[Parameter, Parameter] | None:
        """The shape parameter and the column, if this is one term with no other freedom."""
        return None if self.constants or self.vary else plane_of(self.terms, self.parameters)

    @property
    def _first(self) -> Parameter:
        return next(iter(self.parameters.all.values()))

    @property
    def shape_name(self) -> str:
        """The first parameter's name. This and the next three describe a model of one term."""
        return self._first.name

    @property
    def shape_unit(self) -> str:
        return self._first.unit

    @property
    def log_shape(self) -> bool:
        """Whether that parameter is searched in its logarithm."""
        return self._first.logarithmic

    @property
    def norm_unit(self) -> str:
        return self.terms[0].emission.component.norm_unit

    def bounds(self, name: str) -> tuple[float, float]:
        """The range searched for a parameter. Its ends are equal if the parameter is fixed."""
        return self.parameters.all[known_name(name, self.parameters.all, "bounds")].bounds

    def describe(self, parameters: ParameterSet | None = None) -> dict[str, Any]:
        """The model in JSON values, with the ranges of a fit's `parameters` if they are given."""
        parameters, plasma = parameters or self.parameters, self.has_plasma
        abund = self.abund if self.abund_is_chosen else str(self._abund)
        return {
            "model": self._given.text(paths=True),
            "expression": str(self.expression),
            "absorber": self.galactic_absorber,
            "abund": abund if plasma or table_named(abund) else None,
            "abundances": parse_abundances(self._abund) if plasma else None,
            "atomdb": self.atomdb,
            "atomdb_version": plasma_table(self.atomdb).version if plasma else None,
            "redshift": self.redshift,
            "nh_galactic": self.nh_galactic,
            "fix": dict(self.fix),
            "ranges": {
                name: list(parameters.all[name].bounds)
                for name in self.reported(parameters)
                if name in self.ranges or name not in parameters.norms
            },
            "free": list(self.free),
            "tie": dict(self.tie),
            "constants": self.constants,
            "intrinsic": dict(self.intrinsic),
            "vary": list(self.vary),
            "xspec": self.xspec,
            "notation": self._notation(bool(parameters.constants)),
            "redshifted": list(dict.fromkeys(it.written for it in self.factors if it.redshifted)),
            "library": self.library_tables,
            "kept_in_unabsorbed": list(
                dict.fromkeys(it.written for term in self.terms for it in term.modifiers)
            ),
            "galactic_parameter": self.galactic_factor and self.galactic_factor.names[0],
        }

    def _notation(self, has_constants: bool) -> str:
        moved = [each.redshifted and self.redshifts[1] > 0 for each in self.factors]
        before = ["constant"] * has_constants
        before += [self.galactic_absorber] * self.adds_galactic_column
        return in_xspec_notation(self.expression, moved, before)

    def check_band(self, band: tuple[float, float], what: str = "band") -> None:
        """Refuse observed energies at which a plasma is not tabulated."""
        if not self.has_plasma:
            return
        redshift = self.redshifts[1]
        highest = plasma_table(self.atomdb).energy_range[1] / (1 + redshift)
        if band[1] > highest * 1.001:
            remedy = "narrow --range redshift" if self.redshift_is_free else "choose bremss"
            raise InputError(
                f"{what}: reaches {band[1]:g} keV, but at redshift {redshift:g} AtomDB ends "
                f"at {highest:.4g} keV. Lower its upper end, or {remedy}."
            )

    def unused_options(self, spectra: int) -> list[Caution]:
        """Warnings of the options that have no effect in a fit of this many spectra."""
        unused = {
            "The abundances were not used: they belong to apec's plasma alone.": (
                not self.has_plasma and self.abund != "xest" and not table_named(self.abund)
            ),
            f"--absorber {self.absorber} was not used: the expression names its own.": (
                self.absorber != ABSORBERS[0]
                and not self.adds_galactic_column
                and built_in()[self.absorber] not in (each.component for each in self.factors)
            ),
            f"--redshift {self.redshift:g} was not used in the fit: the redshift is free.": (
                self.redshift and self.redshift_is_free
            ),
            "--constants was not used: there is only one spectrum.": (
                self.constants and spectra < 2 and not self.names_constant
            ),
            "--vary was not used: there is only one spectrum.": self.vary and spectra < 2,
            "--vary norm was not tested: every norm is fixed.": (
                ALL_NORMS in self.vary and not self.parameters.free_norms
            ),
            **{f"--free {name} was not used: it is fixed.": name in self.fix for name in self.free},
        }
        return [Caution(Flag.OPTION_UNUSED, text) for text, holds in unused.items() if holds]

    def table_cautions(self, bands: Mapping[str, Range]) -> Iterator[Caution]:
        """A warning for each table that ends inside one of these observed bands."""
        for table in self.tables_in_use:
            if missed := table.bands_missed(bands):
                yield table.too_short(f"which is less than {' and '.join(missed)}")

    def on_grid(self, energy_lo: Floats, energy_hi: Floats) -> BinnedModel:
        """The model in observed-frame bins, in keV and in any order.

        Responses reach far beyond the energies in use, so bins past the end of AtomDB are
        empty, as in XSPEC. `check_band` refuses to fit there.
        """
        lo, hi = np.asarray(energy_lo, dtype=float), np.asarray(energy_hi, dtype=float)
        if lo.ndim != 1 or lo.shape != hi.shape or not np.all((lo > 0) & (lo <= hi) & (hi < 1e30)):
            raise InputError("energy bins: some are not 0 < lo ≤ hi. Check the response's grid.")
        galactic = None
        if self.adds_galactic_column:
            galactic = galactic_transmission(self.galactic_absorber, lo, hi, self.nh_galactic)
        return BinnedModel(
            self.terms, self.parameters.all, self.redshifts, galactic, lo, hi, self.intrinsic
        )

    def at_rest(self, lo: Floats, hi: Floats) -> BinnedModel:
        """The model with no shift of energies, before the Galaxy absorbs it."""
        return BinnedModel(self.terms, self.parameters.all, (0, 0), None, lo, hi, self.intrinsic)


def _is_column(factor: Factor) -> bool:
    return any(factor.component == built_in()[name] for name in ABSORBERS)
