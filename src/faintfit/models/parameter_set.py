"""A model's parameters as one fit has them: held, free, tied or ordered."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from faintfit.errors import InputError
from faintfit.models.parameter import Parameter, Range, ordered_pair

HIGHEST_NORM = 1e250  # stands for no limit
# Beyond these, the products of norms and the steps of a search are lost in floating point.
_LOWEST_NORM = 1e-70
_NORM_FACTORS, _SHAPE_FACTORS = (1e-50, 1e50), (1e-9, 1e9)
_NARROWEST_RANGE = 1e-10  # as a share of the coordinate's size
Value = TypeVar("Value")
# A number can be read in only one way, so that a long one that fails does so at once.
_NUMBER = r"(?>(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)"
_TIE = re.compile(
    rf"(?:(?P<lead>-?{_NUMBER})(?=[-+])\+?)?(?P<sign>-)?(?:(?P<factor>{_NUMBER})\*)?"
    rf"(?P<name>[^\W\d]\w*)(?:\*(?P<times>{_NUMBER})|/(?P<over>{_NUMBER}))?(?P<offset>[-+]{_NUMBER})?"
)


@dataclass(frozen=True)
class Tie:
    """A parameter is `factor` times its `leader`, plus `offset`."""

    leader: str
    factor: float = 1.0
    offset: float = 0.0

    def follow(self, value: Any) -> Any:
        return self.factor * value + self.offset

    def lead(self, value: Any) -> Any:
        """The inverse of `follow`."""
        return (value - self.offset) / self.factor

    def __str__(self) -> str:
        factor = "" if self.factor == 1 else f"{self.factor:.15g}*"
        return factor + self.leader + (f"{self.offset:+.15g}" if self.offset else "")


def known_name(name: object, known: Collection[str], what: str) -> str:
    """The model's own spelling of a name in any letter case."""
    for each in known:
        if str(name).lower() == each.lower():
            return each
    *others, last = known
    listed = f"{', '.join(others)} or {last}" if others else last
    raise InputError(f"{what}: this model has no parameter {name!r}. Name {listed}.")


def by_name(
    given: Mapping[str, Value] | None, known: Collection[str], what: str
) -> dict[str, Value]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{what}: {given!r} is no mapping. Give a dict by parameter name.")
    named = {known_name(name, known, what): value for name, value in (given or {}).items()}
    if len(named) < len(given or {}):
        raise InputError(f"{what}: a parameter is named twice. Name each once.")
    return named


def parse_tie(name: str, text: object, known: Collection[str]) -> Tie:
    found = _TIE.fullmatch("".join(str(text).split()))
    if found:
        factor, times, over = (float(found[key] or 1) for key in ("factor", "times", "over"))
        factor *= (-1 if found["sign"] else 1) * times / (over or math.inf)
        offset = float(found["lead"] or 0) + float(found["offset"] or 0)
        if factor and math.isfinite(factor + offset):
            return Tie(known_name(found["name"], known, "tie"), factor, offset)
    raise InputError(
        f"tie: {name} cannot follow {text!r}. Give a multiple of one other parameter, with any "
        "offset, as in kT2=4*kT1 or energy2=energy1+0.3. To hold it at a number, use --fix."
    )


def _to_the_leader(name: str, ties: Mapping[str, Tie]) -> Tie:
    """The one tie that a chain of ties amounts to."""
    whole = ties[name]
    for _ in ties:
        if whole.leader not in ties:
            return whole
        tie = ties[whole.leader]
        whole = Tie(tie.leader, whole.factor * tie.factor, whole.follow(tie.offset))
    raise InputError(f"tie: the ties of {name} run in a circle. Leave one parameter untied.")


def _narrowed(parameter: Parameter, low: float, high: float, cause: str) -> Parameter:
    """The parameter, kept within `low` and `high`, and held if only one value is left."""
    own_low, own_high = parameter.bounds
    low, high = max(low, own_low), min(high, own_high)
    if low > high:
        raise InputError(
            f"{parameter.name}: no value is left for it, as {cause}. Change --fix or --range."
        )
    return replace(parameter, held=low) if low == high else replace(parameter, range=(low, high))


