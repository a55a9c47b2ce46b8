"""The picture of an event list: its photons with the regions, and what its model leaves over."""

import io
import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import AsinhNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from scipy.ndimage import gaussian_filter

from faintfit.report.style import COLOURS, NotebookFigure
from faintfit.report.values import printable
from faintfit.results.records import Picture

_REGION, _BACKGROUND, _SOURCE = COLOURS[1], COLOURS[0], COLOURS[2]
_SMOOTHING = 1.5  # bins
_MOST_SIGMA = 5


def _show(axes: Axes, picture: Picture, values: Any, label: str, **style: Any) -> Any:
    rows, columns = np.shape(values)
    extent = (
        picture.x,
        picture.x + columns * picture.step,
        picture.y,
        picture.y + rows * picture.step,
    )
    image = axes.imshow(values, origin="lower", extent=extent, interpolation="antialiased", **style)
    axes.set(xlabel="X (pixels)", ylabel="Y (pixels)", xlim=extent[:2], ylim=extent[2:])
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.ticklabel_format(useOffset=False)
    return axes.figure.colorbar(image, cax=axes.inset_axes((1.02, 0, 0.04, 1)), label=label)


def draw_field(axes: Axes, picture: Picture) -> None:
    counts = np.array(picture.counts)
    most = max(counts.max(), 2)
    norm = AsinhNorm(max(float(np.median(counts)), 0.5), 0, most)
    bar = _show(axes, picture, counts, "counts in a bin", cmap="Greys", norm=norm)
    ticks = np.outer(10 ** np.arange(9), (1, 3)).ravel()
    bar.set_ticks([0, *ticks[ticks <= most]])
    bar.ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    bar.minorticks_off()
    for lines, label, style in (
        (picture.regions, "source region", {"colors": _REGION}),
        (picture.backgrounds, "background region", {"colors": _BACKGROUND, "linestyles": "--"}),
    ):
        if lines:
            paths = [np.transpose(each) for each in lines]
            axes.add_collection(LineCollection(paths, linewidths=1, label=label, **style))  # type: ignore[arg-type]
    if picture.sources:
        size = 7 if len(picture.sources) < 10 else 2.5
        axes.plot(
            *np.transpose(picture.sources),
            "+",
            ms=size,
            mew=0.8,
            c=_SOURCE,
            label="modelled source",
        )
    if picture.regions or picture.sources:
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, fontsize=7, frameon=False)


def draw_field_residuals(axes: Axes, picture: Picture) -> None:
    counts, model = (
        4
        * math.pi
        * _SMOOTHING**2
        * gaussian_filter(np.array(each, float), _SMOOTHING, mode="constant")
        for each in (picture.counts, picture.model)
    )
    sigmas = 2 * (np.sqrt(counts + 0.375) - np.sqrt(model + 0.375))
    _show(
        axes,
        picture,
        sigmas,
        "smoothed residuals (σ)",
        cmap="RdBu_r",
        vmin=-_MOST_SIGMA,
        vmax=_MOST_SIGMA,
    )
    paths = [np.transpose(each) for each in picture.regions]
    axes.add_collection(LineCollection(paths, linewidths=0.5, colors="0.3"))


def picture_panels(picture: Picture) -> int:
    return 1 if picture.model is None else 2


def draw_picture(places: Any, picture: Picture) -> None:
    """Draw the photons on the first of these axes, and any residuals on the second."""
    draw_field(places[0], picture)
    if picture.model is not None:
        draw_field_residuals(places[1], picture)


def field_figure(picture: Picture) -> Figure:
    panels = picture_panels(picture)
    figure = NotebookFigure(figsize=(7.2 * panels, 6.6), layout="compressed")
    draw_picture(figure.subplots(1, panels, squeeze=False)[0], picture)
    names = " + ".join(Path(each).name for each in picture.name.split(" + "))
    figure.suptitle(printable(names)[-120:], fontsize=10, parse_math=False)
    return figure


def field_png(picture: Picture) -> bytes:
    image = io.BytesIO()
    field_figure(picture).savefig(image, format="png", dpi=110)
    return image.getvalue()
