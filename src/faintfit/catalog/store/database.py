"""One SQLite file of packed results.

It is opened without locks or a write-ahead log, which cluster file systems may lack. That is
safe because a file is either written by one process and read by none, or never changed again.

Its `application_id` is the four bytes `fFit`. The table `dictionary` has one cell, a zlib stream.
The table `results` has a row for each result: its `key` of 16 bytes; its `text` and `numbers`, as
`packing` describes them; and as `checksum` the CRC-32 of `key`, the inflated `text` and `numbers`.
"""

import os
import sqlite3
import time
import zlib
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from faintfit.catalog.store.packing import Packed
from faintfit.errors import InputError
from faintfit.files import atomic_path, not_ours, opening

_APPLICATION_ID = b"fFit"
_APPLICATION_ID_AT = 68  # in SQLite's header
_JOURNAL_MARK = bytes.fromhex("d9d505f920a163d7")  # zeros until the journal is complete
_TABLES = (
    "CREATE TABLE dictionary (text BLOB)",
    "CREATE TABLE results (key BLOB UNIQUE, checksum INTEGER, text BLOB, numbers BLOB)",
)
# A result runs on over small pages and fills them. It would leave much of a large one empty.
_PAGE_BYTES = 512
_DICTIONARY_BYTES = 2**15  # as far as zlib looks back
_DICTIONARY_SOURCES = 6
_COMMIT_SECONDS = 1.0  # each commit waits for the disk
_NO_HEADER = -zlib.MAX_WBITS
_INSERT = "INSERT OR REPLACE INTO results VALUES (?, ?, ?, ?)"
_SELECT = "SELECT key, checksum, text, numbers FROM results"


class Entry(NamedTuple):
    key: bytes
    packed: Packed

    def checksum(self) -> int:
        """Sum the key too, so that a damaged index cannot give one source another's result."""
        return zlib.crc32(b"".join((self.key, *self.packed)))


def _damaged(path: Path, cause: object) -> InputError:
    return InputError(
        f"{path}: is damaged ({cause}). Restore it from a copy; or move it away and run the "
        "batch's command again, which fits its sources anew."
    )


@contextmanager
def _explained(path: Path, verb: str, remedy: str) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, zlib.error, UnicodeDecodeError) as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        of_the_disk = sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN
        if code in (*of_the_disk, sqlite3.SQLITE_READONLY):
            raise InputError(f"{path}: cannot be {verb} ({error}). {remedy}.") from None
        raise _damaged(path, error) from None


def _while_writing(path: Path) -> AbstractContextManager[None]:
    return _explained(path, "written", "Free the place, and run the same command again to resume")


def _connect(path: Path, how: str) -> sqlite3.Connection:
    return sqlite3.connect(f"file:{quote(os.fsencode(path), safe='')}?{how}", uri=True)


def _row(entry: Entry, dictionary: bytes) -> tuple[bytes, int, bytes, bytes]:
    deflater = zlib.compressobj(wbits=_NO_HEADER, zdict=dictionary)
    text = deflater.compress(entry.packed.text) + deflater.flush()
    return entry.key, entry.checksum(), text, entry.packed.numbers


