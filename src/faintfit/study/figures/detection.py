"""The figure of the detection experiment."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from faintfit.study.figures.style import legend, log_x, panels

_LOOKS: dict[str, dict[str, Any]] = {
    "total": {"color": "#D55E00", "marker": "s", "label": "total counts"},
    "spectral": {"color": "#0072B2", "marker": "o", "label": "spectrum"},
}


def _per_cent(axes: Axes, x: Any, shares: list[dict[str, float]], test: str, line: str) -> None:
    values, errors = (100 * np.array([it[key] for it in shares]) for key in ("value", "error"))
    bars = np.minimum(errors, [values, 100 - values])
    axes.errorbar(x, values, bars, linestyle=line, linewidth=1.1, markersize=3.5, **_LOOKS[test])


def draw_detection(result: dict[str, Any]) -> Figure:
    """The share of sources that each test finds, and its false alarms."""
    rows = result["rows"]
    figure, grid = panels("Detection by the spectrum and by the total", 2, len(rows) // 2 + 1)
    alarms, names = grid.flat[-1], []
    for axes, row in zip(grid.flat, rows, strict=False):
        for test, look in _LOOKS.items():
            _per_cent(axes, row["n_src"], row["found"][test], test, "-")
            if (half := row["half_found"][test]["value"]) is not None:
                axes.axvline(half, color=look["color"], linestyle=":", linewidth=1)
        error = f", ±{row['systematic']:.0%}" if row["systematic"] else ""
        names.append(f"{row['n_bg']:g}, ×{row['area']:g}{error}")
        axes.set_title(
            f"{row['n_bg']:g} background counts, region ×{row['area']:g}{error}", size=10
        )
        axes.set(xlabel="source counts", ylabel="found at 3σ (%)", ylim=(-3, 103))
        log_x(axes)
    level, places = 100 * result["levels"][0], np.arange(len(rows))
    for test, shift in zip(_LOOKS, (-0.1, 0.1), strict=True):
        _per_cent(alarms, places + shift, [row["false_alarms"][test][0] for row in rows], test, "")
    alarms.axhline(level, color="grey", linewidth=0.8)
    alarms.set_xticks(places, names, rotation=25, ha="right", size=8)
    alarms.set_title("blank sky", size=10)
    alarms.set(ylabel=f"with p ≤ {level:g}% (%)", ylim=(0, None))
    return legend(figure, alarms)
