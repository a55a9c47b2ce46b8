"""Parameters of which each spectrum of a joint fit has its own value: `gamma_1`, `gamma_2`, …"""

from collections.abc import Collection, Mapping
from dataclasses import replace

from faintfit.errors import InputError
from faintfit.models.parameter import Parameter, Range
from faintfit.models.parameter_set import Constraints, ParameterSet, Tie

ALL_NORMS = "norm"


def own_name(name: str, spectrum: int) -> str:
    """The name of a parameter's value in the spectrum with this index, counted from 0."""
    return f"{name}_{spectrum + 1}"


def names_that_differ(common: ParameterSet, vary: Collection[str]) -> list[str]:
    """The parameters in `vary`, those tied to them and, if there are any, the norms."""
    return [
        name
        for name in (common.all if vary else ())
        if name in common.norms or common.leader(name) in vary
    ]


def with_own_values(
    declared: Mapping[str, Parameter], differing: Collection[str], spectra: int
) -> dict[str, Parameter]:
    """The parameters, with one for each spectrum in the place of each that is `differing`."""
    found, taken = {}, {name.lower() for name in declared}
    for name, parameter in declared.items():
        if name not in differing:
            found[name] = parameter
            continue
        for own in (own_name(name, spectrum) for spectrum in range(spectra)):
            if own.lower() in taken:
                raise InputError(f"vary: two parameters would be called {own}. Rename your own.")
            found[own] = replace(parameter, name=own)
    return found


def for_each_spectrum(given: Constraints, differing: Collection[str], spectra: int) -> Constraints:
    """The constraints, with one on a `differing` parameter repeated for each spectrum.

    What is said of one spectrum's value stands before what is said of all.
    """
    ranges: dict[str, Range] = {}
    fix, ties, free, twins = {}, {}, [], []
    for spectrum in range(spectra):
        own = {name: own_name(name, spectrum) for name in differing}
        shared = {name: it for name, it in own.items() if it not in (*given.fix, *given.ties)}
        for name, value in given.fix.items():
            if name not in own or name in shared:
                fix[own.get(name, name)] = value
        for name, tie in given.ties.items():
            if name not in own and tie.leader in own:
                raise InputError(
                    f"tie: each spectrum has its own {tie.leader}. Say which {name} follows, as "
                    f"in {name}={own[tie.leader]}."
                )
            if name not in own or name in shared:
                leader = own.get(tie.leader, tie.leader)
                ties[own.get(name, name)] = Tie(leader, tie.factor, tie.offset)
        ranges |= {
            own.get(name, name): given.ranges.get(own.get(name, name), pair)
            for name, pair in given.ranges.items()
        }
        free += [own.get(name, name) for name in given.free]
        twins += [
            tuple((own.get(lower, lower), own.get(upper, upper)) for lower, upper in pairs)
            for pairs in given.twins
        ]
    return Constraints(fix, ranges, free, ties, tuple(dict.fromkeys(twins)))


def check_within(own: ParameterSet, common: ParameterSet) -> None:
    """Refuse a spectrum's value beyond the range over which the model's spectra are computed."""
    for name in common.all.keys() - set(common.norms):
        least, most = common.all[name].bounds
        for each in own.copies.get(name, (name,)):
            low, high = own.all[each].bounds
            if low < least or high > most:
                raise InputError(
                    f"{each}: reaches beyond {name}'s own range, {least:g} to {most:g}. Widen that "
                    f"with --range {name}."
                )
