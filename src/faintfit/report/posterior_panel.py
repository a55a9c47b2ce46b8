"""A posterior as it is drawn: credible regions in a plane, and one parameter's histogram.

Densities are taken per length of the axes as they are drawn, so those must be scaled first.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from faintfit.arrays import Floats
from faintfit.report.style import COLOURS
from faintfit.results.findings import Findings
from faintfit.stats.sampling.credible_regions import credible_regions

_KIND = "posterior"
_LEVEL_STYLES = {0.68: ("-", 1.6), 0.90: ("--", 1.1)}  # 1,000 samples cannot trace a 99% region
_SHOWN = (0.005, 0.995)  # quantiles
_NEAR_ZERO = 1 / 30  # of an axis's upper end
_BINS = 30


def median_of(result: Findings, name: str) -> float | None:
    """The parameter's posterior median, if the result has a posterior in which it varies."""
    if result.posterior is None or _KIND not in result.parameters[name].intervals:
        return None
    return result.posterior.medians.get(name)


def _samples_of(result: Findings, name: str) -> Floats | None:
    """The parameter's posterior samples, if the result holds any and they differ."""
    samples = (result.posterior and result.posterior.samples) or {}
    values = np.array(samples.get(name, ()), float)
    return values if len(values) and np.ptp(values) > 0 else None


def posterior_extent(result: Findings, name: str) -> list[float]:
    """The ends of the values that an axis should show."""
    estimate, samples = result.parameters[name], _samples_of(result, name)
    low, high = estimate.intervals[_KIND]
    if samples is not None:
        first, last = np.quantile(samples, _SHOWN).tolist()
        low, high = min(low, first), max(high, last)
    # A logarithmic axis would spend most of its length on values that are as good as 0.
    reaches_zero = estimate.range is not None and estimate.range[0] == 0 and low < _NEAR_ZERO * high
    return [0.0 if reaches_zero else low, high]


def _draw_credible_regions(axes: Axes, x: Floats, y: Floats) -> None:
    scales = axes.xaxis.get_transform(), axes.yaxis.get_transform()
    found = credible_regions(scales[0].transform(x), scales[1].transform(y), list(_LEVEL_STYLES))
    nodes = scales[0].inverted().transform(found.x), scales[1].inverted().transform(found.y)
    axes.plot(x, y, ".", color="0.6", markersize=1.5, mew=0, label="samples", zorder=1)
    for (level, (line, width)), threshold in zip(
        _LEVEL_STYLES.items(), found.thresholds, strict=True
    ):
        inside = [threshold, np.inf]
        axes.contourf(*nodes, found.density.T, inside, colors=COLOURS[0], alpha=0.12)
        axes.contour(
            *nodes,
            found.density.T,
            inside[:1],
            colors=COLOURS[0],
            linestyles=line,
            linewidths=width,
        )
        axes.plot([], [], line, color=COLOURS[0], lw=width, label=f"{100 * level:g}% credible")


def draw_posterior_plane(axes: Axes, result: Findings, pair: tuple[str, str]) -> None:
    """Draw the medians in the credible regions or, if there are none, with their intervals."""
    estimates = [result.parameters[name] for name in pair]
    medians = [median_of(result, name) for name in pair]
    centre: list[Any] = [
        estimate.value if median is None else median
        for estimate, median in zip(estimates, medians, strict=True)
    ]
    x, y = (_samples_of(result, name) for name in pair)
    if x is not None and y is not None:
        _draw_credible_regions(axes, x, y)
    else:
        across, up = (
            estimate.intervals.get(_KIND, (middle, middle))
            for estimate, middle in zip(estimates, centre, strict=True)
        )
        label = f"{100 * result.settings['level']:g}% credible interval"
        bars = [*across, np.nan, centre[0], centre[0]], [centre[1], centre[1], np.nan, *up]
        axes.plot(*bars, color=COLOURS[0], lw=2, label=label)
    axes.plot(*centre, "o", color="black", markersize=5, label="median", clip_on=False)


def draw_marginal(axes: Axes, result: Findings, name: str) -> None:
    """Draw one parameter's samples, with its median and its credible interval."""
    axes.axvspan(*result.parameters[name].intervals[_KIND], color=COLOURS[0], alpha=0.2, lw=0)
    axes.axvline(median_of(result, name) or 0.0, color="black", lw=1)
    if (samples := _samples_of(result, name)) is not None:
        scale = axes.xaxis.get_transform()
        first, last = scale.transform(np.array(axes.get_xlim()))
        edges = scale.inverted().transform(np.linspace(first, last, _BINS + 1))
        axes.stairs(np.histogram(samples, edges)[0], edges, color=COLOURS[0])
    axes.set(yticks=(), ylim=(0, None))
