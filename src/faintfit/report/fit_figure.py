"""The figure of a fit: each spectrum with its residuals, and the confidence regions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.flags import Flag, misfits_among
from faintfit.report.display import DisplayedSpectrum, summed
from faintfit.report.figures import check_figure_path, save_figure
from faintfit.report.joint import has_many_spectra, names_of_others, own_names
from faintfit.report.picture_panels import (
    draw_field,
    draw_field_residuals,
    draw_picture,
    picture_panels,
)
from faintfit.report.region_panel import (
    Pair,
    draw_matrix,
    draw_regions,
    matrix_names,
    pairs_with_regions,
)
from faintfit.report.spectrum_panels import draw_cumulative, draw_residuals, draw_spectrum
from faintfit.report.style import NotebookFigure
from faintfit.report.time_panels import draw_light_curve, draw_photons, draw_times
from faintfit.report.trend_panels import draw_trends, panel_count
from faintfit.report.values import model_name, number, predicted_counts, printable
from faintfit.results.findings import Findings
from faintfit.results.records import FittedSpectrum, Picture

_PANELS = (
    "spectrum",
    "residuals",
    "cumulative",
    "regions",
    "field",
    "field_residuals",
    "photons",
    "light_curve",
)
_TIME_INCHES = 4.0  # the height of the panels in time
_TIME_WIDTH, _PICTURE_INCHES = 6.5, 4.4
_BLOCK_INCHES = (5.2, 5.6)  # for one spectrum's three panels
_CELL_INCHES = 1.4  # of the matrix of regions
_TREND_INCHES = 1.6  # the height of a panel that follows a quantity through the spectra
_ALARM = "#B3261E"


def _chosen(result: Findings, spectrum: int | None) -> Sequence[FittedSpectrum]:
    """Return the spectra to draw: the one asked for, or else all, or the sum of many."""
    count = len(result.spectra)
    if spectrum is None:
        return [summed(result.spectra)] if has_many_spectra(result) else result.spectra
    if not (isinstance(spectrum, Integral) and 0 <= spectrum < count):
        raise InputError(f"spectrum: {spectrum!r} is none of this fit's. Give 0 to {count - 1}.")
    return [result.spectra[spectrum]]


def _term_names(result: Findings) -> list[str]:
    """Name each term by its number and its emission."""
    return [
        f"{index}: {term.name.rpartition('*')[2]}" for index, term in enumerate(result.terms, 1)
    ]


def _model_note(result: Findings) -> str | None:
    """Word a note for a posterior's figure, lest the curve be taken for that of the medians."""
    return "The model is the best fit, without priors" if result.posterior else None


def _chosen_pair(result: Findings, pair: Pair | None, spectrum: int | None) -> Pair:
    pairs = pairs_with_regions(result)
    if not pairs:
        raise InputError("panel: this fit has no two free parameters. Draw the whole figure.")
    others = names_of_others(result, spectrum or 0)
    if pair is None and (seen := list(filter(others.isdisjoint, pairs))):
        return seen[0]
    for first, second in pairs:
        if pair is not None and list(pair) in ([first, second], [second, first]):
            return pair[0], pair[1]
    names = ", ".join(dict.fromkeys(name for each in pairs for name in each))
    remedy = f"Give two of {names}" + " that act on one spectrum" * bool(others)
    cause = f"parameters: {pair!r} have" if pair else f"spectrum: {spectrum} has"
    raise InputError(f"{cause} no regions. {remedy}.")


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


def _draw_block(figure: Any, place: Any, result: Findings, fitted: FittedSpectrum) -> None:
    top, middle, bottom = place.subgridspec(3, 1, height_ratios=(3, 1.1, 1.4), hspace=0).subplots(
        sharex=True
    )
    spectrum = DisplayedSpectrum(fitted)
    draw_spectrum(top, [spectrum], _term_names(result), _model_note(result))
    draw_residuals(middle, [spectrum])
    draw_cumulative(bottom, [spectrum], own_norm=len(result.spectra) == 1)
    top.set_xlabel("")
    middle.set_xlabel("")
    figure.align_ylabels([top, middle, bottom])
    name = printable(spectrum.name)[-56:]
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


