"""Errors against the number of bins, one row for each kind of bin."""

from typing import Any

from matplotlib.figure import Figure

from faintfit.study.figures.style import error_panels, legend, panels


def draw(result: dict[str, Any]) -> Figure:
    low, high = result["n_src"]
    figure, grid = panels(f"Binning {low:g} to {high:g} counts", len(result["bins"]), 3)
    for row, (kind, summary) in zip(grid, result["bins"].items(), strict=True):
        error_panels(row, result["n_bins"], f"{kind} bins", summary)
    return legend(figure, grid[0, 0])
