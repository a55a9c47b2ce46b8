"""An expression multiplied out: its terms, the names of its parameters, and which are ordered."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from faintfit.errors import InputError
from faintfit.models.components.built_in import ABUND, REDSHIFT, Apec
from faintfit.models.expression import Component, Expression, Product, Sum
from faintfit.models.parameter import Parameter

MOST_TERMS = 8
SHARED = (ABUND.name, REDSHIFT.name)
# What a result gives of each term's brightness.
AMOUNTS = ("n_src", "norm", "flux", "unabsorbed_flux", "luminosity")


def is_reserved(name: str) -> bool:
    """Whether a result uses this name for an amplitude."""
    return name.lower() in AMOUNTS


@dataclass(frozen=True)
class Factor:
    """One use of a component, with the model's name for each of its parameters."""

    component: Component
    names: tuple[str, ...]
    place: int  # in the expression, from the left


@dataclass(frozen=True)
class Term:
    """Emission behind its absorbers, with one amplitude."""

    emission: Factor
    absorbers: tuple[Factor, ...] = ()
    number: str = ""  # ends the names of its amplitudes; empty if it is the only term

    @property
    def factors(self) -> tuple[Factor, ...]:
        return (*self.absorbers, self.emission)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of its parameters: the emission's, then the absorbers'."""
        return tuple(name for each in (self.emission, *self.absorbers) for name in each.names)

    @property
    def norm(self) -> str:
        return f"norm{self.number}"

    def __str__(self) -> str:
        return "*".join(str(each.component) for each in self.factors)


@dataclass(frozen=True)
class Expansion:
    """An expression or a part of one, multiplied out. A factor has `absorbers` alone."""

    terms: tuple[Term, ...] = ()
    absorbers: tuple[Factor, ...] = ()
    parameters: tuple[Parameter, ...] = ()  # those of the emission before those of its absorbers
    # For each two parts of a sum that are written alike, their parameters in pairs.
    twins: tuple[tuple[tuple[str, str], ...], ...] = ()
    form: str = ""  # the same for parts that are written alike


def _own_parameters(component: Component) -> tuple[Parameter, ...]:
    return tuple(each for each in component.parameters if each is not ABUND)


def _named(components: Sequence[Component]) -> Iterator[list[Parameter]]:
    """Each component's own parameters, numbered from the left if their name occurs again."""
    totals = Counter(each.name.lower() for part in components for each in _own_parameters(part))
    seen: Counter[str] = Counter()
    for component in components:
        named = []
        for parameter in _own_parameters(component):
            key = parameter.name.lower()
            seen[key] += 1
            gap = "_" if key[-1].isdigit() else ""
            number = f"{gap}{seen[key]}" if totals[key] > 1 else ""
            named.append(replace(parameter, name=parameter.name + number))
        yield named


def _expand(
    expression: Expression, named: Iterator[tuple[int, list[Parameter]]], apec: Apec
) -> Expansion:
    if isinstance(expression, Component):
        place, own = next(named)
        parameters = tuple(own)
        factor = Factor(expression, tuple(each.name for each in parameters), place)
        if isinstance(expression, Apec):
            factor = Factor(apec, (*factor.names, ABUND.name), place)
        if expression.additive:
            return Expansion((Term(factor),), (), parameters, form=repr(expression))
        return Expansion((), (factor,), parameters, form=repr(expression))

    assert isinstance(expression, Sum | Product)
    parts = [_expand(part, named, apec) for part in expression.parts]
    terms = tuple(term for part in parts for term in part.terms)
    twins = tuple(pairs for part in parts for pairs in part.twins)
    absorbers = tuple(factor for part in parts for factor in part.absorbers)
    if isinstance(expression, Product):
        parts.sort(key=lambda part: not part.terms)
        terms = tuple(replace(term, absorbers=absorbers + term.absorbers) for term in terms)
        form = "*".join(part.form for part in parts)
    else:
        form = f"({'+'.join(part.form for part in parts)})"
        for alike in dict.fromkeys(part.form for part in parts):
            names = [
                [each.name for each in part.parameters] for part in parts if part.form == alike
            ]
            twins += tuple(tuple(zip(*pair, strict=True)) for pair in pairwise(names))
    parameters = tuple(each for part in parts for each in part.parameters)
    return Expansion(terms, () if terms else absorbers, parameters, twins, form)


def expand(expression: Expression, apec: Apec) -> Expansion:
    """Multiply out. `apec` stands for every plasma, with the model's abundances and AtomDB."""
    components = [apec if isinstance(each, Apec) else each for each in expression.components()]
    whole = _expand(expression, enumerate(_named(components)), apec)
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
