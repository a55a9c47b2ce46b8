"""The parameters that belong to one spectrum of a joint fit, such as const2 or gamma_2.

A batch's sources differ in their numbers of spectra, so each has only some of these. With --vary,
a batch numbers a source's spectra as they are listed, whereas a fit numbers those that it is given.
The two differ once a spectrum has been left out.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from faintfit.errors import InputError
from faintfit.flags import Caution, Flag
from faintfit.models.model import Model, constant_name
from faintfit.models.own_values import names_that_differ, own_name

_MOST_SPECTRA = 100  # that an option or a table's column may name
# The key of an observation's inputs for its number in the list, if one before it was left out.
LISTED_AS = "listed_as"
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")


def differing_names(model: Model) -> list[str]:
    """List the parameters of which --vary gives each spectrum its own value."""
    return names_that_differ(model.parameters, model.vary)


def constant_units(model: Model, first: int = 0, stop: int = _MOST_SPECTRA) -> dict[str, str]:
    """Return the units, by name, of the constants of these spectra, counted from 0."""
    indices = range(max(first, 1), stop) if model.constants else ()
    return {constant_name(index): "" for index in indices}


def own_units(model: Model) -> dict[str, str]:
    """Return the units, by name, of the values that --vary may give any spectrum."""
    return {
        own_name(name, index): model.parameters.all[name].unit
        for name in differing_names(model)
        for index in range(_MOST_SPECTRA)
    }


def listed_numbers(inputs: Sequence[Mapping[str, Any]]) -> list[int]:
    """Find the number under which each spectrum of a fit was listed, from the inputs of each."""
    return [each.get(LISTED_AS, number) for number, each in enumerate(inputs, 1)]


def about_the_numbers(model: Model, numbers: Sequence[int]) -> tuple[Caution, ...]:
    """Warn if a spectrum that was left out has moved later ones to other numbers in the fit."""
    if numbers[-1] == len(numbers) or not (model.vary or model.constants):
        return ()
    text = f"The fit has only spectra {', '.join(map(str, numbers))} of this source, and "
    if model.vary:
        text += (
            "the batch's columns and options keep those numbers. The full result and its warnings "
            "number them afresh from 1."
        )
    else:
        text += "numbers them afresh from 1 for the constants, in columns and options alike."
    return (
        Caution(Flag.SPECTRUM_DROPPED, f"{text} The column flux is for spectrum {numbers[0]}."),
    )


def _name_in_fit(name: str, differing: Collection[str], numbers: Sequence[int]) -> str | None:
    """Turn the batch's name into the fit's, or into None if the fit lacks that spectrum."""
    stem, _, number = name.rpartition("_")
    if not (number.isdecimal() and stem.lower() in map(str.lower, differing)):
        return name
    if int(number) not in numbers:
        return None
    return own_name(stem, numbers.index(int(number))) if len(numbers) > 1 else stem


def renumbered(
    named: Mapping[str, Any], differing: Collection[str], numbers: Sequence[int]
) -> dict[str, Any]:
    """Rename options for a fit of the spectra with these listed numbers.

    A lone spectrum's values have bare names, and replace what is said of all spectra.
    """
    names = {name: _name_in_fit(name, differing, numbers) for name in named}
    moved = {new: named[old] for old, new in names.items() if new not in (None, old)}
    taken = {name.lower() for name in moved if name}
    return {it: named[it] for it in named if names[it] == it and it.lower() not in taken} | moved


def for_spectra(model: Model, numbers: Sequence[int]) -> Model:
    """Restate a model with --vary for a source's spectra, which have these listed numbers."""
    if not (differing := differing_names(model)):
        return model

    def leader(word: re.Match[str]) -> str:
        if (name := _name_in_fit(word[0], differing, numbers)) is None:
            raise InputError(
                f"--tie: follows {word[0]}, but this source has no such spectrum, or it was left "
                "out. Tie to another."
            )
        return name

    fix, ranges, ties, free = (
        renumbered(each, differing, numbers)
        for each in (model.fix, model.ranges, model.tie, dict.fromkeys(model.free))
    )
    ties = {name: _NAME.sub(leader, text) for name, text in ties.items()}
    if len(numbers) > 1:
        return replace(model, fix=fix, ranges=ranges, tie=ties, free=list(free))
    # A parameter that is otherwise held stays free, as --vary made it.
    varied = (name for name in model.vary if name in model.parameters_for_shape)
    searched = [name for name in (*free, *varied) if name not in fix]
    return replace(model, fix=fix, ranges=ranges, tie=ties, free=searched, vary=())
