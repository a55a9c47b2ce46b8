"""A result's best fit, in terms of XSPEC's components and their parameters."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import islice

from faintfit.errors import InputError
from faintfit.models.components.abundances import METALS
from faintfit.models.model import Model, constant_name
from faintfit.models.terms import Factor, Term
from faintfit.report.assumptions import model_expression
from faintfit.results.findings import Findings

VAPEC_ELEMENTS = ("He", *METALS)
# Anders & Grevesse (1989) over Wilms et al. (2000). XSPEC's one table serves its plasmas too.
ANGR_OVER_WILM = {
    "He": 1.0, "C": 363 / 240, "N": 1120 / 759, "O": 851 / 490, "Ne": 1230 / 871, "Mg": 380 / 251,
    "Al": 295 / 214, "Si": 355 / 186, "S": 162 / 123, "Ar": 363 / 257, "Ca": 229 / 158,
    "Fe": 468 / 269, "Ni": 178 / 112,
}  # fmt: skip
_MOST_NORM = 1e24  # XSPEC's own limit


@dataclass(frozen=True)
class Counterpart:
    """XSPEC's names for one of our components."""

    at_rest: str
    redshifted: str | None
    parameters: tuple[str, ...]  # in the order of ours


COUNTERPARTS = {
    "tbabs": Counterpart("tbabs", "ztbabs", ("nH",)),
    "phabs": Counterpart("phabs", "zphabs", ("nH",)),
    "wabs": Counterpart("wabs", "zwabs", ("nH",)),
    "pcfabs": Counterpart("pcfabs", "zpcfabs", ("nH", "CvrFract")),
    "apec": Counterpart("vapec", "vapec", ("kT",)),
    "bremss": Counterpart("bremss", "zbremss", ("kT",)),
    "bbody": Counterpart("bbody", "zbbody", ("kT",)),
    "powerlaw": Counterpart("powerlaw", "zpowerlw", ("PhoIndex",)),
    "diskbb": Counterpart("diskbb", None, ("Tin",)),
    "gauss": Counterpart("gaussian", "zgauss", ("LineE", "Sigma")),
}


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
        stated = {key: settings[key] for key in ("tie", "constants", "vary") if key in settings}
        return Model(expression, **stated)
    except InputError:
        raise InputError(
            f"{expression}: no script can be written for a table model or a function of your own."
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
        terms, galactic = (
            self._model.terms,
            settings["absorber"] if settings["nh_galactic"] else None,
        )
        used = {galactic, *(each.component.name for term in terms for each in term.absorbers)}
        if "tbabs" in used and used & {"phabs", "pcfabs"}:
            raise InputError(
                f"{self._model.expression}: no script can be written, as XSPEC has one table of "
                "abundances for all absorbers. Fit with phabs in place of tbabs."
            )
        self.abundance_table = "wilm" if "tbabs" in used else "angr"
        self.common = [self._galactic(galactic)] if galactic else []
        shared = [each for each in terms[0].absorbers if all(each in it.absorbers for it in terms)]
        self.common += map(self._component, shared)
        self.terms = [self._term(term, shared) for term in terms]
        self.groups = list(map(self._group, range(len(result.spectra))))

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
        made = partial(XspecParameter, owner, name, ours=ours, scale=scale)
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

    def _abundances(self, owner: str) -> Iterator[XspecParameter]:
        named: Mapping[str, float] = self._result.settings["abundances"]
        if others := [it for it in named if it not in VAPEC_ELEMENTS and named[it] != 1]:
            raise InputError(f"--abund: no script can be written, as vapec has no {others[0]}.")
        for element in VAPEC_ELEMENTS:
            scale = named.get(element, 1.0)
            scale *= ANGR_OVER_WILM[element] if self.abundance_table == "wilm" else 1.0
            if element in METALS:
                yield self._parameter(owner, element, "abund", scale)
            else:
                yield XspecParameter(owner, element, scale)

    def _component(self, factor: Factor, norm: str | None = None) -> XspecComponent:
        counterpart = COUNTERPARTS[factor.component.name]
        name = counterpart.redshifted if self._is_redshifted else counterpart.at_rest
        if name is None:
            raise InputError(f"{factor.component}: no script can be written for it at a redshift.")
        label, pairs = self._label(name), zip(counterpart.parameters, factor.names, strict=False)
        parameters = [self._parameter(label, theirs, ours) for theirs, ours in pairs]
        if name == "vapec":
            parameters += self._abundances(label)
        if name == counterpart.redshifted:
            parameters.append(self._parameter(label, "Redshift", "redshift"))
        if norm is not None:
            parameters.append(self._parameter(label, "norm", norm))
        return XspecComponent(name, label, tuple(parameters))

    def _term(self, term: Term, shared: list[Factor]) -> list[XspecComponent]:
        own = [self._component(each) for each in term.absorbers if each not in shared]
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
