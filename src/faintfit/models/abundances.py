"""Plasma abundances, relative to Anders & Grevesse (1989)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from faintfit.errors import InputError
from faintfit.models.packaged_tables import packaged_table

ELEMENTS = (
    "H", "He", "Li", "Be", "B", "C", "N", "O", "F", "Ne", "Na", "Mg", "Al", "Si", "P",
    "S", "Cl", "Ar", "K", "Ca", "Sc", "Ti", "V", "Cr", "Mn", "Fe", "Co", "Ni", "Cu", "Zn",
)  # fmt: skip

# Active young stars, as adopted by the XEST survey (Arzner et al. 2007, section 6.1).
XEST = (
    ("C", 0.45), ("N", 0.788), ("O", 0.426), ("Ne", 0.832), ("Mg", 0.263), ("Al", 0.5),
    ("Si", 0.309), ("S", 0.417), ("Ar", 0.55), ("Ca", 0.195), ("Fe", 0.195), ("Ni", 0.195),
)  # fmt: skip

# What the one abundance of XSPEC's apec scales.
METALS = ("C", "N", "O", "Ne", "Mg", "Al", "Si", "S", "Ar", "Ca", "Fe", "Ni")
VARIABLE_ELEMENTS = ("He", *METALS)  # those that have a parameter in XSPEC's vapec
# The tables that XSPEC's `abund` command names.
TABLES = {
    "angr": "Anders & Grevesse (1989)",
    "aneb": "Anders & Ebihara (1982)",
    "aspl": "Asplund et al. (2009)",
    "feld": "Feldman (1992)",
    "felc": "Feldman et al. (1992)",
    "grsa": "Grevesse & Sauval (1998)",
    "lodd": "Lodders (2003)",
    "lpgp": "Lodders et al. (2009), photospheric",
    "lpgs": "Lodders et al. (2009), proto-solar",
    "wilm": "Wilms et al. (2000)",
}

Abundances = str | float | Mapping[str, float]


class Unchosen(str):
    """A default that can be told from the same word as given by a user."""


DEFAULT_ABUNDANCES = Unchosen("xest")
_REMEDY = (
    "Give xest, one number, a list such as O=0.4,Fe=0.2, or one of XSPEC's tables, such as wilm."
)


@dataclass(frozen=True)
class AbundanceChoice:
    """What a model tells its components of --abund and --atomdb."""

    scales: tuple[float, ...] = (1.0,) * len(ELEMENTS)
    is_chosen: bool = False
    table: str | None = None
    atomdb: str | None = None


def table_named(abund: object) -> str | None:
    """Return the name of XSPEC's table if `abund` is one."""
    name = abund.strip().lower() if isinstance(abund, str) else None
    return name if name in TABLES else None


def table_scales(name: str) -> dict[str, float]:
    """Return each element's abundance in one of XSPEC's tables, over that in angr."""
    tables = packaged_table("xspec")
    return dict(zip(ELEMENTS[1:], (tables[name] / tables["angr"])[1:].tolist(), strict=True))


def _scale(value: object, what: str) -> float:
    try:
        scale = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise InputError(f"abund: {what} {value!r} is not a number. {_REMEDY}") from None
    if not (math.isfinite(scale) and 0 <= scale <= 1000):
        raise InputError(
            f"abund: {what} {scale:g} is out of range. Give 0 to 1000, where 1 is solar."
        )
    return scale


def _named(pairs: list[tuple[str, object]]) -> dict[str, float]:
    scales: dict[str, float] = {}
    for name, value in pairs:
        element = str(name).strip().capitalize()
        if element not in ELEMENTS[1:]:
            cause = "hydrogen is the reference" if element == "H" else f"{name!r} is unknown"
            raise InputError(f"abund: {cause}. Name elements from He to Zn by their symbols.")
        if element in scales:
            raise InputError(f"abund: {element} is given twice. Give each element once.")
        scales[element] = _scale(value, f"the abundance of {element},")
    return scales


def parse_abundances(abund: Abundances) -> dict[str, float]:
    """The abundance of each element that `abund` sets; all others stay at 1."""
    if isinstance(abund, Mapping):
        return _named(list(abund.items()))
    if isinstance(abund, str) and abund.strip().lower() == "xest":
        return dict(XEST)
    if table := table_named(abund):
        return table_scales(table)
    if isinstance(abund, str) and "=" in abund:
        items = [item.partition("=") for item in abund.split(",") if item.strip()]
        return _named([(name, value) for name, _, value in items])
    return dict.fromkeys(METALS, _scale(abund, "the abundance"))


def abundance_choice(abund: Abundances, atomdb: str | None) -> AbundanceChoice:
    named = parse_abundances(abund)
    scales = tuple(named.get(element, 1.0) for element in ELEMENTS)
    return AbundanceChoice(scales, not isinstance(abund, Unchosen), table_named(abund), atomdb)
