"""The work of a batch: one record for each source."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from faintfit.catalog.tables import Column
from faintfit.flags import Caution
from faintfit.formats.positions import Position
from faintfit.results.records import Picture


@dataclass(frozen=True, slots=True)
class SourceRow:
    """This is one source to fit. None leaves a value to the options, or to the file's header."""

    name: str
    spectrum: str = ""
    bkg: str | None = None
    rmf: str | None = None
    arf: str | None = None
    distance: float | None = None
    redshift: float | None = None
    nh_galactic: float | str | None = None
    position: Position | None = None
    fix: tuple[tuple[str, float], ...] = ()
    priors: tuple[tuple[str, str], ...] = ()
    problem: str = ""  # why the row cannot be fitted
    notes: tuple[Caution, ...] = ()
    copied: tuple[str, ...] = ()  # the cells of the user's own columns
    group: str = ""  # its text in the columns of --group-by
    members: tuple["SourceRow", ...] = ()  # the rows of a joint fit, which name its files
    # From an event list: the observation, without its bulky response, and the region's centre.
    extracted: Any = None
    pixel: tuple[float, float] | None = None


@dataclass(frozen=True)
class RepeatableRows:
    """These rows are made afresh for each pass over them, so that none has to be kept."""

    make: Callable[[], Iterator[SourceRow]]

    def __iter__(self) -> Iterator[SourceRow]:
        return self.make()


@dataclass(frozen=True)
class SourceRows:
    """These sources are made one at a time, when their turn comes."""

    title: str
    count: int
    rows: Iterable[SourceRow]
    from_events: bool = False
    copied: tuple[Column, ...] = ()
    fixed: tuple[str, ...] = ()  # the parameters that have a fix_ column
    with_priors: tuple[str, ...] = ()  # and those that have a prior_ column
    headings: tuple[str, ...] = ()  # of a table, in our spelling
    most_spectra: int = 1  # that any one source lists
    with_psf: bool = False
    picture: Picture | None = None  # of the events
    found_regions: str | None = None  # the text of a region file, after --find
    false_sources: float | None = None  # likewise


def name_from_file(spectrum: str) -> str:
    # Endings within a name are matched too, and put back, so that each is read only once.
    endings = r"(?i)(?:\.(?:pha[23]?|pi|grp|fits?|ftz|ds|gz))+((?=$|[{\[]))?"
    return re.sub(endings, lambda found: found[0] if found[1] is None else "", Path(spectrum).name)


def resolve(cell: str, folder: Path) -> str:
    """Make a path absolute, since a cluster's workers have working folders of their own."""
    if cell.lower() == "none":
        return "none"
    path = str(folder.absolute() / os.path.expanduser(cell))  # noqa: PTH111
    if "\\" in cell and not os.path.exists(path):  # noqa: PTH110
        return resolve(cell.replace("\\", "/"), folder)  # a table written on Windows
    return path
