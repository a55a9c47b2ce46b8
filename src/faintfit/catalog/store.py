"""The batch folder: what is stored where, and how a later run finds it.

A source's files are named by a digest of everything that its result depends on. So a changed
input simply finds nothing, a reordered table finds everything, and no name steers a path.
"""

import json
import re
import sys
from array import array
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from faintfit.errors import InputError
from faintfit.files import check_writable, make_folder, opening, write_text

FORMAT_VERSION = 1
MANIFEST = "batch.json"
FITS_TABLE = "results.fits"
CSV_TABLE = "results.csv"
REPORT = "report.html"
OUTPUTS = (MANIFEST, FITS_TABLE, CSV_TABLE, REPORT)
# Stands while the outputs are being replaced, so that a run killed then can still be resumed.
NEXT_MANIFEST = ".faintfit-next.json"
KEY_LENGTH = 32

_KEY = re.compile(rf"[0-9a-f]{{{KEY_LENGTH}}}")
_PARTIAL = re.compile(r"\.[0-9a-f]{32}\.partial")


def result_file(key: str) -> str:
    """Relative to the batch folder. Two digits spread a million sources over 256 folders."""
    return f"sources/{key[:2]}/{key}.json"


def plot_file(key: str) -> str:
    return f"sources/{key[:2]}/{key}.js"


def plot_opening(key: str) -> str:
    """How a plot's script begins, in every release."""
    return f'showSource({{"key":"{key}"'


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
        version = manifest["format_version"]
    except FileNotFoundError:
        raise InputError(
            f"{folder}: holds no finished batch. Give the --out folder of one, "
            "or run its command again to finish it."
        ) from None
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{path}: is not a batch's description. Move it away, or choose another folder."
        ) from None
    if version != FORMAT_VERSION:
        raise InputError(
            f"{folder}: a batch folder of format {version}, but this faintfit knows format "
            f"{FORMAT_VERSION}. Upgrade faintfit, or choose another folder."
        )
    return manifest


def manifest_text(contents: dict[str, Any]) -> str:
    manifest = {"format_version": FORMAT_VERSION, **contents}
    return json.dumps(manifest, indent=1, allow_nan=False) + "\n"


@contextmanager
def claim(folder: Path) -> Iterator[None]:
    """Create the folder, and keep other runs out. The lock goes with the process that held it."""
    make_folder(folder)
    for name in OUTPUTS:
        check_writable(folder / name)
    with (folder / ".lock").open("ab") as lock:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"{folder}: another batch is writing here. Wait for it, or choose another."
                ) from None
            except OSError:
                pass  # some cluster file systems have no locks
        yield


def find(folder: Path, key: str) -> dict[str, Any] | None:
    """The stored result, unless a file is missing or was cut short, as by a power failure."""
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


def _remove_if_ours(folder: Path, key: str) -> None:
    """A user's files may be named by digests too. Ours are a result and a script with its key."""
    result, plot = folder / result_file(key), folder / plot_file(key)
    if not opening(plot).startswith(plot_opening(key).encode()):
        return
    if opening(result).startswith(b'{\n "schema_version"'):
        result.unlink()
    plot.unlink()
    plot.parent.rmdir()  # only if that left it empty


class KeysInUse:
    """The keys of one run, at eight bytes each."""

    def __init__(self) -> None:
        self._prefixes = array("Q")

    def add(self, key: str) -> None:
        self._prefixes.append(int(key[:16], 16))

    def remove_others(self, folder: Path) -> None:
        """Delete earlier runs' sources and killed runs' scraps, and nothing of the user's."""
        used = np.sort(np.frombuffer(self._prefixes, dtype=np.uint64))

        for scrap in chain(folder.glob(".*.partial"), folder.glob("sources/??/.*.partial")):
            if _PARTIAL.fullmatch(scrap.name):
                with suppress(OSError):
                    scrap.unlink()
        # A run in which every source failed is likely a slip, and must not cost the last one.
        if not used.size:
            return
        for shard in list(folder.glob("sources/[0-9a-f][0-9a-f]")):
            for key in [path.stem for path in shard.glob("*.js") if _KEY.fullmatch(path.stem)]:
                prefix = np.uint64(int(key[:16], 16))
                if used[min(int(used.searchsorted(prefix)), used.size - 1)] != prefix:
                    with suppress(OSError, InputError):
                        _remove_if_ours(folder, key)
