"""A population's distributions, beside the histograms of the best fits."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from faintfit.arrays import Floats
from faintfit.models.priors.population_axis import PopulationAxis
from faintfit.population.records import Histogram, PopulationFindings, SourceClass
from faintfit.population.text import axis_unit
from faintfit.report.style import COLOURS, NotebookFigure
from faintfit.report.values import printable

_FLEXIBLE, _GAUSSIAN, _BEST_FITS = COLOURS[0], COLOURS[1], "#8a8f96"
_CONTOUR_SHARES = (0.95, 0.68)


def _edges(axis: PopulationAxis, histogram: Histogram) -> Floats:
    low, high = axis.coordinates(np.array(histogram.edges)[[0, -1]]).tolist()
    return np.linspace(low, high, len(histogram.edges))


def _mark(line: Axis, axis: PopulationAxis, edges: Floats) -> None:
    """Label an axis, which is drawn in the coordinate, with the parameter's values."""
    unit = axis_unit(axis)
    line.set_label_text(printable(axis.name) + (f" ({unit})" if unit else ""), parse_math=False)
    if axis.log_offset is None:
        return
    low, high = axis.values(edges[[0, -1]])
    for steps in ((1,), (1, 3), (1, 2, 5), (1, 1.5, 2, 3, 5, 7), np.arange(1, 10, 0.5)):
        values = np.append(0.0, np.outer(10.0 ** np.arange(-6, 7), steps))
        is_clear = (values == 0) | (values > 2 * axis.log_offset)  # of the mark at 0
        values = values[is_clear & (values >= low * 0.999) & (values <= high * 1.001)]
        if len(values) >= 4:
            break
    if len(values) < 2:
        values = np.array([low, high])
    line.set_ticks(axis.coordinates(values), [f"{value:.4g}" for value in values])


def _draw_histogram(axes: Axes, axis: PopulationAxis, histogram: Histogram) -> None:
    edges = _edges(axis, histogram)
    centres = (edges[1:] + edges[:-1]) / 2
    naive = 100 * np.array(histogram.best_fits)
    axes.stairs(naive, edges, fill=True, color=_BEST_FITS, alpha=0.45, label="best fits")
    low, value, high = (100 * np.array(histogram.flexible[it]) for it in ("low", "value", "high"))
    axes.fill_between(centres, low, high, color=_FLEXIBLE, alpha=0.3, linewidth=0)
    axes.plot(centres, value, color=_FLEXIBLE, label="inferred, flexible, with its interval")
    gaussian = 100 * np.array(histogram.gaussian.value)
    axes.plot(centres, gaussian, "--", color=_GAUSSIAN, label="inferred, Gaussian")
    axes.set(xlim=edges[[0, -1]], ylim=(0, None), ylabel="sources in a bin (%)")
    _mark(axes.xaxis, axis, edges)


def _draw_joint(axes: Axes, pair: list[PopulationAxis], learned: SourceClass) -> None:
    assert learned.joint is not None
    edges = [_edges(axis, learned.histograms[axis.name]) for axis in pair]
    fits = (
        axis.coordinates(np.array(it))
        for axis, it in zip(pair, learned.joint.best_fits, strict=True)
    )
    axes.plot(*fits, ".", color=_BEST_FITS, markersize=3, zorder=1)
    shares = np.array(learned.joint.shares)
    falling = np.sort(shares, axis=None)[::-1]
    reached = np.searchsorted(np.cumsum(falling), np.array(_CONTOUR_SHARES) * falling.sum())
    centres = ((it[1:] + it[:-1]) / 2 for it in edges)
    axes.contour(*centres, shares.T, np.unique(falling[reached]), colors=_FLEXIBLE)
    axes.set_title("contours hold 68% and 95%", size=9, loc="right")
    for line, axis, own in zip((axes.xaxis, axes.yaxis), pair, edges, strict=True):
        _mark(line, axis, own)


def draw_population(population: PopulationFindings) -> Figure:
    """Draw a row of panels for each class: each parameter, and then the first two together."""
    parameters, rows = population.axes, len(population.classes)
    columns = len(parameters) + (len(parameters) > 1)
    figure = NotebookFigure(
        figsize=(max(3.8 * columns, 6.5), 2.9 * rows + 0.7), layout="constrained"
    )
    grid = figure.subplots(rows, columns, squeeze=False)
    for row, learned in zip(grid, population.classes, strict=True):
        for axes, axis in zip(row, parameters, strict=False):
            _draw_histogram(axes, axis, learned.histograms[axis.name])
        if learned.joint is not None:
            _draw_joint(row[-1], parameters[:2], learned)
        title = f"{learned.members.took_part:,} sources"
        title = f"{printable(learned.name)[:30]}: {title}" if learned.name else title
        row[0].set_title(title, size=10, loc="left", parse_math=False)
    figure.suptitle("The sample, not the sky: selection is not corrected", size=10)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure
