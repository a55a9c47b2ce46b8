"""Open FITS files, plain or gzipped, and turn every way that can fail into one message."""

import gzip
import mmap
import os
import stat
import tempfile
import warnings
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.formats.fits.header import Content, compressed_table, damaged, scan_headers, truncated
from faintfit.formats.fits.table import AsciiTable, FitsTable

if TYPE_CHECKING:
    from astropy.io.fits import HDUList

MAX_UNZIPPED_IN_MEMORY = 512 * 2**20  # spectra and responses
MAX_UNZIPPED_ON_DISK = 3 * 2**30  # event lists

_CHUNK = 2**20
_PROBE = 64 * 2**20
_SIGNATURE = b"SIMPLE  ="
_GZIP = b"\x1f\x8b"
_TABLE_KINDS = {"BINTABLE": FitsTable, "A3DTABLE": FitsTable, "TABLE": AsciiTable}
_OTHER_PACKINGS = {
    b"BZh": "bzip2",
    b"\xfd7zXZ": "xz",
    b"PK\x03\x04": "zip",
    b"\x1f\x9d": "compress",
}


@contextmanager
def _opened(path: PathLike) -> Iterator[BinaryIO]:
    try:
        if "\0" in os.fspath(path):
            raise FileNotFoundError
        mode = Path(path).stat().st_mode
        if not stat.S_ISREG(mode):  # opening a pipe would wait for ever
            kind = "a folder" if stat.S_ISDIR(mode) else "a pipe or device"
            raise InputError(f"{path}: is {kind}, not a file. Give the name of a FITS file.")
        with Path(path).open("rb") as stream:
            yield stream
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror or error}). Check its name and permissions."
        ) from None


def _require_fits(name: str, opening: bytes) -> None:
    if opening.startswith(_SIGNATURE):
        return
    if not opening:
        raise InputError(f"{name}: the file is empty. Download or make it again.")
    if _SIGNATURE.startswith(opening):
        raise truncated(name, "it ends inside the primary header")
    for magic, packing in _OTHER_PACKINGS.items():
        if opening.startswith(magic):
            raise InputError(f"{name}: is packed with {packing}, and only gzip is read. Unpack it.")
    raise InputError(f"{name}: is not a FITS file. Check the name and the order of the arguments.")


def _is_gzipped(stream: BinaryIO) -> bool:
    stream.seek(0)
    return stream.read(2) == _GZIP


def _inflated(name: str, stream: BinaryIO) -> Iterator[bytes]:
    stream.seek(0)
    try:
        with gzip.GzipFile(fileobj=stream, mode="rb") as unzipped:
            chunk = unzipped.read(_CHUNK)
            _require_fits(name, chunk[:80])
            while chunk:
                yield chunk
                chunk = unzipped.read(_CHUNK)
    except EOFError:
        raise truncated(name, "its gzip stream ends early") from None
    except (gzip.BadGzipFile, zlib.error) as error:
        raise damaged(name, f"gzip: {error}") from None


def _unzips_past(name: str, path: PathLike, size: int) -> bool:
    """Whether the file unzips to more than `size` bytes, which are counted but not kept."""
    with _opened(path) as stream:
        for chunk in _inflated(name, stream):
            size -= len(chunk)
            if size < 0:
                return True
    return False


def _unzipped(path: PathLike, stream: BinaryIO, limit: int) -> Iterator[bytes]:
    """Yield the unzipped content in pieces. A file past the limit is refused before it is kept."""
    name = os.fspath(path)
    too_large = InputError(
        f"{name}: unzips to more than the limit of {limit // 2**20:,} MiB, or is truncated. "
        "If it really is that large, unzip it first."
    )
    stream.seek(max(0, stream.seek(0, os.SEEK_END) - 4))
    declared = int.from_bytes(stream.read(4), "little")
    # The last bytes of a truncated file are noise, so read a little to tell the two apart.
    if declared > limit and _unzips_past(name, path, min(limit, _PROBE)):
        raise too_large
    size, verified = 0, False
    for chunk in _inflated(name, stream):
        size += len(chunk)
        # The declared size is modulo 4 GiB, and only that of the last of several gzip members.
        if size > declared and not verified:
            if _unzips_past(name, path, limit):
                raise too_large
            verified = True
        yield chunk


def _mapped(name: str, stream: BinaryIO) -> mmap.mmap:
    stream.seek(0)
    _require_fits(name, stream.read(80))
    return mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)


