"""Cuts on the columns of an event list, such as "PATTERN<=4 && FLAG==0" or "grade=0,2:4,6"."""

import operator
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faintfit.arrays import Mask
from faintfit.errors import InputError
from faintfit.formats.subspace import value_ranges

_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_CUT = re.compile(
    r"([a-z_]\w*)\s*(?:&\s*(0x[0-9a-f]{1,15}|\d{1,18}))?\s*(<=|>=|==|!=|<|>|=|\sin\b)\s*(.+)",
    re.IGNORECASE,
)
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
    column: str
    bits: int | None
    comparison: str
    ranges: list[tuple[float, float]]

    def passes(self, values: NDArray[Any], source: str) -> Mask:
        if values.ndim == 2 and values.dtype == bool:  # a bit field, as Chandra's STATUS
            packed = np.packbits(values[:, ::-1], axis=1, bitorder="little")
            values = np.zeros(len(packed), np.int64)
            for place, byte in enumerate(packed.T[:8]):
                values |= byte.astype(np.int64) << (8 * place)
        if values.ndim != 1 or values.dtype.kind not in ("biuf" if self.bits is None else "biu"):
            raise InputError(
                f"{source}: the cut {self.text!r} does not suit what the column {self.column} "
                "holds. Cut on a column with one number an event."
            )
        if self.bits is not None:
            values = values.astype(np.int64) & self.bits
        if self.comparison in _ORDERINGS:
            return _ORDERINGS[self.comparison](values, self.ranges[0][0])
        inside = np.zeros(len(values), bool)
        for low, high in self.ranges:
            inside |= np.greater_equal(values, low) & np.less_equal(values, high)
        return ~inside if self.comparison == "!=" else inside


def parse_cuts(expressions: str | Iterable[str]) -> list[Cut]:
    """An event must pass every cut."""
    texts = [expressions] if isinstance(expressions, str) else expressions
    return [_parse(piece.strip()) for text in texts for piece in text.split("&&")]


def _parse(text: str) -> Cut:
    # Round brackets only group, except in SAS's "in (0:4]", where they leave an end out.
    bare = re.sub("[()]", "", text)
    if re.search(r"(?i)\sin\b", text):
        bare = text[1:-1] if text.startswith("(") else text
    match = _CUT.fullmatch(bare.strip())
    ranges = value_ranges(match[4]) if match else None
    if not match or not ranges or (match[3] in _ORDERINGS and re.search("[:,]", match[4])):
        raise InputError(
            f"--cut {text!r}: is not understood. "
            "Write it like 'PATTERN<=4', 'FLAG==0', 'FLAG&0xfb0000==0' or 'grade=0,2:4,6'."
        )
    column = match[1].upper()
    if column in _OTHER_OPTION:
        raise InputError(
            f"--cut {text!r}: a cut on {column} would drop counts that the model still expects. "
            f"Use {_OTHER_OPTION[column]}."
        )
    bits = int(match[2], 16 if "x" in match[2].lower() else 10) if match[2] else None
    return Cut(text, column, bits, match[3].strip(), ranges)
