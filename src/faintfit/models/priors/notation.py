"""Priors as a user writes them, and as a fit uses them: cut to each parameter's range."""

import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.formats.text.prior_table import read_prior_table
from faintfit.models.parameter import Parameter, Range
from faintfit.models.parameter_set import ParameterSet, by_name
from faintfit.models.priors.distributions import (
    LogNormal,
    LogUniform,
    Normal,
    Prior,
    Tabulated,
    Uniform,
)

__all__ = ["BoundedPrior", "Normal", "Prior", "parse_priors", "priors_in_use"]

_LEAST_MASS = 1e-6
_NARROWEST = 1e-14  # of a prior's central 90%, as a share of its values
_FORM = re.compile(r"([a-zA-Z\s-]+)\((.*)\)")


def _parse(text: object) -> Prior:
    if isinstance(text, Prior):
        return text
    if found := isinstance(text, str) and _FORM.fullmatch(text.strip()):
        kind, inside = re.sub(r"[\s-]", "", found[1]).lower(), found[2].strip()
        if kind == "table" and (path := re.sub(r"""^(["'])(.*)\1$""", r"\2", inside)):
            # No shell expands a ~ here, and Path's method would raise on an unknown user.
            values, densities = read_prior_table(os.path.expanduser(path))  # noqa: PTH111
            return Tabulated(path, tuple(values.tolist()), tuple(densities.tolist()))
        numbers = [each.strip() for each in inside.replace("\u2212", "-").split(",")]
        for form in (Normal, LogNormal, Uniform, LogUniform):
            if kind == form.kind and len(numbers) == 2:
                return form(*numbers)  # type: ignore[arg-type]  # it converts and checks them
    raise InputError(
        f"{text!r} is not understood. Write normal(MEAN,SIGMA), lognormal(MEDIAN,SIGMA), "
        "uniform(LO,HI), loguniform(LO,HI) or table(FILE)."
    )


def parse_priors(given: Mapping[str, str | Prior] | None) -> dict[str, Prior]:
    """Parse each text into a `Prior`, under the same name. A table is read here, once."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"prior: {given!r} is no mapping. Give a dict by parameter name.")
    parsed = {}
    for name, text in (given or {}).items():
        try:
            parsed[name] = _parse(text)
        except InputError as error:
            raise InputError(f"{name} prior: {error.with_flags}") from None
    return parsed


@dataclass(frozen=True)
class BoundedPrior:
    """A `prior` that is cut to the `bounds` of the parameter `name`, and renormalised."""

    name: str
    prior: Prior
    bounds: Range
    is_default: bool = False

    @cached_property
    def support(self) -> Range:
        """The part of the bounds that the prior reaches."""
        low, high = self.prior.support
        return max(low, self.bounds[0]), min(high, self.bounds[1])

    @cached_property
    def log_share(self) -> float:
        """The log of the uncut prior's probability that lies within the bounds."""
        low, high = self.support
        return float(self.prior.log_masses(np.array([low, high]))[0]) if low < high else -math.inf

    def log_density(self, values: ArrayLike) -> Floats:
        """The log of the density per unit of the value; -inf outside the bounds."""
        values, (low, high) = np.asarray(values, float), self.support
        inside = (values >= low) & (values <= high)
        found = self.prior.log_density(np.where(inside, values, low))
        return np.where(inside, found - self.log_share, -np.inf)

    def log_masses(self, edges: ArrayLike) -> Floats:
        """The logarithm of `masses`, which stays finite however far out in a tail."""
        inside = np.clip(np.asarray(edges, float), *self.support)
        return self.prior.log_masses(inside) - self.log_share

    def masses(self, edges: ArrayLike) -> Floats:
        """The probability between neighbouring values, which must not fall."""
        return np.exp(self.log_masses(edges))

    def quantile(self, shares: ArrayLike) -> Floats:
        """The values below which these shares of the probability lie."""
        return np.clip(self.prior.quantile(np.asarray(shares, float), self.support), *self.support)

    def __str__(self) -> str:
        low, high = self.support
        return f"{self.prior.in_words(self.name)} from {low:g} to {high:g}"


def _default(name: str, parameter: Parameter) -> BoundedPrior:
    bounds, offset = parameter.bounds, parameter.sampling.offset
    prior = LogUniform(*bounds, offset=offset) if parameter.logarithmic else Uniform(*bounds)
    return BoundedPrior(name, prior, bounds, is_default=True)


def _bounded(name: str, prior: Prior, parameters: ParameterSet) -> BoundedPrior:
    parameter = parameters.all[name]
    if tie := parameters.ties.get(name):
        raise InputError(
            f"{name} prior: {name} is tied, as {name}={tie}. "
            f"Give the prior to {tie.leader}, or drop the tie."
        )
    if parameter.held is not None:
        raise InputError(
            f"{name} prior: {name} is fixed at {parameter.held:g}. "
            "Drop the prior, or let it vary: name it in --free and not in --fix."
        )
    bounded = BoundedPrior(name, prior, parameter.bounds)
    if not bounded.log_share >= math.log(_LEAST_MASS):
        low, high = parameter.bounds
        unit = f", in units of {parameter.unit}" if parameter.unit else ""
        raise InputError(
            f"{name} prior: all but under a millionth of {prior} lies outside the range of {name} "
            f"({low:g} to {high:g}{unit}). Move or narrow the prior, or change --range."
        )
    low, high = bounded.quantile([0.05, 0.95])
    if not high - low > _NARROWEST * max(abs(low), abs(high)):
        raise InputError(
            f"{name} prior: {prior} is too narrow to compute with, as it all lies at {low:g}. "
            f"Widen it, or hold {name} with --fix."
        )
    return bounded


def priors_in_use(parameters: ParameterSet, given: Mapping[str, Prior]) -> dict[str, BoundedPrior]:
    """The prior of each searched parameter, then of each free norm that was given one."""
    named = by_name(given, {**parameters.copies, **parameters.all}, "prior")
    # A prior on a parameter that differs holds for each free value that has none of its own.
    for name in named.keys() & parameters.copies:
        free = (*parameters.searched, *parameters.free_norms)
        copies = [it for it in parameters.copies[name] if it in free] or parameters.copies[name]
        named = dict.fromkeys(copies, named.pop(name)) | named
    own = {name: _bounded(name, prior, parameters) for name, prior in named.items()}
    searched = {
        name: own.get(name) or _default(name, parameters.all[name]) for name in parameters.searched
    }
    return searched | {name: own[name] for name in parameters.free_norms if name in own}
