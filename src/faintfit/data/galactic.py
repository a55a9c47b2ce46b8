"""`--nh-galactic auto`: the Galactic column at the place of some observations."""

from collections.abc import Sequence
from dataclasses import replace

from faintfit.data.observation import Observation
from faintfit.errors import InputError
from faintfit.flags import Caution, Flag
from faintfit.models.galactic_map import galactic_column

_GALAXY = 2e4  # parsecs
_MOLECULAR = 0.1  # 10²² cm⁻² of H I, above which much of the gas is often not atomic


def _doubts(column: float, distance: float | None) -> tuple[Caution, ...]:
    if distance is not None and distance < _GALAXY:
        text = (
            f"is that of the whole Galaxy, but a source at {distance:g} pc lies in front of some "
            "or most of it. Leave --nh-galactic out, and let nH be fitted."
        )
    elif column > _MOLECULAR:
        text = (
            "counts atomic hydrogen alone. Where it is so large, molecular gas may add much to it, "
            "and it may vary within the map's 0.9° pixels. Give your own value if you have one."
        )
    else:
        return ()
    return (Caution(Flag.GALACTIC_COLUMN, f"The map's Galactic column, {column:g}, {text}"),)


def look_up_column(
    observations: Sequence[Observation], distance: float | None
) -> tuple[float, list[Observation]]:
    """The column, and the observations with a record of where it came from."""
    source = next(filter(None, (each.position for each in observations)), None)
    place = source or next(filter(None, (each.pointing for each in observations)), None)
    first, *others = observations
    if place is None:
        raise InputError(
            f"{first.name or 'observation'}: states no J2000 position, which --nh-galactic auto "
            "needs. Give the column itself or, in a batch's table, the columns ra and dec."
        )
    column, whose = galactic_column(*place), "source" if source else "observation's target"
    note = f"HI4PI map at the {whose}, RA {place[0]:.4f}, Dec {place[1]:.4f}"
    warnings = (*first.warnings, *_doubts(column, distance))
    first = replace(first, inputs={**first.inputs, "nh_galactic": note}, warnings=warnings)
    return column, [first, *others]
