"""An expression multiplied out: its terms, the names of its parameters, and which are ordered."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from faintfit.errors import InputError
from faintfit.models.abundances import AbundanceChoice
from faintfit.models.components.light_curve import LightCurve
from faintfit.models.components.parameters import ABUND, REDSHIFT
from faintfit.models.expression import Cflux, Component, Expression, Product, Sum
from faintfit.models.parameter import Parameter

MOST_TERMS = 8
SHARED = (ABUND.name, REDSHIFT.name)
# What a result gives of each term's brightness.
AMOUNTS = ("n_src", "norm", "flux", "unabsorbed_flux", "luminosity")


def is_reserved(name: str) -> bool:
    """Whether a result uses this name for an amplitude."""
    return name.lower() in AMOUNTS


def has_shared(component: Component, parameter: Parameter) -> bool:
    """Whether the component takes this parameter of the whole model, and not one of its own."""
    return any(each is parameter for each in component.parameters)


@dataclass(frozen=True)
class Factor:
    """One use of a component, with the model's name for each of its parameters."""

    component: Component
    names: tuple[str, ...]
    place: int  # in the expression, from the left
    written: str
    redshifted: bool  # whether the model's redshift applies to it
    moved: bool  # ... by shifting its spectrum, as the component has no such parameter

    @property
    def switch(self) -> str:
        """The name of the parameter whose 0 removes this factor; empty if there is none."""
        pairs = zip(self.names, self.component.parameters, strict=True)
        return next((name for name, it in pairs if it.name == self.component.vanishes_with), "")


@dataclass(frozen=True)
class Term:
    """Emission behind its absorbers, with one amplitude.

    `modifiers` multiply it too, but shape what is emitted, so unabsorbed fluxes keep them. Its
    light `curve` is none of its `factors`, as it leaves the mean spectrum alone.
    """

    emission: Factor
    absorbers: tuple[Factor, ...] = ()
    number: str = ""  # ends the names of its amplitudes; empty if it is the only term
    modifiers: tuple[Factor, ...] = ()
    curve: Factor | None = None

    @property
    def emitting(self) -> tuple[Factor, ...]:
        return (self.emission, *self.modifiers)

    @property
    def factors(self) -> tuple[Factor, ...]:
        return (*self.absorbers, *self.modifiers, self.emission)

    @property
    def emitting_names(self) -> tuple[str, ...]:
        return tuple(name for each in self.emitting for name in each.names)

    @property
    def absorbing_names(self) -> tuple[str, ...]:
        return tuple(name for each in self.absorbers for name in each.names)

    @property
    def written(self) -> tuple[Factor, ...]:
        """Its factors, with any light curve."""
        return (*self.absorbers, *filter(None, [self.curve]), *self.modifiers, self.emission)

    @property
    def spectral_names(self) -> tuple[str, ...]:
        """The names of the parameters of its spectrum: the emission's, then the absorbers'."""
        return tuple(dict.fromkeys((*self.emitting_names, *self.absorbing_names)))

    @property
    def names(self) -> tuple[str, ...]:
        return self.spectral_names + (self.curve.names if self.curve else ())

    @property
    def norm(self) -> str:
        return f"norm{self.number}"

    def behind(self, factors: Sequence[Factor]) -> "Term":
        """Return this term, multiplied by further factors."""
        curves = [each for each in factors if isinstance(each.component, LightCurve)]
        spectral = [each for each in factors if each not in curves]
        curves += [self.curve] if self.curve else []
        if len(curves) > 1:
            raise InputError(
                f"model: {self.emission.written} is multiplied by two light curves. Give it one."
            )
        return replace(
            self,
            absorbers=(*(each for each in spectral if each.component.absorbs), *self.absorbers),
            modifiers=(*(each for each in spectral if not each.component.absorbs), *self.modifiers),
            curve=curves[0] if curves else None,
        )

    def __str__(self) -> str:
        return "*".join(each.written for each in self.written)


