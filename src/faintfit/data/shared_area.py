"""Notice one effective area that serves regions of different sizes.

An ARF includes the share of a source's light that falls in the region for which it was made.
"""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from faintfit.data.observation import Observation
from faintfit.flags import Caution, Flag
from faintfit.formats.names import means_none

# In area, so a tenth in radius. Dead pixels alone change a BACKSCAL by several per cent.
_LARGEST_RATIO = 1.2


def area_file(rmf: object, arf: object) -> str:
    """Name the file that holds the effective area. The name is empty if none does."""
    return str(arf) if arf and not means_none(str(arf)) else str(rmf or "")


def sizes_differ(sizes: Iterable[float | None]) -> bool:
    """Return whether any two sizes differ, reading no further than needed. None is unknown."""
    smallest, largest = float("inf"), 0.0
    for size in filter(None, sizes):
        smallest, largest = min(smallest, size), max(largest, size)
        if largest > _LARGEST_RATIO * smallest:
            return True
    return False


def aperture_warning(file: str) -> Caution:
    """Warn of this file's area. No size is named, so that stored results survive other rows."""
    return Caution(
        Flag.APERTURE_ASSUMED,
        f"{Path(file).name}: this one effective area serves regions of different sizes, but it "
        "allows for the light that one size collects. Unless the regions hold equal shares of "
        "their sources' light, fluxes are too low in smaller regions and too high in larger ones. "
        "Give each region its own ARF (in a batch, in a table's column arf).",
    )


def shared_area_warnings(observations: Sequence[Observation]) -> Iterator[Caution]:
    """Warn of each file whose area these observations use for regions of different sizes."""
    sizes: dict[tuple[Path, bool], list[float | None]] = {}
    for each in observations if len(observations) > 1 else ():
        if file := area_file(each.inputs.get("rmf"), each.inputs.get("arf")):
            # A spectrum's BACKSCAL is not in an event list's pixels.
            key = Path(file).resolve(), "events" in each.inputs
            sizes.setdefault(key, []).append(each.region_size)
    files = (str(file) for (file, _), served in sizes.items() if sizes_differ(served))
    yield from map(aperture_warning, dict.fromkeys(files))
