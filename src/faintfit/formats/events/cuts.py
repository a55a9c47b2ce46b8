"""Cuts on the columns of an event list, such as "#XMMEA_EP && PATTERN<=4" or "grade=0,2:4,6"."""

import operator
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faintfit.arrays import Mask
from faintfit.errors import InputError
from faintfit.formats.expressions import (
    AllOf,
    AnyOf,
    BadExpression,
    ColumnTest,
    Condition,
    Digits,
    InShape,
    Named,
    Not,
    Operand,
    digits,
    parse_condition,
)
from faintfit.formats.fits.table import FitsTable

_OPERATORS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_OPERATORS |= {"==": operator.eq, "!=": operator.ne}
_NEEDS_BRACKETS = re.compile(r"\||!(?!=)|\.(or|not)\.|\bin\b", re.IGNORECASE)
# A cut on these would remove counts that the exposure, the response or the areas still expect.
_OTHER_OPTION = {
    "TIME": "--time",
    "PI": "--band",
    "PHA": "--band",
    "ENERGY": "--band",
    "X": "--region",
    "Y": "--region",
}


@dataclass(frozen=True)
class Cut:
    text: str
    columns: tuple[str, ...]
    passed: Mask


def _parsed(text: str, source: str) -> Condition:
    # Where && alone joins the tests, brackets change nothing, and a stray one is forgiven.
    stray = text.count("(") != text.count(")") and not _NEEDS_BRACKETS.search(text)
    try:
        return parse_condition(re.sub("[()]", " ", text) if stray else text)
    except BadExpression as error:
        raise InputError(
            f"{source} {text[:200]!r}: is not understood: {error}. Write it like 'PATTERN<=4', "
            "'#XMMEA_EP', 'FLAG&0xfb0000==0' or 'grade=0,2:4,6'."
        ) from None


def _expanded(condition: Condition, table: FitsTable, in_keyword: bool = False) -> Condition:
    """The condition with each #NAME replaced by what the header says that it stands for."""
    if isinstance(condition, Not):
        return Not(_expanded(condition.inner, table, in_keyword))
    if isinstance(condition, AllOf | AnyOf):
        members = (_expanded(each, table, in_keyword) for each in condition.members)
        return type(condition)(tuple(members))
    if not isinstance(condition, Named):
        return condition
    keyword = condition.keyword
    text = table.inherited(keyword)
    if not text or in_keyword:
        known = [f"#{key}" for key in table.header.keywords if re.fullmatch("XMMEA_[A-Z]+", key)]
        raise InputError(
            f"{table.name}: its header does not spell out the condition #{keyword}. "
            + (f"Choose from {', '.join(known)}." if known else "Write the condition in full.")
        )
    return _expanded(_parsed(text, f"{table.name}: {keyword} ="), table, in_keyword=True)


def _columns(condition: Condition) -> Iterator[str]:
    if isinstance(condition, Not):
        yield from _columns(condition.inner)
    elif isinstance(condition, AllOf | AnyOf):
        for member in condition.members:
            yield from _columns(member)
    elif isinstance(condition, InShape):
        yield "X"  # whatever its columns, it is a region
    elif isinstance(condition, ColumnTest):
        sides = (condition.left, condition.right)
        yield from (side.column for side in sides if isinstance(side, Operand))


def _as_bits(values: NDArray[Any], column: str, table: FitsTable) -> NDArray[np.uint64]:
    if values.dtype.kind == "f":
        raise InputError(
            f"{table.name}: the column {column} does not hold whole numbers, so it has no bits "
            "to test. Compare it with a decimal number."
        )
    # A negative number must not gain bits that its column lacks.
    return values.view(f"u{values.dtype.itemsize}").astype(np.uint64)


def _values(operand: Operand, table: FitsTable) -> NDArray[Any]:
    values = table.native(operand.column)
    if operand.bits is None:
        return values
    return _as_bits(values, operand.column, table) & np.uint64(operand.bits)


def _compared(test: ColumnTest, table: FitsTable) -> Mask:
    values, right, compare = _values(test.left, table), test.right, _OPERATORS[test.operator]
    width = table.bits(test.left.column)
    if width > 1 and re.fullmatch(f"[01x]{{{width}}}", test.written):  # CIAO writes out every bit
        right = digits(f"b{test.written}")
    elif isinstance(right, Digits) and right.free and test.written[0] in "01x":
        raise InputError(
            f"{table.name}: the mask {test.written[:70]!r} does not have one digit for each bit of "
            f"{test.left.column}. Write them all, or begin it with b."
        )
    if isinstance(right, Operand):
        return compare(values, _values(right, table))
    if isinstance(right, Digits):
        stated = _as_bits(values, test.left.column, table) & ~np.uint64(right.free)
        return compare(stated, np.uint64(right.value))
    with np.errstate(over="ignore"):  # a limit beyond single precision
        if test.operator not in ("==", "!="):
            return compare(values, right[0][0])
        inside = np.zeros(len(values), bool)
        for low, high in right:
            inside |= np.greater_equal(values, low) & np.less_equal(values, high)
    return ~inside if test.operator == "!=" else inside


def _holds(condition: Condition, table: FitsTable) -> Mask:
    if isinstance(condition, Not):
        return ~_holds(condition.inner, table)
    if isinstance(condition, AllOf | AnyOf):
        join = operator.and_ if isinstance(condition, AllOf) else operator.or_
        return reduce(join, (_holds(member, table) for member in condition.members))
    assert isinstance(condition, ColumnTest)  # names were expanded, and shapes refused
    return _compared(condition, table)


def _applied(text: str, table: FitsTable) -> Cut:
    condition = _expanded(_parsed(text, "--cut"), table)
    columns = tuple(dict.fromkeys(_columns(condition)))
    for column in columns:
        if column in _OTHER_OPTION:
            what = "position" if column in ("X", "Y") else column
            raise InputError(
                f"--cut {text[:200]!r}: a cut on {what} would drop counts that the model still "
                f"expects. Use {_OTHER_OPTION[column]}."
            )
        if not table.has(column):
            raise InputError(
                f"{table.name}: has no column {column} for the cut {text[:200]!r}. "
                f"Choose from {', '.join(table.columns)}."
            )
    passed = _holds(condition, table)
    for column in columns:
        if (undefined := table.nulls(column)) is not None:
            passed = passed & ~undefined
    return Cut(text, columns, passed)


def apply_cuts(texts: str | Iterable[str], table: FitsTable) -> list[Cut]:
    """Find the events that pass each cut. One with no value in a tested column fails."""
    return [_applied(text, table) for text in ([texts] if isinstance(texts, str) else texts)]
