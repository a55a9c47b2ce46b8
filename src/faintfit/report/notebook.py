"""Results as HTML, for notebooks."""

from collections.abc import Iterable, Iterator
from html import escape
from typing import TYPE_CHECKING

from faintfit.report.tables import ShownTable
from faintfit.report.values import Alert, Block

if TYPE_CHECKING:
    import astropy.table

_CATALOG_ROWS = 10
# These classes keep Jupyter from typesetting whatever stands between two dollar signs.
_OPENING = '<div class="tex2jax_ignore mathjax_ignore">'


def _row(cells: Iterable[str], tag: str) -> str:
    inner = "".join(f'<{tag} style="text-align:left">{escape(cell)}</{tag}>' for cell in cells)
    return f"<tr>{inner}</tr>"


def _elements(blocks: Iterable[Block]) -> Iterator[str]:
    for block in blocks:
        if isinstance(block, ShownTable):
            head = f"<thead>{_row(block.headings, 'th')}</thead>" if block.headings else ""
            yield f"<table>{head}{''.join(_row(row, 'td') for row in block.rows)}</table>"
        elif isinstance(block, Alert):
            style = "border-left:4px solid #d55e00;padding-left:6px;margin:4px 0"
            yield f'<div style="{style}">{escape(" ".join(block.text.split()))}</div>'
        else:
            yield f'<div style="white-space:pre-wrap">{escape(block)}</div>'


def blocks_html(blocks: Iterable[Block]) -> str:
    return "\n".join([_OPENING, *_elements(blocks), "</div>"])


def catalog_html(summary: str, table: "astropy.table.Table") -> str:
    """A batch's summary, and how its first sources came out."""
    names = [name for name in ("name", "status", "counts", "flags") if name in table.colnames]
    rows = [[str(row[name]) for name in names] for row in table[:_CATALOG_ROWS]]
    rest = ["These are the first rows; table() gives them all."] if len(table) > len(rows) else []
    return blocks_html([summary, ShownTable(names, rows), *rest])
