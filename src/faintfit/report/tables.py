"""Columns of text."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class ShownTable:
    """Cells that become columns on a terminal, or a table in a notebook."""

    headings: Sequence[str]  # may be empty
    rows: Sequence[Sequence[str]]


def table(headings: Sequence[str], rows: Iterable[Sequence[object]], indent: str = "") -> str:
    lines = [[str(cell) for cell in row] for row in (headings, *rows) if row]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(indent + "  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
