"""`--nh-galactic auto`: the Galactic column at the place of some observations."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from faintfit.data.observation import Observation
from faintfit.errors import InputError
from faintfit.flags import Caution, Flag
from faintfit.models.galactic_map import SightLine, sight_line

_GALAXY = 2e4  # parsecs
_NOTABLE_EXCESS = 1.1  # of the map over the Galaxy's own column
_MOLECULAR = 0.1  # 10²² cm⁻² of H I, above which much of the gas is often not atomic


def _doubts(found: SightLine, distance: float | None) -> Iterator[str]:
    column = f"The Galactic column, {found.galactic:g},"
    if distance is not None and distance < _GALAXY:
        yield (
            f"{column} is that of the whole Galaxy, but a source at {distance:g} pc lies in front "
            "of some or most of it. Leave --nh-galactic out, and let nH be fitted."
        )
    elif found.total > _NOTABLE_EXCESS * found.galactic:
        yield (
            f"{column} is estimated from the sky around {found.other_galaxy}, whose own gas raises "
            f"the map to {found.total:g} here. The estimate may be off by a third, and leaves that "
            "gas to the fitted nH. For a source far behind it, give --nh-galactic "
            f"{found.total:g}."
        )
    elif found.galactic > _MOLECULAR:
        yield (
            f"{column} counts atomic hydrogen alone. Where it is so large, molecular gas may add "
            "much to it, and it may vary within the map's 0.9° pixels. Give your own value if you "
            "have one."
        )


def look_up_column(
    observations: Sequence[Observation], distance: float | None
) -> tuple[float, list[Observation]]:
    """Return the Galactic column, and the observations with a record of where it came from."""
    source = next(filter(None, (each.position for each in observations)), None)
    place = source or next(filter(None, (each.pointing for each in observations)), None)
    first, *others = observations
    if place is None:
        raise InputError(
            f"{first.name or 'observation'}: states no J2000 position, which --nh-galactic auto "
            "needs. Give the column itself or, in a batch's table, the columns ra and dec."
        )
    found, whose = sight_line(*place), "source" if source else "observation's target"
    note = f"HI4PI map at the {whose}, RA {place[0]:.4f}, Dec {place[1]:.4f}"
    note += f", without the gas of {found.other_galaxy}" * bool(found.other_galaxy)
    doubts = (Caution(Flag.GALACTIC_COLUMN, text) for text in _doubts(found, distance))
    warnings = (*first.warnings, *doubts)
    first = replace(first, inputs={**first.inputs, "nh_galactic": note}, warnings=warnings)
    return found.galactic, [first, *others]
