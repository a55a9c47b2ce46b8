"""The figure of a fit: spectrum, cumulative counts and confidence regions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from faintfit.arrays import Floats
from faintfit.files import PathLike
from faintfit.inference.result import Result
from faintfit.report.figures import save_figure
from faintfit.report.summary import model_name, printable, unit_text, value_and_interval

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_LEVEL_STYLES = {0.68: ("-", 1.8), 0.90: ("--", 1.1), 0.99: (":", 1.1)}
_MOST_TICKS = 3000
_TRUTH: dict[str, Any] = {"color": COLOURS[2], "label": "truth"}


def _plain_log_ticks(axis: Any, low: float, high: float) -> None:
    if high / low < 3:
        axis.set_major_locator(MaxNLocator(5))
    else:
        ratio = high / low
        subs = (1, 1.5, 2, 3, 5, 7) if ratio < 12 else (1, 2, 5) if ratio < 200 else (1,)
        axis.set_major_locator(LogLocator(subs=subs))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def _count_energies(lo: Floats, hi: Floats, counts: Any) -> Floats:
    """An energy for each count, spread over its channel; an even sample of a bright spectrum."""
    running = np.append(0, np.cumsum(counts))
    ranks = (np.arange(min(running[-1], _MOST_TICKS)) + 0.5) * max(running[-1] / _MOST_TICKS, 1)
    channel = np.searchsorted(running, ranks) - 1
    return np.asarray(
        lo[channel] + (hi - lo)[channel] * (ranks - running[channel]) / counts[channel]
    )


def _draw_spectra(top: Axes, bottom: Axes, spectra: Sequence[Mapping[str, Any]]) -> None:
    alone, row_height = len(spectra) == 1, min(0.06, 0.2 / len(spectra))
    for index, spectrum in enumerate(spectra):
        lo, hi, counts, background = (
            np.array(spectrum[key]) for key in ("energy_lo", "energy_hi", "counts", "background")
        )
        model = background + np.array(spectrum["source"] or 0.0)
        colour = COLOURS[index % len(COLOURS)]
        data_colour, first = "black" if alone else colour, index == 0
        centre, width = (lo + hi) / 2, np.maximum(hi - lo, 1e-9)
        if spectrum["source"]:
            label = "source + background" if alone else printable(spectrum["name"])[-28:]
            top.plot(centre, model / width, color=colour, linewidth=1.4, label=f" {label}")
        if background.any():
            style: dict[str, Any] = {"color": "0.4" if alone else colour, "linewidth": 1}
            top.plot(centre, background / width, "--", label=" background" * first, **style)
        base = 0.01 + index * row_height
        top.vlines(
            _count_energies(lo, hi, counts),
            base,
            base + 0.85 * row_height,
            transform=top.get_xaxis_transform(),
            color=data_colour,
            linewidth=0.5,
            alpha=float(np.clip(400 / max(counts.sum(), 1), 0.15, 1.0)),
        )
        edges = np.append(lo[0], hi)
        observed, predicted = (np.append(0, np.cumsum(values)) for values in (counts, model))
        bottom.step(
            edges, observed, where="post", color=data_colour, lw=0.9, label="observed" * first
        )
        label = "model" if spectrum["source"] else "background"
        bottom.plot(edges, predicted, color=colour, lw=2.2, alpha=0.6, label=label * first)
    top.plot([], [], "k|", label=" counts")
    height = top.get_ylim()[1] if top.get_ylim()[1] > 0.06 else 1.0
    top.set_ylim(-(0.03 + row_height * len(spectra)) * 1.2 * height, 1.05 * height)
    top.set_yticks([tick for tick in top.get_yticks() if 0 <= tick <= 1.05 * height])
    top.axhline(0, color="0.8", linewidth=0.6, zorder=0)
    low = max(min(spectrum["energy_lo"][0] for spectrum in spectra), 0.05)
    high = max(spectrum["energy_hi"][-1] for spectrum in spectra)
    top.set(xscale="log", xlim=(low, high), ylabel="Counts per keV")
    top.tick_params(labelbottom=False)
    bottom.set(xlabel="Channel energy (keV)", ylabel="Cumulative counts", ylim=(0, None))
    _plain_log_ticks(bottom.xaxis, low, high)
    for text in top.legend(frameon=False, fontsize=8).get_texts():
        text.set_parse_math(False)
    bottom.legend(frameon=False, fontsize=8, loc="upper left")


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
            _plain_log_ticks(axis, *limits)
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


def plot_fit(
    result: Result, path: PathLike | None = None, truth: Mapping[str, float] | None = None
) -> Figure:
    """The figure, also written to `path` if given. `truth` is marked, for simulated data."""
    figure = Figure(figsize=(10, 5.2) if result.detected else (6.5, 5.2), layout="constrained")
    layout = figure.add_gridspec(2, 1 + result.detected, height_ratios=(3, 2))
    top = figure.add_subplot(layout[0, 0])
    _draw_spectra(top, figure.add_subplot(layout[1, 0], sharex=top), result.spectra)
    if result.detected:
        draw_regions(figure.add_subplot(layout[:, 1]), result, truth or {})
    name = (
        result.spectra[0]["name"] if len(result.spectra) == 1 else f"{len(result.spectra)} spectra"
    )
    outcome = model_name(result.settings) if result.detected else "not detected"
    title = f"{printable(name)[-56:]}\n{result.counts} counts, {outcome}"
    top.set_title(title.strip(), fontsize=9, parse_math=False)
    for axes in figure.axes:
        axes.tick_params(which="both", direction="in", top=True, right=True)
    if path is not None:
        save_figure(figure, path)
    return figure
