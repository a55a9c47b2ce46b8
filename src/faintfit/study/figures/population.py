"""The figure of the population experiment."""

from statistics import NormalDist
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from faintfit.study.figures.style import KT, NH, legend, log_x, panels

_LOWEST = 1e-3  # where a logarithmic axis shows a column of 0


def _distribution(axes: Axes, histogram: dict[str, Any], kinds: list[Any], index: int) -> None:
    edges = np.array(histogram["edges"]) + _LOWEST * index
    centres, inferred = np.sqrt(edges[1:] * edges[:-1]), histogram["flexible"]
    truth = np.zeros(len(centres))
    for kind in kinds:
        normal = NormalDist(np.log(kind["medians"][index]), kind["widths"][index])
        truth += kind.get("share", 1.0) * np.diff(list(map(normal.cdf, np.log(edges))))
    axes.stairs(histogram["best_fits"], edges, fill=True, color="0.8", label="best fits")
    axes.fill_between(centres, inferred["low"], inferred["high"], alpha=0.6, label="inferred")
    axes.plot(centres, truth, "k--", linewidth=1, label="truth")
    axes.set(xlabel=(KT, NH)[index], ylabel="share of the stars")
    log_x(axes)


def draw_population(result: dict[str, Any]) -> Figure:
    """Draw one cluster and two groups, the fluxes' errors, and how often the intervals hold."""
    figure, grid = panels("Simulated stars of 20 counts, and their population", 2, 3)
    groups = result["two_groups"]
    cases = (result["histograms"], [result["cluster"]]), (groups["histograms"], groups["truth"])
    for row, (histograms, kinds) in zip(grid, cases, strict=True):
        for index, histogram in enumerate(histograms.values()):
            _distribution(row[index], histogram, kinds, index)
    errors, holds = grid[:, 2]
    rms = {name: it["rms"] for name, it in reversed(result["sources"].items())}
    errors.bar_label(errors.barh(list(rms), list(rms.values()), color="0.5"), fmt=" %.2f")
    errors.set(xlabel="rms error of the flux (dex)", xlim=(0, 1.2 * max(rms.values())))
    for each, marker in zip(result["populations"], "os", strict=False):
        shares = [100 * it["coverage"] for it in each["quantities"].values()]
        holds.plot(shares, list(each["quantities"]), marker, label=f"{each['size']} stars")
    holds.axvline(68, color="grey", linewidth=0.8)
    holds.set(xlabel="68% intervals that hold (%)", xlim=(0, 100))
    if result["populations"]:
        holds.legend(loc="center left", fontsize=8)
    return legend(figure, grid[0, 0])