@dataclass(frozen=True)
class Expansion:
    """An expression or a part of one, multiplied out. One that emits nothing has `multipliers`."""

    terms: tuple[Term, ...] = ()
    multipliers: tuple[Factor, ...] = ()
    parameters: tuple[Parameter, ...] = ()  # those of the emission before those of its absorbers
    # For each two parts of a sum that are written alike, their parameters in pairs.
    twins: tuple[tuple[tuple[str, str], ...], ...] = ()
    form: str = ""  # the same for parts that are written alike
    cfluxes: tuple[frozenset[int], ...] = ()  # for each cflux, the places of the factors within it

    @property
    def factors(self) -> list[Factor]:
        """List each factor once, from left to right."""
        listed = (*self.multipliers, *(each for term in self.terms for each in term.written))
        return sorted({each.place: each for each in listed}.values(), key=lambda it: it.place)


def _is_shared(parameter: Parameter) -> bool:
    return parameter is ABUND or parameter is REDSHIFT


def _named(components: Sequence[Component]) -> Iterator[list[Parameter]]:
    """Each component's parameters. Its own are numbered from the left if a name occurs again."""
    every = [each for part in components for each in part.parameters]
    totals = Counter(each.name.lower() for each in every)
    seen: Counter[str] = Counter()
    for component in components:
        named = list(component.parameters)
        for index, parameter in enumerate(named):
            if not _is_shared(parameter):
                key = parameter.name.lower()
                seen[key] += 1
                gap = "_" if key[-1].isdigit() else ""
                number = f"{gap}{seen[key]}" if totals[key] > 1 else ""
                named[index] = replace(parameter, name=parameter.name + number)
        yield named


def _leaves(
    expression: Expression, choice: AbundanceChoice, xspec_rule: bool
) -> Iterator[Expansion]:
    """Expand each component alone, from left to right."""
    written = list(expression.components())
    components = [it.unshifted.with_abundances(choice) for it in written]
    for place, parameters in enumerate(_named(components)):
        given, component = written[place], components[place]
        redshifted = given.takes_redshift or not xspec_rule
        moved = redshifted and not has_shared(component, REDSHIFT)
        names = tuple(each.name for each in parameters)
        factor = Factor(component, names, place, str(given), redshifted, moved)
        own, form = tuple(it for it in parameters if not _is_shared(it)), repr(given)
        if component.additive:
            yield Expansion((Term(factor),), (), own, form=form)
        else:
            yield Expansion((), (factor,), own, form=form)


def _expand(expression: Expression, leaves: Iterator[Expansion]) -> Expansion:
    if isinstance(expression, Component):
        return next(leaves)
    if isinstance(expression, Cflux):
        inner = _expand(expression.parts[0], leaves)
        return replace(inner, cfluxes=(frozenset(it.place for it in inner.factors), *inner.cfluxes))

    assert isinstance(expression, Sum | Product)
    parts = [_expand(part, leaves) for part in expression.parts]
    terms = tuple(term for part in parts for term in part.terms)
    twins = tuple(pairs for part in parts for pairs in part.twins)
    multipliers = tuple(factor for part in parts for factor in part.multipliers)
    cfluxes = tuple(places for part in parts for places in part.cfluxes)
    if isinstance(expression, Product):
        parts.sort(key=lambda part: not part.terms)
        terms = tuple(term.behind(multipliers) for term in terms)
        form = "*".join(part.form for part in parts)
    else:
        form = f"({'+'.join(part.form for part in parts)})"
        for alike in dict.fromkeys(part.form for part in parts):
            names = [
                [each.name for each in part.parameters] for part in parts if part.form == alike
            ]
            twins += tuple(tuple(zip(*pair, strict=True)) for pair in pairwise(names))
    parameters = tuple(each for part in parts for each in part.parameters)
    return Expansion(terms, () if terms else multipliers, parameters, twins, form, cfluxes)


def expand(expression: Expression, choice: AbundanceChoice, xspec_rule: bool) -> Expansion:
    """Multiply out. Under XSPEC's rule, a redshift applies only to the components that take one."""
    whole = _expand(expression, _leaves(expression, choice, xspec_rule))
    if not whole.terms:
        raise InputError(f"model: {expression} emits nothing. Write, say, {expression}*powerlaw.")
    if len(whole.terms) > MOST_TERMS:
        raise InputError(
            f"model: {expression} has {len(whole.terms)} terms, and faintfit fits at most "
            f"{MOST_TERMS}. Leave some out."
        )
    if len(whole.terms) == 1:
        return whole
    numbered = (replace(term, number=str(number)) for number, term in enumerate(whole.terms, 1))
    return replace(whole, terms=tuple(numbered))
