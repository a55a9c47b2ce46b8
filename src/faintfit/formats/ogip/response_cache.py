"""Keep responses in memory for the many spectra that share them."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from faintfit.files import PathLike
from faintfit.formats.file_identity import file_identity
from faintfit.formats.names import FileName
from faintfit.formats.ogip.arf import read_arf
from faintfit.formats.ogip.response import Response, combine, read_response, response_names
from faintfit.formats.ogip.rmf import Rmf, read_rmf

Entry = TypeVar("Entry", Rmf, Response)
_KEPT_PRODUCTS = 3  # of an RMF and an ARF: one for each of XMM-Newton's cameras


def _identity(name: FileName) -> Hashable:
    """What tells this matrix or area from any other, or None if there is no such file."""
    file = file_identity(name.path)
    return file and (file, name.extension, name.row)


def _bytes(entry: Rmf | Response) -> int:
    matrices = (entry.matrix, *(flaw.change for flaw in entry.flaws))
    return sum(each.data.nbytes + each.indices.nbytes + 32 * sum(each.shape) for each in matrices)


class ResponseCache:
    """Responses already read, up to `max_bytes`. The least recently used go first, but RMFs last.

    The same files give the very same `Response` object, and an RMF is read once for all its
    ARFs. Threads may share a cache. A pickled one arrives empty.
    """

    def __init__(self, max_bytes: int = 256 * 2**20) -> None:
        self.max_bytes = max_bytes
        self.bytes_held = 0
        self._entries: OrderedDict[Hashable, Any] = OrderedDict()
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return ResponseCache, (self.max_bytes,)

    def read(
        self,
        rmf: PathLike | FileName,
        arf: PathLike | FileName | None = None,
        *,
        allow_mismatch: bool = False,
    ) -> Response:
        """Read a response as `read_response` does, unless it is in memory already."""
        rmf_name, arf_name = response_names(rmf, arf)
        rmf_key, arf_key = _identity(rmf_name), arf_name and _identity(arf_name)
        if rmf_key is None or (arf_name and arf_key is None):  # the reader words the message
            return read_response(rmf, arf, allow_mismatch=allow_mismatch)

        def make() -> Response:
            return combine(
                self._kept(rmf_key, lambda: read_rmf(rmf_name)),
                read_arf(arf_name) if arf_name else None,
                without_arf=arf is not None,
                allow_mismatch=allow_mismatch,
            )

        return self._kept((rmf_key, arf_key, arf is None, allow_mismatch), make)

    def _kept(self, key: Hashable, make: Callable[[], Entry]) -> Entry:
        with self._lock:
            if key in self._entries:
                self._entries.move_to_end(key)
                return self._entries[key]
        entry = make()  # outside the lock, so that threads read different files at once
        with self._lock:
            if key in self._entries:
                return self._entries[key]
            if _bytes(entry) <= self.max_bytes:
                self._entries[key] = entry
                self.bytes_held += _bytes(entry)
            while (spare := self._least_needed()) is not None:
                self.bytes_held -= _bytes(self._entries.pop(spare))
        return entry

    def _least_needed(self) -> Hashable:
        """The key to drop next, if any. Sources with an ARF each must not push out their RMFs."""
        sizes = {key: _bytes(it) for key, it in self._entries.items() if isinstance(it, Response)}
        if len(sizes) > _KEPT_PRODUCTS and sum(sizes.values()) > self.max_bytes / 4:
            return next(iter(sizes))
        return next(iter(self._entries)) if self.bytes_held > self.max_bytes else None
