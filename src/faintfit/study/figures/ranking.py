"""Table 1 as a dot plot."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from faintfit.stats.statistics import STATISTICS
from faintfit.study.figures.style import DISTANCE, legend, look, numbers, panels
from faintfit.study.table_rows import SOURCE_COUNTS, row_label


def dot_plot(rows: list[dict[str, Any]], key: str, title: str, quantity: str) -> Figure:
    figure, (both,) = panels(title, 1, 2, (5.2, 4.2))
    for axes, n_src in zip(both, SOURCE_COUNTS, strict=True):
        chosen = [row for row in rows if row["n_src"] == n_src]
        places = np.arange(len(chosen))
        for k, name in enumerate(STATISTICS):
            mean, error = (numbers([r[of][name] for r in chosen]) for of in (key, "standard_error"))
            style = look(name) | {"markersize": 5, "linestyle": ""}
            axes.errorbar(mean, places + (k - 2.5) * 0.11, xerr=error, **style)
        for place in places[::2]:
            axes.axhspan(place - 0.5, place + 0.5, color="0.95", zorder=0)
        axes.locator_params(axis="x", nbins=5)
        axes.set_yticks(places, [", ".join(row_label(row)[:2]) for row in chosen])
        axes.set(ylim=(len(chosen) - 0.5, -0.5), xlabel=quantity, title=f"{n_src:g} source counts")
    both[1].tick_params(labelleft=False)
    return legend(figure, both[0])


def draw(result: dict[str, Any]) -> Figure:
    title = "Distance from truth to estimate (smaller is better)"
    return dot_plot(result["rows"], "mean_distance", title, DISTANCE)