@dataclass(frozen=True)
class Constraints:
    """What the user and the expression say of the parameters."""

    fix: Mapping[str, float]
    ranges: Mapping[str, Range]
    free: Sequence[str]
    ties: Mapping[str, Tie]
    twins: Collection[tuple[tuple[str, str], ...]]  # the parameters of terms that are written alike

    def among(self, names: Collection[str]) -> "Constraints":
        """The constraints that mention no parameter but these."""
        return Constraints(
            {name: it for name, it in self.fix.items() if name in names},
            {name: it for name, it in self.ranges.items() if name in names},
            [name for name in self.free if name in names],
            {name: it for name, it in self.ties.items() if name in names and it.leader in names},
            self.twins,
        )


class ParameterSet:
    """The parameters of one fit. `all` holds each by name, with the range or value that is in use.

    A parameter is shared by all spectra, unless `copies` gives the name of its value in each.
    `constants` has the name of the factor of each spectrum but the first, if they have any.
    """

    def __init__(
        self,
        declared: Mapping[str, Parameter],
        norms: Collection[str],
        constraints: Constraints,
        constants: Sequence[str] = (),
        copies: Mapping[str, tuple[str, ...]] | None = None,
    ) -> None:
        self.constants, self.copies = tuple(constants), copies or {}
        self.norms = tuple(each for norm in norms for each in self.names_of(norm))
        self.all = dict(declared)
        fix, ranges, ties = constraints.fix, constraints.ranges, constraints.ties
        for name in (*constraints.free, *ties):
            self.all[name] = replace(self.all[name], held=None)
        for name, pair in ranges.items():
            low, high = map(self.all[name].allowed, ordered_pair(pair, f"range of {name}"))
            self.all[name] = replace(self.all[name], range=(low, high), held=None)
        for name, value in fix.items():
            self.all[name] = replace(self.all[name], held=value)
            if name in ties or (name in ranges and not ranges[name][0] <= value <= ranges[name][1]):
                other = "tied" if name in ties else "given a range without that value"
                raise InputError(f"{name}: is both fixed and {other}. Choose one of the two.")
        self.ties = {name: _to_the_leader(name, ties) for name in ties}
        for name in self.ties:
            self._apply_tie(name, has_range=name in ranges)
        self.twins = constraints.twins
        self.orders = list(filter(None, map(self._deciding_pair, self.twins)))
        for lower, upper in (*self.orders, *reversed(self.orders)):
            self._apply_order(lower, upper)
        for name in self.ties:
            self._follow(name)
        self.orders = [pair for pair in self.orders if set(pair) <= set(self.searched)]
        self._check_precision()

    def _check_precision(self) -> None:
        for name in self.norms:
            if name not in self.ties and 0 < (high := self.all[name].bounds[1]) < _LOWEST_NORM:
                raise InputError(
                    f"{name}: {high:g} is too small to compute with. "
                    f"Allow it {_LOWEST_NORM:g} or more, or fix it at 0."
                )
        for name in self.searched:
            parameter = self.all[name]
            first, last = parameter.coordinates(np.array(parameter.range)).tolist()
            if not last - first > _NARROWEST_RANGE * max(abs(first), abs(last)):
                low, high = parameter.range
                raise InputError(
                    f"{name}: its range, {low!r} to {high!r}, is too narrow to search. Hold it "
                    "with --fix, or change the --range or --tie that narrows it."
                )

    def names_of(self, name: str) -> tuple[str, ...]:
        """The names of a model's parameter in this fit: one, or one for each spectrum."""
        return self.copies.get(name, (name,))

    def name_in(self, name: str, spectrum: int) -> str:
        """The name that a parameter of the model has in the spectrum with this index."""
        return self.copies[name][spectrum] if name in self.copies else name

    def common_name(self, name: str) -> str:
        """The inverse of `name_in`."""
        common = name.rpartition("_")[0]
        return common if name in self.copies.get(common, ()) else name

    def seen_by(self, values: Mapping[str, Any], spectrum: int) -> Mapping[str, Any]:
        """The values, with those of one spectrum under the model's own names too."""
        own = {name: it[spectrum] for name, it in self.copies.items() if it[spectrum] in values}
        return {**values, **{name: values[it] for name, it in own.items()}} if own else values

    def with_ties(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The values, with each tied parameter following its leader."""
        return {**values, **{name: it.follow(values[it.leader]) for name, it in self.ties.items()}}

    def constant_of(self, values: Mapping[str, Any], spectrum: int) -> Any:
        """The factor of the spectrum with this index, which is 1 if it has none."""
        return values[self.constants[spectrum - 1]] if spectrum and self.constants else 1.0

    def _is_free(self, name: str) -> bool:
        return self.all[name].held is None and name not in self.ties

    @property
    def searched(self) -> tuple[str, ...]:
        """The free parameters, but for the norms."""
        return tuple(name for name in self.all if self._is_free(name) and name not in self.norms)

    @property
    def untied_constants(self) -> tuple[str, ...]:
        """The free constants that no other parameter follows. They can be solved for, as norms."""
        leaders = {tie.leader for tie in self.ties.values()}
        return tuple(name for name in self.constants if self._is_free(name) and name not in leaders)

    @property
    def free_norms(self) -> tuple[str, ...]:
        return tuple(filter(self._is_free, self.norms))

    @property
    def free_count(self) -> int:
        return len(self.searched) + len(self.free_norms)

    @property
    def lowest(self) -> dict[str, float]:
        """Each parameter's lower bound, which is its value if it is held."""
        return {name: parameter.bounds[0] for name, parameter in self.all.items()}

    def is_unbounded(self, norm: str) -> bool:
        low, high = self.all[norm].bounds
        return low == 0 and high >= HIGHEST_NORM**0.5  # a tie may have scaled it

    def tie_of(self, name: str) -> Tie:
        """How a parameter follows its leader. One that is not tied follows itself."""
        return self.ties.get(name, Tie(name))

    def leader(self, name: str) -> str:
        return self.tie_of(name).leader

    def completed(self, searched: Mapping[str, Any]) -> dict[str, Any]:
        """The value of each parameter but the norms, from those of the searched ones."""
        values = {}
        for name, parameter in self.all.items():
            if name in self.norms:
                continue
            if parameter.held is not None:
                values[name] = parameter.held
            elif tie := self.ties.get(name):
                values[name] = tie.follow(searched[tie.leader])
            else:
                values[name] = searched[name]
        return values

    def _apply_tie(self, name: str, has_range: bool) -> None:
        tie, parameter = self.ties[name], self.all[name]
        smallest, largest = _NORM_FACTORS if name in self.norms else _SHAPE_FACTORS
        if not smallest <= abs(tie.factor) <= largest:
            raise InputError(
                f"tie: {name}={tie} has too extreme a factor to compute with. Keep it from "
                f"{smallest:g} to {largest:g}, or hold one of the two with --fix."
            )
        among_norms = (name in self.norms, tie.leader in self.norms)
        if any(among_norms) and not (all(among_norms) and tie.factor > 0 and not tie.offset):
            raise InputError(
                f"tie: {name}={tie} cannot be used. A norm can only be a positive multiple of "
                "another norm, as in norm2=0.1*norm1."
            )
        leader = self.all[tie.leader]
        # A default range is only where to search, so it does not stand against a fixed value.
        allowed = parameter.range if has_range or leader.held is None else parameter.limits
        low, high = sorted(map(tie.lead, allowed))
        cause = f"{name} = {tie} must lie from {allowed[0]:g} to {allowed[1]:g}"
        self.all[tie.leader] = _narrowed(leader, low, high, cause)
        self._follow(name)

    def _follow(self, name: str) -> None:
        tie = self.ties[name]
        low, high = sorted(map(tie.follow, self.all[tie.leader].bounds))
        changes: dict[str, Any] = {"held": low} if low == high else {"range": (low, high)}
        self.all[name] = replace(self.all[name], **changes)

    def _deciding_pair(self, pairs: tuple[tuple[str, str], ...]) -> tuple[str, str] | None:
        """The first pair whose values can differ. None if a tie already tells the terms apart."""
        for first, second in pairs:
            ties = self.tie_of(first), self.tie_of(second)
            held = self.all[first].held
            if ties[0] == ties[1] or (held is not None and held == self.all[second].held):
                continue
            return None if first in self.ties or second in self.ties else (first, second)
        return None

    def _apply_order(self, lower: str, upper: str) -> None:
        cause = f"terms that are written alike are ordered, with {lower} ≤ {upper}"
        self.all[lower] = _narrowed(self.all[lower], -math.inf, self.all[upper].bounds[1], cause)
        self.all[upper] = _narrowed(self.all[upper], self.all[lower].bounds[0], math.inf, cause)
