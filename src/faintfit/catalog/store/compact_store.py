"""The store that holds all results in one SQLite file.

Workers read `sources.sqlite`, which nothing changes while they run. The command adds new results
to a second file, and joins the two when the fits end or, after a stop, before they resume.
"""

import heapq
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import Any, ClassVar

import faintfit
from faintfit.catalog.store import batch_folder, database
from faintfit.catalog.store.database import Entry, ResultAppender
from faintfit.catalog.store.packing import Packed, pack, unpack
from faintfit.errors import InputError
from faintfit.files import opening, write_text
from faintfit.results.findings import Findings


@dataclass(frozen=True)
class CompactStore:
    folder: Path
    kind: ClassVar[str] = batch_folder.COMPACT

    @property
    def _finished(self) -> Path:
        return self.folder / batch_folder.DATABASE

    @property
    def _new(self) -> Path:
        return self.folder / batch_folder.NEW_DATABASE

    def reference(self, key: str) -> str:
        return f"{batch_folder.DATABASE}#{key}"

    def load(self, reference: str) -> dict[str, Any]:
        key = reference.partition("#")[2]
        with database.reading(self._finished) as reader:
            packed = reader.get(bytes.fromhex(key)) if batch_folder.is_key(key) else None
        if packed is None:
            raise InputError(
                f"{self._finished}: its result {key} is damaged or missing. "
                "Run the batch's command again, which fits only such sources."
            )
        return unpack(packed)

    def find(self, key: str) -> dict[str, Any] | None:
        with suppress(InputError):
            return self.load(self.reference(key))
        return None

    def encode(self, key: str, result: Findings) -> Packed:
        return pack(result.to_dict())

    @contextmanager
    def keeping(self, keys: batch_folder.KeysInUse) -> Iterator[Callable[[str, Packed], None]]:
        self._prepare()
        with ExitStack() as stack:
            appender = None

            def keep(key: str, packed: Packed) -> None:
                nonlocal appender
                if appender is None:
                    appender = ResultAppender(self._new)
                    stack.callback(appender.close)
                appender.add(Entry(bytes.fromhex(key), packed))

            yield keep
        self._join()
        if missing := keys.count_missing(self._keys()):
            raise InputError(
                f"{self._finished}: lost {missing:,} of its results during the run, as when two "
                "runs share a folder. Run the same command again, alone."
            )

    def remove_unused(self, keys: batch_folder.KeysInUse) -> None:
        is_used = keys.tester()
        if keys and not all(map(is_used, self._keys())):
            entries = self._entries(self._finished)
            database.write_whole(self._finished, (it for it in entries if is_used(it.key.hex())))

    def _keys(self) -> Iterator[str]:
        if database.holds_results(self._finished):
            with database.reading(self._finished) as reader:
                yield from (key.hex() for key in reader.keys())  # noqa: SIM118

    @staticmethod
    def _entries(path: Path) -> Iterator[Entry]:
        if database.holds_results(path):
            with database.reading(path) as reader:
                yield from reader.entries()

    def _prepare(self) -> None:
        present = [path for path in (self._finished, self._new) if database.holds_results(path)]
        batch_folder.remove_scraps(self.folder)  # a killed run's may be as large as the store
        if self._new in present:
            database.roll_back(self._new)
        for path in present:
            with database.reading(path) as reader:
                reader.check()
        if not opening(self.folder / batch_folder.MANIFEST):
            # From now on, releases that know only the other store refuse the folder.
            begun = {"faintfit": faintfit.__version__, batch_folder.UNFINISHED: True, "sha256": {}}
            write_text(
                self.folder / batch_folder.MANIFEST, batch_folder.manifest_text(begun, self.kind)
            )
        self._join()

    def _join(self) -> None:
        if not database.holds_results(self._new):
            return
        by_key = attrgetter("key")
        both = heapq.merge(self._entries(self._new), self._entries(self._finished), key=by_key)
        database.write_whole(self._finished, (next(same) for _, same in groupby(both, by_key)))
        database.remove_journal(self._new)
        self._new.unlink()
