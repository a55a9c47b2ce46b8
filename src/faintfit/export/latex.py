"""A table of results as LaTeX, in which limits are limits and text is text."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from faintfit.console import greek_name
from faintfit.export.symbols import symbol_of
from faintfit.flags import Flag, misfits_among
from faintfit.formats.ogip.replacing import SIGNATURE

if TYPE_CHECKING:
    from astropy.table import Row, Table

_NOTHING = r"\ldots"
_ASSUMED, _MISFIT = "a", "b"  # the marks of the notes
_ESCAPES = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a row's end these would be taken for its options.
    "[": "{[}",
    "*": "{*}",
    "\u2212": "$-$",
    "′": "$'$",
    "″": "$''$",
}
_RAISED = dict(zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-", strict=True))
_GREEK_CAPITALS = ("Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Phi", "Psi", "Omega")


def _character(character: str) -> str:
    name = greek_name(character) or ""
    if name.islower() or name in _GREEK_CAPITALS:
        return "$o$" if name == "omicron" else f"$\\{name}$"
    return _ESCAPES.get(character, character if character.isprintable() else " ")


def _superscript(run: re.Match[str]) -> str:
    digits = "".join(_RAISED[each] for each in run[0])
    return f"$^{digits}$" if len(digits) == 1 else f"$^{{{digits}}}$"


def escaped(text: object) -> str:
    level = re.sub(r"-(?=-)", "-{}", "".join(map(_character, str(text))))
    return re.sub(f"[{''.join(_RAISED)}]+", _superscript, level)


@dataclass(frozen=True)
class _Cell:
    """A number in the table. A value without ends is exact; one end without a value is a limit."""

    value: float | None = None
    low: float | None = None
    high: float | None = None
    mark: str = ""

    @property
    def size(self) -> float:
        return abs(next((it for it in (self.value, self.high, self.low) if it is not None), 0.0))


def _number(row: "Row", name: str) -> float | None:
    if name not in row.colnames or np.ma.is_masked(row[name]) or not math.isfinite(row[name]):
        return None
    return float(row[name])


def _flags(row: "Row") -> list[str]:
    return str(row["flags"]).split(",") if "flags" in row.colnames else []


def _estimate(row: "Row", name: str, searched: Sequence[float]) -> _Cell:
    """What may be quoted of a quantity that has an interval."""
    quoted = name if name.startswith("quoted_") else f"quoted_{name}"
    basis = row["flux_basis"] if "flux_basis" in row.colnames else ""
    if quoted in row.colnames:
        value, low, high = (_number(row, quoted + end) for end in ("", "_lo", "_hi"))
        return _Cell(value, low, high, _ASSUMED * (basis == "assumed"))
    value, low, high = (_number(row, name + end) for end in ("", "_lo", "_hi"))
    if row["status"] == "undetected" or Flag.MARGINAL in _flags(row) or _number(row, "n_src_limit"):
        if name in ("net_counts", "net_rate"):
            exposure = row["exposure"] if name == "net_rate" else 1.0
            return _Cell(high=row["n_src_limit"] / exposure)
        return _Cell(high=_number(row, f"{name}_limit"))
    if low == high:
        return _Cell(value)
    is_calibrated = "interval_kind" in row.colnames and row["interval_kind"] == "calibrated"
    if searched and basis == "assumed" and not is_calibrated:
        return _Cell()
    open_low, open_high = (end in searched for end in (low, high))
    if open_low or open_high:
        return _Cell(low=None if open_low else low, high=None if open_high else high)
    median = _number(row, f"{name}_median")
    return _Cell(value if median is None else median, low, high)


def _decimals(size: float, digits: int) -> int:
    return digits - 1 - math.floor(math.log10(size)) if size else 0


def _fixed(value: float, decimals: int) -> str:
    return f"{round(value, decimals) + 0.0:.{max(decimals, 0)}f}"


def _math(cell: _Cell, power: int) -> str:
    """Typeset a cell in units of ten to this `power`. A far-off value gets a further power."""
    size = cell.size / 10.0**power
    own = math.floor(math.log10(size)) if size and not 1e-3 <= size < 1e5 else 0
    value, low, high = (
        it and it / 10.0 ** (power + own) for it in (cell.value, cell.low, cell.high)
    )
    times = rf"\times10^{{{own}}}" if own else ""
    if value is None:
        sign, end = (">", low) if high is None else ("<", high)
        return _NOTHING if end is None else f"${sign}{_fixed(end, _decimals(abs(end), 3))}{times}$"
    if low is None or high is None or low == high:
        return f"${value:.5g}{times}$"
    least = min(it for it in (abs(value - low), abs(high - value), high - low) if it)
    decimals = _decimals(max(least, (high - low) / 50), 2)
    above, below = (_fixed(abs(it - value), decimals) for it in (high, low))
    if high - low > 1e4 * max(abs(value), 1):
        digits, exponent = f"{high - value:.1e}".split("e")
        above = rf"{digits}\times10^{{{int(exponent)}}}"
    signs = "+" if high >= value else "-", "-" if low <= value else "+"
    return f"${_fixed(value, decimals)}^{{{signs[0]}{above}}}_{{{signs[1]}{below}}}{times}$"


def _common_power(cells: Sequence[_Cell]) -> int:
    sizes = [each.size for each in cells if each.size]
    power = math.floor(math.log10(np.median(sizes))) if sizes else 0
    return power if not -3 < power < 6 else 0


def _unit(column: Any, power: int) -> str:
    scale = f"$10^{{{power}}}$" if power else ""
    unit = column.unit
    if str(unit) == "deg":
        return "deg"
    try:
        text = "" if unit is None else unit.to_string("latex_inline")
    except ValueError:
        text = escaped(unit)
    return " ".join(filter(None, (scale, text.replace(r"1 \times 10", "10"))))


def _plain(value: Any, name: str) -> str:
    if np.ma.is_masked(value) or (isinstance(value, float | np.floating) and math.isnan(value)):
        return _NOTHING
    if not isinstance(value, float | int | np.number):
        return escaped(str(value).replace(",", ", ") if name in ("flags", "instruments") else value)
    text = f"{value:.5f}" if name in ("ra", "dec") else str(value)
    return "$" + re.sub(r"e[+]?(-?)0*(\d+)", r"\\times10^{\1\2}", text) + "$"


def _column(table: "Table", name: str, about: "About") -> tuple[str, list[str]]:
    """The unit and the cells of one column, in LaTeX."""
    if name in about.copied or table[name].dtype.kind != "f" or name in ("ra", "dec"):
        return _unit(table[name], 0), [_plain(value, name) for value in table[name]]
    if f"{name}_lo" in table.colnames:
        cells = [_estimate(row, name, about.ranges.get(name, ())) for row in table]
    elif name.startswith("change_") and name.endswith("_p_value"):
        # A few hundred simulations give no more digits.
        cells = [_Cell((it := _number(row, name)) and float(f"{it:.2g}")) for row in table]
    else:
        cells = [_Cell(_number(row, name)) for row in table]
    power = _common_power(cells)
    texts = [_math(cell, power) for cell in cells]
    marks = (
        rf"$\,^{{\mathrm{{{cell.mark}}}}}$" if cell.mark and cell.size else "" for cell in cells
    )
    return _unit(table[name], power), [text + mark for text, mark in zip(texts, marks, strict=True)]


@dataclass(frozen=True)
class About:
    """What a table's cells do not say."""

    caption: str
    ranges: Mapping[str, Sequence[float]]  # that were searched
    copied: Sequence[str]  # the user's own columns, which are never rounded


