"""The figure of a fit: each spectrum with its residuals, and the confidence regions."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.flags import Flag, misfits_among
from faintfit.report.display import DisplayedSpectrum
from faintfit.report.figures import check_figure_path, save_figure
from faintfit.report.region_panel import (
    Pair,
    draw_matrix,
    draw_regions,
    matrix_names,
    pairs_with_regions,
)
from faintfit.report.spectrum_panels import draw_cumulative, draw_residuals, draw_spectrum
from faintfit.report.style import NotebookFigure
from faintfit.report.summary import model_name, number, predicted_counts, printable
from faintfit.results.findings import Findings

_PANELS = ("spectrum", "residuals", "cumulative", "regions")
_BLOCK_INCHES = (5.2, 5.6)  # for one spectrum's three panels
_CELL_INCHES = 1.4  # of the matrix of regions
_ALARM = "#B3261E"


def _chosen(result: Findings, spectrum: int | None) -> list[int]:
    count = len(result.spectra)
    if spectrum is None:
        return list(range(count))
    if not (isinstance(spectrum, Integral) and 0 <= spectrum < count):
        raise InputError(f"spectrum: {spectrum!r} is none of this fit's. Give 0 to {count - 1}.")
    return [spectrum]


def _term_names(result: Findings) -> list[str]:
    """Each term's number and its emission."""
    return [
        f"{index}: {term.name.rpartition('*')[2]}" for index, term in enumerate(result.terms, 1)
    ]


def _model_note(result: Findings) -> str | None:
    """A note for a posterior's figure, lest the curve be taken for that of the medians."""
    return "The model is the best fit, without priors" if result.posterior else None


def _chosen_pair(result: Findings, pair: Pair | None) -> Pair:
    pairs = pairs_with_regions(result)
    if not pairs:
        raise InputError("panel: this fit has no two free parameters. Draw the whole figure.")
    if pair is None:
        return pairs[0]
    for first, second in pairs:
        if list(pair) in ([first, second], [second, first]):
            return pair[0], pair[1]
    names = ", ".join(dict.fromkeys(name for each in pairs for name in each))
    raise InputError(f"parameters: {pair!r} have no regions. Give two of {names}.")


def headline(figure: Figure, result: Findings) -> None:
    """A title that says what was fitted, and whether to believe it."""
    lines = [model_name(result.settings) if result.detected else "Not detected"]
    if Flag.MARGINAL in result.flags and result.significance:
        lines = [f"Marginal, {result.significance.sigma:.1f}σ: there may be no source"]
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


def _draw_block(figure: Any, place: Any, result: Findings, index: int) -> None:
    top, middle, bottom = place.subgridspec(3, 1, height_ratios=(3, 1.1, 1.4), hspace=0).subplots(
        sharex=True
    )
    spectrum = DisplayedSpectrum(result.spectra[index])
    draw_spectrum(top, [spectrum], _term_names(result), _model_note(result))
    draw_residuals(middle, [spectrum])
    draw_cumulative(bottom, [spectrum], own_norm=len(result.spectra) == 1)
    top.set_xlabel("")
    middle.set_xlabel("")
    figure.align_ylabels([top, middle, bottom])
    counts = result.inputs.observations[index].counts
    title = f"{counts} counts, {predicted_counts(result, index):.1f} predicted"
    title = f"{printable(spectrum.name)[-56:]}\n{title}"
    top.set_title(title.strip(), fontsize=9, parse_math=False)


def plot_fit(
    result: Findings,
    path: PathLike | None = None,
    truth: Mapping[str, float] | None = None,
    spectrum: int | None = None,
) -> Figure:
    """The figure, also written to `path` if given. `truth` is marked, for simulated data."""
    chosen = _chosen(result, spectrum)
    cells = len(matrix_names(result))
    planes = pairs_with_regions(result) if result.detected and not cells else []
    blocks = len(chosen) + len(planes)
    columns = 2 if blocks == 4 else min(blocks, 3)
    rows = -(-blocks // columns)
    width, height = columns * _BLOCK_INCHES[0], rows * _BLOCK_INCHES[1]
    matrix = max(_CELL_INCHES * cells + 1, _BLOCK_INCHES[1]) if cells else 0.0
    size = (max(width + matrix, 6.5), max(height, matrix) + 0.4)
    figure = NotebookFigure(figsize=size, layout="constrained")
    left: Any = figure
    if cells:
        halves = figure.add_gridspec(1, 2, width_ratios=(width, matrix))
        left = figure.add_subfigure(halves[0])
    layout = left.add_gridspec(rows, columns)
    for place, index in enumerate(chosen):
        _draw_block(left, layout[place], result, index)
    if cells:
        # Beside several rows of spectra, the matrix keeps its own height.
        beside, spare = halves[1], height - matrix
        if spare > 0:
            beside = beside.subgridspec(2, 1, height_ratios=(matrix, spare))[0]
        draw_matrix(figure.add_subfigure(beside), result, truth or {})
    for pair in planes:
        draw_regions(left.add_subplot(layout[len(chosen)]), result, pair, truth or {})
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
    if panel != "regions" and pair is not None:
        raise InputError(f"parameters: the {panel} has none. Leave them out, or draw the regions.")
    if not isinstance(axes, Axes | None):
        raise InputError(f"ax: {axes!r:.60} is not one Matplotlib Axes. Give one for each panel.")
    spectra = [DisplayedSpectrum(result.spectra[index]) for index in _chosen(result, spectrum)]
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
    else:
        draw_regions(axes, result, _chosen_pair(result, pair), {})
    figure: Any = axes.figure.figure  # the whole figure, if the axes are in a subfigure
    if path is not None:
        save_figure(figure, path)
    return figure
