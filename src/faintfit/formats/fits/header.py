"""The headers of a FITS file, and where each one's data lie.

Astropy needs several milliseconds to set up each table, which is more than a fit takes. Here a
keyword is parsed only when it is asked for. The tests compare every card with Astropy's reading.
"""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from mmap import mmap

from faintfit.errors import InputError

Content = bytes | bytearray | mmap
Value = str | int | float | bool

BLOCK = 2880
CARD = 80
MAX_HEADER_BYTES = 100_000 * CARD
MAX_EXTENSIONS = 10_000

_QUOTED = re.compile(r"\s*'((?:[^']|'')*)'")
_INTEGER = re.compile(r"[+-]?\d+")


def damaged(name: str, cause: str) -> InputError:
    return InputError(f"{name}: the file is damaged ({cause}). Download or make it again.")


def truncated(name: str, where: str) -> InputError:
    return InputError(f"{name}: the file is truncated ({where}). Download or make it again.")


def inconsistent(name: str, cause: str) -> InputError:
    """The error for a sound FITS file with wrong contents, which no new download would mend."""
    return InputError(f"{name}: {cause}. Correct that, or make the file again.")


def compressed_table(name: str) -> InputError:
    return InputError(
        f"{name}: its table is tile-compressed, and only gzip is read. Unpack it with funpack."
    )


def _find_card(content: Content, opening: bytes, start: int, stop: int) -> int:
    """The offset of the first card that begins with `opening`, or -1."""
    found = content.find(opening, start, stop)
    while found >= 0 and (found - start) % CARD:
        found = content.find(opening, found + CARD - (found - start) % CARD, stop)
    return found


def _unquoted_value(field: str) -> Value | None:
    word = field.partition("/")[0].strip()
    if word in ("T", "F"):
        return word == "T"
    if _INTEGER.fullmatch(word):
        return int(word)
    try:
        return float(word.upper().replace("D", "E"))
    except ValueError:
        return word or None


@dataclass(frozen=True)
class Header:
    """The cards of one header. `name` is the file's, for messages."""

    name: str
    cards: bytes

    @cached_property
    def keywords(self) -> dict[str, int]:
        """Where the first card of each keyword begins. Long ones follow the word HIERARCH."""
        text, found = self.cards.decode("latin-1"), {}
        for at in reversed(range(0, len(text) - 8, CARD)):
            if text[at + 8] == "=":
                found[text[at : at + 8].rstrip()] = at
            elif text.startswith("HIERARCH", at):
                found[text[at + 8 : at + CARD].partition("=")[0].strip()] = at
        return dict(reversed(found.items()))

    def get(self, keyword: str) -> Value | None:
        """The value of the first card with this keyword, long strings joined; None if absent."""
        if len(keyword) > 8:
            at = self.keywords.get(keyword, -1)
        else:
            at = _find_card(self.cards, f"{keyword:8}=".encode(), 0, len(self.cards))
        if at < 0:
            return None
        field = self.cards[at : at + CARD].decode("latin-1").partition("=")[2]
        quoted = _QUOTED.match(field)
        if not quoted:
            return _unquoted_value(field)
        pieces = [quoted[1].rstrip()]
        while pieces[-1].endswith("&") and self.cards.startswith(b"CONTINUE", at + CARD):
            at += CARD
            more = _QUOTED.match(self.cards[at + 8 : at + CARD].decode("latin-1"))
            pieces[-1:] = pieces[-1][:-1], more[1].rstrip() if more else ""
        return "".join(pieces).replace("''", "'").rstrip()

    def text(self, keyword: str) -> str:
        """A keyword's value as text; empty if absent."""
        value = self.get(keyword)
        return "" if value is None else str(value).strip()

    def number(self, keyword: str) -> float | None:
        """A keyword's value as a number, even if it is written as a string; None if absent."""
        value = self.get(keyword)
        if isinstance(value, str):
            value = _unquoted_value(value)
        if isinstance(value, str | bool):
            raise InputError(
                f"{self.name}: the keyword {keyword} is {value!r}, not a number. Correct it."
            )
        return None if value is None else float(value)

    def finite(self, *keywords: str) -> float | None:
        """The first finite number that these optional keywords hold; None if there is none."""
        for keyword in keywords:
            value = _unquoted_value(self.text(keyword))
            if isinstance(value, int | float) and math.isfinite(value):
                return float(value)
        return None

    def integer(self, keyword: str) -> int | None:
        """A keyword's value as a whole number; None if absent."""
        value = self.number(keyword)
        if value is not None and not (value.is_integer() and abs(value) < 2**53):
            raise InputError(
                f"{self.name}: the keyword {keyword} is {value:g}, not a whole number. Correct it."
            )
        return None if value is None else int(value)

    def size(self, keyword: str, default: int | None = None) -> int:
        """The value of a keyword on which the file's layout depends. Raises if it is no size."""
        value = self.get(keyword)
        if value is None:
            value = default
        if type(value) is not int or value < 0:
            raise damaged(self.name, f"the keyword {keyword} is missing or is not a size")
        return value

    @cached_property
    def data_bytes(self) -> int:
        axes = self.size("NAXIS")
        bits = self.get("BITPIX")
        if axes > 999 or not isinstance(bits, int) or bits not in (8, 16, 32, 64, -32, -64):
            raise damaged(self.name, "NAXIS or BITPIX has an impossible value")
        if axes == 0:
            return 0
        elements = math.prod(self.size(f"NAXIS{axis + 1}") for axis in range(axes))
        return abs(bits) // 8 * self.size("GCOUNT", 1) * (self.size("PCOUNT", 0) + elements)


def _padded(size: int) -> int:
    return -(-size // BLOCK) * BLOCK


def scan_headers(name: str, content: Content) -> list[tuple[Header, int]]:
    """Every header with the offset of its data. Raises if the file ends before its data do."""
    found: list[tuple[Header, int]] = []
    start = 0
    while len(found) <= MAX_EXTENSIONS:
        where = f"extension {len(found)}" if found else "the primary header"
        end = _find_card(content, b"END     ", start, start + MAX_HEADER_BYTES)
        if end < 0 and len(content) > start + MAX_HEADER_BYTES:
            raise damaged(name, f"{where} has no END card")
        if end < 0:
            raise truncated(name, f"it ends inside {where}")
        header = Header(name, bytes(content[start:end]))
        data, size = _padded(end + CARD), header.data_bytes
        if data + size > len(content):
            raise truncated(name, f"{where} lacks its last {data + size - len(content):,} bytes")
        found.append((header, data))
        start = data + _padded(size)
        opening = bytes(content[start : start + 8])
        # The standard allows other records after the last extension.
        if not opening or not b"XTENSION".startswith(opening):
            return found
    raise InputError(
        f"{name}: has more than the limit of {MAX_EXTENSIONS:,} extensions. "
        "Copy those that you need into a new file."
    )
