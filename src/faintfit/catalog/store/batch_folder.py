"""The batch folder: what is stored where, and how a later run finds it.

A source's files are named by a digest of everything that its result depends on. So a changed
input simply finds nothing, a reordered table finds everything, and no name steers a path.
"""

import json
import re
import sys
from array import array
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from faintfit.errors import InputError
from faintfit.files import check_writable, make_folder, opening, write_text

FILES, COMPACT = "files", "compact"
# Each store has its own, so that a release which knows only the first refuses the second.
FORMAT_VERSIONS = {FILES: 1, COMPACT: 2}
DATABASE, NEW_DATABASE = "sources.sqlite", "sources-new.sqlite"
UNFINISHED = "unfinished"  # a key of the manifest, until a compact store's first run ends
MANIFEST = "batch.json"
FITS_TABLE = "results.fits"
CSV_TABLE = "results.csv"
REPORT = "report.html"
QUOTED_FITS, QUOTED_CSV = "quoted.fits", "quoted.csv"
OUTPUTS = (MANIFEST, FITS_TABLE, CSV_TABLE, REPORT, QUOTED_FITS, QUOTED_CSV)
FOUND_REGIONS = "sources.reg"  # after --find
# Stands while the outputs are being replaced, so that a run killed then can still be resumed.
NEXT_MANIFEST = ".faintfit-next.json"
KEY_LENGTH = 32

_KEY = re.compile(rf"[0-9a-f]{{{KEY_LENGTH}}}")
_PARTIAL = re.compile(r"\.[0-9a-f]{32}\.partial")


def result_file(key: str) -> str:
    """Name a result's file within the batch. Two digits spread the files over 256 folders."""
    return f"sources/{key[:2]}/{key}.json"


def plot_file(key: str) -> str:
    return f"sources/{key[:2]}/{key}.js"


def plot_opening(key: str) -> str:
    """Return how a plot's script begins, in every release."""
    return f'showSource({{"key":"{key}"'


def is_key(text: str) -> bool:
    return _KEY.fullmatch(text) is not None


def _no_finished_batch(folder: Path) -> InputError:
    return InputError(
        f"{folder}: holds no finished batch. Give the --out folder of one, "
        "or run its command again to finish it."
    )


def read_manifest(folder: Path, *, may_be_unfinished: bool = False) -> dict[str, Any]:
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
        version = manifest["format_version"]
    except FileNotFoundError:
        raise _no_finished_batch(folder) from None
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{path}: is not a batch's description. Move it away, or choose another folder."
        ) from None
    if version not in FORMAT_VERSIONS.values():
        raise InputError(
            f"{folder}: a batch folder of format {version}, but this faintfit knows formats "
            "1 and 2. Upgrade faintfit, or choose another folder."
        )
    if manifest.get(UNFINISHED) and not may_be_unfinished:
        raise _no_finished_batch(folder)
    return manifest


def manifest_text(contents: dict[str, Any], kind: str) -> str:
    manifest = {"format_version": FORMAT_VERSIONS[kind], **contents}
    return json.dumps(manifest, indent=1, allow_nan=False) + "\n"


def _try_to_lock(descriptor: int) -> bool:
    """Lock an empty file until it is closed. Returns False if another process holds the lock."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):  # the second is how Windows says it
        return False
    except OSError:
        pass  # some cluster file systems have no locks
    return True


@contextmanager
def claim(folder: Path) -> Iterator[None]:
    """Create the folder, and keep other runs out. The lock goes with the process that held it."""
    make_folder(folder)
    for name in OUTPUTS:
        check_writable(folder / name)
    with (folder / ".lock").open("ab") as lock:
        if not _try_to_lock(lock.fileno()):
            raise InputError(
                f"{folder}: another batch is writing here. Wait for it, or choose another."
            )
        yield


def find(folder: Path, key: str) -> dict[str, Any] | None:
    """Read a stored result, unless a file is missing or was cut short, as by a power failure."""
    try:
        if (folder / plot_file(key)).read_bytes().endswith(b");\n"):
            return json.loads((folder / result_file(key)).read_bytes())
    except (OSError, ValueError):
        pass
    return None


def keep(folder: Path, key: str, result: str, plot: str) -> None:
    make_folder((folder / result_file(key)).parent)
    write_text(folder / plot_file(key), plot)
    write_text(folder / result_file(key), result)


def _has_our_plot(folder: Path, key: str) -> bool:
    return opening(folder / plot_file(key)).startswith(plot_opening(key).encode())


def _keys_of_files(folder: Path) -> Iterator[str]:
    for shard in list(folder.glob("sources/[0-9a-f][0-9a-f]")):
        yield from [path.stem for path in shard.glob("*.js") if is_key(path.stem)]


def holds_files(folder: Path) -> bool:
    return any(_has_our_plot(folder, key) for key in _keys_of_files(folder))


def _remove_if_ours(folder: Path, key: str) -> None:
    """A user's files may be named by digests too. Ours are a result and a script with its key."""
    result, plot = folder / result_file(key), folder / plot_file(key)
    if not _has_our_plot(folder, key):
        return
    if opening(result).startswith(b'{\n "schema_version"'):
        result.unlink()
    plot.unlink()
    plot.parent.rmdir()  # only if that left it empty


class KeysInUse:
    """This remembers the keys of one run, at eight bytes each."""

    def __init__(self) -> None:
        self._prefixes = array("Q")

    def add(self, key: str) -> None:
        self._prefixes.append(int(key[:16], 16))

    def __bool__(self) -> bool:
        """A run in which every source failed is likely a slip, and must not cost the last one."""
        return bool(self._prefixes)

    def tester(self) -> Callable[[str], bool]:
        """Return a function that tells whether a key is among those added so far."""
        used = np.sort(self._prefixes)

        def is_used(key: str) -> bool:
            prefix = np.uint64(int(key[:16], 16))
            at = used.searchsorted(prefix)
            return bool(at < used.size and used[at] == prefix)

        return is_used

    def count_missing(self, stored: Iterable[str]) -> int:
        prefixes = np.fromiter((int(key[:16], 16) for key in stored), np.uint64)
        # NumPy 2.0's other way overflows on numbers this large.
        return int(np.isin(np.unique(self._prefixes), prefixes, invert=True, kind="sort").sum())


def remove_scraps(folder: Path) -> None:
    """Delete the unfinished files that killed runs have left."""
    for scrap in chain(folder.glob(".*.partial"), folder.glob("sources/??/.*.partial")):
        if _PARTIAL.fullmatch(scrap.name):
            with suppress(OSError):
                scrap.unlink()


def remove_unused(folder: Path, keys: KeysInUse) -> None:
    """Delete earlier runs' sources and killed runs' scraps, and nothing of the user's."""
    remove_scraps(folder)
    is_used = keys.tester()
    for key in _keys_of_files(folder) if keys else ():
        if not is_used(key):
            with suppress(OSError, InputError):
                _remove_if_ours(folder, key)
