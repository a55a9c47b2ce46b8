"""Whether a spectrum, response or region file may be replaced.

Their names are derived from an output's, so two outputs can arrive at the same one. That faintfit
wrote a file is therefore not enough: it must be of the same role, and no other output may use it.
"""

import io
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from enum import Enum
from pathlib import Path

from faintfit.errors import InputError
from faintfit.files import check_writable, not_ours, opening, same_file
from faintfit.formats.fits.header import BLOCK, Header, scan_headers
from faintfit.formats.fits.opening import read_tables

SIGNATURE = "Written by faintfit"
SCRIPT_SIGNATURE = f"{SIGNATURE} for a script"
EVENT_COMPANIONS = ("_src.reg", "_bkg.reg", ".rmf", ".arf")

_LINKS = ("BACKFILE", "RESPFILE", "ANCRFILE")
_LOADED = re.compile(rb"(?m)^(?:ui\.load_pha\(\d+, '|data \d+:\d+ )([\w.+]+)")
# Beyond this, only files of a like name are read, or filling a folder would take quadratic time.
_MOST_NEIGHBOURS = 1000


class Role(Enum):
    OBSERVATION = "a spectrum or an event list"
    BACKGROUND = "a background spectrum"
    RESPONSE = "a response"
    REGION = "a region"
    SCRIPT_DATA = "a script's data"


def _unzipped(first: bytes) -> bytes:
    with suppress(zlib.error):
        return zlib.decompressobj(wbits=31).decompress(first, BLOCK)
    return first[:BLOCK]


def _is_signed(first: bytes) -> bool:
    return first.startswith((b"# ", b"SIMPLE  =")) and SIGNATURE.encode() in first


def _role(first: bytes, header: Header | None) -> Role:
    if header is None:
        return Role.REGION
    if SCRIPT_SIGNATURE.encode() in first:
        return Role.SCRIPT_DATA
    if header.text("HDUCLAS1") == "RESPONSE":
        return Role.RESPONSE
    return Role.BACKGROUND if header.text("HDUCLAS2") == "BKG" else Role.OBSERVATION


def _role_of_content(content: bytes) -> Role:
    is_fits = content.startswith(b"SIMPLE")
    return _role(content[:BLOCK], scan_headers("", content)[1][0] if is_fits else None)


def _role_of_file(path: Path) -> Role | None:
    """Returns None unless faintfit wrote the file, as data or as a region."""
    first = _unzipped(opening(path))
    if not _is_signed(first):
        return None
    if not first.startswith(b"SIMPLE"):
        return Role.REGION if first.startswith(b"# Region file") else None
    with suppress(InputError, IndexError):
        return _role(first, read_tables(path)[0].header)
    return None


def stem_of(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def files_used_by(path: Path) -> list[Path]:
    """The files that a script, a spectrum or an event list of faintfit's own depends on."""
    with suppress(OSError, InputError, IndexError):
        if not path.is_file():
            return []
        with path.open("rb") as stream:
            first = _unzipped(stream.read(BLOCK))
        if not _is_signed(first):
            return []
        if not first.startswith(b"SIMPLE"):
            return [path.with_name(name.decode()) for name in _LOADED.findall(path.read_bytes())]
        header = read_tables(path)[0].header
        if header.text("HDUCLAS1") == "EVENTS":
            return [path.with_name(stem_of(path) + ending) for ending in EVENT_COMPANIONS]
        return [path.parent / header.text(key) for key in _LINKS if header.text(key)]
    return []


def _neighbours(path: Path) -> list[Path]:
    found = sorted(path.parent.iterdir())
    if len(found) <= _MOST_NEIGHBOURS:
        return found
    stems = {path.name[: end.start()] for end in re.finditer("[_.]", path.name)}
    return [each for each in found if stem_of(each) in stems]


def _users(path: Path, ignored: Iterable[Path]) -> Iterator[Path]:
    for neighbour in _neighbours(path):
        uses = any(same_file(path, each) for each in files_used_by(neighbour))
        if uses and not any(same_file(neighbour, each) for each in ignored):
            yield neighbour


def _holds(path: Path, content: bytes, role: Role) -> bool:
    """Whether the file holds this content, allowing for the rounding of a rewritten response."""
    from astropy.io import fits

    if path.read_bytes() == content:
        return True
    if role is not Role.RESPONSE:
        return False
    with fits.open(io.BytesIO(content)) as new, fits.open(path, memmap=False) as old:
        return bool(fits.FITSDiff(old, new, rtol=1e-6).identical)


def must_be_written(path: Path, content: bytes, replaced_too: Iterable[Path]) -> bool:
    """Whether the file lacks this content. Fails if it does, and must not be replaced.

    `replaced_too` are the other files of the same output, whose use of this one ends now.
    """
    check_writable(path)
    if not opening(path):
        return True
    role, old_role = _role_of_content(content), _role_of_file(path)
    if old_role is None:
        raise not_ours(path)
    if old_role is not role:
        raise InputError(
            f"{path}: holds {old_role.value}, so {role.value} does not replace it. "
            "Choose another name for the output."
        )
    # Scripts share no data, as either of two may be written again alone.
    if role is not Role.SCRIPT_DATA and _holds(path, content, role):
        return False
    if user := next(_users(path, replaced_too), None):
        raise InputError(
            f"{path}: is used by {user.name}, so it is not replaced. "
            "Choose another name for the output, or move those files away."
        )
    return True
