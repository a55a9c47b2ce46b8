"""A result's best fit, in terms of XSPEC's components and their parameters."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import islice

from faintfit.errors import InputError
from faintfit.models.abundances import (
    METALS,
    VARIABLE_ELEMENTS,
    table_named,
    table_scales,
)
from faintfit.models.components.built_in import built_in
from faintfit.models.components.parameters import ABUND, REDSHIFT
from faintfit.models.components.plasma import PlasmaComponent
from faintfit.models.model import Model, constant_name
from faintfit.models.terms import Factor, Term, has_shared
from faintfit.report.assumptions import model_expression
from faintfit.results.findings import Findings

_MOST_NORM = 1e24  # XSPEC's own limit


@dataclass(frozen=True, eq=False)
class XspecParameter:
    """A parameter of XSPEC's, which is held if it has neither `bounds` nor a `leader`."""

    owner: str  # the component's label
    name: str
    value: float
    bounds: tuple[float, float] | None = None
    leader: "XspecParameter | None" = None  # of which it is `factor` times, plus `offset`
    factor: float = 1.0
    offset: float = 0.0
    ours: str = ""  # the model's name for the parameter of which it is `scale` times
    scale: float = 1.0
    is_setting: bool = False  # XSPEC takes a value for it, but no limits


@dataclass(frozen=True)
class XspecComponent:
    name: str
    label: str
    parameters: tuple[XspecParameter, ...]


def _stated_model(result: Findings) -> Model:
    settings = result.settings
    expression = model_expression(settings)
    try:
        if "{" in expression:
            raise InputError(expression)
        keys = ("tie", "constants", "vary", "xspec")
        return Model(expression, **{key: settings[key] for key in keys if key in settings})
    except InputError:
        raise InputError(
            f"{expression}: no script can be written for a table model, a function of your own, or "
            "a model of XSPEC's while its library is not installed."
        ) from None


