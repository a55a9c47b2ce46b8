"""The figure of the variability experiment."""

from typing import Any

from matplotlib.figure import Figure

from faintfit.study.figures.style import legend, panels
from faintfit.study.variability import CHANGES, TESTS

_LOOKS = (("#0072B2", "o"), ("#D55E00", "s"), ("#009E73", "^"))


def draw_variability(result: dict[str, Any]) -> Figure:
    """The share of each kind of change that each test finds."""
    figure, grid = panels("Changes found in 100 photons, at 1% false alarms", 2, len(CHANGES) // 2)
    for axes, (kind, (meaning, strengths)) in zip(grid.flat, CHANGES.items(), strict=True):
        rows = [row["found"] for row in result["power"] if row["change"] == kind]
        for test, (colour, marker) in zip(TESTS, _LOOKS, strict=True):
            found = [100 * row[test] for row in rows]
            axes.plot(strengths, found, color=colour, marker=marker, ms=3.5, lw=1.1, label=test)
        axes.set(title=kind, xlabel=meaning, ylabel="found (%)", ylim=(-3, 103))
    return legend(figure, grid[0, 0])
