"""Errors against the density of candidates."""

from typing import Any

from matplotlib.figure import Figure

from faintfit.study.figures.style import error_panels, legend, panels


def draw(result: dict[str, Any]) -> Figure:
    figure, (row,) = panels("Ever denser candidates", 1, 3)
    error_panels(row, result["candidates"], "candidates on the lattice", result)
    return legend(figure, row[0])
