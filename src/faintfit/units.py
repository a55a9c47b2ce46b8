"""Astropy quantities as plain numbers in our units. Astropy is loaded only if one is given."""

import math
import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

from faintfit.errors import InputError

ERG_PER_KEV = 1.602176634e-9
COLUMN = "1e22 cm-2"
FLUX = "erg cm-2 s-1"
KEV_PER_UNIT = {"ev": 1e-3, "kev": 1.0}  # the units in which events state their energies
_PARSECS = {"pc": 1.0, "kpc": 1e3, "mpc": 1e6, "gpc": 1e9}


def check_between(
    value: Any, low: float, high: float, what: str, remedy: str, kind: type = Real
) -> None:
    """Refuse a value that is not a number of this `kind` from `low` to `high`."""
    if not (isinstance(value, kind) and low <= value <= high):  # type: ignore[operator]
        raise InputError(f"{what}: {value!r} cannot be used. Give {remedy}.")


def check_positive(**options: float | None) -> None:
    for key, value in options.items():
        if value is not None and not 0 < value < math.inf:
            raise InputError(
                f"--{key.replace('_', '-')} {value:g}: cannot be used. Give a number above zero."
            )


def split_distance(text: str) -> tuple[str, float | None]:
    """The number in "8 kpc" or "3.5Mpc", and the parsecs in its unit; None if it has none."""
    found = re.fullmatch(r"(?is)(.*?)([kmg]?pc)", text.strip())
    return (found[1].rstrip(), _PARSECS[found[2].lower()]) if found else (text, None)


def parsecs(distance: Any) -> Any:
    """Turn a distance in text, such as "8kpc", into parsecs. Anything else is left alone."""
    if not isinstance(distance, str):
        return distance
    number, unit = split_distance(distance)
    try:
        return float(number) * (unit or 1.0)
    except ValueError:
        raise InputError(
            f"distance: {distance!r} is not understood. Write parsecs, or as in 8kpc or 3.5Mpc."
        ) from None


def in_unit(value: Any, unit: str, what: str) -> Any:
    """A quantity, or a tuple or list that holds some, in `unit`. Anything else is left alone."""
    if isinstance(value, tuple | list):
        converted = [in_unit(item, unit, what) for item in value]
        return converted if isinstance(value, list) else tuple(converted)
    if getattr(value, "unit", None) is None:
        return value
    from astropy import units

    try:
        quantity = units.Quantity(value)
        # A temperature stands for kT, and counts may or may not be given their unit.
        alike = [*units.temperature_energy(), (units.count, units.dimensionless_unscaled)]
        numbers = quantity.to_value(unit, alike)
    except (ValueError, TypeError):
        wanted = f"Convert it to {unit}" if unit else "Give a plain number"
        raise InputError(f"{what}: is in '{value.unit}', which cannot be used. {wanted}.") from None
    return numbers if quantity.ndim else float(numbers)


def each_in_unit(values: Any, units: Mapping[str, str], what: str) -> Any:
    """Values by parameter name, each in its parameter's unit. Names may be in any letter case."""
    if not isinstance(values, Mapping):
        return values
    known = {name.lower(): unit for name, unit in units.items()}
    return {
        name: in_unit(value, known[key], f"{what} {name}")
        if (key := str(name).lower()) in known
        else value
        for name, value in values.items()
    }
