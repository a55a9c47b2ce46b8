"""What a batch asks of a store, the default one, and the choice between the two."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Protocol

from faintfit.catalog.page.writing import plot_script
from faintfit.catalog.store import batch_folder
from faintfit.errors import InputError
from faintfit.results.findings import Findings, json_text, stored_form


class Store(Protocol):
    """Workers get a copy, and use only `find`, `encode` and `reference`, which write nothing."""

    kind: ClassVar[str]

    def find(self, key: str) -> dict[str, Any] | None:
        """Read the stored result, unless it is missing or damaged."""

    def encode(self, key: str, result: Findings) -> Any:
        """Turn a new result into what the store keeps."""

    def reference(self, key: str) -> str:
        """Say where a result is kept, for the table's column `result`."""

    def keeping(
        self, keys: batch_folder.KeysInUse
    ) -> AbstractContextManager[Callable[[str, Any], None]]:
        """Give a function that keeps what was encoded. By the end, all `keys` can be found."""

    def remove_unused(self, keys: batch_folder.KeysInUse) -> None: ...


@dataclass(frozen=True)
class FileStore:
    """This store keeps a JSON file and a plot's script for each source."""

    folder: Path
    kind: ClassVar[str] = batch_folder.FILES

    def find(self, key: str) -> dict[str, Any] | None:
        return batch_folder.find(self.folder, key)

    def encode(self, key: str, result: Findings) -> tuple[str, str]:
        return json_text(stored_form(result)), plot_script(key, result)

    def reference(self, key: str) -> str:
        return batch_folder.result_file(key)

    def keeping(
        self, keys: batch_folder.KeysInUse
    ) -> AbstractContextManager[Callable[[str, Any], None]]:
        return nullcontext(lambda key, files: batch_folder.keep(self.folder, key, *files))

    def remove_unused(self, keys: batch_folder.KeysInUse) -> None:
        batch_folder.remove_unused(self.folder, keys)


def store_in(folder: Path, kind: str) -> Store:
    if kind == batch_folder.FILES:
        return FileStore(folder)
    if kind != batch_folder.COMPACT:
        raise InputError(f"store: {kind!r} is not known. Give 'files' or 'compact'.")
    from faintfit.catalog.store.compact_store import CompactStore

    return CompactStore(folder)


def load_compact(folder: Path, reference: str) -> dict[str, Any] | None:
    """Read the result that a row's column `result` names, or None if that is a file."""
    if not reference.startswith(batch_folder.DATABASE):
        return None
    from faintfit.catalog.store.compact_store import CompactStore

    return CompactStore(folder).load(reference)
