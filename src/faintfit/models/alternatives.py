"""Several models under one set of options, and whether one of them contains another."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from itertools import permutations
from typing import Any

import numpy as np

from faintfit.errors import InputError
from faintfit.models.abundances import table_named
from faintfit.models.components.parameters import ABUND, REDSHIFT
from faintfit.models.model import Model
from faintfit.models.own_values import ALL_NORMS
from faintfit.models.parameter_set import ParameterSet
from faintfit.models.terms import Factor, Term

NO_SOURCE = "no source"
_CONSTRAINTS = ("fix", "ranges", "free", "tie", "intrinsic", "vary")
_TRIALS = 200  # random points of the simpler model, of which the larger must reproduce one
_Values = list[tuple[str, float]]


def means_no_source(given: object) -> bool:
    return isinstance(given, str) and given.strip().lower() in ("none", NO_SOURCE)


def has_parameter(model: Model, name: object) -> bool:
    """Whether a fit of enough spectra with this model would have a parameter of this name."""
    word = str(name).lower()
    is_constant = model.constants and re.fullmatch(r"const\d+", word)
    words = {word, re.sub(r"_\d+$", "", word) if model.vary else word}
    return bool(is_constant) or not words.isdisjoint(map(str.lower, model.parameters.all))


def _applies(model: Model, kind: str, name: str, constraints: Any) -> bool:
    if kind == "intrinsic":
        return str(name).lower() in map(str.lower, model.emission_table_parameters)
    if kind == "vary" and str(name).lower() == ALL_NORMS:
        return True
    leaders = re.findall(r"(?<![\w.])[^\W\d]\w*", str(constraints[name])) if kind == "tie" else []
    return all(has_parameter(model, each) for each in (name, *leaders))


def _norms_that_differ(first: Model, other: Model) -> set[str]:
    """The norms that both have, but of other components, so that no value suits both."""
    emitters = {term.norm: term.emission.component.name for term in first.terms}
    own = {term.norm: term.emission.component.name for term in other.terms}
    return {norm for norm in own if emitters.get(norm, own[norm]) != own[norm]}


def models_sharing(expressions: Sequence[Any], options: Mapping[str, Any]) -> list[Model]:
    """A model for each expression, with those of `Model`'s keywords that apply to it.

    One that applies to none goes to the first, which refuses it or warns of it.
    """
    own_norms = [ALL_NORMS] if options.get("vary") else []
    bare = [Model(each, constants=options["constants"], vary=own_norms) for each in expressions]
    models: list[Model] = []
    for expression, model in zip(expressions, bare, strict=True):
        own, is_first = dict(options), not models
        for kind in _CONSTRAINTS:
            given = options.get(kind, {})
            names = [
                name
                for name in given
                if _applies(model, kind, name, given)
                or (is_first and not any(_applies(it, kind, name, given) for it in bare))
            ]
            if kind in ("fix", "ranges"):
                unlike = _norms_that_differ(bare[0], model)
                names = [name for name in names if str(name).lower() not in unlike]
            own[kind] = names if kind in ("free", "vary") else {name: given[name] for name in names}
        own["vary"] = own["vary"] or own_norms
        if not model.has_plasma and (any(it.has_plasma for it in bare) or not is_first):
            del own["atomdb"]
            if not table_named(own["abund"]):  # a table serves XSPEC's own models too
                del own["abund"]
        models.append(Model(expression, **own))
    return models


def _is_same(first: Model, second: Model) -> bool:
    unspelt = [each.describe() | {"model": None} for each in (first, second)]
    return first.expression == second.expression and unspelt[0] == unspelt[1]


def models_to_try(model: Model, given: Any) -> list[Model] | None:
    """The models to compare with, or None. An expression takes `model`'s options that apply."""
    listed = [given] if isinstance(given, str | Model) else given
    if not isinstance(listed, list | tuple | None):
        raise InputError(f"try_models: {given!r} is no list. Give expressions or Models.")
    if not listed:
        return None
    options = {each.name: getattr(model, each.name) for each in fields(model)[1:] if each.init}
    tried = [
        each if isinstance(each, Model) else models_sharing([model.emission, each], options)[1]
        for each in listed
        if not means_no_source(each)
    ]
    for index, each in enumerate(tried):
        for other in (model, *tried[:index]):
            if _is_same(each, other):
                raise InputError(
                    f"--try-model: {each.expression} is the same model as {other.expression}. "
                    "Give each model once."
                )
    return tried


