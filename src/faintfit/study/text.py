"""Results as plain text."""

from collections.abc import Mapping
from typing import Any

from faintfit.stats.statistics import STATISTICS, SYMBOLS

STATISTIC_HEADINGS = tuple(SYMBOLS[name] for name in STATISTICS)


def number(value: float | None, form: str = ".3g") -> str:
    """A result holds None where there were too few realisations to give a number."""
    return "-" if value is None else format(value, form)


def with_errors(values: Mapping[str, Any], errors: Mapping[str, Any], form: str) -> list[str]:
    return [f"{number(values[name], form)} ± {number(errors[name], form)}" for name in values]
