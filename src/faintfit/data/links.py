"""Decide which background, RMF and ARF go with a spectrum."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.flags import Caution, Flag
from faintfit.formats.names import FileName, find_canned, find_linked, means_none
from faintfit.formats.ogip.spectrum import SpectrumTable

_REMEDIES = {
    "BACKFILE": "Give it with --bkg, or fit without it with --bkg none",
    "RESPFILE": "Give it with --rmf, or its directory with --response-dir",
    "ANCRFILE": "Give it with --arf",
}


@dataclass(frozen=True)
class Links:
    bkg: FileName | None
    rmf: FileName
    arf: FileName | None
    warnings: tuple[Caution, ...]


def response_directories(given: PathLike | Sequence[PathLike] | None) -> tuple[Path, ...]:
    """Check the folders in which to look for responses, and return their absolute paths."""
    listed = [given] if isinstance(given, str | os.PathLike) else given or ()
    directories = tuple(Path(os.path.expanduser(each)).absolute() for each in listed)  # noqa: PTH111
    for directory in directories:
        if not os.path.isdir(directory):  # noqa: PTH112
            raise InputError(f"--response-dir {directory}: is no directory. Check the name.")
    return directories


def find_links(
    source: SpectrumTable,
    bkg: PathLike | None,
    rmf: PathLike | None,
    arf: PathLike | None,
    directories: Sequence[Path] = (),
) -> Links:
    """Find the files that go with a spectrum.

    An option wins over the header. A file that is named but not found is an error.
    """
    warnings = []

    def find(keyword: str, option: PathLike | None) -> FileName | None:
        if option is not None:
            return None if means_none(option) else FileName.given(option)
        text = source.link(keyword)
        if text and (found := find_linked(source.name.path, keyword, text)):
            name, as_stated = found
            if not as_stated:
                warnings.append(
                    Caution(
                        Flag.FILE_SUBSTITUTED,
                        f"{source.name}: {keyword} = {text!r} does not lead to a file from the "
                        f"spectrum's folder; {name} was used.",
                    )
                )
            return name
        searched = () if keyword == "BACKFILE" else directories
        if text and (canned := find_canned(text, searched)):
            return canned
        if text and searched:
            raise InputError(
                f"{source.name}: its {keyword}, {text!r}, is neither beside it nor in "
                f"{' or '.join(map(str, searched))}. Put it there, or a link of that name to the "
                "file that is to stand in for it."
            )
        # A catalogue file that names itself still holds its background after being renamed.
        if keyword == "BACKFILE" and (embedded := source.embedded_background()):
            warnings.append(
                Caution(
                    Flag.FILE_SUBSTITUTED,
                    f"{source.name}: BACKFILE = {text or 'none'!r} leads to no file; the "
                    f"background in extension {embedded.extension} of the spectrum's own file was "
                    "used.",
                )
            )
            return embedded
        if text:
            raise InputError(
                f"{source.name}: its {keyword}, {text!r}, is neither beside it nor in the working "
                f"folder. {_REMEDIES[keyword]}."
            )
        return None

    matrix = find("RESPFILE", rmf)
    if matrix is None:
        cause = "its header names none (RESPFILE)" if rmf is None else "--rmf is none"
        raise InputError(f"{source.name}: needs a response, but {cause}. Give an RMF with --rmf.")
    area, background = find("ANCRFILE", arf), find("BACKFILE", bkg)
    return Links(background, matrix, area, tuple(warnings))
