"""File names as users and OGIP headers give them: `name[extension]{row}`, "none", stale paths."""

import glob
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.flags import Caution, Flag
from faintfit.formats.fits.table import FitsTable

_SELECTORS = re.compile(r"(.+?)(?:\[([^\[\]]+)\])?(?:\{\s*(\d{1,9})\s*\})?", re.DOTALL)
_MATCHING_SUFFIXES = {
    "RESPFILE": (".rsp", ".rmf"),
    "ANCRFILE": (".arf",),
    "BACKFILE": (".bkg", ".bak"),
}


def means_none(name: PathLike) -> bool:
    """Whether the name says "no file"."""
    return os.fspath(name).strip().lower() in ("", "none")


def _is_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113 (Path.is_file raises on names that are too long)


def _existing(path: Path) -> Path | None:
    """Find the file, even if it has been zipped or unzipped since it was named."""
    name = str(path)
    forms = (path, Path(name + ".gz"), Path(name.removesuffix(".gz")))
    return next(filter(_is_file, forms), None)


@dataclass(frozen=True)
class FileName:
    """A file, perhaps with one extension (number or name) and a type II row or matrix (from 1)."""

    path: Path
    extension: str | None = None
    row: int | None = None

    def __str__(self) -> str:
        extension = "" if self.extension is None else f"[{self.extension}]"
        return f"{self.path}{extension}" + ("" if self.row is None else f"{{{self.row}}}")

    @classmethod
    def split(cls, text: str) -> "FileName":
        parts = _SELECTORS.fullmatch(text)
        if not parts:
            raise InputError("A file name is empty. Give the name of a FITS file.")
        return cls(
            Path(parts[1]), parts[2] and parts[2].strip(), int(parts[3]) if parts[3] else None
        )

    @classmethod
    def given(cls, name: "PathLike | FileName") -> "FileName":
        """Parse a name from the user. A file that really has brackets in its name wins."""
        if isinstance(name, FileName):
            return name
        if _is_file(Path(name)):
            return cls(Path(name))
        parsed = cls.split(os.fspath(name))
        return replace(parsed, path=_existing(parsed.path) or parsed.path)

    def pick(self, tables: list[FitsTable]) -> list[FitsTable]:
        """The tables that the extension in the name selects; all of them if there is none."""
        if self.extension is None:
            return tables
        picked = [
            table
            for table in tables
            if self.extension.upper() in (str(table.index), table.extension)
        ]
        if not picked:
            raise InputError(
                f"{self.path}: has no table [{self.extension}]. "
                "Give an extension's name, or its number with the primary header as 0."
            )
        return picked

    def pick_numbered(self, tables: list[FitsTable], plural: str) -> list[FitsTable]:
        """The one of these like tables that the {number} in the name selects, or all of them."""
        if self.row is None:
            return tables
        if not 1 <= self.row <= len(tables):
            raise InputError(
                f"{self}: there is no number {self.row} among its {plural}, as it holds "
                f"{len(tables)}. Correct the number in braces, or leave it out."
            )
        return [tables[self.row - 1]]

    def pick_row(self, table: FitsTable, plural: str) -> int:
        """The index of the chosen row of a type II table."""
        if self.row is None and table.rows == 1:
            return 0
        if self.row is None or not 1 <= self.row <= table.rows:
            raise InputError(
                f"{self}: holds {table.rows} {plural}, one in each row (type II). "
                f"Choose one from 1 to {table.rows}, as in '{self.path}{{1}}'."
            )
        return self.row - 1


def several_tables(tables: list[FitsTable], plural: str) -> tuple[Caution, ...]:
    """The warning for a file with more than one table that could be meant. The first is used."""
    if len(tables) < 2:
        return ()
    text = (
        f"{tables[0].name}: holds {len(tables)} {plural}, in the extensions "
        f"{', '.join(str(table.index) for table in tables[:9])}. Only the first was used."
    )
    return (Caution(Flag.SEVERAL_TABLES, text),)


def find_canned(text: str, directories: Sequence[Path]) -> FileName | None:
    """The response that a header names, in the first of these directories that has it.

    Its name may carry a version, as epn_e3_ff20_sdY9_v19.0.rmf does for epn_e3_ff20_sdY9.rmf.
    """
    name = FileName.split(text)
    bare = Path(re.split(r"[/\\]", str(name.path))[-1].removesuffix(".gz"))
    pattern = f"{glob.escape(bare.stem)}_v[0-9]*{glob.escape(bare.suffix)}"
    for directory in directories:
        if found := _existing(directory / bare):
            return replace(name, path=found.resolve())  # a result names the file, not a link
        zipped = [path.with_suffix("") for path in directory.glob(pattern + ".gz")]
        versions = sorted({*directory.glob(pattern), *zipped})
        if len(versions) > 1:
            raise InputError(
                f"{directory}: holds several versions of {bare}, as {versions[0].name} "
                f"and {versions[1].name}. Keep one, or make {bare} a link to it."
            )
        if versions and (found := _existing(versions[0])):
            return replace(name, path=found.resolve())
    return None


def find_linked(spectrum: Path, keyword: str, text: str) -> tuple[FileName, bool] | None:
    """Find the file that a header names, and say whether it was where the header puts it.

    The order is: from the spectrum's folder, from the working folder, and the bare name beside
    the spectrum. A spectrum that is a symbolic link also has its target's folder.
    """
    folders = [spectrum.parent]
    if spectrum.is_symlink():
        folders.append(spectrum.resolve().parent)
    for name in (FileName(Path(text)), FileName.split(text)):
        paths = [name.path]
        if str(name.path).lower() == "%match%":
            stem = Path(spectrum.name.removesuffix(".gz")).stem
            paths = [Path(stem + suffix) for suffix in _MATCHING_SUFFIXES[keyword]]
        bare = [re.split(r"[/\\]", str(path))[-1] for path in paths]
        expected = [folder / path for folder in folders for path in paths]
        for place in (*expected, *paths, *(folder / last for folder in folders for last in bare)):
            if found := _existing(place):
                return replace(name, path=found), place in expected
    return None
