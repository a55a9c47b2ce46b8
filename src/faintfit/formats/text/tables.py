"""Decode and split text tables as people, editors and spreadsheets save them."""

import codecs
import csv
import io
import math
import os
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.flags import Caution, Flag

MAX_TEXT_BYTES = 64 * 2**20
# Commas come after tabs and semicolons, beside which they are decimal marks.
_DELIMITERS = ("\t", ";", "|", ",", " ")
_HEADER_SEARCH_ROWS = 200
_COMMENT_SEARCH = 2**20  # characters
_CELLS_AT_ONCE = 200_000
# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
# "#" alone may head a column, and a spreadsheet's errors, such as #N/A, are cells.
_COMMENT = re.compile(r"\s*#(?![,;|\t]|N/A|NV\b|[A-Z/0]+[!?])")
_PLAIN = re.compile(r"[+-]?(\d+(?:[.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # 1,234: a thousand, or about one?
_SPELLING = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "})

Row = tuple[int, list[str]]


def _read_bytes(path: PathLike) -> bytes:
    try:
        with Path(path).open("rb") as stream:
            # A pipe has no size; asking for the limit would reserve all of it.
            size = os.fstat(stream.fileno()).st_size or MAX_TEXT_BYTES
            raw = stream.read(min(size, MAX_TEXT_BYTES) + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the name.") from None
    if len(raw) > MAX_TEXT_BYTES:
        raise InputError(
            f"{path}: is larger than the limit of {MAX_TEXT_BYTES >> 20} MiB for text. "
            "Use a FITS table, or split the file."
        )
    return raw


def may_be_text(path: PathLike) -> bool:
    """Whether the path is a readable file that is neither FITS nor packed."""
    try:
        if not Path(path).is_file():
            return False
        with Path(path).open("rb") as stream:
            return not stream.read(6).startswith((b"SIMPLE", b"\x1f", b"BZh", b"\xfd7zXZ"))
    except OSError:
        return False


def _encoding(raw: bytes) -> str:
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    # Without a mark, UTF-16 shows as a zero in every other byte.
    head = raw[:400]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def decode(path: PathLike) -> tuple[str, tuple[Caution, ...]]:
    """The text of a file with "\\n" line ends, and a warning if its encoding is uncertain."""
    raw = _read_bytes(path)
    not_text = InputError(f"{path}: is not a text file, or is damaged. Save it as UTF-8 text.")
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: is a workbook or an archive, not text. Save the table as CSV.")
    if raw.startswith(b"SIMPLE  ="):
        raise InputError(f"{path}: is a FITS file, where text is needed. Check the arguments.")
    encoding = _encoding(raw)
    warnings: tuple[Caution, ...] = ()
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise not_text from None
        text = raw.decode("cp1252", errors="replace")
        line = raw.count(b"\n", 0, error.start) + 1
        warnings = (
            Caution(
                Flag.TEXT_ENCODING,
                f"{path}: line {line} is not UTF-8 and was read as Windows-1252. "
                "If letters come out wrong, save the file as UTF-8.",
            ),
        )
    text = text.rstrip("\x1a\x00")  # the end-of-file mark of DOS, and padding
    if _CONTROL.search(text):
        raise not_text
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\ufeff", "").replace("\u200b", "")
    if not text.strip():
        raise InputError(f"{path}: is empty. Check that it was saved or copied completely.")
    return text, warnings


def _shown_mark(cell: str) -> str | None:
    """The decimal mark that a cell proves, "" for a number that proves none, else None."""
    if _EITHER.fullmatch(cell):
        return ""
    if _PLAIN.fullmatch(cell):
        return "," if "," in cell else "." if "." in cell else ""
    if grouped := _GROUPED.fullmatch(cell):
        return grouped[2] or {",": ".", ".": ","}.get(grouped[1], "")
    return None


def is_number(cell: str) -> bool:
    """Whether a cell spells a number, with either decimal mark."""
    return _shown_mark(cell.translate(_SPELLING)) is not None


def _not_a_table(path: PathLike, error: csv.Error) -> InputError:
    return InputError(
        f"{path}: is not a table ({error}). Look for an open quote, or a very long line."
    )


@dataclass(frozen=True)
class TextTable:
    """A text table, whose cells are trimmed strings. Rows are split as they are read: all at once
    they would take a hundred times the file's size."""

    source: str
    header: list[str] | None
    delimiter: str
    text: str
    header_line: int
    warnings: tuple[Caution, ...] = ()

    def rows(self) -> Iterator[Row]:
        """Yield the line on which each row starts, counted from 1, and its cells.

        Rows shorter than the header are padded with "".
        """
        width = len(self.header or ())
        try:
            for line, cells in _split(self.text, self.delimiter):
                # Files that were joined repeat their header.
                if line > self.header_line and cells != self.header:
                    yield (
                        line,
                        cells if len(cells) >= width else cells + [""] * (width - len(cells)),
                    )
        except csv.Error as error:
            raise _not_a_table(self.source, error) from None

    @cached_property
    def decimal_mark(self) -> str | None:
        """The mark that the table's numbers use; None if they leave it open or disagree."""
        cells, shown = (cell for _, row in self.rows() for cell in row), set()
        while distinct := set(islice(cells, _CELLS_AT_ONCE)):
            shown |= {_shown_mark(cell.translate(_SPELLING)) for cell in distinct} & {".", ","}
        return shown.pop() if len(shown) == 1 else None if shown else self._usual_mark

    @property
    def _usual_mark(self) -> str:
        return "," if self.delimiter == ";" else "."

    def number(self, cell: str, line: int, what: str = "value") -> float:
        """The finite number in a cell. "1,234" is read as the rest of the table shows."""
        text = cell.translate(_SPELLING)
        where = f"{self.source}, line {line}: the {what} {cell[:40]!r}"
        mark = _shown_mark(text)
        if mark is None:
            raise InputError(f"{where} is not a number. Write digits only, without a unit.")
        if either := _EITHER.fullmatch(text):
            if either[1] != self.decimal_mark:
                raise InputError(
                    f"{where} may mean {text.replace(either[1], '')} or about "
                    f"{text.partition(either[1])[0]}. Leave out thousands separators, "
                    "or add a trailing 0 to the decimals."
                )
            mark = either[1]
        digits = re.sub(rf"[^\deE+\-{mark}]", "", text)
        value = float(digits.replace(",", "."))
        if not math.isfinite(value):
            raise InputError(f"{where} is too large. Correct it.")
        return value


def _split(text: str, delimiter: str) -> Iterator[Row]:
    """Rows that hold something, with their line numbers."""
    # Comments are blanked first, since a quote in one would swallow the lines after it.
    lines = ("\n" if "#" in line and _COMMENT.match(line) else line for line in io.StringIO(text))
    if delimiter == " ":
        lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start = 1
    for row in reader:
        cells = [cell.strip() for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield start, cells
        start = reader.line_num + 1


def _find_header(
    text: str, delimiters: tuple[str, ...], is_header: Callable[[list[str]], bool]
) -> tuple[str, Row] | None:
    """The delimiter and row that look most like a header with a table of that width below."""
    best, best_score = None, (0.0, 0, 0)
    for delimiter in delimiters:
        rows = list(islice(_split(text, delimiter), _HEADER_SEARCH_ROWS))
        for index, (line, cells) in enumerate(rows):
            if not is_header(cells):
                continue
            below = [len(row) for _, row in rows[index + 1 :]]
            # Spaces also split titles and names, so they need every row to agree.
            if delimiter == " " and any(width != len(cells) for width in below):
                continue
            fitting = sum(width <= len(cells) for width in below) / len(below) if below else 1.0
            score = (1.0 + (fitting > 0.5), len(cells), -len("".join(cells)))
            if score > best_score:
                best, best_score = (delimiter, (line, cells)), score
    return best


def _headless_delimiter(text: str) -> str:
    """Guess a headless table's delimiter. One comma between bare digits is a decimal mark."""
    sample = "\n".join(re.findall(r"(?m)^[ \t\"]*[-+.\d].*$", text[:20000]))
    for delimiter in "\t;|":
        if delimiter in sample:
            return delimiter
    kinds = Counter(
        "\t" if is_number(line.strip(' "')) else "," if "," in line else " "
        for line in sample.splitlines()
    )
    return kinds.most_common(1)[0][0] if kinds else "\t"


def read_table(path: PathLike, is_header: Callable[[list[str]], bool]) -> TextTable:
    """Read a delimited table, whose header is the row that `is_header` accepts.

    Blank rows, "#" comments and whatever stands above the header are left out. With no such
    row, `header` is None and every row is returned. A row may be longer than the header.
    """
    text, warnings = decode(path)
    delimiters: tuple[str, ...] = _DELIMITERS
    if declared := re.match(r'"?sep=(.)"?[,;]*\n', text, re.IGNORECASE):  # Excel's hint
        delimiters, text = (declared[1],), text[declared.end() - 1 :]
    try:
        found = _find_header(text, delimiters, is_header)
        if found is None:
            # NumPy and Astropy write the header as the last comment above the data.
            top, rest = text[:_COMMENT_SEARCH], text[_COMMENT_SEARCH:]
            bare = re.sub(r"\A((?:[ \t]*(?:#.*)?\n)*)[ \t]*#(.*\n)", r"\1\2", top, count=1) + rest
            if found := _find_header(bare, delimiters, is_header):
                text = bare
        if found is None:
            delimiter = delimiters[0] if declared else _headless_delimiter(text)
            header_line, header = 0, None
        else:
            delimiter, (header_line, header) = found
    except csv.Error as error:
        raise _not_a_table(path, error) from None
    width = len(header or ())
    hidden = [
        number
        for number, line in enumerate(io.StringIO(text if "#" in text else ""), 1)
        if "#" in line and number > header_line and _COMMENT.match(line)
        if delimiter != " " and line.count(delimiter) == width - 1 > 0
    ]
    if hidden:
        warnings += (
            Caution(
                Flag.ROWS_SKIPPED,
                f"{path}: {len(hidden)} row(s), from line {hidden[0]}, begin with # and were left "
                "out. If that is part of a cell, put the cell in quotes.",
            ),
        )
    return TextTable(str(path), header, delimiter, text, header_line, warnings)
