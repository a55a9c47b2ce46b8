"""A posterior as it is drawn: credible regions in a plane, and one parameter's histogram.

Densities are taken per length of the axes as they are drawn, so those must be scaled first.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from faintfit.arrays import Floats
from faintfit.report.layers import Layer
from faintfit.report.style import COLOURS, in_legend
from faintfit.report.values import all_quantities
from faintfit.results.findings import Findings
from faintfit.stats.sampling.credible_regions import credible_regions

_KIND = "posterior"
_LEVEL_STYLES = {0.68: ("-", 1.6), 0.90: ("--", 1.1)}  # 1,000 samples cannot trace a 99% region
_SHOWN = (0.005, 0.995)  # quantiles
_NEAR_ZERO = 1 / 30  # of an axis's upper end
_BINS = 30


def median_of(result: Findings, name: str) -> float | None:
    """The parameter's posterior median, if the result has a posterior in which it varies."""
    if result.posterior is None or _KIND not in all_quantities(result)[name].intervals:
        return None
    return result.posterior.medians.get(name)


def samples_of(result: Findings, name: str) -> Floats | None:
    """The quantity's posterior samples, if the result holds any and they differ."""
    if not (result.posterior and result.posterior.samples):
        return None
    following = (result.posterior.following or {}).get(name)
    values = np.array(
        result.posterior.samples.get(following.leader if following else name, ()), float
    )
    values = (following.factor * values) ** following.power if following else values
    return values if len(values) and np.ptp(values) > 0 else None


def posterior_extent(result: Findings, name: str) -> list[float]:
    """The ends of the values that an axis should show."""
    estimate, samples = all_quantities(result)[name], samples_of(result, name)
    low, high = estimate.intervals[_KIND]
    if samples is not None:
        first, last = np.quantile(samples, _SHOWN).tolist()
        low, high = min(low, first), max(high, last)
    # A logarithmic axis would spend most of its length on values that are as good as 0.
    reaches_zero = estimate.range is not None and estimate.range[0] == 0 and low < _NEAR_ZERO * high
    return [0.0 if reaches_zero else low, high]


def _draw_credible_regions(axes: Axes, x: Floats, y: Floats, colour: str | None) -> None:
    """Without a `colour` they are alone, and are explained in the legend."""
    scales = axes.xaxis.get_transform(), axes.yaxis.get_transform()
    found = credible_regions(scales[0].transform(x), scales[1].transform(y), list(_LEVEL_STYLES))
    nodes = scales[0].inverted().transform(found.x), scales[1].inverted().transform(found.y)
    if colour is None:
        axes.plot(x, y, ".", color="0.6", markersize=1.5, mew=0, label="samples", zorder=1)
    ink, density = colour or COLOURS[0], found.density.T
    for (level, (line, width)), threshold in zip(
        _LEVEL_STYLES.items(), found.thresholds, strict=True
    ):
        axes.contourf(*nodes, density, [threshold, np.inf], colors=ink, alpha=0.12)
        axes.contour(*nodes, density, [threshold], colors=ink, linestyles=line, linewidths=width)
        if colour is None:
            axes.plot([], [], line, color=ink, lw=width, label=f"{100 * level:g}% credible")


def draw_posterior_plane(axes: Axes, layer: Layer, pair: Sequence[str]) -> None:
    """Draw the medians in the credible regions or, if there are none, with their intervals."""
    result, colour = layer.result, layer.colour
    estimates = [all_quantities(result)[name] for name in pair]
    medians = [median_of(result, name) for name in pair]
    centre: list[Any] = [
        estimate.value if median is None else median
        for estimate, median in zip(estimates, medians, strict=True)
    ]
    x, y = (samples_of(result, name) for name in pair)
    if x is not None and y is not None:
        _draw_credible_regions(axes, x, y, colour)
        kind = " and ".join(f"{100 * level:g}%" for level in _LEVEL_STYLES)
    else:
        across, up = (
            estimate.intervals.get(_KIND, (middle, middle))
            for estimate, middle in zip(estimates, centre, strict=True)
        )
        kind = f"{100 * result.settings['level']:g}%"
        bars = [*across, np.nan, centre[0], centre[0]], [centre[1], centre[1], np.nan, *up]
        label = None if colour else f"{kind} credible interval"
        axes.plot(*bars, color=colour or COLOURS[0], lw=2, label=label)
    label = in_legend(f"{layer.label} ({kind} credible)") if colour else "median"
    axes.plot(*centre, "o", color=colour or "black", markersize=5, label=label, clip_on=False)


def draw_marginal(axes: Axes, layers: Sequence[Layer], name: str) -> None:
    """Draw one quantity's samples, with its median and its credible interval."""
    scale = axes.xaxis.get_transform()
    first, last = scale.transform(np.array(axes.get_xlim()))
    edges = scale.inverted().transform(np.linspace(first, last, _BINS * len(layers[:2]) + 1))
    for each in layers:
        result, ink = each.result, each.colour or COLOURS[0]
        axes.axvspan(*all_quantities(result)[name].intervals[_KIND], color=ink, alpha=0.2, lw=0)
        axes.axvline(median_of(result, name) or 0.0, color=each.colour or "black", lw=1)
        if (samples := samples_of(result, name)) is not None:
            heights = np.histogram(samples, edges)[0]
            axes.stairs(heights / heights.max(initial=1), edges, color=ink)
    axes.set(yticks=(), ylim=(0, 1.08))
