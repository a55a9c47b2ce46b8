"""Confidence or credible regions in the plane of two parameters, and the matrix of all planes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator

from faintfit.report.joint import constant_names, has_many_spectra, names_of_others
from faintfit.report.posterior_panel import (
    draw_marginal,
    draw_posterior_plane,
    median_of,
    posterior_extent,
)
from faintfit.report.style import COLOURS, plain_log_ticks
from faintfit.report.values import printable, unit_text, value_and_interval
from faintfit.results.findings import Findings
from faintfit.results.records import ConfidenceRegion, Profile
from faintfit.stats.counting import chi2_quantile

Pair = tuple[str, str]
_LEVEL_STYLES = {0.68: ("-", 1.8), 0.90: ("--", 1.1), 0.99: (":", 1.1)}
_TRUTH: dict[str, Any] = {"color": COLOURS[2], "label": "truth"}
_DEEPEST = chi2_quantile(max(_LEVEL_STYLES), 2)
_MOST_PROFILES = 6


def _pair_of(region: ConfidenceRegion | None, result: Findings) -> Pair:
    if region is not None and region.parameters is not None:
        return region.parameters
    first, second, *_ = result.parameters
    return first, second


def pairs_with_regions(result: Findings) -> list[Pair]:
    """List the pairs to draw. A fit of one term has its pair even if neither is free."""
    if not (result.regions or result.profiles or len(result.terms) > 1):
        return [_pair_of(None, result)]
    return list(dict.fromkeys(_pair_of(region, result) for region in result.regions))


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


def _outlines(region: ConfidenceRegion, result: Findings, pair: Pair) -> list[Any]:
    """Return a region's outlines as (x, y) for this pair, whichever way round they were stored."""
    stored = _pair_of(region, result)
    if set(stored) != set(pair):
        return []
    return [(x, y) if stored == pair else (y, x) for x, y in region.outlines]


def _other_maxima(result: Findings) -> list[Mapping[str, float]]:
    """List the other maxima inside the outermost contour, beyond which a larger space has more."""
    return [peak for peak in result.maxima[1:] if peak["two_delta_L"] <= _DEEPEST]


def values_to_show(result: Findings, name: str, truth: Mapping[str, float]) -> list[float]:
    estimate = result.parameters[name]
    if median_of(result, name) is not None:
        return posterior_extent(result, name) + ([truth[name]] if name in truth else [])
    values = [
        value
        for region in result.regions
        for line in region.outlines
        for own, along in zip(_pair_of(region, result), line, strict=True)
        for value in along
        if own == name
    ]
    for profile in result.profiles:
        if profile.parameter == name:
            values += list(np.compress(np.less(profile.two_delta_L, 1.1 * _DEEPEST), profile.at))
    ends = [end for interval in estimate.intervals.values() for end in interval]
    marks = [*(peak[name] for peak in _other_maxima(result)), truth.get(name), estimate.value]
    return [*(values or estimate.range or ()), *ends, *(it for it in marks if it is not None)]


def frame_axis(
    axes: Axes, letter: str, result: Findings, name: str, values: Sequence[float]
) -> None:
    """Label the x or y axis with a parameter, and fit it around `values`."""
    estimate, axis = result.parameters[name], axes.xaxis if letter == "x" else axes.yaxis
    unit = f" ({unit_text(estimate.unit)})" if estimate.unit else ""
    axis.set_label_text(printable(name + unit), parse_math=False)
    bounds, low, high = estimate.range or (-np.inf, np.inf), min(values), max(values)
    if estimate.fixed or low == high:
        return
    set_scale = axes.set_xscale if letter == "x" else axes.set_yscale
    if low > 0 and high / low > 4 and bounds[0] >= 0:
        pad = (high / low) ** 0.06
        set_scale("log")
        limits = (low / pad, high * pad)
        plain_log_ticks(axis, *limits)
    else:
        limits = (low - 0.06 * (high - low), high + 0.06 * (high - low))
        if bounds[0] == 0 and high > 20 and high > 4 * low:
            set_scale("symlog", linthresh=0.1, linscale=0.5)
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.set(**{f"{letter}lim": (max(limits[0], bounds[0]), min(limits[1], bounds[1]))})


def _draw_likelihood_plane(axes: Axes, result: Findings, pair: Pair) -> None:
    one_free = any(result.parameters[name].fixed for name in pair)
    for region in result.regions:
        wilks = region.kind == "wilks"
        line, width = _LEVEL_STYLES[region.level] if wilks else ("-", 1.8)
        label = f"{100 * region.level:g}%" + ("" if wilks else f" {region.kind}")
        style: dict[str, Any] = {"color": COLOURS[0 if wilks else 1], "linestyle": line}
        style["lw"] = width * (0.75 if result.profiles else 1.0)
        if one_free:  # the regions are nested stretches of one line
            style |= {"linestyle": "-", "lw": 2 + 30 * (1 - region.level), "alpha": 0.45}
            style["solid_capstyle"] = "butt"
        for index, outline in enumerate(_outlines(region, result, pair)):
            axes.plot(*outline, label=label * (index == 0), **style)
    best: list[Any] = [result.parameters[name].value for name in pair]
    if None not in best:
        axes.plot(*best, "k+", markersize=11, markeredgewidth=1.6, label="best fit", clip_on=False)
    if others := _other_maxima(result):
        places = [[peak[name] for peak in others] for name in pair]
        size = 4 if result.profiles else 6
        axes.plot(*places, "kx", markersize=size, label="other maximum", clip_on=False)


def _mark_best_fit_if_in_view(axes: Axes, result: Findings, pair: Pair) -> None:
    """Mark the best fit, unless the priors have taken the posterior too far from it."""
    best: list[Any] = [result.parameters[name].value for name in pair]
    limits = zip(best, (axes.get_xlim(), axes.get_ylim()), strict=True)
    if None not in best and all(low <= value <= high for value, (low, high) in limits):
        axes.plot(*best, "+", color=COLOURS[1], ms=9, mew=1.6, label="best fit", clip_on=False)


def _shows_posterior(result: Findings, names: Sequence[str]) -> bool:
    return any(median_of(result, name) is not None for name in names)


def _draw_plane(axes: Axes, result: Findings, pair: Pair, truth: Mapping[str, float]) -> None:
    for letter, name in zip("xy", pair, strict=True):
        frame_axis(axes, letter, result, name, values_to_show(result, name, truth))
    if _shows_posterior(result, pair):
        draw_posterior_plane(axes, result, pair)
        _mark_best_fit_if_in_view(axes, result, pair)
    else:
        _draw_likelihood_plane(axes, result, pair)
    if set(pair) <= set(truth):
        axes.plot(*(truth[name] for name in pair), "*", markersize=11, **_TRUTH)


def _caption(result: Findings, name: str) -> tuple[str, str]:
    estimate = result.parameters[name]
    if (median := median_of(result, name)) is not None:
        estimate = replace(estimate, value=median)
    value, interval = value_and_interval(estimate, result.interval_kind)
    return printable(f"{name} = {value}"), f"({interval})" if interval else ""


def draw_regions(axes: Axes, result: Findings, pair: Pair, truth: Mapping[str, float]) -> None:
    _draw_plane(axes, result, pair, truth)
    axes.legend(fontsize=8, framealpha=0.85, edgecolor="none")
    lines = (
        " ".join(filter(None, (*_caption(result, name), unit_text(result.parameters[name].unit))))
        for name in pair
    )
    axes.set_title("\n".join(map(printable, lines)), fontsize=9, parse_math=False)


def _draw_diagonal(
    axes: Axes, result: Findings, profile: Profile, truth: Mapping[str, float]
) -> None:
    name = profile.parameter
    frame_axis(axes, "x", result, name, values_to_show(result, name, truth))
    if _shows_posterior(result, [name]):
        draw_marginal(axes, result, name)
    else:
        axes.plot(profile.at, profile.two_delta_L, color="black", lw=1)
        axes.axhline(chi2_quantile(result.settings["level"], 1), color=COLOURS[1], lw=0.8)
        axes.set(ylim=(0, 1.1 * _DEEPEST), yticks=(0, 4, 8), ylabel="2ΔL")
    if name in truth:
        axes.axvline(truth[name], **_TRUTH)
    axes.yaxis.set(label_position="right", ticks_position="right")
    caption = "\n".join(_caption(result, name)).replace(" or ", "\nor ", 1)
    axes.set_title(
        caption if len(caption) < 64 else f"{caption[:60]}…)", fontsize=8, parse_math=False
    )


def _thin_ticks(axis: Any) -> None:
    low, high = axis.get_view_interval()
    if axis.get_scale() == "linear" or (low > 0 and high / low < 3):
        axis.set_major_locator(MaxNLocator(3))
    elif axis.get_scale() == "log":
        steps = (1, 2, 5) if high < 2000 or high / low < 7 else (1, 3)  # long labels need room
        axis.set_major_locator(LogLocator(subs=steps if high / low < 25 else (1,), numticks=9))
    else:
        axis.set_ticks([tick for tick in (0, 1, 10, 100) if low <= tick <= high])


def draw_matrix(
    figure: Any, result: Findings, names: Sequence[str], truth: Mapping[str, float]
) -> None:
    """Draw each pair's regions, if it has any, below each parameter's profile or its posterior."""
    profiles = {each.parameter: each for each in result.profiles}
    paired = set(map(frozenset, pairs_with_regions(result)))
    cells = [
        (row, column)
        for row, down in enumerate(names)
        for column, across in enumerate(names[: row + 1])
        if row == column or {across, down} in paired or _shows_posterior(result, (across, down))
    ]
    layout = figure.add_gridspec(len(names), len(names), wspace=0, hspace=0)
    legend: dict[str, Any] = {}
    for row, column in cells:
        across, down = names[column], names[row]
        is_lowest = (row, column) == max(each for each in cells if each[1] == column)
        is_leftmost = (row, column) == min(each for each in cells if each[0] == row)
        axes = figure.add_subplot(layout[row, column])
        if row == column:
            _draw_diagonal(axes, result, profiles[across], truth)
        else:
            _draw_plane(axes, result, (across, down), truth)
            _thin_ticks(axes.yaxis)
            handles, labels = axes.get_legend_handles_labels()
            legend |= dict(zip(labels, handles, strict=True))
        _thin_ticks(axes.xaxis)
        axes.tick_params(labelsize=8, labelbottom=is_lowest)
        axes.xaxis.label.set(visible=is_lowest, fontsize=9)
        axes.yaxis.label.set(visible=is_leftmost or row == column, fontsize=9)
        if not is_leftmost and column < row:
            axes.tick_params(labelleft=False)
        if 0 < row == column:  # these stand in the empty cells above and beside
            axes.title.set_in_layout(False)
        if row == column < len(names) - 1:
            axes.yaxis.set_in_layout(False)
    if legend:
        corner = figure.add_subplot(layout[0, -1])
        corner.set_axis_off()
        corner.legend(legend.values(), legend, fontsize=8, frameon=False, loc="upper right")
