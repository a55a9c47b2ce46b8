"""The statistics against one another: ROC curves and rankings."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from faintfit.stats.statistics import STATISTICS
from faintfit.study.figures.style import DISTANCE, legend, look, numbers, panels
from faintfit.study.paper.text import SOURCE_COUNTS, row_label


def draw_roc(result: dict[str, Any]) -> Figure:
    """The six ROC curves, without and with background."""
    cases = [case for case in (result, result["with_background"]) if case]
    figure, (row,) = panels("Telling two models apart", 1, len(cases), (4.8, 4.7))
    for axes, case in zip(row, cases, strict=True):
        axes.plot([0, 1], [0, 1], ":", color="0.6")
        for name, curve in case["curves"].items():
            style = look(name)
            style["label"] += f": area {case['auc'][name]:.3f}"
            axes.plot(curve["false_positive"], curve["true_positive"], markevery=12, lw=1, **style)
        distance = rf"$d_{{\chi^2}}$ = {case['distance']:.2f}"
        axes.set_title(f"{case['background_counts']:g} background counts, {distance}")
        axes.set(xlabel="false positive rate", ylabel="true positive rate")
        axes.set(xlim=(0, 1), ylim=(0, 1))
        axes.legend(loc="lower right")
    return figure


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


def draw_ranking(result: dict[str, Any]) -> Figure:
    """Draw the paper's Table 1 as a dot plot."""
    title = "Distance from truth to estimate (smaller is better)"
    return dot_plot(result["rows"], "mean_distance", title, DISTANCE)


def draw_auc_ranking(result: dict[str, Any]) -> Figure:
    """Draw the paper's Table 2 as a dot plot."""
    title = "Telling random pairs of models apart (larger is better)"
    return dot_plot(result["rows"], "mean_auc", title, "mean area under the ROC curve")
