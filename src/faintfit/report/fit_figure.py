"""The figure of a fit: each spectrum with its residuals, and the confidence regions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from faintfit.files import PathLike
from faintfit.flags import Flag, misfits_among
from faintfit.report.figures import save_figure
from faintfit.report.joint import has_many_spectra, own_names
from faintfit.report.layers import Layer, Trace, spectra_of
from faintfit.report.panels import is_per_second
from faintfit.report.picture_panels import draw_picture, picture_panels
from faintfit.report.region_matrix import draw_matrix, matrix_names
from faintfit.report.region_panel import draw_regions, pairs_with_regions
from faintfit.report.spectrum_panels import draw_cumulative, draw_residuals, draw_spectrum
from faintfit.report.style import NotebookFigure, ticks_inwards
from faintfit.report.time_panels import draw_times
from faintfit.report.trend_panels import draw_trends, panel_count
from faintfit.report.values import model_name, number, predicted_counts, printable
from faintfit.results.findings import Findings

_TIME_INCHES = 4.0  # the height of the panels in time
_TIME_WIDTH, _PICTURE_INCHES = 6.5, 4.4
_BLOCK_INCHES = (5.2, 5.6)  # for one spectrum's three panels
_CELL_INCHES = 1.4  # of the matrix of regions
_TREND_INCHES = 1.6  # the height of a panel that follows a quantity through the spectra
_ALARM = "#B3261E"


def headline(figure: Figure, result: Findings) -> None:
    """Give the figure a title that says what was fitted, and whether to believe it."""
    lines = [model_name(result.settings) if result.detected else "Not detected"]
    if Flag.MARGINAL in result.flags and result.significance:
        lines = [f"Marginal, {result.significance.sigma:.1f}σ: there may be no source"]
    if (transient := result.transient) and not result.upper_limits:
        lines[0] += f": a transient of {transient.significance.sigma:.1f}σ"
    if limits := result.upper_limits:
        lines[0] += f"; flux < {number(limits.flux)} erg/cm²/s ({100 * limits.level:g}%)"
    if result.posterior:
        level = result.settings["level"]
        lines.append(f"Posterior medians, with {100 * level:g}% credible intervals")
    faults = [*misfits_among(result.flags)]
    if Flag.NOT_CONVERGED in result.flags:
        faults.append(Flag.NOT_CONVERGED.value)
    if faults:
        lines.append(f"Do not quote: {', '.join(faults)}")
    if ordinary := result.ordinary_fit:
        lines.append(
            f"It has a cold, hidden plasma; without one, 2ΔL = {ordinary['two_delta_L']:.1f}"
        )
    colour = _ALARM if faults or ordinary or Flag.MARGINAL in result.flags else "black"
    figure.suptitle("\n".join(lines), fontsize=10, color=colour, parse_math=False)


def _draw_block(figure: Any, place: Any, trace: Trace, per_second: bool) -> None:
    top, middle, bottom = place.subgridspec(3, 1, height_ratios=(3, 1.1, 1.4), hspace=0).subplots(
        sharex=True
    )
    result, fitted = trace.result, trace.fitted
    draw_spectrum(top, [trace], per_second)
    draw_residuals(middle, [trace])
    draw_cumulative(bottom, [trace])
    top.set_xlabel("")
    middle.set_xlabel("")
    figure.align_ylabels([top, middle, bottom])
    name = printable(fitted.name)[-56:]
    if own_names(result) or has_many_spectra(result):
        numbers = (n for n, each in enumerate(result.spectra, 1) if each is fitted)
        name = ": ".join([*map(str, numbers), name])
    title = f"{name}\n{sum(fitted.counts)} counts, {predicted_counts(fitted):.1f} predicted"
    top.set_title(title.strip(), fontsize=9, parse_math=False)


@dataclass(frozen=True)
class _Part:
    """This part of the figure is drawn by a function that takes its subfigure. Sizes are inches."""

    width: float
    height: float
    draw: Callable[[Any], None]


def _arranged(spectra: _Part, beside: Sequence[_Part], above: _Part | None) -> Figure:
    """Draw the parts side by side, or one above the other beside several rows of spectra.

    A part `above` them takes the whole width.
    """
    stacks = len(beside) > 1 and sum(each.height for each in beside) <= spectra.height
    columns = [[spectra], *([beside] if stacks else ([each] for each in beside))]
    widths = [max(each.width for each in column) for column in columns]
    height = max(each.height for each in (spectra, *beside))
    size = (
        max(sum(widths), above.width if above else 6.5),
        height + (above.height if above else 0) + 0.4,
    )
    whole = NotebookFigure(figsize=size, layout="constrained")
    figure: Any = whole
    if above:
        halves = whole.add_gridspec(2, height_ratios=(above.height, height))
        above.draw(whole.add_subfigure(halves[0]))
        figure = whole.add_subfigure(halves[1])
    if not beside:
        spectra.draw(figure)
        return whole
    places = figure.add_gridspec(1, len(columns), width_ratios=widths)
    for index, column in enumerate(columns):
        heights = [each.height for each in column]
        if index and height > sum(heights):  # these keep their own height
            heights.append(height - sum(heights))
        rows = places[index].subgridspec(len(heights), 1, height_ratios=heights)
        for row, part in enumerate(column):
            part.draw(figure.add_subfigure(rows[row]))
    return whole


def _of_the_events(result: Findings) -> _Part | None:
    """Put the picture of the first event list beside the panels in time."""
    picture = next(iter(result.pictures), None)
    panels = picture_panels(picture) if picture else 0
    widths = [_PICTURE_INCHES * panels] * bool(panels) + [_TIME_WIDTH] * bool(result.light_curves)

    def draw(figure: Any) -> None:
        parts = figure.subfigures(1, len(widths), width_ratios=widths, squeeze=False)[0]
        if picture:
            draw_picture(parts[0].subplots(1, panels, squeeze=False)[0], picture)
        if result.light_curves:
            draw_times(parts[-1], result=result)

    return _Part(max(sum(widths), 8.0), _TIME_INCHES, draw) if widths else None


def plot_fit(
    result: Findings,
    path: PathLike | None = None,
    truth: Mapping[str, float] | None = None,
    spectrum: int | None = None,
    y_axis: str | None = None,
) -> Figure:
    """Draw the figure, and write it to `path` if given. `truth` is marked, for simulated data."""
    layer = Layer(result, spectrum=spectrum)
    chosen, names = spectra_of(layer), matrix_names(result, spectrum or 0)
    per_second = is_per_second(y_axis, chosen)
    has_plane = result.detected and not (names or own_names(result))
    planes = pairs_with_regions(result) if has_plane else []
    blocks, panels = len(chosen) + len(planes), panel_count(result)
    # Two parts stand one above the other beside two rows of spectra.
    columns = -(-blocks // 2) if blocks == 4 or (panels and names) else min(blocks, 3)
    rows = -(-blocks // columns)

    def draw_blocks(figure: Any) -> None:
        layout = figure.add_gridspec(rows, columns)
        for place, trace in enumerate(chosen):
            _draw_block(figure, layout[place], trace, per_second)
        for pair in planes:
            plane = [Layer(result, parameters=pair)]
            draw_regions(figure.add_subplot(layout[len(chosen)]), plane, truth or {})

    (width, height), beside = _BLOCK_INCHES, []
    if panels:
        tall = max(_TREND_INCHES * panels + 0.8, height)
        beside.append(_Part(width + 0.6, tall, partial(draw_trends, result=result)))
    if names:
        side = max(_CELL_INCHES * len(names) + 1, height)
        draw = partial(draw_matrix, layers=[layer], names=names, truth=truth or {})
        beside.append(_Part(side, side, draw))
    spectra = _Part(columns * width, rows * height, draw_blocks)
    figure = _arranged(spectra, beside, _of_the_events(result))
    headline(figure, result)
    for axes in figure.axes:
        ticks_inwards(axes)
    if path is not None:
        save_figure(figure, path)
    return figure
