"""The figure of a fit: each spectrum with its residuals, and the confidence regions."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.flags import Flag, misfits_among
from faintfit.inference.result import Result
from faintfit.report.display import DisplayedSpectrum
from faintfit.report.figures import check_figure_path, save_figure
from faintfit.report.region_panel import draw_regions
from faintfit.report.spectrum_panels import draw_cumulative, draw_residuals, draw_spectrum
from faintfit.report.style import NotebookFigure
from faintfit.report.summary import model_name, number, predicted_counts, printable

_PANELS = ("spectrum", "residuals", "cumulative", "regions")
_BLOCK_INCHES = (5.2, 5.6)  # for one spectrum's three panels
_ALARM = "#B3261E"


def _chosen(result: Result, spectrum: int | None) -> list[int]:
    count = len(result.spectra)
    if spectrum is None:
        return list(range(count))
    if not (isinstance(spectrum, Integral) and 0 <= spectrum < count):
        raise InputError(f"spectrum: {spectrum!r} is none of this fit's. Give 0 to {count - 1}.")
    return [spectrum]


def headline(figure: Figure, result: Result) -> None:
    """A title that says what was fitted, and whether to believe it."""
    lines = [model_name(result.settings) if result.detected else "Not detected"]
    if Flag.MARGINAL in result.flags and result.significance:
        lines = [f"Marginal, {result.significance['sigma']:.1f}σ: there may be no source"]
    if limits := result.upper_limits:
        lines[0] += f"; flux < {number(limits['flux'])} erg/cm²/s ({100 * limits['level']:g}%)"
    if misfits := misfits_among(result.flags):
        lines.append(f"Do not quote: {', '.join(misfits)}")
    colour = _ALARM if misfits or Flag.MARGINAL in result.flags else "black"
    figure.suptitle("\n".join(lines), fontsize=10, color=colour, parse_math=False)


def _draw_block(figure: Figure, place: Any, result: Result, index: int) -> None:
    top, middle, bottom = place.subgridspec(3, 1, height_ratios=(3, 1.1, 1.4), hspace=0).subplots(
        sharex=True
    )
    spectrum = DisplayedSpectrum(result.spectra[index])
    draw_spectrum(top, [spectrum])
    draw_residuals(middle, [spectrum])
    draw_cumulative(bottom, [spectrum], own_norm=len(result.spectra) == 1)
    top.set_xlabel("")
    middle.set_xlabel("")
    figure.align_ylabels([top, middle, bottom])
    counts = result.inputs["observations"][index]["counts"]
    title = f"{counts} counts, {predicted_counts(result, index):.1f} predicted"
    title = f"{printable(spectrum.name)[-56:]}\n{title}"
    top.set_title(title.strip(), fontsize=9, parse_math=False)


def plot_fit(
    result: Result,
    path: PathLike | None = None,
    truth: Mapping[str, float] | None = None,
    spectrum: int | None = None,
) -> Figure:
    """The figure, also written to `path` if given. `truth` is marked, for simulated data."""
    chosen = _chosen(result, spectrum)
    blocks = len(chosen) + result.detected
    columns = 2 if blocks == 4 else min(blocks, 3)
    rows = -(-blocks // columns)
    size = (max(columns * _BLOCK_INCHES[0], 6.5), rows * _BLOCK_INCHES[1] + 0.4)
    figure = NotebookFigure(figsize=size, layout="constrained")
    layout = figure.add_gridspec(rows, columns)
    for place, index in enumerate(chosen):
        _draw_block(figure, layout[place], result, index)
    if result.detected:
        draw_regions(figure.add_subplot(layout[len(chosen)]), result, truth or {})
    headline(figure, result)
    for axes in figure.axes:
        axes.tick_params(which="both", direction="in", top=True, right=True)
    if path is not None:
        save_figure(figure, path)
    return figure


def plot_panel(
    result: Result, panel: str, axes: Axes | None, spectrum: int | None, path: PathLike | None
) -> Figure:
    """One panel, on `axes` or a figure of its own. A joint fit's spectra differ in colour."""
    if panel not in _PANELS:
        raise InputError(f"panel: {panel!r} is unknown. Choose one of {', '.join(_PANELS)}.")
    if panel == "regions" and not result.detected:
        raise InputError("panel: an undetected source has no regions. Draw its spectrum.")
    if not isinstance(axes, Axes | None):
        raise InputError(f"ax: {axes!r:.60} is not one Matplotlib Axes. Give one for each panel.")
    spectra = [DisplayedSpectrum(result.spectra[index]) for index in _chosen(result, spectrum)]
    if path is not None:
        check_figure_path(path)
    if axes is None:
        axes = NotebookFigure(figsize=(5.5, 4), layout="constrained").add_subplot()
    if panel == "spectrum":
        draw_spectrum(axes, spectra)
    elif panel == "residuals":
        draw_residuals(axes, spectra)
    elif panel == "cumulative":
        draw_cumulative(axes, spectra, own_norm=len(result.spectra) == 1)
    else:
        draw_regions(axes, result, {})
    figure: Any = axes.figure.figure  # the whole figure, if the axes are in a subfigure
    if path is not None:
        save_figure(figure, path)
    return figure
