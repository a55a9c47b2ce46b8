"""The matrix of all planes, below each parameter's profile or posterior: a corner plot."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from matplotlib.axes import Axes

from faintfit.errors import InputError
from faintfit.report.joint import constant_names, has_many_spectra, names_of_others
from faintfit.report.layers import Layer
from faintfit.report.posterior_panel import draw_marginal, samples_of
from faintfit.report.quantity_axes import thin_ticks
from faintfit.report.region_panel import (
    DEEPEST,
    TRUTH,
    caption,
    draw_plane,
    frame_quantity,
    pairs_with_regions,
    shows_posterior,
)
from faintfit.report.style import COLOURS, NotebookFigure, draw_legend
from faintfit.report.values import all_quantities, shape_names
from faintfit.results.findings import Findings
from faintfit.stats.counting import chi2_quantile

_MOST_PROFILES = 6
_MOST_IN_A_CORNER = 11
_CORNER_CELL_INCHES = 1.7


def matrix_names(result: Findings, spectrum: int) -> list[str]:
    """List the parameters of the matrix, or none if the fit has just one plane to show.

    Of those that differ between the spectra, it shows the values in the one with this index.
    """
    others = names_of_others(result, spectrum)
    names = [each.parameter for each in result.profiles if each.parameter not in others]
    if has_many_spectra(result):
        names = [name for name in names if name not in constant_names(result)]
    paired = {name for pair in pairs_with_regions(result) for name in pair}
    return (not others and [name for name in names if name in paired]) or names[:_MOST_PROFILES]


def _draw_diagonal(
    axes: Axes, layers: Sequence[Layer], name: str, truth: Mapping[str, float]
) -> None:
    result = layers[0].result
    frame_quantity(axes, "x", layers, [name] * len(layers), truth)
    if shows_posterior(result, [name]):
        draw_marginal(axes, layers, name)
    else:
        (profile,) = (each for each in result.profiles if each.parameter == name)
        axes.plot(profile.at, profile.two_delta_L, color="black", lw=1)
        axes.axhline(chi2_quantile(result.settings["level"], 1), color=COLOURS[1], lw=0.8)
        axes.set(ylim=(0, 1.1 * DEEPEST), yticks=(0, 4, 8), ylabel="2ΔL")
    if name in truth:
        axes.axvline(truth[name], **TRUTH)
    axes.yaxis.set(label_position="right", ticks_position="right")
    if len(layers) == 1:
        title = "\n".join(caption(result, name)).replace(" or ", "\nor ", 1)
        axes.set_title(title if len(title) < 64 else f"{title[:60]}…)", size=8, parse_math=False)


def draw_matrix(
    figure: Any, layers: Sequence[Layer], names: Sequence[str], truth: Mapping[str, float]
) -> None:
    """Draw each pair's regions, if it has any, below each parameter's profile or its posterior."""
    result = layers[0].result
    paired = set(map(frozenset, pairs_with_regions(result)))
    cells = [
        (row, column)
        for row, down in enumerate(names)
        for column, across in enumerate(names[: row + 1])
        if row == column or {across, down} in paired or shows_posterior(result, (across, down))
    ]
    layout = figure.add_gridspec(len(names), len(names), wspace=0, hspace=0)
    legend: dict[str, Any] = {}
    for row, column in cells:
        across, down = names[column], names[row]
        is_lowest = (row, column) == max(each for each in cells if each[1] == column)
        is_leftmost = (row, column) == min(each for each in cells if each[0] == row)
        axes = figure.add_subplot(layout[row, column])
        if row == column:
            _draw_diagonal(axes, layers, across, truth)
        else:
            draw_plane(axes, [replace(each, parameters=(across, down)) for each in layers], truth)
            thin_ticks(axes.yaxis)
            handles, labels = axes.get_legend_handles_labels()
            legend |= dict(zip(labels, handles, strict=True))
        thin_ticks(axes.xaxis)
        axes.tick_params(labelsize=8, labelbottom=is_lowest)
        for axis in (axes.xaxis, axes.yaxis):
            text = axis.label.get_text()
            axis.label.set(text=text.replace(" (", "\n(") if len(text) > 22 else text, fontsize=9)
        axes.xaxis.label.set_visible(is_lowest)
        axes.yaxis.label.set_visible(is_leftmost or row == column)
        if not is_leftmost and column < row:
            axes.tick_params(labelleft=False)
        if 0 < row == column:  # these stand in the empty cells above and beside
            axes.title.set_in_layout(False)
        if row == column < len(names) - 1:
            axes.yaxis.set_in_layout(False)
    if legend:
        corner = figure.add_subplot(layout[0, -1])
        corner.set_axis_off()
        draw_legend(corner, legend.values(), legend, loc="upper right").set_in_layout(False)


def _corner_names(layers: Sequence[Layer]) -> list[str]:
    """Choose the quantities: those asked for, or the flux and the parameters that all have."""
    for each in layers:
        if not (each.result.posterior and each.result.posterior.samples):
            raise InputError(
                f"{each.name}: has no posterior samples for a corner plot. Fit a detected source "
                "with --errors posterior."
            )
    first, asked = layers[0].result, layers[0].parameters
    sampled = [
        name
        for name in all_quantities(first)
        if all(samples_of(each.result, name) is not None for each in layers)
    ]
    others = set() if layers[0].spectrum is None else names_of_others(first, layers[0].spectrum)
    usual = [name for name in (*shape_names(first), "flux") if name in {*sampled} - others]
    names = list(dict.fromkeys(asked or usual))
    if not (0 < len(names) <= _MOST_IN_A_CORNER and set(names) <= set(sampled)):
        raise InputError(
            f"parameters: a corner plot cannot show {', '.join(map(str, names)) or 'nothing'}. "
            f"Give up to {_MOST_IN_A_CORNER} of {', '.join(sampled)}."
        )
    return names


def corner_figure(layers: Sequence[Layer]) -> NotebookFigure:
    """Draw the posteriors' planes and histograms on a figure of their own."""
    names = _corner_names(layers)
    side = _CORNER_CELL_INCHES * len(names) + 1
    figure = NotebookFigure(figsize=(side, side), layout="constrained")
    draw_matrix(figure, layers, names, {})
    return figure
