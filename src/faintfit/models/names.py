"""Which component a word of an expression means, and what to say if it means none."""

import difflib
from collections.abc import Mapping
from functools import cache

from faintfit.errors import InputError
from faintfit.models.components.built_in import built_in
from faintfit.models.expression import Component, Redshifted
from faintfit.models.library.component import LibraryComponent
from faintfit.models.library.listing import HOW_TO_INSTALL, library_models
from faintfit.models.packaged_tables import packaged_table

_LONGEST_NAME = 40
_APEC = "apec models the same plasma with newer atomic data, so its values are not the same."
_BY_ELEMENT = "apec with --abund, as in --abund Cr=2,Mn=3, is the same."
_LUMINOSITY = "Leave it out: with --redshift and --rest-band, every fit gives the luminosity."
# What faintfit has in place of a model of XSPEC's.
ADVICE = {
    **dict.fromkeys(("mekal", "meka", "raymond"), _APEC),
    **dict.fromkeys(("vmekal", "vmeka", "vraymond"), f"v{_APEC}"),
    **dict.fromkeys(("clumin", "cglumin"), _LUMINOSITY),
    "vvapec": _BY_ELEMENT,
    "bapec": "apec is the same but for the lines' broadening, which a CCD does not resolve.",
    "bvapec": "vapec is the same but for the lines' broadening, which a CCD does not resolve.",
    "pegpwrlw": "powerlaw is the same, and with --flux-band its unabsorbed flux is that norm.",
    "partcov": "partcov*tbabs is tbpcf, and partcov*phabs is pcfabs.",
    "cpflux": "Leave it out: fluxes are in energy, and cflux is read.",
}


@cache
def xspec_kinds() -> Mapping[str, str]:
    """Return the kind of each of XSPEC's models, as "add", in the order of its own list."""
    table = packaged_table("xspec")
    return dict(zip(table["names"].tolist(), table["kinds"].tolist(), strict=True))


@cache
def known_without_library() -> Mapping[str, Component]:
    """The built-in components and their z forms, by XSPEC's names and by ours."""
    known: dict[str, Component] = {}
    for each in built_in().values():
        if each.z_name:
            known[each.z_name] = Redshifted(each, each.z_name)
        if each.xspec:
            known[each.xspec.at_rest] = each
    return known | dict(built_in())


def full_name(word: str) -> str:
    """Spell out an abbreviation as XSPEC does: it means the first model that begins with it."""
    word = word.lower()
    if word in known_without_library() or word in xspec_kinds() or len(word) < 2:
        return word
    return next((name for name in xspec_kinds() if name.startswith(word)), word)


def _from_the_library(word: str, name: str) -> Component:
    called = name if word.lower() == name else f"{word}, which is short for {name},"
    advice = f" {ADVICE[name]}" if name in ADVICE else ""
    if xspec_kinds().get(name) not in ("add", "mul", None):
        raise InputError(
            f"model: {called} acts on a whole spectrum, and faintfit cannot fit such a model."
            + (advice or " Make a table of the model that you want, and give it as atable{FILE}.")
        )
    if name not in library_models():
        raise InputError(
            f"model: {called} is one of XSPEC's models, and is not built in.{advice} "
            + HOW_TO_INSTALL
        )
    return LibraryComponent(name, ADVICE.get(name, ""))


def named_component(word: str) -> Component:
    """Return the component that a name or an abbreviation means."""
    name, known = full_name(word), known_without_library()
    if name in known:
        return known[name]
    if name in xspec_kinds() or name in library_models():
        return _from_the_library(word, name)
    if name.startswith("z") and name[1:] in known:  # XSPEC lacks it, or spells it otherwise
        inner = known[name[1:]]
        return (
            known[inner.z_name]
            if inner.z_name and not inner.takes_redshift
            else Redshifted.of(inner)
        )
    # A name that is only somewhat alike may be other physics, as gabs is to wabs.
    names = [*known, *xspec_kinds()]
    near = [it for it in names if len(it) == len(name) and sorted(it) == sorted(name)]
    near += difflib.get_close_matches(name[:_LONGEST_NAME], names, 1, 0.8)
    guess = f"Did you mean {near[0]}? " if near else ""
    raise InputError(f"model: {word!r} is unknown. {guess}`faintfit models` lists the components.")