class XspecModel:
    """A fit is written as XSPEC's `common` factors times the sum of `terms`.

    Those are the first spectrum's. `groups` has each spectrum's components in the order of the
    expression, where one that all spectra share is the same object in each.
    """

    def __init__(self, result: Findings) -> None:
        self._result, self._model, settings = result, _stated_model(result), result.settings
        self._ties = self._model.parameters_for(len(result.spectra))
        self._carriers: dict[str, tuple[XspecParameter, float, float]] = {}
        self._made = 0
        self._is_redshifted = (
            bool(settings["redshift"]) or self._ties.name_in("redshift", 0) in result.parameters
        )
        terms, is_apart = self._model.terms, not settings.get("galactic_parameter")
        galactic = settings["absorber"] if settings["nh_galactic"] and is_apart else None
        self.library: Mapping[str, str] = settings.get("library", {})
        self.abundance_table = self._abundance_table(galactic)
        self.common = [self._galactic(galactic)] if galactic else []
        shared = [it for it in terms[0].factors[:-1] if all(it in each.factors for each in terms)]
        self.common += map(self._component, shared)
        self.terms = [self._term(term, shared) for term in terms]
        self.groups = list(map(self._group, range(len(result.spectra))))

    def _abundance_table(self, galactic: str | None) -> str:
        used = [it.component for it in self._model.factors]
        used += [built_in()[galactic]] if galactic else []
        tables = {it.xspec.abundance_table for it in used if it.xspec} - {None}
        if len(tables) > 1:
            raise InputError(
                f"{self._model.expression}: no script can be written, as XSPEC has one table of "
                "abundances for all absorbers. Fit with phabs in place of tbabs."
            )
        wished = {*self.library.values(), table_named(self._result.settings["abund"])}
        return "wilm" if "wilm" in (tables or wished) else "angr"

    @property
    def components(self) -> list[XspecComponent]:
        """List every component once, and each after those that its parameters follow."""
        return list(dict.fromkeys(each for group in self.groups for each in group))

    def expression(self, attribute: str, spectrum: int = 0) -> str:
        """Write a spectrum's expression with each component's `name` or `label`."""
        words = [getattr(each, attribute) for each in self.groups[spectrum]]
        factors = len(words) - sum(map(len, self.terms))
        rest = iter(words[factors:])
        terms = ["*".join(islice(rest, len(term))) for term in self.terms]
        emission = terms[0] if len(terms) == 1 else f"({' + '.join(terms)})"
        return "*".join([*words[:factors], emission])

    def _group(self, spectrum: int) -> list[XspecComponent]:
        first = [*self.common, *(each for term in self.terms for each in term)]
        own = [self._copy(each, spectrum) for each in first] if spectrum else first
        return [self._constant(spectrum), *own] if self._model.constants else own

    def _copy(self, first: XspecComponent, spectrum: int) -> XspecComponent:
        """Give a later spectrum its own copy of a component, if any of its parameters differs."""
        differing = self._ties.copies
        if not any(each.ours in differing for each in first.parameters):
            return first
        label = f"{first.label}_spectrum{spectrum + 1}"
        parameters = (
            self._parameter(label, each.name, each.ours, each.scale, spectrum)
            if each.ours in differing
            else XspecParameter(label, each.name, each.value, leader=each)
            for each in first.parameters
        )
        return XspecComponent(first.name, label, tuple(parameters))

    def _label(self, name: str) -> str:
        self._made += 1
        return f"{name}_{self._made}"

    def _parameter(
        self, owner: str, name: str, ours: str, scale: float = 1.0, spectrum: int = 0
    ) -> XspecParameter:
        """Make a parameter that is `scale` times ours. The first to carry a free one leads."""
        made = partial(
            XspecParameter,
            owner,
            name.lstrip("*"),
            ours=ours,
            scale=scale,
            is_setting=name[0] == "*",
        )
        ours = self._ties.name_in(ours, spectrum)
        parameters, tie = self._result.parameters, self._ties.tie_of(ours)
        if ours not in parameters:  # a shared one that was left alone
            return made(scale * self._result.settings["redshift"] if ours == "redshift" else scale)
        estimate = parameters[ours]
        low, high = (scale * end for end in estimate.range or (0.0, _MOST_NORM))
        value = (low + high) / 2 if estimate.value is None else scale * estimate.value
        if estimate.fixed or estimate.value is None or not scale:
            return made(value)
        factor, offset = scale * tie.factor, scale * tie.offset
        if tie.leader not in self._carriers:
            free = made(value, (low, min(high, _MOST_NORM)))
            self._carriers[tie.leader] = free, factor, offset
            return free
        leader, its_factor, its_offset = self._carriers[tie.leader]
        ratio = factor / its_factor
        return made(value, None, leader, ratio, offset - ratio * its_offset)

    def _abundances(self, owner: str, factor: Factor) -> Iterator[XspecParameter]:
        """XSPEC's one table serves its plasmas too, where ours are relative to angr."""
        settings, table = self._result.settings, table_scales(self.abundance_table)
        named: Mapping[str, float] = settings["abundances"]
        others = [it for it in named if it not in VARIABLE_ELEMENTS and named[it] != 1]
        if others and not table_named(settings["abund"]):
            raise InputError(f"--abund: no script can be written, as vapec has no {others[0]}.")
        for index, element in enumerate(VARIABLE_ELEMENTS, 1):
            scale = named.get(element, 1.0) / table[element]
            if not has_shared(factor.component, ABUND):
                yield self._parameter(owner, element, factor.names[index], 1 / table[element])
            elif element in METALS:
                yield self._parameter(owner, element, ABUND.name, scale)
            else:
                yield XspecParameter(owner, element, scale)

    def _component(self, factor: Factor, norm: str | None = None) -> XspecComponent:
        is_plasma = isinstance(factor.component, PlasmaComponent)
        names = built_in()["vapec"].xspec if is_plasma else factor.component.xspec
        assert names is not None
        is_moved = self._is_redshifted and factor.redshifted and not factor.component.is_flat
        name = names.redshifted if is_moved else names.at_rest
        if name is None:
            raise InputError(f"{factor.component}: no script can be written for it at a redshift.")
        label = self._label(name)
        pairs = list(zip(names.parameters, factor.names, strict=False))[: 1 if is_plasma else None]
        parameters = [self._parameter(label, theirs, ours) for theirs, ours in pairs]
        if is_plasma:
            parameters += self._abundances(label, factor)
        if name == names.redshifted and not has_shared(factor.component, REDSHIFT):
            parameters.append(self._parameter(label, "Redshift", "redshift"))
        if norm is not None:
            parameters.append(self._parameter(label, "norm", norm))
        return XspecComponent(name, label, tuple(parameters))

    def _term(self, term: Term, shared: list[Factor]) -> list[XspecComponent]:
        own = [self._component(each) for each in term.factors[:-1] if each not in shared]
        return [*own, self._component(term.emission, term.norm)]

    def _galactic(self, name: str) -> XspecComponent:
        column = XspecParameter("galactic", "nH", self._result.settings["nh_galactic"])
        return XspecComponent(name, "galactic", (column,))

    def _constant(self, spectrum: int) -> XspecComponent:
        label = constant_name(spectrum)
        factor = (
            self._parameter(label, "factor", label)
            if spectrum
            else XspecParameter(label, "factor", 1.0)
        )
        return XspecComponent("constant", label, (factor,))
