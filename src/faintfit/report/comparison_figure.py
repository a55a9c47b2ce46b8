"""The figure of a comparison: every best fit over L's regions, and a panel for each band."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from faintfit.files import PathLike
from faintfit.report.comparison_table import LABELS
from faintfit.report.figures import save_figure
from faintfit.report.fit_figure import headline, plot_fit
from faintfit.report.layers import Layer
from faintfit.report.quantity_axes import frame_axis
from faintfit.report.region_panel import Pair, draw_regions, pairs_with_regions, values_to_show
from faintfit.report.style import COLOURS, NotebookFigure
from faintfit.results.findings import ComparedFindings

_MARKERS = "s^vDPo"


def _draw_band(axes: Axes, rows: Sequence[Mapping[str, Any]], names: Pair) -> None:
    for row, colour, marker in zip(rows, COLOURS, "+s^v", strict=False):
        if not row["fitted"]:
            continue
        for outline in (line for region in row["regions"] for line in region["outlines"]):
            axes.plot(*outline, color=colour, linewidth=1.8 if row["stat"] == "L" else 0.9)
        label = LABELS[row["stat"]] + (f", {row['bins']} bins" if row["bins"] else "")
        place = (row[name] for name in names)
        axes.plot(*place, marker, color=colour, fillstyle="none", label=label, clip_on=False)
    axes.set_title("{:g}–{:g} keV, 68% regions".format(*rows[0]["band"]), fontsize=9)
    if axes.lines:
        axes.legend(fontsize=7, edgecolor="none")


def plot_comparison(comparison: ComparedFindings, path: PathLike | None = None) -> Figure:
    result = comparison.result
    if not result.detected:
        return plot_fit(result, path)
    (names,) = pairs_with_regions(result)
    bands = list(dict.fromkeys(row["band"] for row in comparison.stability))
    figure = NotebookFigure(figsize=(11, max(6.5, 2.5 * len(bands))), layout="constrained")
    layout = figure.add_gridspec(len(bands), 2, width_ratios=(3, 2))
    main = figure.add_subplot(layout[:, 0])
    layer = Layer(result, parameters=names)
    draw_regions(main, [layer], {})
    others = [row for row in comparison.statistics.values() if row["stat"] != "L"]
    for row, colour, marker in zip(others, COLOURS[1:], _MARKERS, strict=False):
        if row["fitted"]:
            look: dict[str, Any] = {"color": colour, "fillstyle": "none", "mew": 1.5, "ms": 8}
            place = (row[name] for name in names)
            main.plot(*place, marker, label=LABELS[row["stat"]], clip_on=False, **look)
    main.legend(fontsize=8, edgecolor="none")
    for index, band in enumerate(bands):
        rows = [row for row in comparison.stability if row["band"] == band]
        _draw_band(figure.add_subplot(layout[index, 1]), rows, names)
    for letter, name in zip("xy", names, strict=True):
        values = values_to_show(layer, name, {})
        values += [row[name] for row in (*others, *comparison.stability) if row["fitted"]]
        for axes in figure.axes:
            frame_axis(axes, letter, name, [result.parameters[name]], values)
    headline(figure, result)
    if path is not None:
        save_figure(figure, path)
    return figure
