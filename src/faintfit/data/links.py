"""Decide which background, RMF and ARF go with a spectrum."""

from dataclasses import dataclass

from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.flags import Caution, Flag
from faintfit.formats.names import FileName, find_linked, means_none
from faintfit.formats.spectrum import SpectrumTable

_REMEDIES = {
    "BACKFILE": "Give it with --bkg, or fit without it with --bkg none",
    "RESPFILE": "Give it with --rmf",
    "ANCRFILE": "Give it with --arf",
}


@dataclass(frozen=True)
class Links:
    bkg: FileName | None
    rmf: FileName
    arf: FileName | None
    warnings: tuple[Caution, ...]


def find_links(
    source: SpectrumTable, bkg: PathLike | None, rmf: PathLike | None, arf: PathLike | None
) -> Links:
    """An option wins over the header. A file that is named but not found is an error."""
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
