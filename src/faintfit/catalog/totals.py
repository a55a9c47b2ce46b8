"""How a batch's sources came out, and what all of them were warned of."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from faintfit.catalog.rows import warned_flags
from faintfit.catalog.tables import Row
from faintfit.flags import Flag

_FAILURES_SHOWN = 5


def _commonest_first(counts: Counter[str]) -> tuple[tuple[str, int], ...]:
    return tuple(sorted(counts.items(), key=lambda pair: (-pair[1], pair[0])))


def count_totals(rows: Iterable[Row]) -> dict[str, Any]:
    """Count how the rows came out, as the fields of a `Catalog`."""
    statuses, flags, warned = Counter[str](), Counter[str](), Counter[str]()
    failures: list[tuple[str, str]] = []
    first: dict[str, str] = {}  # the first source's warning of each code
    with_warnings = 0
    for row in rows:
        statuses[row["status"]] += 1
        if row["status"] == "error":
            if len(failures) < _FAILURES_SHOWN:
                failures.append((row["name"], row["message"]))
            continue
        warnings: dict[str, str] = {}
        for code, text in row["coded_warnings"]:
            warnings.setdefault(code, text)
        with_warnings += row["status"] == "ok" and bool(warnings)
        flags.update(warnings.keys())
        warned.update(warned_flags(row))
        first = first or warnings
    read = statuses["ok"] + statuses["undetected"]
    shared = [(code, text) for code, text in first.items() if flags[code] == read > 1]
    return {
        "ok": statuses["ok"],
        "undetected": statuses["undetected"],
        "failed": statuses["error"],
        "with_warnings": with_warnings,
        "first_failures": tuple(failures),
        "marginal": flags[Flag.MARGINAL],
        "flag_counts": _commonest_first(flags),
        "warning_counts": _commonest_first(warned),
        "shared_warnings": tuple(shared),
    }
