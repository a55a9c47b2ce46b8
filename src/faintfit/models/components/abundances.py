"""Plasma abundances, relative to Anders & Grevesse (1989)."""

import math
from collections.abc import Mapping

from faintfit.errors import InputError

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

Abundances = str | float | Mapping[str, float]


class Unchosen(str):
    """A default that can be told from the same word as given by a user."""


DEFAULT_ABUNDANCES = Unchosen("xest")
_REMEDY = "Give xest, one number, or a list such as O=0.4,Fe=0.2."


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
    if isinstance(abund, str) and "=" in abund:
        items = [item.partition("=") for item in abund.split(",") if item.strip()]
        return _named([(name, value) for name, _, value in items])
    return dict.fromkeys(METALS, _scale(abund, "the abundance"))


def scales_by_element(abund: Abundances) -> tuple[float, ...]:
    """The abundance of each of the `ELEMENTS`, in their order."""
    named = parse_abundances(abund)
    return tuple(named.get(element, 1.0) for element in ELEMENTS)
