"""The short table, which holds only what may be quoted.

A measurement has a value and both ends. A limit has one end and no value. Whatever the data do not
constrain, or contradict, is left empty.
"""

from collections.abc import Sequence

from faintfit.catalog.page.description import PageDescription
from faintfit.catalog.rows import OPEN_ENDS, warned_flags
from faintfit.catalog.tables import Column, Row
from faintfit.flags import Flag, misfits_among

_ENDS = ("", "_lo", "_hi")
_LEADING = ("name", "ra", "dec", "significance")
_FLUXES = ("flux", "unabsorbed_flux", "luminosity", "peak_", "fluence")
Cells = Sequence[float | None]  # a value, and its two ends


def _basis(row: Row, has_medians: bool) -> str:
    if row["status"] == "error":
        return "error"
    flags = row["flags"].split(",")
    if misfits_among(flags):
        return "misfit"
    is_unsampled = has_medians and Flag.NOT_CONVERGED in flags and row["flux_basis"] == "fitted"
    return Flag.NOT_CONVERGED.value if is_unsampled else str(row["flux_basis"])


def _limited(cells: Cells, open_end: str | None) -> Cells:
    """Drop the value and the end that only show where the search stopped."""
    _, low, high = cells
    limits = {"low": (None, None, high), "high": (None, low, None), "both": (None, None, None)}
    return limits.get(open_end or "", cells)


class QuotedTable:
    """This picks the short table's columns from a batch's, and fills them from its rows."""

    def __init__(self, columns: Sequence[Column], about: PageDescription) -> None:
        known = {each.name: each for each in columns}
        searched = {name for name, (low, high) in about.ranges.items() if low < high}
        shapes = [it for it in about.fitted if it in about.shapes and it in searched]
        self._fitted = [*shapes, *(it for it in about.compared if f"{it}_lo" in known)]
        self._chances = [it for it in about.compared if it not in self._fitted]
        self._fluxes = [
            it for it in about.fitted if f"quoted_{it}" in known and it.startswith(_FLUXES)
        ]
        self._of_events = [it for it in ("variability_p_value", "position_error") if it in known]
        self._has_medians = "flux_median" in known
        self.columns = [
            *(known[name] for name in _LEADING),
            Column("basis", "text"),
            *(known[name + end] for name in (*self._fitted, *self._fluxes) for end in _ENDS),
            *(known[name] for name in (*self._chances, *self._of_events)),
            known["interval_kind"],
            Column("warnings", "text"),
        ]

    def _of_the_fit(self, row: Row) -> Row:
        cells: Row = {name: row.get(name) for name in (*self._chances, "interval_kind")}
        for name in self._fitted:
            value, *ends = (row.get(name + end) for end in _ENDS)
            found = row.get(f"{name}_median", value), *ends
            limited = _limited(found, (row.get(OPEN_ENDS) or {}).get(name))
            cells.update(zip((name + end for end in _ENDS), limited, strict=True))
        return cells

    def _of_the_fluxes(self, row: Row) -> Row:
        cells: Row = {}
        for name in self._fluxes:
            found = [row.get(f"quoted_{name}{end}") for end in _ENDS]
            limited = _limited(found, "low" if found[1] == 0 else None)
            cells.update(zip((name + end for end in _ENDS), limited, strict=True))
        return cells

    def row(self, row: Row) -> Row:
        basis = _basis(row, self._has_medians)
        cells = {name: row.get(name) for name in (*_LEADING, *self._of_events)}
        cells |= {"basis": basis, "warnings": ",".join(warned_flags(row))}
        if basis in ("fitted", "assumed", "limit"):
            cells |= self._of_the_fluxes(row)
        # So faint a source's shape is worth quoting only with intervals that hold.
        if basis == "fitted" or (basis == "assumed" and row.get("interval_kind") == "calibrated"):
            cells |= self._of_the_fit(row)
        return cells