def _tables(name: str, content: Content) -> list[FitsTable]:
    headers = scan_headers(name, content)
    return [
        kind(header, headers[0][0], index, content, start)
        for index, (header, start) in enumerate(headers)
        if (kind := _TABLE_KINDS.get(header.text("XTENSION")))
    ]


def read_tables(path: PathLike) -> list[FitsTable]:
    """The tables of a spectrum, response or region file."""
    name = os.fspath(path)
    content: Content
    with _opened(path) as stream:
        if _is_gzipped(stream):
            content = bytearray()
            for chunk in _unzipped(path, stream, MAX_UNZIPPED_IN_MEMORY):
                content += chunk
        elif stream.seek(0, os.SEEK_END) > _PROBE:
            content = _mapped(name, stream)
        else:
            stream.seek(0)
            content = stream.read()
            _require_fits(name, content[:80])
    return _tables(name, content)


@contextmanager
def _plain(path: PathLike) -> Iterator[BinaryIO]:
    """The file itself or, if it is gzipped, a temporary copy of its content."""
    with ExitStack() as stack:
        with _opened(path) as stream:
            if not _is_gzipped(stream):
                plain: BinaryIO = stack.enter_context(Path(path).open("rb"))
            else:
                try:
                    plain = stack.enter_context(tempfile.TemporaryFile(prefix="faintfit-"))
                    plain.writelines(_unzipped(path, stream, MAX_UNZIPPED_ON_DISK))
                    plain.flush()
                except OSError as error:
                    raise InputError(
                        f"{path}: cannot be unzipped into a temporary file ({error.strerror}). "
                        "Unzip it yourself, or set TMPDIR to a folder with room."
                    ) from None
        yield plain


def map_tables(path: PathLike) -> list[FitsTable]:
    """The tables of a file that may be larger than the memory, such as an event list."""
    name = os.fspath(path)
    with _plain(path) as stream:
        return _tables(name, _mapped(name, stream))


@contextmanager
def open_fits(path: PathLike) -> Iterator["HDUList"]:
    """A whole, checked FITS file as Astropy's memory-mapped `HDUList`.

    Inside the block Astropy's warnings are silent, and its complaints about the file become
    `InputError`. Copy any array that must outlive the block.
    """
    from astropy.io import fits
    from astropy.utils.exceptions import AstropyWarning

    name = os.fspath(path)
    with ExitStack() as stack:
        stream = stack.enter_context(_plain(path))
        with _mapped(name, stream) as content:
            headers = [header for header, _ in scan_headers(name, content)]
        if any(header.get("ZTABLE") is True for header in headers):
            raise compressed_table(name)
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("ignore", AstropyWarning)
        try:
            # An open file, so that Astropy never takes the name for a URL.
            source = stack.enter_context(open(stream.fileno(), "rb", closefd=False))
            source.seek(0)
            hdus = stack.enter_context(fits.open(source, memmap=True))
            hdus[len(headers) - 1]
        except Exception as error:  # Astropy raises many kinds for a bad header
            raise damaged(name, " ".join(str(error).split())) from None
        try:
            yield hdus
        except fits.VerifyError as error:
            raise damaged(name, " ".join(str(error).split())) from None


def lists_events(table: FitsTable) -> bool:
    named = table.extension in ("EVENTS", "STDEVT") or table.header.get("HDUCLAS1") == "EVENTS"
    looks_so = any(table.has(a, b) for a in ("PI", "ENERGY") for b in ("TIME", "X"))
    return named or (looks_so and not (table.has("COUNTS") or table.has("RATE")))


def wrong_kind(name: str, tables: list[FitsTable], wanted: str) -> InputError:
    """The error for a file of another kind, as when two arguments are swapped."""
    kinds = [
        (("MATRIX",), "a response matrix (RMF), which goes with --rmf"),
        (("SPECRESP",), "an effective area (ARF), which goes with --arf"),
        (("CHANNEL", "COUNTS"), "a spectrum"),
        (("CHANNEL", "RATE"), "a spectrum"),
        (("TIME", "PI"), "an event list, which needs --region and --rmf"),
        (("TIME", "RATE"), "a light curve"),
    ]
    for columns, kind in kinds:
        if any(table.has(*columns) for table in tables):
            return InputError(f"{name}: is not {wanted} but {kind}. Check the arguments.")
    return InputError(f"{name}: is not {wanted}, as no table has its columns. Check the name.")