def _is_alike(first: Factor, second: Factor, values: Mapping[str, float]) -> bool:
    same_frame = first.redshifted == second.redshifted or values.get(REDSHIFT.name) == 0
    return first.component == second.component and same_frame


def _term_as(larger: Term, simpler: Term, values: Mapping[str, float]) -> Iterator[_Values]:
    """Each way to set the parameters of `larger` so that it is `simpler`."""
    if len(larger.modifiers) != len(simpler.modifiers) or bool(larger.curve) != bool(simpler.curve):
        return
    for kept in permutations(larger.absorbers, len(simpler.absorbers)):
        pairs = list(
            zip((*larger.emitting, *kept), (*simpler.emitting, *simpler.absorbers), strict=True)
        )
        pairs += [(larger.curve, simpler.curve)] if larger.curve and simpler.curve else []
        switches = [each.switch for each in larger.absorbers if each not in kept]
        if all(switches) and all(_is_alike(*pair, values) for pair in pairs):
            found = [(larger.norm, values[simpler.norm]), *((name, 0.0) for name in switches)]
            for ours, theirs in pairs:
                found += zip(ours.names, map(values.__getitem__, theirs.names), strict=True)
            yield found


def _allows(parameters: ParameterSet, wanted: _Values) -> bool:
    leaders: dict[str, float] = {}
    for name, value in wanted:
        tie, (low, high) = parameters.tie_of(name), parameters.all[name].bounds
        lead = leaders.setdefault(tie.leader, tie.lead(value))
        inside = low <= value <= high or math.isclose(value, low) or math.isclose(value, high)
        if not (inside and math.isclose(lead, tie.lead(value))):
            return False
    return all(
        leaders.get(lower, -math.inf) <= leaders.get(upper, math.inf)
        for lower, upper in parameters.orders
    )


def _reproduces(larger: Model, simpler: Model, values: Mapping[str, float]) -> bool:
    shared = larger.parameters.all.keys() - {it for term in larger.terms for it in term.names}
    shared -= {*larger.parameters.norms, ABUND.name}
    common = [(name, values[name]) for name in shared if name in values]

    def completes(wanted: _Values, spare: Sequence[Term], unmatched: Sequence[Term]) -> bool:
        """Match one term at a time, and give up early: eight terms have 40,320 orders."""
        if not unmatched:
            return _allows(larger.parameters, [*wanted, *((term.norm, 0.0) for term in spare)])
        matches = [
            [
                (ours, wanted + way)
                for ours in spare
                for way in _term_as(ours, theirs, values)
                if _allows(larger.parameters, wanted + way)
            ]
            for theirs in unmatched
        ]
        takers = [{ours.norm for ours, _ in own} for own in matches]
        if any(takers.count(own) > len(own) for own in takers):  # too few to go round
            return False
        return any(
            completes(more, [it for it in spare if it is not ours], unmatched[1:])
            for ours, more in matches[0]
        )

    return completes(common, larger.terms, simpler.terms)


def _some_values(parameters: ParameterSet) -> Iterator[dict[str, float]]:
    free = [*parameters.searched, *parameters.free_norms]
    for row in np.random.default_rng(0).random((_TRIALS, len(free))):
        values = parameters.lowest
        for name, share in zip(free, row, strict=True):
            values[name] = float(parameters.all[name].along_range(share))
            if name in parameters.norms and parameters.is_unbounded(name):
                values[name] = 10 ** (-10 * share)
        for lower, upper in parameters.orders * len(parameters.orders):
            values[lower], values[upper] = sorted((values[lower], values[upper]))
        yield parameters.with_ties(values)


def contains(larger: Model, simpler: Model) -> bool:
    """Whether `larger` becomes `simpler` if terms or columns are 0, or parameters held or tied.

    Their ranges need only overlap.
    """

    def foreground(model: Model) -> tuple[object, ...]:
        absorber = model.nh_galactic and model.galactic_absorber
        return model.nh_galactic, absorber, REDSHIFT.name in model.parameters.all or model.redshift

    if foreground(larger) != foreground(simpler) or (simpler.constants and not larger.constants):
        return False
    if set(simpler.vary) - {*larger.vary, ALL_NORMS} or (simpler.vary and not larger.vary):
        return False
    if larger.parameters.free_count <= simpler.parameters.free_count:
        return False
    return any(_reproduces(larger, simpler, each) for each in _some_values(simpler.parameters))