def latex_lines(table: "Table", names: Sequence[str], about: About) -> Iterator[str]:
    units, columns = zip(*(_column(table, name, about) for name in names), strict=True)
    headings = [(name not in about.copied and symbol_of(name)) or escaped(name) for name in names]
    sides = "".join("l" if table[name].dtype.kind in "SU" else "r" for name in names)
    yield f"% {SIGNATURE}. It needs \\usepackage{{longtable}}."
    yield r"{\renewcommand{\arraystretch}{1.3}"
    yield rf"\begin{{longtable}}{{{sides}}}"
    heading = [
        r"\hline",
        *(" & ".join(cells) + r" \\" for cells in (headings, units)),
        r"\hline",
    ]
    yield from (rf"\caption{{{escaped(about.caption)}}} \\", *heading, r"\endfirsthead")
    yield from (*heading, r"\endhead", r"\hline", r"\endfoot")
    misfits = [bool(misfits_among(_flags(row))) for row in table]
    for misfit, (first, *others) in zip(misfits, zip(*columns, strict=True), strict=True):
        yield " & ".join([first + rf"$^{{\mathrm{{{_MISFIT}}}}}$" * misfit, *others]) + r" \\"
    yield r"\end{longtable}}"
    if any(rf"\mathrm{{{_ASSUMED}}}" in cell for column in columns for cell in column):
        text = "Too faint for a free shape; the value is for the assumed spectrum."
        yield rf"\par\noindent$^{{\mathrm{{{_ASSUMED}}}}}$ {text}"
    if any(misfits):
        yield rf"\par\noindent$^{{\mathrm{{{_MISFIT}}}}}$ The fit does not describe the counts."