def _chosen_picture(result: Findings, panel: str, spectrum: int | None) -> Picture:
    if not result.pictures:
        raise InputError(f"panel: {panel} needs the photons' positions. Fit an event list.")
    picture = result.pictures[(spectrum or 0) * (len(result.pictures) == len(result.spectra))]
    if panel == "field_residuals" and picture.model is None:
        raise InputError(f"panel: {panel} needs a model of the image. Read the events with a psf.")
    return picture


def plot_fit(
    result: Findings,
    path: PathLike | None = None,
    truth: Mapping[str, float] | None = None,
    spectrum: int | None = None,
) -> Figure:
    """Draw the figure, and write it to `path` if given. `truth` is marked, for simulated data."""
    chosen, names = _chosen(result, spectrum), matrix_names(result, spectrum or 0)
    has_plane = result.detected and not (names or own_names(result))
    planes = pairs_with_regions(result) if has_plane else []
    blocks, panels = len(chosen) + len(planes), panel_count(result)
    # Two parts stand one above the other beside two rows of spectra.
    columns = -(-blocks // 2) if blocks == 4 or (panels and names) else min(blocks, 3)
    rows = -(-blocks // columns)

    def draw_blocks(figure: Any) -> None:
        layout = figure.add_gridspec(rows, columns)
        for place, fitted in enumerate(chosen):
            _draw_block(figure, layout[place], result, fitted)
        for pair in planes:
            draw_regions(figure.add_subplot(layout[len(chosen)]), result, pair, truth or {})

    (width, height), beside = _BLOCK_INCHES, []
    if panels:
        tall = max(_TREND_INCHES * panels + 0.8, height)
        beside.append(_Part(width + 0.6, tall, partial(draw_trends, result=result)))
    if names:
        side = max(_CELL_INCHES * len(names) + 1, height)
        draw = partial(draw_matrix, result=result, names=names, truth=truth or {})
        beside.append(_Part(side, side, draw))
    spectra = _Part(columns * width, rows * height, draw_blocks)
    figure = _arranged(spectra, beside, _of_the_events(result))
    headline(figure, result)
    for axes in figure.axes:
        axes.tick_params(which="both", direction="in", top=True, right=True)
    if path is not None:
        save_figure(figure, path)
    return figure


def plot_panel(
    result: Findings,
    panel: str,
    axes: Axes | None,
    spectrum: int | None,
    pair: Pair | None,
    path: PathLike | None,
) -> Figure:
    """Draw one panel, on `axes` or a figure of its own. A joint fit's spectra differ in colour."""
    if panel not in _PANELS:
        raise InputError(f"panel: {panel!r} is unknown. Choose one of {', '.join(_PANELS)}.")
    if panel == "regions" and not result.detected:
        raise InputError("panel: an undetected source has no regions. Draw its spectrum.")
    if panel in _PANELS[-2:] and not result.light_curves:
        raise InputError(f"panel: {panel} needs the photons' times. Fit an event list.")
    if panel != "regions" and pair is not None:
        raise InputError(f"parameters: the {panel} has none. Leave them out, or draw the regions.")
    if not isinstance(axes, Axes | None):
        raise InputError(f"ax: {axes!r:.60} is not one Matplotlib Axes. Give one for each panel.")
    spectra = list(map(DisplayedSpectrum, _chosen(result, spectrum)))
    if path is not None:
        check_figure_path(path)
    if axes is None:
        axes = NotebookFigure(figsize=(5.5, 4), layout="constrained").add_subplot()
    if panel == "spectrum":
        draw_spectrum(axes, spectra, _term_names(result), _model_note(result))
    elif panel == "residuals":
        draw_residuals(axes, spectra)
    elif panel == "cumulative":
        draw_cumulative(axes, spectra, own_norm=len(result.spectra) == 1)
    elif panel.startswith("field"):
        draw = draw_field if panel == "field" else draw_field_residuals
        draw(axes, _chosen_picture(result, panel, spectrum))
    elif panel == "photons":
        draw_photons(axes, result)
    elif panel == "light_curve":
        draw_light_curve(axes, result)
    else:
        draw_regions(axes, result, _chosen_pair(result, pair, spectrum), {})
    figure: Any = axes.figure.figure  # the whole figure, if the axes are in a subfigure
    if path is not None:
        save_figure(figure, path)
    return figure
