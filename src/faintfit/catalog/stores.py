"""What a batch asks of a store, the default one, and the choice between the two."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Protocol

from faintfit.catalog import store
from faintfit.catalog.page import plot_script
from faintfit.errors import InputError
from faintfit.results.findings import json_text


class Store(Protocol):
    """Workers get a copy, and use only `find`, `encode` and `reference`, which write nothing."""

    kind: ClassVar[str]

    def find(self, key: str) -> dict[str, Any] | None:
        """The stored result, unless it is missing or damaged."""

    def encode(self, key: str, result: dict[str, Any]) -> Any:
        """What is to be kept of a new result."""

    def reference(self, key: str) -> str:
        """For the table's column `result`."""

    def keeping(self, keys: store.KeysInUse) -> AbstractContextManager[Callable[[str, Any], None]]:
        """Gives a function that keeps what was encoded. By the end, all `keys` can be found."""

    def remove_unused(self, keys: store.KeysInUse) -> None: ...


@dataclass(frozen=True)
class FileStore:
    """A JSON file and a plot's script for each source."""

    folder: Path
    kind: ClassVar[str] = store.FILES

    def find(self, key: str) -> dict[str, Any] | None:
        return store.find(self.folder, key)

    def encode(self, key: str, result: dict[str, Any]) -> tuple[str, str]:
        return json_text(result), plot_script(key, result)

    def reference(self, key: str) -> str:
        return store.result_file(key)

    def keeping(self, keys: store.KeysInUse) -> AbstractContextManager[Callable[[str, Any], None]]:
        return nullcontext(lambda key, files: store.keep(self.folder, key, *files))

    def remove_unused(self, keys: store.KeysInUse) -> None:
        store.remove_unused(self.folder, keys)


def store_in(folder: Path, kind: str) -> Store:
    if kind == store.FILES:
        return FileStore(folder)
    if kind != store.COMPACT:
        raise InputError(f"store: {kind!r} is not known. Give 'files' or 'compact'.")
    from faintfit.catalog.compact_store import CompactStore

    return CompactStore(folder)


def load_compact(folder: Path, reference: str) -> dict[str, Any] | None:
    """The result that a row's column `result` names, or None if that is a file."""
    if not reference.startswith(store.DATABASE):
        return None
    from faintfit.catalog.compact_store import CompactStore

    return CompactStore(folder).load(reference)
