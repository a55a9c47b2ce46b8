"""Counting how often intervals hold the truth."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from faintfit.engines.quantities import Pieces

LEVELS = (0.68, 0.90)
TARGETS = {0.68: (0.65, 0.73), 0.90: (0.87, 0.94)}


class IntervalTrial(NamedTuple):
    kind: str
    level: float
    quantity: str
    held: bool
    length: float  # over the true value


def judged(
    kind: str,
    level: float,
    intervals: Mapping[str, Pieces],
    truth: Mapping[str, float],
    names: Iterable[str],
) -> Iterator[IntervalTrial]:
    for name in names:
        low, high = intervals[name][0][0], intervals[name][-1][1]
        length = (high - low) / truth[name] if truth[name] else np.nan
        yield IntervalTrial(kind, level, name, low <= truth[name] <= high, length)


def tally(outcomes: Sequence[IntervalTrial]) -> list[dict[str, Any]]:
    grouped = defaultdict(list)
    for outcome in outcomes:
        grouped[outcome[:3]].append(outcome[3:])
    rows = []
    for (kind, level, quantity), found in grouped.items():
        held, lengths = np.array(found).T
        rows.append(
            {
                "kind": kind,
                "level": level,
                "quantity": quantity,
                "trials": len(held),
                "coverage": held.mean(),
                "standard_error": np.sqrt(level * (1 - level) / len(held)),
                "median_relative_length": np.median(lengths),
            }
        )
    return rows


def entry(row: dict[str, Any] | None, with_length: bool = True) -> str:
    if row is None:
        return "-"
    low, high = TARGETS[row["level"]]
    off = max(low - row["coverage"], row["coverage"] - high) > 2 * row["standard_error"]
    length = with_length and row["median_relative_length"]
    return f"{100 * row['coverage']:.0f}{'*' if off else ''}" + (
        f" ({length:.2g})" if length else ""
    )
