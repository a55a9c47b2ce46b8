"""What the report's header needs to know of all rows, including those that the page leaves out."""

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from faintfit.catalog.tables import Row
from faintfit.flags import Flag

# A row of the table of sources may set each of these for itself.
GIVEN = ("redshift", "nh_galactic", "distance", "abund")


@dataclass
class Tally:
    """A tally counts rows, and keeps their least and greatest value of each of `GIVEN`."""

    rows: int = 0
    unquotable: int = 0
    faint_unquotable: int = 0  # those of them that are below 3σ
    flags: Counter[str] = field(default_factory=Counter)
    filled: set[str] = field(default_factory=set)  # the columns that are not empty throughout
    spans: dict[str, tuple[float, float]] = field(default_factory=dict)
    lacking: set[str] = field(default_factory=set)  # those that some fitted row is without
    fitted_redshifts: int = 0

    def varies(self, name: str) -> bool:
        """Tell whether the rows differ in this one of `GIVEN`."""
        low, high = self.spans.get(name, (0.0, 0.0))
        return name in self.filled and (low < high or name in self.lacking)


def _has_fitted_redshift(row: Row) -> bool:
    return row.get("redshift_lo") != row.get("redshift_hi")


def tally_rows(rows: Iterable[Row], forbidding: Collection[str]) -> Tally:
    """Tally all rows. `forbidding` are the flags with which a row must not be quoted."""
    tally = Tally()
    for row in rows:
        flags = set(filter(None, (row.get("flags") or "").split(",")))
        tally.rows += 1
        tally.flags.update(flags)
        tally.filled.update(name for name, value in row.items() if value is not None)
        if flags.intersection(forbidding):
            tally.unquotable += 1
            tally.faint_unquotable += bool(flags & {Flag.MARGINAL, Flag.UNDETECTED})
        tally.fitted_redshifts += _has_fitted_redshift(row)
        for name in GIVEN:
            value = None if name == "redshift" and _has_fitted_redshift(row) else row.get(name)
            if value is None and row["status"] != "error":
                tally.lacking.add(name)
            elif value is not None:
                low, high = tally.spans.get(name, (value, value))
                tally.spans[name] = min(low, value), max(high, value)
    return tally
