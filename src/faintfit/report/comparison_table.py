"""A comparison as text."""

from collections.abc import Mapping, Sequence
from typing import Any

from faintfit.flags import with_code
from faintfit.report.summary import alerts, as_text, heading, limit_blocks, summary_blocks
from faintfit.report.tables import ShownTable
from faintfit.report.values import Block, number, printable, shape_names, wrapped
from faintfit.results.findings import ComparedFindings
from faintfit.stats.statistics import SUBTRACTED, SYMBOLS

LABELS = {**SYMBOLS, SUBTRACTED: "χ², subtracted"}
Row = Mapping[str, Any]


def _lines(rows: Sequence[Row], labels: list[list[str]], names: list[str]) -> ShownTable:
    columns = [*names, "flux", "two_delta_L"]
    lines = [[*labels[0], "bins", *map(printable, names), "flux", "2ΔL", "inside"]]
    for row, label in zip(rows, labels[1:], strict=True):
        if row["fitted"]:
            values = [number(row[name]) for name in columns[:-1]] + [f"{row['two_delta_L']:.2f}"]
            lines.append(
                [*label, str(row["bins"] or ""), *values, "yes" if row["inside"] else "no"]
            )
        else:
            lines.append([*label, "", *["-"] * len(columns), "no fit"])
    return ShownTable(lines[0], lines[1:])


def comparison_blocks(comparison: ComparedFindings) -> list[Block]:
    result, rows, varied = (
        comparison.result,
        [*comparison.statistics.values()],
        comparison.stability,
    )
    if not result.detected:
        return list(summary_blocks(result))
    names = [*shape_names(result), "n_src"]
    bands = [[f"{row['band'][0]:g}–{row['band'][1]:g}", LABELS[row["stat"]]] for row in varied]
    notes = [
        f"{LABELS[row['stat']]}: {text}"
        for row in rows
        for text in (
            map(with_code, row["warnings"], row["warning_codes"])
            if row["fitted"]
            else [row["message"]]
        )
    ]
    notes += dict.fromkeys(row["message"] for row in varied if not row["fitted"])
    return [
        *heading(result),
        *alerts(result, leading=True),
        *limit_blocks(result),
        f"\nBest fits. 2ΔL and 'inside' refer to L's {100 * result.settings['level']:g}% "
        "region, in the whole band.",
        _lines(rows, [["statistic"], *([LABELS[row["stat"]]] for row in rows)], names),
        "\nOther bands and bins",
        _lines(varied, [["keV", "statistic"], *bands], names),
        "",
        *(wrapped("Note", text) for text in notes),
        *alerts(result, leading=False),
    ]


def comparison_table(comparison: ComparedFindings) -> str:
    return as_text(comparison_blocks(comparison))
