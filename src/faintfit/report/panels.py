"""One panel of one result or several, on a figure of its own or on the user's axes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import is_color_like, to_hex
from matplotlib.figure import Figure

from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.options import PANELS, SHARED_PANELS, Y_AXES
from faintfit.report.figures import check_figure_path, save_figure
from faintfit.report.layers import Layer, Trace, told_apart, traces_of
from faintfit.report.picture_panels import draw_field, draw_field_residuals
from faintfit.report.region_matrix import corner_figure
from faintfit.report.region_panel import draw_regions, with_pairs
from faintfit.report.spectrum_panels import draw_cumulative, draw_residuals, draw_spectrum
from faintfit.report.style import NotebookFigure, ticks_inwards
from faintfit.report.time_panels import draw_light_curve, draw_photons
from faintfit.report.unfolded_panel import draw_unfolded
from faintfit.results.records import Picture


class _Drawn(Artist):
    """What some axes show already, so that a further result is drawn together with it."""

    def __init__(self, panel: str, layers: Sequence[Layer], y_axis: str | None) -> None:
        super().__init__()
        self.panel, self.layers, self.y_axis = panel, layers, y_axis
        self.parts: list[Any] = []  # the artists and containers that show them
        self.set(visible=False, in_layout=False)

    def erase(self, axes: Axes) -> None:
        axes.containers[:] = [it for it in axes.containers if not _is_among(it, self.parts)]
        for each in axes.get_children():
            if each is self or _is_among(each, self.parts):
                each.remove()


def _is_among(part: Any, parts: Sequence[Any]) -> bool:
    return any(part is each for each in parts)


def checked_colour(colour: Any) -> str | None:
    if not (colour is None or is_color_like(colour)):
        raise InputError(f"color: {colour!r:.60} is no colour. Give a name, or one like '#0072B2'.")
    return None if colour is None else to_hex(colour)


def is_per_second(y_axis: str | None, traces: Sequence[Trace]) -> bool:
    """Several spectra are by default drawn as rates, since their exposures differ."""
    if y_axis not in (None, *Y_AXES):
        raise InputError(f"y_axis: {y_axis!r} is unknown. Choose {' or '.join(Y_AXES)}.")
    return y_axis == "rate" if y_axis else len(traces) > 1


def chosen_panel(panel: str | None, results: int, has_parameters: bool, y_axis: str | None) -> str:
    """Return the panel to draw, and refuse options that it has no use for."""
    panel = panel or ("regions" if has_parameters else "spectrum")
    if panel not in PANELS:
        raise InputError(f"panel: {panel!r} is unknown. Choose one of {', '.join(PANELS)}.")
    if results > 1 and panel not in SHARED_PANELS:
        raise InputError(f"panel: {panel} shows one result. Choose {', '.join(SHARED_PANELS)}.")
    if has_parameters and panel not in ("regions", "corner"):
        raise InputError(f"parameters: the {panel} has none. Leave them out, or draw the regions.")
    if y_axis is not None and panel != "spectrum":
        raise InputError(f"--y-axis: belongs to the panel spectrum. Leave it out of {panel}.")
    return panel


def _chosen_picture(layer: Layer, panel: str) -> Picture:
    result = layer.result
    if not result.pictures:
        raise InputError(f"panel: {panel} needs the photons' positions. Fit an event list.")
    picture = result.pictures[(layer.spectrum or 0) * (len(result.pictures) == len(result.spectra))]
    if panel == "field_residuals" and picture.model is None:
        raise InputError(f"panel: {panel} needs a model of the image. Read the events with a psf.")
    return picture


def _draw(axes: Axes, panel: str, layers: Sequence[Layer], y_axis: str | None) -> None:
    of_spectra = {
        "unfolded": draw_unfolded,
        "residuals": draw_residuals,
        "cumulative": draw_cumulative,
    }
    if panel == "regions":
        draw_regions(axes, told_apart(with_pairs(layers)), {})
    elif panel == "spectrum":
        traces = traces_of(told_apart(layers))
        draw_spectrum(axes, traces, is_per_second(y_axis, traces))
    elif panel in of_spectra:
        of_spectra[panel](axes, traces_of(told_apart(layers)))
    elif panel.startswith("field"):
        draw = draw_field if panel == "field" else draw_field_residuals
        draw(axes, _chosen_picture(layers[0], panel))
    elif not layers[0].result.light_curves:
        raise InputError(f"panel: {panel} needs the photons' times. Fit an event list.")
    else:
        (draw_photons if panel == "photons" else draw_light_curve)(axes, layers[0].result)


def _add_to(axes: Axes, panel: str, layers: Sequence[Layer], y_axis: str | None) -> None:
    """Draw the layers, and with them anew any that these axes show in the same panel."""
    drawn = (it for it in axes.get_children() if isinstance(it, _Drawn) and it.panel == panel)
    if earlier := next(drawn, None):
        layers, y_axis = [*earlier.layers, *layers], y_axis or earlier.y_axis
        _draw(Figure().add_subplot(), panel, layers, y_axis)  # a refusal must erase nothing
        earlier.erase(axes)
    before = [*axes.get_children(), *axes.containers]
    _draw(axes, panel, layers, y_axis)
    if panel in SHARED_PANELS:
        own = _Drawn(panel, layers, y_axis)
        own.parts = [
            it for it in (*axes.get_children(), *axes.containers) if not _is_among(it, before)
        ]
        axes.add_artist(own)


def plot_panel(
    layers: Sequence[Layer],
    panel: str | None,
    axes: Axes | None,
    y_axis: str | None,
    path: PathLike | None,
) -> Figure:
    """Draw one panel of these results, and write its figure to `path` if given."""
    panel = chosen_panel(panel, len(layers), layers[0].parameters is not None, y_axis)
    if not isinstance(axes, Axes | None):
        raise InputError(f"ax: {axes!r:.60} is not one Matplotlib Axes. Give one for each panel.")
    if panel == "corner" and axes is not None:
        raise InputError("ax: a corner plot makes its own axes. Leave it out.")
    if path is not None:
        check_figure_path(path)
    layers = [replace(each, colour=checked_colour(each.colour)) for each in layers]
    figure: Any
    if panel == "corner":
        figure = corner_figure(told_apart(layers))
    else:
        own = axes or NotebookFigure(figsize=(5.5, 4), layout="constrained").add_subplot()
        _add_to(own, panel, layers, y_axis)
        figure = own.figure.figure  # the whole figure, if the axes are in a subfigure
    for each in figure.axes if axes is None else ():
        ticks_inwards(each)
    if path is not None:
        save_figure(figure, path)
    return figure