class StoredResults:
    """This reads the results in an open store, and checks each against its checksum."""

    def __init__(self, path: Path, connection: sqlite3.Connection) -> None:
        self._path, self._connection = path, connection
        with self._reading():
            stored = connection.execute("SELECT CAST(text AS BLOB) FROM dictionary").fetchone()
            self._dictionary = zlib.decompress((stored and stored[0]) or b"")

    def _reading(self) -> AbstractContextManager[None]:
        return _explained(self._path, "read", "Check the disk, and try again")

    def _intact(self, key: bytes, checksum: int, text: bytes, numbers: bytes) -> Entry | None:
        with suppress(zlib.error, TypeError):  # damage may change a cell's type
            text = zlib.decompressobj(_NO_HEADER, self._dictionary).decompress(text)
            if (entry := Entry(key, Packed(text, numbers))).checksum() == checksum:
                return entry
        return None

    def get(self, key: bytes) -> Packed | None:
        """Return the result with this key, or None if it is absent or damaged."""
        with self._reading():
            row = self._connection.execute(f"{_SELECT} WHERE key = ?", (key,)).fetchone()
        entry = row and self._intact(key, *row[1:])
        return entry.packed if entry else None

    def keys(self) -> Iterator[bytes]:
        with self._reading():
            for (key,) in self._connection.execute("SELECT key FROM results"):
                yield key

    def entries(self) -> Iterator[Entry]:
        """Yield the entries that are intact, in the order of their keys."""
        with self._reading():
            for row in self._connection.execute(f"{_SELECT} ORDER BY key"):
                if entry := self._intact(*row):
                    yield entry

    def check(self) -> None:
        """Refuse a damaged file, or one with data of the user's that a rewrite would lose."""
        with self._reading():
            if self._connection.execute("PRAGMA integrity_check(1)").fetchone() != ("ok",):
                raise _damaged(self._path, "its pages do not fit together")
            made = self._connection.execute("SELECT sql FROM sqlite_master WHERE sql NOT NULL")
            if {sql for (sql,) in made} != set(_TABLES):
                raise not_ours(self._path)


@contextmanager
def reading(path: Path) -> Iterator[StoredResults]:
    """Open a store for reading, which needs no right to write, not even in the folder."""
    try:
        connection = _connect(path, "mode=ro&immutable=1")
    except sqlite3.Error:
        cause = "check its permissions" if os.path.lexists(path) else "it is missing"
        raise InputError(
            f"{path}: cannot be read ({cause}). Restore it, or run the batch's command again."
        ) from None
    with closing(connection):
        yield StoredResults(path, connection)


def holds_results(path: Path) -> bool:
    """Tell whether the file is there and not empty. One of the user's is refused."""
    first = opening(path)
    if first and not first.startswith(_APPLICATION_ID, _APPLICATION_ID_AT):
        raise not_ours(path)
    return bool(first)


def write_whole(path: Path, entries: Iterable[Entry]) -> None:
    """Replace the file atomically. The same entries always give the same bytes."""
    entries = iter(entries)
    first = list(islice(entries, _DICTIONARY_SOURCES))
    dictionary = b"".join(each.packed.text for each in first)[-_DICTIONARY_BYTES:]
    with (
        atomic_path(path) as scratch,
        _while_writing(path),
        closing(_connect(scratch, "nolock=1")) as connection,
    ):
        connection.executescript(
            f"PRAGMA page_size = {_PAGE_BYTES}; PRAGMA journal_mode = OFF; "
            f"PRAGMA application_id = {int.from_bytes(_APPLICATION_ID)}; {'; '.join(_TABLES)}"
        )
        connection.execute("INSERT INTO dictionary VALUES (?)", (zlib.compress(dictionary),))
        connection.executemany(_INSERT, (_row(it, dictionary) for it in chain(first, entries)))
        connection.commit()


def roll_back(path: Path) -> None:
    """Undo what a killed `ResultAppender` had half written. SQLite does so when it first reads."""
    with _while_writing(path), closing(_connect(path, "mode=rw&nolock=1")) as connection:
        connection.execute("SELECT count(*) FROM dictionary")


def remove_journal(path: Path) -> None:
    journal = Path(f"{path}-journal")
    if opening(journal)[: len(_JOURNAL_MARK)].strip(b"\0") not in (b"", _JOURNAL_MARK):
        raise not_ours(journal)
    journal.unlink(missing_ok=True)


class ResultAppender:
    """This adds results to a new file as they come. A kill costs at most a second's worth."""

    def __init__(self, path: Path) -> None:
        self._path, self._commit_at = path, 0.0
        if opening(path):
            raise not_ours(path)
        remove_journal(path)  # one that has lost its own file would be played into this one
        write_whole(path, ())
        with _while_writing(path):
            self._connection = _connect(path, "mode=rw&nolock=1")

    def add(self, entry: Entry) -> None:
        with _while_writing(self._path):
            self._connection.execute(_INSERT, _row(entry, b""))
            if time.monotonic() >= self._commit_at:
                self._connection.commit()
                self._commit_at = time.monotonic() + _COMMIT_SECONDS

    def close(self) -> None:
        with _while_writing(self._path), closing(self._connection):
            self._connection.commit()
