"""The panel of confidence regions, in the plane of the shape parameter and the column."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from faintfit.inference.result import Result
from faintfit.report.style import COLOURS, plain_log_ticks
from faintfit.report.summary import printable, unit_text, value_and_interval

_LEVEL_STYLES = {0.68: ("-", 1.8), 0.90: ("--", 1.1), 0.99: (":", 1.1)}
_TRUTH: dict[str, Any] = {"color": COLOURS[2], "label": "truth"}


def frame_plane(axes: Axes, result: Result, points: Sequence[Sequence[float]]) -> None:
    """Label the plane of the shape parameter and the column, and fit it around `points`."""
    (name, shape), (_, column) = list(result.parameters.items())[:2]
    unit = f" ({shape.unit})" if shape.unit else ""
    axes.set_xlabel(printable({"gamma": "Photon index Γ"}.get(name, name) + unit), parse_math=False)
    axes.set_ylabel(r"$N_\mathrm{H}$ ($10^{22}$ cm$^{-2}$)")
    sides = zip("xy", (axes.xaxis, axes.yaxis), (shape, column), points, strict=True)
    for letter, axis, estimate, values in sides:
        bounds = estimate.range or (-np.inf, np.inf)
        low, high = min(values), max(values)
        if estimate.fixed or low == high:
            continue
        if low > 0 and high / low > 4 and (letter == "y" or bounds[0] > 0):
            pad = (high / low) ** 0.06
            axes.set(**{f"{letter}scale": "log"})
            limits = (low / pad, high * pad)
            plain_log_ticks(axis, *limits)
        else:
            limits = (low - 0.06 * (high - low), high + 0.06 * (high - low))
            if letter == "y" and high > 20 and high > 4 * low:
                axes.set_yscale("symlog", linthresh=0.1, linscale=0.5)
                axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.set(**{f"{letter}lim": (max(limits[0], bounds[0]), min(limits[1], bounds[1]))})


def reach(result: Result, truth: Mapping[str, float]) -> list[list[float]]:
    """The values of each parameter that the panel must show."""
    shown: list[list[Any]] = []
    for index, (name, estimate) in enumerate(list(result.parameters.items())[:2]):
        values = [
            v for region in result.regions for line in region["outlines"] for v in line[index]
        ]
        ends = [end for interval in estimate.intervals.values() for end in interval]
        marks = [peak[name] for peak in result.maxima] + ([truth[name]] if truth else [])
        shown.append([*(values or estimate.range or ()), *ends, *marks, estimate.value])
    return shown


def draw_regions(axes: Axes, result: Result, truth: Mapping[str, float]) -> None:
    names = list(result.parameters)[:2]
    one_free = any(result.parameters[name].fixed for name in names)
    for region in result.regions:
        wilks = region["kind"] == "wilks"
        line, width = _LEVEL_STYLES[region["level"]] if wilks else ("-", 1.8)
        label = f"{100 * region['level']:g}%" + ("" if wilks else f" {region['kind']}")
        style: dict[str, Any] = {
            "color": COLOURS[0 if wilks else 1],
            "linestyle": line,
            "lw": width,
        }
        if one_free:  # the regions are nested stretches of one line
            style |= {"linestyle": "-", "lw": 2 + 30 * (1 - region["level"]), "alpha": 0.45}
            style["solid_capstyle"] = "butt"
        for index, outline in enumerate(region["outlines"]):
            axes.plot(*outline, label=label * (index == 0), **style)
    best: list[Any] = [result.parameters[name].value for name in names]
    axes.plot(*best, "k+", markersize=11, markeredgewidth=1.6, label="best fit", clip_on=False)
    if others := result.maxima[1:]:
        places = [[peak[name] for peak in others] for name in names]
        axes.plot(*places, "kx", label="other maximum", clip_on=False)
    if truth:
        axes.plot(*(truth[name] for name in names), "*", markersize=11, **_TRUTH)
    frame_plane(axes, result, reach(result, truth))
    axes.legend(fontsize=8, framealpha=0.85, edgecolor="none")
    lines = []
    for name in names:
        value, interval = value_and_interval(result.parameters[name], result.interval_kind)
        unit = unit_text(result.parameters[name].unit)
        lines.append(f"{name} = {value}{f' ({interval})' if interval else ''} {unit}")
    axes.set_title("\n".join(map(printable, lines)), fontsize=9, parse_math=False)
