"""Whether the options of an event list ask for a model of its field, and to what end."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from faintfit.errors import InputError
from faintfit.options import POSITION_OPTIONS
from faintfit.wording import flag_of

AUTO = "auto"


def is_auto(given: object) -> bool:
    return isinstance(given, str) and given.lower() == AUTO


def uses_positions(options: Mapping[str, Any]) -> bool:
    return any(options.get(name) not in (None, False, ()) for name in POSITION_OPTIONS)


def models_the_field(options: Mapping[str, Any]) -> bool:
    given = options.get("bkg_region")
    regions = given if isinstance(given, list | tuple) else [given]
    return uses_positions(options) or any(map(is_auto, regions))


def for_each_list(name: str, given: Any, lists: int) -> list[Any]:
    """Return an option's value for each of so many event lists."""
    values = list(given) if isinstance(given, list | tuple) else [given]
    if name == "exposure_map" and given is not None and len(values) != lists:
        raise InputError(
            f"--exposure-map: {len(values)} were given for {lists} lists. Give one for each."
        )
    if len(values) not in (1, lists):
        raise InputError(
            f"{flag_of(name)}: was given {len(values)} times for {lists} event "
            f"list{'s' * (lists > 1)}. Give it once, or once for each."
        )
    return values * (lists // len(values))


@dataclass(frozen=True)
class Method:
    """How a field's sources are measured.

    Attributes:
        uses_positions: whether the likelihood tells the zones of an aperture apart.
        corrects_aperture: whether the ARF is for the whole PSF, and not for the region.
        has_own_areas: whether each source has its own ARF, which holds its vignetting.
        keeps_places: whether the photons keep their positions.
    """

    uses_positions: bool
    corrects_aperture: bool
    has_own_areas: bool = False
    keeps_places: bool = True

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Method":
        corrects = options.get("aperture_correction") or options.get("find")
        return cls(uses_positions(options), bool(corrects))
