"""Results as plain text, and the twelve rows of the paper's Tables 1 and 2."""

from collections.abc import Iterator, Mapping
from typing import Any

from faintfit.report.tables import table
from faintfit.stats.binning import RULES, Binning
from faintfit.stats.statistics import STATISTICS, SYMBOLS

STATISTIC_HEADINGS = tuple(SYMBOLS[name] for name in STATISTICS)


def number(value: float | None, form: str = ".3g") -> str:
    """Format a value, or a dash for None, which means that there were too few realisations."""
    return "-" if value is None else format(value, form)


def with_errors(values: Mapping[str, Any], errors: Mapping[str, Any], form: str) -> list[str]:
    return [f"{number(values[name], form)} ± {number(errors[name], form)}" for name in values]


SOURCE_COUNTS = (20.0, 150.0)
COUNTS_PER_BIN = 8
BINNINGS = tuple(
    Binning(rule, bins, COUNTS_PER_BIN) for rule in RULES for bins in ("equal-size", "equal-counts")
)


def table_rows() -> Iterator[tuple[int, int, dict[str, Any]]]:
    """Yield each row's places in `SOURCE_COUNTS` and `BINNINGS`, and labels, as in the paper."""
    for j, binning in enumerate(BINNINGS):
        for i, n_src in enumerate(SOURCE_COUNTS):
            yield i, j, {"rule": binning.rule, "bins": binning.bins, "n_src": n_src}


def row_label(row: dict[str, Any]) -> list[str]:
    rule = {"sturges": "Sturges", "amise": "AMISE", "fixed": f"n* = {COUNTS_PER_BIN}"}[row["rule"]]
    return [rule, row["bins"], f"{row['n_src']:g}"]


def describe_rows(rows: list[dict[str, Any]], key: str, form: str) -> str:
    labels = ["rule", "bins", "N_src"]
    orderings = ([*row_label(row), row["ordering"]] for row in rows)
    values = ([*row_label(r), *with_errors(r[key], r["standard_error"], form)] for r in rows)
    return "\n\n".join(
        [table([*labels, "ordering"], orderings), table([*labels, *STATISTIC_HEADINGS], values)]
    )
